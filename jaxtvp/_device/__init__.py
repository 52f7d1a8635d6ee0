"""The one bridge to `core`: it adds padding, precision, compilation and progress."""

from jaxtvp._device.bands import BandOptions, band_radius
from jaxtvp._device.many import estimate_many
from jaxtvp._device.problem import Problem, on_device
from jaxtvp._device.progress import track
from jaxtvp._device.settings import Settings, read_settings
from jaxtvp.core._steps import Smoother, check_criterion, choose_gamma

__all__ = [
    "BandOptions",
    "Problem",
    "Settings",
    "Smoother",
    "band_radius",
    "check_criterion",
    "choose_gamma",
    "estimate_many",
    "on_device",
    "read_settings",
    "track",
]
