"""Bands from the model of drift and noise: pointwise, simultaneous, and for noise alone."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtvp._engine import (
    DRAWS,
    Draws,
    add_up,
    count_within,
    dot,
    jit_public,
    matvec,
    normal_quantile,
    quantile_of,
    ratio,
    root,
)
from jaxtvp.core._autoregression import Autoregression
from jaxtvp.core._bootstrap import count_worst
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import SMOOTHER_ARGS, Band, Fit, band_around, fit_at, refit
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._motion import Motion
from jaxtvp.core._spread import Spread, error_spread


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
    """The band, (T, p) each side, that allows for smoothing bias and for persistent errors.

    It is pointwise. Given a PRNG `simultaneous_key`, it holds each coefficient's whole path.

    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> pointwise = core.drift_band(y, X, 0.2)
    >>> whole_path = core.drift_band(y, X, 0.2, simultaneous_key=jax.random.key(0))
    >>> bool((whole_path.upper > pointwise.upper).all())
    True
    """
    job = Job.of(y, X, weights, Smoother(kernel, degree, side))
    fit = fit_at(job, width := job.width(h))
    draws = None if simultaneous_key is None else Draws(simultaneous_key, DRAWS)
    return band_around(job.design, fit, drift_radius(job, draws, width, fit, level))


def drift_radius(job: Job, draws: Draws | None, width: Array, fit: Fit, level: Any) -> Array:
    """The (T, p) half-width: pointwise, or simultaneous if there are `draws` to make."""
    model, level = (job.smoother, job.design, width, fit, job.motion), job.number(level)
    spread = job.call(error_spread, *model)
    if draws is None:
        return job.call(spread_radius, spread, level, None)
    return job.call(spread_radius, spread, level, _path_quantile(job, draws, model, spread, level))


def pointwise_drift(job: Job, width: Array, fit: Fit, level: Any) -> tuple[Array, Autoregression]:
    """The default band's half-width, and the model of the errors behind it."""
    return drift_radius(job, None, width, fit, level), job.motion.errors


def sieve_radius(
    job: Job, draws: Draws, width: Array, fit: Fit, level: Any, whole_path: bool
) -> Array:
    """The (T, p) half-width for noise alone, from draws of the autoregressive errors."""
    still, level = job.call(standing_still, job.motion), job.number(level)
    model = job.smoother, job.design, width, fit, still
    spread = job.call(error_spread, *model)
    if whole_path:
        return job.call(
            spread_radius, spread, level, _path_quantile(job, draws, model, spread, level)
        )
    plan = job.plan(draws, math.prod(job.design.shape) * 4)
    counts = job.over_draws(_date_counts, draws, plan, "sieve band", *model, spread, level)
    return job.call(spread_radius, spread, level, quantile_of(counts, draws.n_boot, level))


def _path_quantile(job: Job, draws: Draws, model: Any, spread: Spread, level: Array) -> Array:
    """For each coefficient, the normal quantile that holds its whole path: (p, 1)."""
    p, length = job.design.shape
    plan = job.plan(draws, 4 * p * length, (length + 1, p + 1))
    inputs = *model, spread, job.rows, level
    counts = job.over_draws(_path_counts, draws, plan, "simultaneous band", *inputs)
    return jnp.maximum(quantile_of(counts, draws.n_boot, level), normal_quantile(level))[:, None]


@jax.jit
def standing_still(motion: Motion) -> Motion:
    return motion._replace(trend=0 * motion.trend, steps=0 * motion.steps)


@jax.jit
def spread_radius(spread: Spread, level: Array, critical: Array | None) -> Array:
    """`critical` replaces the normal quantile. The degrees of freedom are Satterthwaite's."""
    variance = spread.noise + spread.bias
    share = jnp.maximum(ratio(spread.noise, variance), 1e-3)
    z = normal_quantile(level) if critical is None else critical
    radius = root(variance) * student_quantile(z, jnp.maximum(spread.dof / share**2, 2))
    return jnp.where(jnp.isnan(variance), jnp.nan, radius).T


def student_quantile(z: Array, dof: Array) -> Array:
    """Wallace's (1959) approximation from the normal quantile z, which errs wide at few `dof`."""
    z = z * (8 * dof + 3) / (8 * dof + 1)
    return jnp.sqrt(dof * jnp.expm1(z**2 / dof))


@partial(jax.jit, static_argnums=0)
def _date_counts(
    smoother: Smoother,
    design: Design,
    width: Array,
    fit: Fit,
    motion: Motion,
    spread: Spread,
    level: Array,
    eta: Array,
    wanted: Any,
) -> Array:
    """`count_within` of each date's standardised error, on simulated noise."""

    def draw(eta: Array) -> Array:
        params = refit(smoother, design, width, fit.inverse, motion.draw_errors(eta))
        return count_within(design.restore(params), root(spread.noise), level)

    return add_up(jax.vmap(draw)(eta), wanted)


@partial(jax.jit, static_argnums=0)
def _path_counts(
    smoother: Smoother,
    design: Design,
    width: Array,
    fit: Fit,
    motion: Motion,
    spread: Spread,
    rows: Any,
    level: Array,
    eta: Array,
    wanted: Any,
) -> Array:
    """`count_within` of each path's largest standardised error, on simulated walks and noise."""
    factor, log_sd = lax.linalg.cholesky(motion.correlation), root(jnp.log1p(motion.doubt))
    sd = root(spread.noise + spread.bias)

    def draw(eta: Array) -> Array:
        # A whole path is sensitive to the walk's size, so each draw takes one from its posterior.
        size = jnp.exp((log_sd * eta[0, 1:] - log_sd**2 / 2) / 2)
        steps = motion.steps * dot(size[:, None] * factor, eta[1:, 1:].T)
        path = motion.in_design(motion.trend + steps.cumsum(axis=1))
        y = matvec(design.x, path) + motion.draw_errors(eta[1:, 0])
        params = refit(smoother, design, width, fit.inverse, y)
        return count_worst(design.restore(params - path), sd, fit, rows, level)

    return add_up(jax.vmap(draw)(eta), wanted)
