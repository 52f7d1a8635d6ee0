"""What `core` offers to `jaxtvp._device`: the procedures behind its public functions."""

from jaxtvp.core._autoregression import Autoregression
from jaxtvp.core._banded import choose_strip
from jaxtvp.core._bootstrap import bootstrap_radius, noise_stretch
from jaxtvp.core._constancy import constancy
from jaxtvp.core._covariance import KINDS, hac_lags, standard_errors
from jaxtvp.core._coverage import cell_tally, choose_gamma, coverage_table
from jaxtvp.core._cv import check_criterion, criterion_fit, path_error, score
from jaxtvp.core._design import Design, prepare
from jaxtvp.core._drift import drift_radius, pointwise_drift, sieve_radius
from jaxtvp.core._estimate import Fit, fit_at, report
from jaxtvp.core._job import Job, count_static
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._redraw import truth_at, values_per_draw
from jaxtvp.core._sharing import (
    centre_siblings,
    estimate_each,
    for_siblings,
    paths,
    score_siblings,
    sibling,
    sibling_fit,
)
from jaxtvp.core._tune import tune

__all__ = [
    "KINDS",
    "Autoregression",
    "Design",
    "Fit",
    "Job",
    "Smoother",
    "bootstrap_radius",
    "cell_tally",
    "centre_siblings",
    "check_criterion",
    "choose_gamma",
    "choose_strip",
    "constancy",
    "count_static",
    "coverage_table",
    "criterion_fit",
    "drift_radius",
    "estimate_each",
    "fit_at",
    "for_siblings",
    "hac_lags",
    "noise_stretch",
    "path_error",
    "paths",
    "pointwise_drift",
    "prepare",
    "report",
    "score",
    "score_siblings",
    "sibling",
    "sibling_fit",
    "sieve_radius",
    "standard_errors",
    "truth_at",
    "tune",
    "values_per_draw",
]
