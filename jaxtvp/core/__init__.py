"""Pure functions on arrays, which work under `jax.jit`, `jax.vmap` and `jax.grad`.

They fit the regression `y_t = x_t' b_t + e_t` to T rows in date order, with p regressors. X is
used as given, so an intercept needs a column of ones. The bandwidth h is a share of the sample: the
window reaches `T * h` rows from its date. A regression's h may be a vector, with one for each
coefficient. Every function is already jitted, and follows the dtype of y and X.

The regressions share these **window options**:

- `kernel` is "epanechnikov", "uniform", "triangular", "biweight", "triweight", "gaussian" or
  "exponential". `T * h` is the standard deviation of the Gaussian kernel, and the half-life of
  the exponential one.
- `degree` is 0 to fit a constant in each window, or 1 to fit a line in time.
- `side` is "both", or "past" to use only the rows up to and including each date.
- `weights`, of shape (T,), are non-negative weights on the rows, which multiply the kernel's.

A **ridge** adds so many rows' worth of belief that each slope is zero. One such row has the weight
of a row at the window's own date, and each regressor's variance over a window eight times as wide.
So it spares a constant column, and a column of zeros gets 0. With a positive ridge, every window
that holds a row is valid.

The bootstraps share these **draw options**:

- `multiplier` is the distribution of the factors on the residuals: "normal", "rademacher" or
  "mammen".
- `chunk_size` is the number of draws that are made at a time. By default it suits the device.
- `mesh` is a `jax.sharding.Mesh` whose devices share the draws.

Draw i uses `jax.random.fold_in(key, i)`, so neither `chunk_size` nor `mesh` changes a result.

A row with a value that is not finite is missing: it gets no weight and keeps its place in time. A
bad shape or option raises ValueError. A bad value, such as a non-positive h or a negative weight,
cannot raise under `jit`, and gives NaN with `valid` False.
"""

from jax import export as _export

from jaxtvp.core._estimate import estimate
from jaxtvp.core._inference.bootstrap import bootstrap_band, wild_bootstrap
from jaxtvp.core._inference.constancy import Constancy, constancy_test
from jaxtvp.core._inference.covariance import covariance
from jaxtvp.core._inference.drift_band import drift_band, path_draws
from jaxtvp.core._regression.estimate import Band, Estimate
from jaxtvp.core._regression.forecast import forecast, forecast_loss
from jaxtvp.core._regression.online import Filter, start_filter, update_filter
from jaxtvp.core._selection.algorithm1 import Coverage, bootstrap_coverage
from jaxtvp.core._selection.choose import choose_bandwidth
from jaxtvp.core._selection.criteria import cv_loss
from jaxtvp.core._selection.tune import Tuning, tune_scale
from jaxtvp.core._var.connectedness import connectedness
from jaxtvp.core._var.estimate import VarEstimate, estimate_var
from jaxtvp.core._var.impulses import impulse_responses

__all__ = [
    "Band",
    "Constancy",
    "Coverage",
    "Estimate",
    "Filter",
    "Tuning",
    "VarEstimate",
    "bootstrap_band",
    "bootstrap_coverage",
    "choose_bandwidth",
    "connectedness",
    "constancy_test",
    "covariance",
    "cv_loss",
    "drift_band",
    "estimate",
    "estimate_var",
    "forecast",
    "forecast_loss",
    "impulse_responses",
    "path_draws",
    "start_filter",
    "tune_scale",
    "update_filter",
    "wild_bootstrap",
]

for _result in (Band, Constancy, Coverage, Estimate, Filter, Tuning, VarEstimate):
    _export.register_namedtuple_serialization(
        _result, serialized_name=f"jaxtvp.core.{_result.__name__}"
    )
