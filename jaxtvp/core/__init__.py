"""The functional interface: arrays in, named tuples out, under `jit`, `vmap` and `grad`.

Every function is already jitted, and follows the dtype of y and X. A row with a value that is
not finite is missing: it gets no weight and keeps its place in time. A bad shape or option
raises ValueError. A bad value, such as a non-positive h or a negative weight, cannot raise
under `jit`, and gives NaN with `valid` False.
"""

from jaxtvp.core._inference.bootstrap import bootstrap_band, wild_bootstrap
from jaxtvp.core._inference.constancy import Constancy, constancy_test
from jaxtvp.core._inference.covariance import covariance
from jaxtvp.core._inference.drift_band import drift_band
from jaxtvp.core._regression.estimate import Band, Estimate, estimate
from jaxtvp.core._selection.algorithm1 import Coverage, bootstrap_coverage
from jaxtvp.core._selection.choose import choose_bandwidth
from jaxtvp.core._selection.criteria import cv_loss
from jaxtvp.core._selection.tune import Tuning, tune_scale
from jaxtvp.core._var.estimate import VarEstimate, estimate_var
from jaxtvp.core._var.impulses import impulse_responses

__all__ = [
    "Band",
    "Constancy",
    "Coverage",
    "Estimate",
    "Tuning",
    "VarEstimate",
    "bootstrap_band",
    "bootstrap_coverage",
    "choose_bandwidth",
    "constancy_test",
    "covariance",
    "cv_loss",
    "drift_band",
    "estimate",
    "estimate_var",
    "impulse_responses",
    "tune_scale",
    "wild_bootstrap",
]
