"""The one bridge to `core`: it adds padding, precision, compilation and progress."""

from jaxtvp._device.bands import BandOptions
from jaxtvp._device.batch import Batch, estimate_many
from jaxtvp._device.coverage import CoverageTable, coverage_tables
from jaxtvp._device.family import Family
from jaxtvp._device.mesh import over_devices
from jaxtvp._device.problem import Problem, on_device
from jaxtvp._device.progress import track
from jaxtvp._device.settings import Settings, own_configuration, read_settings
from jaxtvp._device.threads import side_by_side
from jaxtvp.core._steps import Autoregression, Smoother, check_criterion, choose_gamma

__all__ = [
    "Autoregression",
    "BandOptions",
    "Batch",
    "CoverageTable",
    "Family",
    "Problem",
    "Settings",
    "Smoother",
    "check_criterion",
    "choose_gamma",
    "coverage_tables",
    "estimate_many",
    "on_device",
    "over_devices",
    "own_configuration",
    "read_settings",
    "side_by_side",
    "track",
]
