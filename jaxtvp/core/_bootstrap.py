"""The wild bootstrap: one draw, a studentised band, and the widening that holds a whole path."""

import math
from functools import partial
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
    Draws,
    Strip,
    add_up,
    count_within,
    jit_public,
    multipliers,
    normal_quantile,
    quantile_of,
    ratio,
    root,
)
from jaxtvp.core._banded import choose_strip
from jaxtvp.core._covariance import standard_errors
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import SMOOTHER_ARGS, Band, Fit, band_around, fit_at, refit
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._redraw import (
    Truth,
    redraw,
    truth_at,
    values_per_draw,
)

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
    """The (T, p) estimate on one draw `y* = fitted + eta * resid`.

    Under `vmap` over keys, the first fit and the inverses are computed once.

    >>> keys = jax.random.split(jax.random.key(0), 8)
    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> jax.vmap(lambda key: core.wild_bootstrap(key, y, X, 0.2))(keys).shape
    (8, 50, 1)
    """
    require_choice("multiplier", multiplier, MULTIPLIERS)
    job = Job.of(y, X, weights, Smoother(kernel, degree, side))
    smoother, design = job.smoother, job.design
    fit = fit_at(job, width := job.width(h))
    draw = fit.fitted + multipliers(key, design.y, multiplier) * design.residuals(fit.fitted)
    return design.coefficients(refit(smoother, design, width, fit.inverse, draw), fit.valid)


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
    """The symmetric bootstrap-t band, (T, p) each side, in memory that `n_boot` does not change.

    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> lower, upper = core.bootstrap_band(jax.random.key(0), y, X, 0.2, n_boot=99)
    >>> bool((lower < upper).all())
    True
    """
    job = Job.of(y, X, weights, Smoother(kernel, degree, side))
    fit = fit_at(job, width := job.width(h))
    draws = Draws(key, n_boot, multiplier, chunk_size, mesh)
    return band_around(job.design, fit, bootstrap_radius(job, draws, width, fit, level))


def bootstrap_radius(job: Job, draws: Draws, width: Array, fit: Fit, level: Any) -> Array:
    """The (T, p) half-width of the bootstrap-t band."""
    smoother, design, level = job.smoother, job.design, job.number(level)
    strip = choose_strip(job, job.widest(width), draws.n_boot)
    truth = job.call(truth_at, smoother, design, width, fit, fit)
    inputs = smoother, strip, design, width, fit.inverse, truth, level
    plan = job.plan(draws, max(values_per_draw(design, strip), 2 * math.prod(design.shape)))
    counts = job.over_draws(_studentised_counts, draws, plan, "bootstrap band", *inputs)
    return _studentised_radius(counts, draws.n_boot, level, standard_errors(job, width, fit))


@partial(jax.jit, static_argnums=(0, 1))
def _studentised_counts(
    smoother: Smoother,
    strip: Strip | None,
    design: Design,
    width: Array,
    inverse: Array,
    truth: Truth,
    level: Array,
    eta: Array,
    wanted: Any,
) -> Array:
    """`count_within` of `(b* - b) / se*`, summed over a chunk of draws."""

    def studentise(error: Array, variance: Array, counted: Array) -> Array:
        return jnp.where(error == 0, 0, error / root(variance))

    t = redraw(smoother, strip, design, width, inverse, truth, eta, studentise).T
    each = jax.vmap(count_within, (0, None, None))
    return add_up(each(t, jnp.ones_like(t[0]), level.astype(t.dtype)), wanted)


@jax.jit
def _studentised_radius(counts: Array, n_boot: Any, level: Array, bse: Array) -> Array:
    return jnp.where(bse == 0, 0, quantile_of(counts, n_boot, level).T * bse)


def noise_stretch(job: Job, draws: Draws, width: Array, fit: Fit, level: Any) -> Array:
    """For each coefficient, what widens the sandwich band to hold the whole path's noise."""
    level, bse = job.number(level), standard_errors(job, width, fit)
    inputs = job.smoother, job.design, width, fit, bse, job.rows, level
    plan = job.plan(draws, math.prod(job.design.shape) * 2)
    counts = job.over_draws(_worst_counts, draws, plan, "simultaneous band", *inputs)
    return jnp.maximum(quantile_of(counts, draws.n_boot, level) / normal_quantile(level), 1)


@partial(jax.jit, static_argnums=0)
def _worst_counts(
    smoother: Smoother,
    design: Design,
    width: Array,
    fit: Fit,
    bse: Array,
    rows: Any,
    level: Array,
    eta: Array,
    wanted: Any,
) -> Array:
    def draw(eta: Array) -> Array:
        params = refit(smoother, design, width, fit.inverse, eta * design.residuals(fit.fitted))
        return count_worst(design.restore(params), bse.T, fit, rows, level)

    return add_up(jax.vmap(draw)(eta), wanted)


def count_worst(error: Array, sd: Array, fit: Fit, rows: Any, level: Array) -> Array:
    """`count_within` of each coefficient's largest standardised error over the valid dates."""
    counted = fit.valid & (jnp.arange(len(fit.valid), dtype=jnp.int32) < rows)
    worst = jnp.where(counted[None], ratio(abs(error), sd), 0).max(axis=1)
    return count_within(worst, jnp.ones_like(worst), level)
