"""What `core` offers to `jaxtvp._device`: the procedures behind its public functions."""

from jaxtvp.core._bootstrap import bootstrap_radius, choose_gamma, coverage
from jaxtvp.core._constancy import constancy
from jaxtvp.core._covariance import KINDS, hac_lags, standard_errors
from jaxtvp.core._cv import check_criterion, score
from jaxtvp.core._drift import drift_radius, noise_stretch
from jaxtvp.core._estimate import Fit, estimate_each, estimate_sharing, fit_at, report
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._tune import tune

__all__ = [
    "KINDS",
    "Fit",
    "Job",
    "Smoother",
    "bootstrap_radius",
    "check_criterion",
    "choose_gamma",
    "constancy",
    "coverage",
    "drift_radius",
    "estimate_each",
    "estimate_sharing",
    "fit_at",
    "hac_lags",
    "noise_stretch",
    "report",
    "score",
    "standard_errors",
    "tune",
]
