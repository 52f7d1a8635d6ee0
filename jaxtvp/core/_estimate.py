"""The public estimator, under any loss."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import jit_public
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS, Estimate, for_any_shape, report
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._working.implicit import settled_regression
from jaxtvp.core._working.losses import window_share


@jit_public(*SMOOTHER_ARGS, "loss")
def estimate(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    ridge: ArrayLike = 0.0,
    loss: str | Callable[[Array, Array], Array] | None = None,
    *,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Estimate:
    """Estimate each date's coefficients, by kernel-weighted least squares or another loss.

    Args:
        y: The response, (T,); or (T, N), for N responses or the N units of a panel.
        X: The regressors, (T, p), on which each response has its own paths; or (T, N, p), for a
            pooled panel, whose units share their paths. NaN marks an absent row.
        h: The bandwidth, as a share of the sample: a scalar, or (p,) with one for each
            coefficient. An infinite entry makes its coefficient constant, or with `side="past"`
            gives it all the rows so far.
        ridge: The rows' worth of belief that each slope is zero, described in `jaxtvp.core`.
        loss: In place of the squared error: "logit", "probit", "poisson", or a convex function
            `loss(y, f)` of one response and its index `f = x'b` that JAX can differentiate twice.
            A family's fitted values are on the response's scale. No date is `valid` if the fit
            does not converge. Derivatives are those of the fixed point.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        An `Estimate`, with the (T, p) coefficients, the fitted values and the residuals.

    >>> X = np.ones((5, 1))
    >>> core.estimate(np.arange(5.0), X, 0.3, kernel="uniform").params[:, 0].round(2).tolist()
    [0.5, 1.0, 2.0, 3.0, 3.5]
    """
    smoother, y, X = Smoother(kernel, degree, side), jnp.asarray(y), jnp.asarray(X)

    def least_squares(y: Array, weights: Any) -> Estimate:
        def work(fit: Any, y: Array) -> Estimate:
            return report(fit, y, X, weights)

        return for_any_shape(work, smoother, y, X, h, weights, ridge)

    def under_loss(y: Array) -> Estimate:
        def index_of(response: Array, weights: Array) -> Array:
            return least_squares(response, weights).fitted

        share = window_share(jnp.asarray(h), smoother.shape.bulk, side)
        response, own, settled, kind = settled_regression(
            loss, index_of, y, X, weights, share, side
        )
        params, index, _, valid = least_squares(response, own)
        known = settled & jnp.isfinite(index)
        fitted = jnp.where(known, kind.mean(jnp.where(known, index, 0)), jnp.nan)
        return Estimate(jnp.where(settled, params, jnp.nan), fitted, y - fitted, valid & settled)

    if loss is None:
        return least_squares(y, weights)
    jax.eval_shape(least_squares, y, weights)  # which refuses a bad shape
    return jax.vmap(under_loss, 1, -1)(y) if y.ndim == X.ndim else under_loss(y)
