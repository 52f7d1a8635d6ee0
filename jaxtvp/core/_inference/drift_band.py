"""Bands from the model of drift and noise: pointwise, simultaneous, and for noise alone."""

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import (
    DRAWS,
    Draws,
    cholesky,
    dot,
    jit_public,
    matvec,
    normal_quantile,
    ratio,
    root,
    vmap,
    xp,
)
from jaxtvp._runtime import Cost, over_draws, step
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._drift.error_variance import ErrorVariance, error_variance
from jaxtvp.core._drift.model import DriftModel, fit_drift_model
from jaxtvp.core._drift.posterior import posterior_error_variance
from jaxtvp.core._inference.bootstrap import count_sizes, critical_value, worst_date
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS, AnyFit, Band, band_around, fit_data
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit
from jaxtvp.core._regression.separate import SeparateFit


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

    Its width comes from a fitted model in which each coefficient is a smooth trend plus a random
    walk, and the errors are autoregressive. It is the default band of `jaxtvp.Results`.

    Args:
        y: The response, (T,).
        X: The regressors, (T, p).
        h: The bandwidth, a scalar share of the sample.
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
    model, level = fit_drift_model(fit.design), fit.design.number(level)
    return band_around(fit, drift_radius(fit, model, draws, level))


def drift_radius(fit: AnyFit, model: DriftModel, draws: Draws | None, level: Array) -> Array:
    """The (T, p) half-width: pointwise, or simultaneous if there are `draws` to make."""
    p, length = fit.design.shape
    if isinstance(fit, SeparateFit):
        parts = posterior_error_variance(fit, model, level)
    else:
        parts = error_variance(fit, model)
    if draws is None:
        return student_radius(parts, level, None)
    plan = draws.plan(fit.fitted, 4 * p * length, (length + 1, p + 1))
    inputs = fit, model, parts, level
    (counts,) = over_draws(_path_counts, draws, plan, "simultaneous band", inputs)
    critical = xp.maximum(critical_value(counts, level), normal_quantile(level))
    return student_radius(parts, level, critical[:, None])


def pointwise_drift(fit: Fit, level: Array) -> tuple[Array, Autoregression]:
    """The default band's half-width, and the model of the errors behind it."""
    model = fit_drift_model(fit.design)
    return drift_radius(fit, model, None, level), model.errors


def sieve_radius(fit: Fit, still: DriftModel, draws: Draws, level: Array) -> Array:
    """The (T, p) pointwise half-width for noise alone, from draws of the autoregressive errors."""
    parts, plan = error_variance(fit, still), draws.plan(fit.fitted, 4 * fit.params.size)
    (counts,) = over_draws(_date_counts, draws, plan, "sieve band", (fit, still, parts, level))
    return student_radius(parts, level, critical_value(counts, level))


@step(cost=Cost.LIGHT)
def student_radius(parts: ErrorVariance, level: Array, critical: Array | None) -> Array:
    """The (T, p) half-width, with Satterthwaite's degrees of freedom.

    A `critical` value, if there is one, takes the place of the normal quantile.
    """
    variance = parts.noise + parts.bias
    share = xp.maximum(ratio(parts.noise, variance), 1e-3)
    z = normal_quantile(level) if critical is None else critical
    radius = root(variance) * student_quantile(z, xp.maximum(parts.dof / share**2, 2))
    return xp.where(xp.isnan(variance), xp.nan, radius).T


def student_quantile(z: Array, dof: Array) -> Array:
    """Wallace's (1959) approximation from the normal quantile z, which errs wide at few `dof`."""
    z = z * (8 * dof + 3) / (8 * dof + 1)
    return xp.sqrt(dof * xp.expm1(z**2 / dof))


@step()
def _date_counts(
    fit: Fit, model: DriftModel, parts: ErrorVariance, level: Array, eta: Array, wanted: Any
) -> Array:
    """Each date's standardised error, on simulated noise."""

    def draw(eta: Array) -> Array:
        error = fit.design.restore(fit.refit(model.draw_errors(eta)))
        return xp.where(error == 0, 0, error / root(parts.noise))

    return count_sizes(vmap(draw)(eta), level, wanted)


@step()
def _path_counts(
    fit: Fit, model: DriftModel, parts: ErrorVariance, level: Array, eta: Array, wanted: Any
) -> Array:
    """Each path's largest standardised error, on simulated walks and noise."""
    factor, log_sd = cholesky(model.correlation), root(xp.log1p(model.walk_spread))
    sd = root(parts.noise + parts.bias)
    model = model.for_window(fit) if isinstance(fit, Fit) else model

    def draw(eta: Array) -> Array:
        # A whole path is sensitive to the walk's size, so each draw takes one from its posterior.
        size = xp.exp((log_sd * eta[0, 1:] - log_sd**2 / 2) / 2)
        steps = model.steps * dot(size[:, None] * factor, eta[1:, 1:].T)
        path = model.in_design(model.trend + steps.cumsum(axis=1))
        y = matvec(fit.design.x, path) + model.draw_errors(eta[1:, 0])
        return worst_date(fit, fit.design.restore(fit.refit(y) - path), sd)

    return count_sizes(vmap(draw)(eta), level, wanted)
