"""The default band, pointwise or for whole paths, and draws from the posterior behind it."""

from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_count
from jaxtvp._engine import (
    DRAWS,
    Draws,
    dot,
    invert,
    jit_public,
    normal_quantile,
    ratio,
    root,
    vmap,
    xp,
)
from jaxtvp._runtime import Cost, over_draws, step
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._drift.model import fit_posterior
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._inference.bootstrap import count_sizes, critical_value
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS, Band, coefficients, fit_data
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit

_MARGIN = 0.75  # the share of the posterior's half-width that the band keeps around the estimate
_SIZE_DOUBT = 0.4  # the standard deviation of the log of a path's spread


@jit_public(*SMOOTHER_ARGS)
def drift_band(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    level: ArrayLike = 0.95,
    *,
    simultaneous_key: Array | None = None,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Band:
    """Compute a band that allows for smoothing bias and for serially correlated errors.

    It is the posterior interval of a model in which each coefficient may drift and the errors are
    autoregressive, extended where need be to hold the estimate. So it need not be symmetric. It is
    the default band of `jaxtvp.Results`.

    Args:
        y: The response, (T,).
        X: The regressors, (T, p).
        h: The bandwidth, as for `estimate`: a scalar, or one for each coefficient.
        level: The confidence level, between 0 and 1.
        simultaneous_key: A JAX random key. With one, the band is widened by simulation to hold
            each coefficient's whole path. Without one, it is pointwise.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        A `Band`, with (T, p) lower and upper limits.

    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> pointwise = core.drift_band(y, X, 0.2)
    >>> whole_path = core.drift_band(y, X, 0.2, simultaneous_key=jax.random.key(0))
    >>> bool((whole_path.upper > pointwise.upper).all())
    True
    """
    fit = fit_data(y, X, h, weights, Smoother(kernel, degree, side))
    draws = None if simultaneous_key is None else Draws(simultaneous_key, DRAWS)
    posterior = fit_posterior(fit.width.ndim > 0, fit.design, xp.ones(len(fit.params), bool))
    level, shown = fit.design.number(level), fit.valid & fit.design.in_sample
    critical = None if draws is None else whole_path_quantile(posterior, shown, draws, level)
    return posterior_band(side, posterior, coefficients(fit), level, critical)


@jit_public("n")
def path_draws(
    key: Array, y: ArrayLike, X: ArrayLike, n: int, *, weights: ArrayLike | None = None
) -> Array:
    """Draw all the paths together, from the posterior behind `drift_band` and `Results.draws`.

    Any function of the paths then has an interval, from its values on the draws. They need no
    bandwidth, and are differentiable in y and X.

    Args:
        key: A JAX random key. Draw i uses `jax.random.fold_in(key, i)`.
        y: The response, (T,).
        X: The regressors, (T, p).
        n: The number of draws. It is static.
        weights: Non-negative weights on the rows, (T,).

    Returns:
        The draws, (n, T, p). They are NaN if the whole sample does not identify the coefficients.

    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> core.path_draws(jax.random.key(0), y, X, 20).shape
    (20, 50, 1)
    """
    require_count("n", n, 1)
    design = prepare("both", y, X, weights)
    posterior = fit_posterior(True, design, xp.ones(len(design.basis), bool))

    def normals(i: Array) -> Array:
        return jax.random.normal(jax.random.fold_in(key, i), (posterior.draw_size,), design.y.dtype)

    paths = posterior.mean[None] + posterior.deviation(vmap(normals)(xp.arange(n, dtype=xp.int32)))
    identified = invert(dot(design.x * design.weights[None], design.x.T))[1].all()
    return xp.where(identified, paths.swapaxes(1, 2), xp.nan)


def pointwise_drift(fit: Fit, level: Array) -> tuple[Band, Autoregression]:
    """The default band, and the model of the errors behind it."""
    posterior = fit_posterior(False, fit.design, np.ones(len(fit.params), bool))
    band = posterior_band(fit.smoother.side, posterior, coefficients(fit), level, None)
    return band, posterior.errors.autoregression


@step("side", cost=Cost.LIGHT)
def posterior_band(
    side: str, posterior: Posterior, params: Array, level: Array, critical: Array | None
) -> Band:
    """The band of (G, k) estimates. A (k,) `critical` value takes the normal quantile's place."""
    z = normal_quantile(level) if critical is None else critical[None]
    mean, radius = posterior.mean.T, z * root(posterior.variance).T
    return holding(side, params, mean - radius, mean + radius)


def holding(side: str, estimate: Any, lower: Array, upper: Array) -> Band:
    """A posterior interval, extended to hold an estimate.

    Around a one-sided estimate it is symmetric, lest it tell which way later rows lie.
    """
    margin = _MARGIN * (upper - lower) / 2
    below, above = xp.maximum(estimate - lower, margin), xp.maximum(upper - estimate, margin)
    if side == "past":
        below = above = xp.maximum(below, above)
    return Band(estimate - below, estimate + above)


def whole_path_quantile(posterior: Posterior, shown: Any, draws: Draws, level: Any) -> Array:
    """(k,): the standard deviations that hold a whole path, over the `shown` dates."""
    plan = draws.plan(posterior.mean, 4 * posterior.draw_size, (posterior.draw_size + 1,))
    inputs = posterior, shown, level
    (counts,) = over_draws(_path_counts, draws, plan, "simultaneous band", inputs)
    return xp.maximum(critical_value(counts, level), normal_quantile(level))


@step()
def _path_counts(
    posterior: Posterior, shown: Array, level: Array, eta: Array, wanted: Any
) -> Array:
    scale = xp.where(shown[None], root(ratio(1, posterior.variance)), 0)
    worst = vmap(lambda eta: (abs(posterior.deviation(eta[1:])) * scale).max(axis=1))(eta)
    return count_sizes(worst * doubted_size(eta[:, :1]), level, wanted)


def doubted_size(normals: Any) -> Array:
    """A factor for each draw's largest deviation.

    The posterior has one size of drift. The true size is uncertain, and errs at all dates at once.
    """
    return xp.exp(_SIZE_DOUBT * normals)
