"""The wild bootstrap: one draw, a studentised band, and the widening that holds a whole path."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxtvp._base import require_choice
from jaxtvp._engine import (
    DRAWS,
    MULTIPLIERS,
    SIZE_BINS,
    Draws,
    Strip,
    jit_public,
    multipliers,
    normal_quantile,
    ratio,
    root,
)
from jaxtvp._runtime import over_draws, step
from jaxtvp.core._inference.covariance import sandwich_errors
from jaxtvp.core._inference.redraw import Truth, operator_of, redraw, truth_at, values_per_draw
from jaxtvp.core._regression.banded import choose_strip
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS, Band, band_around, fit_data
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit

DRAW_ARGS = (*SMOOTHER_ARGS, "n_boot", "multiplier", "chunk_size", "mesh")


@jit_public(*SMOOTHER_ARGS, "multiplier")
def wild_bootstrap(
    key: Array,
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    *,
    multiplier: str = "normal",
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Array:
    """Estimate the coefficients on one wild-bootstrap sample, `fitted + eta * resid`.

    For many samples, `vmap` over keys. The work that they share is then done once.

    Args:
        key: A JAX random key.
        y: The response, (T,).
        X: The regressors, (T, p).
        h: The bandwidth, as for `estimate`: a scalar, or one for each coefficient.
        multiplier: The distribution of `eta`: "normal", "rademacher" or "mammen".
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        The coefficients of that sample, (T, p).

    >>> keys = jax.random.split(jax.random.key(0), 8)
    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> jax.vmap(lambda key: core.wild_bootstrap(key, y, X, 0.2))(keys).shape
    (8, 50, 1)
    """
    require_choice("multiplier", multiplier, MULTIPLIERS)
    fit = fit_data(y, X, h, weights, Smoother(kernel, degree, side))
    draw = fit.fitted + multipliers(key, fit.fitted, multiplier) * fit.resid
    return fit.design.coefficients(fit.refit(draw), fit.valid)


@jit_public(*DRAW_ARGS)
def bootstrap_band(
    key: Array,
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    n_boot: int = DRAWS,
    level: ArrayLike = 0.95,
    *,
    multiplier: str = "normal",
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Band:
    """Compute a symmetric, pointwise bootstrap-t band from the wild bootstrap.

    It allows for heteroskedastic errors. Unlike `drift_band`, it does not allow for serial
    correlation, and is not built to cover smoothing bias. Memory does not grow with `n_boot`.

    Args:
        key: A JAX random key.
        y: The response, (T,).
        X: The regressors, (T, p).
        h: The bandwidth, as for `estimate`: a scalar, or one for each coefficient.
        n_boot: The number of bootstrap draws.
        level: The confidence level, between 0 and 1.
        multiplier, chunk_size, mesh: The draw options, described in `jaxtvp.core`.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        A `Band`, with (T, p) lower and upper limits.

    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> lower, upper = core.bootstrap_band(jax.random.key(0), y, X, 0.2, n_boot=99)
    >>> bool((lower < upper).all())
    True
    """
    fit = fit_data(y, X, h, weights, Smoother(kernel, degree, side))
    draws = Draws(key, n_boot, multiplier, chunk_size, mesh)
    banded = weights is None and isinstance(fit, Fit)
    strip = choose_strip(fit.smoother, fit.design, math.inf, n_boot) if banded else None
    return band_around(fit, bootstrap_radius(fit, strip, draws, fit.design.number(level)))


def bootstrap_radius(fit: Fit, strip: Strip | None, draws: Draws, level: Array) -> Array:
    """The (T, p) half-width of the bootstrap-t band."""
    values = max(values_per_draw(fit.design, strip), 2 * fit.params.size)
    plan = draws.plan(fit.fitted, values)
    inputs = strip, fit, strip and operator_of(strip, None, fit), truth_at(fit, fit), level
    (counts,) = over_draws(_studentised_counts, draws, plan, "bootstrap band", inputs)
    return _studentised_radius(counts, level, sandwich_errors(fit))


@step("strip", float32_products=True)
def _studentised_counts(
    strip: Strip | None,
    fit: Fit,
    operator: Any,
    truth: Truth,
    level: Array,
    eta: Array,
    wanted: Any,
) -> Array:
    def studentise(error: Array, variance: Array, counted: Array) -> Array:
        return jnp.where(error == 0, 0, error / root(variance))

    return count_sizes(redraw(strip, fit, operator, truth, eta.T, studentise).T, level, wanted)


@step()
def _studentised_radius(counts: Array, level: Array, bse: Array) -> Array:
    return jnp.where(bse == 0, 0, critical_value(counts, level).T * bse)


def noise_stretch(fit: Fit, draws: Draws, level: Array) -> Array:
    """For each coefficient, what widens the sandwich band to hold the whole path's noise."""
    plan, inputs = draws.plan(fit.fitted, 2 * fit.params.size), (fit, sandwich_errors(fit), level)
    (counts,) = over_draws(_worst_counts, draws, plan, "simultaneous band", inputs)
    return jnp.maximum(critical_value(counts, level) / normal_quantile(level), 1)


@step()
def _worst_counts(fit: Fit, bse: Array, level: Array, eta: Array, wanted: Any) -> Array:
    def draw(eta: Array) -> Array:
        return worst_date(fit, fit.design.restore(fit.refit(eta * fit.resid)), bse.T)

    return count_sizes(jax.vmap(draw)(eta), level, wanted)


def worst_date(fit: Fit, error: Array, sd: Array) -> Array:
    """Each coefficient's largest standardised error over the valid dates."""
    return jnp.where((fit.valid & fit.design.in_sample)[None], ratio(abs(error), sd), 0).max(axis=1)


def count_sizes(errors: Array, level: Array, wanted: Any) -> Array:
    """Tally a chunk of draws of standardised errors, for `critical_value`."""
    return SIZE_BINS.tally(abs(errors) / normal_quantile(level.astype(errors.dtype)), wanted)


@step()
def critical_value(counts: Array, level: Array) -> Array:
    """The size that holds this share of the errors."""
    return SIZE_BINS.quantile(counts, level) * normal_quantile(level)
