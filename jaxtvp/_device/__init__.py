"""The one bridge to `core`: it adds padding, precision, compilation and progress."""

from jaxtvp._device.bands import BandOptions
from jaxtvp._device.batch import Batch
from jaxtvp._device.constant import new_batch, without_constants
from jaxtvp._device.coverage import CoverageTable, coverage_tables
from jaxtvp._device.family import Family
from jaxtvp._device.forecast import forecast_siblings
from jaxtvp._device.many import estimate_each, estimate_siblings
from jaxtvp._device.mesh import over_devices
from jaxtvp._device.occupancy import rows_in_windows, share_of, without_thin_windows
from jaxtvp._device.padding import padded_length
from jaxtvp._device.problem import Problem, on_device
from jaxtvp._device.progress import track
from jaxtvp._device.settings import Settings, own_configuration, read_settings
from jaxtvp._device.system import System
from jaxtvp._device.threads import side_by_side
from jaxtvp.core._steps import (
    Autoregression,
    Impulses,
    Smoother,
    check_criterion,
    choose_gamma,
    hac_lags,
    var_regressors,
    weight_limit,
)

__all__ = [
    "Autoregression",
    "BandOptions",
    "Batch",
    "CoverageTable",
    "Family",
    "Impulses",
    "Problem",
    "Settings",
    "Smoother",
    "System",
    "check_criterion",
    "choose_gamma",
    "coverage_tables",
    "estimate_each",
    "estimate_siblings",
    "forecast_siblings",
    "hac_lags",
    "new_batch",
    "on_device",
    "over_devices",
    "own_configuration",
    "padded_length",
    "read_settings",
    "rows_in_windows",
    "share_of",
    "side_by_side",
    "track",
    "var_regressors",
    "weight_limit",
    "without_constants",
    "without_thin_windows",
]
