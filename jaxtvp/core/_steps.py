"""What `core` offers to `jaxtvp._device`: the procedures behind its public functions."""

from jaxtvp.core._autoregression import Autoregression
from jaxtvp.core._banded import choose_strip
from jaxtvp.core._bootstrap import bootstrap_radius, noise_stretch
from jaxtvp.core._constancy import constancy
from jaxtvp.core._constant import (
    Influence,
    bartlett_spread,
    constants,
    influence,
    joint_sandwich,
    model_radius,
    pilot_constants,
)
from jaxtvp.core._covariance import KINDS, covariances, hac_lags, standard_errors
from jaxtvp.core._coverage import cell_tally, choose_gamma, coverage_table
from jaxtvp.core._cv import check_criterion, criterion_fit, path_error, score
from jaxtvp.core._design import Design, prepare, weight_limit
from jaxtvp.core._drift import drift_radius, pointwise_drift, sieve_radius, standing_still
from jaxtvp.core._estimate import Fit, coefficients, fit_at, report
from jaxtvp.core._explained import rsquared
from jaxtvp.core._forecast import forecasts
from jaxtvp.core._impulse_draws import response_limits
from jaxtvp.core._impulses import Impulses, responses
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
from jaxtvp.core._var import fit_system, system_losses, var_regressors

__all__ = [
    "KINDS",
    "Autoregression",
    "Design",
    "Fit",
    "Impulses",
    "Influence",
    "Job",
    "Smoother",
    "bartlett_spread",
    "bootstrap_radius",
    "cell_tally",
    "centre_siblings",
    "check_criterion",
    "choose_gamma",
    "choose_strip",
    "coefficients",
    "constancy",
    "constants",
    "count_static",
    "covariances",
    "coverage_table",
    "criterion_fit",
    "drift_radius",
    "estimate_each",
    "fit_at",
    "fit_system",
    "for_siblings",
    "forecasts",
    "hac_lags",
    "influence",
    "joint_sandwich",
    "model_radius",
    "noise_stretch",
    "path_error",
    "paths",
    "pilot_constants",
    "pointwise_drift",
    "prepare",
    "report",
    "response_limits",
    "responses",
    "rsquared",
    "score",
    "score_siblings",
    "sibling",
    "sibling_fit",
    "sieve_radius",
    "standard_errors",
    "standing_still",
    "system_losses",
    "truth_at",
    "tune",
    "values_per_draw",
    "var_regressors",
    "weight_limit",
]
