"""The bridge from labelled samples to `core`: a regression on the device, and its estimates."""

from jaxtvp._fitting.adjusted import Adjusted, Adjustment, adjust
from jaxtvp._fitting.constants import estimates_of
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.expected import expected_path_errors, gain_from_each
from jaxtvp._fitting.influence import influential_rows
from jaxtvp._fitting.occupancy import reach_of, rows_in_windows, share_of, without_thin_windows
from jaxtvp._fitting.predictive.feedback import biased_terms
from jaxtvp._fitting.predictive.overlap import apparent_span, require_rows_for
from jaxtvp._fitting.regression import Regression, on_device, without_constants
from jaxtvp._fitting.settings import Settings, Shares, read_settings

__all__ = [
    "Adjusted",
    "Adjustment",
    "Estimates",
    "Regression",
    "Settings",
    "Shares",
    "adjust",
    "apparent_span",
    "biased_terms",
    "estimates_of",
    "expected_path_errors",
    "gain_from_each",
    "influential_rows",
    "on_device",
    "reach_of",
    "read_settings",
    "require_rows_for",
    "rows_in_windows",
    "share_of",
    "without_constants",
    "without_thin_windows",
]
