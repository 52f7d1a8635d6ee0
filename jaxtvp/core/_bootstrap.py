"""The wild bootstrap: one draw, the coverage table of Algorithm 1, and a studentised band."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxtvp._base import require_choice
from jaxtvp._engine import (
    DRAWS,
    MULTIPLIERS,
    Draws,
    Plan,
    count_within,
    matvec,
    multipliers,
    normal_quantile,
    quantile_of,
    sum_over_draws,
)
from jaxtvp.core._covariance import product_diagonal, sandwich, standard_errors
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import SMOOTHER_ARGS, Band, Fit, band_around, fit_at, refit
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother

_DRAW_ARGS = (*SMOOTHER_ARGS, "n_boot", "multiplier", "chunk_size", "mesh")


class Coverage(NamedTuple):
    """Cell [i, j] is for data drawn at `gammas[i]` and refitted at `gammas[j] <= gammas[i]`."""

    rate: Array  #: (G, G); NaN where gammas[j] > gammas[i]
    stderr: Array  #: (G, G); the Monte Carlo standard error of `rate`


@partial(jax.jit, static_argnames=(*SMOOTHER_ARGS, "multiplier"))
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
    job = Job(y, X, weights, Smoother(kernel, degree, side))
    smoother, design = job.smoother, job.design
    fit = fit_at(job, width := job.width(h))
    draw = _wild_response(design, fit, multipliers(key, design.y, multiplier))
    return design.coefficients(refit(smoother, design, width, fit.inverse, draw), fit.valid)


@partial(jax.jit, static_argnames=_DRAW_ARGS)
def bootstrap_coverage(
    key: Array,
    y: ArrayLike,
    X: ArrayLike,
    gammas: ArrayLike,
    n_boot: int = 200,
    level: ArrayLike = 0.95,
    *,
    multiplier: str = "normal",
    chunk_size: int | None = None,
    mesh: Mesh | None = None,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Coverage:
    """Algorithm 1's coverage table, (G, G), for the bandwidths `T**gammas`, of shape (G,).

    Draw i uses `fold_in(key, i)`, whatever the `chunk_size` or the `mesh` of devices.

    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> rate = core.bootstrap_coverage(jax.random.key(0), y, X, [-0.5, -0.2], n_boot=20).rate
    >>> np.isnan(rate).tolist()
    [[False, True], [False, False]]
    """
    job = Job(y, X, weights, Smoother(kernel, degree, side))
    gammas = job.number(gammas)
    if gammas.ndim != 1 or not len(gammas):
        raise ValueError(f"gammas must list one or more exponents, not have shape {gammas.shape}.")
    ordered = jnp.sort(gammas)
    widths = job.rows * job.rows**ordered
    fits = lax.map(partial(fit_at, job), widths)
    tables = coverage(job, Draws(key, n_boot, multiplier, chunk_size, mesh), widths, fits, level)
    rank = (gammas[:, None] > ordered[None]).sum(axis=1)
    return Coverage(*(table[rank][:, rank] for table in tables))


def coverage(job: Job, draws: Draws, widths: Array, fits: Fit, level: Any) -> Coverage:
    """The table for ascending `widths`, with their `fits` stacked to match."""
    level = job.number(level)
    inputs = job.smoother, job.design, widths, fits, level
    mean, square = job.over_draws(_coverage_tally, draws, "bootstrap", *inputs) / draws.n_boot
    return Coverage(level + mean, (abs(square - mean**2) / (draws.n_boot - 1)) ** 0.5)


@partial(jax.jit, static_argnums=(0, 1))
def _coverage_tally(
    plan: Plan,
    smoother: Smoother,
    design: Design,
    widths: Array,
    fits: Fit,
    level: Array,
    key: Array,
    first: Any,
    stop: Any,
) -> Array:
    """Over these draws, the sums of `coverage - level` and of its square: (2, G, G).

    A date counts where its row is observed and both bandwidths identify it.
    """
    critical = normal_quantile(level) ** 2
    count = len(widths)
    targets = jax.vmap(design.restore)(fits.params)

    def draw(key: Array) -> Array:
        eta = multipliers(key, design.y, plan.multiplier)

        def column(refitted: tuple[Array, Array, Fit]) -> Array:
            j, width, used = refitted

            def cell(i: Array, excess: Array) -> Array:
                truth = jax.tree.map(lambda stacked: stacked[i], fits)
                params, variance = _redraw(smoother, design, width, truth, used, eta)
                error = params - targets[i]
                counted = truth.valid & used.valid & (design.weights > 0)
                held = ((error**2 <= critical * variance) & counted[None]).sum(dtype=jnp.int32)
                rate = held.astype(level.dtype) / (counted.sum(dtype=level.dtype) * len(error))
                return excess.at[i].set(rate - level)

            return lax.fori_loop(j, count, cell, jnp.full(count, jnp.nan, level.dtype))

        excess = lax.map(column, (jnp.arange(count), widths, fits)).T
        return jnp.stack([excess, excess**2])

    return sum_over_draws(draw, key, first, stop, plan)


def choose_gamma(rate: Any, threshold: float) -> Any:
    """Algorithm 1's pick among ascending candidates: the last row that passes, or the first."""
    lower = np.tri(len(rate), dtype=bool)
    passes = ((rate >= threshold) | ~lower).all(axis=1)
    return (passes * np.arange(len(rate))).max()


@partial(jax.jit, static_argnames=_DRAW_ARGS)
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
    job = Job(y, X, weights, Smoother(kernel, degree, side))
    fit = fit_at(job, width := job.width(h))
    draws = Draws(key, n_boot, multiplier, chunk_size, mesh)
    return band_around(job.design, fit, bootstrap_radius(job, draws, width, fit, level))


def bootstrap_radius(job: Job, draws: Draws, width: Array, fit: Fit, level: Any) -> Array:
    """The (T, p) half-width of the bootstrap-t band."""
    level = job.number(level)
    inputs = job.smoother, job.design, width, fit, level
    counts = job.over_draws(_studentised_counts, draws, "bootstrap band", *inputs)
    return _studentised_radius(counts, draws.n_boot, level, standard_errors(job, width, fit))


@partial(jax.jit, static_argnums=(0, 1))
def _studentised_counts(
    plan: Plan,
    smoother: Smoother,
    design: Design,
    width: Array,
    fit: Fit,
    level: Array,
    key: Array,
    first: Any,
    stop: Any,
) -> Array:
    """`count_within` of `(b* - b) / se*`, summed over these draws."""

    def draw(key: Array) -> Array:
        eta = multipliers(key, design.y, plan.multiplier)
        params, variance = _redraw(smoother, design, width, fit, fit, eta)
        error = params - design.restore(fit.params)
        return count_within(error, jnp.sqrt(jnp.maximum(variance, 0)), level)

    return sum_over_draws(draw, key, first, stop, plan)


@jax.jit
def _studentised_radius(counts: Array, n_boot: Any, level: Array, bse: Array) -> Array:
    return jnp.where(bse == 0, 0, quantile_of(counts, n_boot, level).T * bse)


def _wild_response(design: Design, fit: Fit, eta: Array) -> Array:
    return fit.fitted + eta * design.residuals(fit.fitted)


def _redraw(
    smoother: Smoother, design: Design, width: Array, truth: Fit, used: Fit, eta: Array
) -> tuple[Array, Array]:
    """Refit a draw around `truth`: its estimate less the offset, and its own sandwich variance."""
    y = _wild_response(design, truth, eta)
    params = refit(smoother, design, width, used.inverse, y)
    noise = (y - matvec(design.x, params)) ** 2
    variance = sandwich(smoother, design, width, used.inverse, noise, product_diagonal)
    return design.restore(params), variance
