"""The drift band: sampling noise plus the smoothing bias of a wandering coefficient."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtvp._engine import (
    DRAWS,
    Draws,
    Plan,
    Window,
    count_within,
    diagonal,
    matmul,
    matvec,
    multipliers,
    normal_quantile,
    outer_triangle,
    quantile_of,
    ratio,
    sum_over_draws,
    symmetric,
    window_sum,
)
from jaxtvp.core._covariance import product_diagonal, standard_errors
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import (
    SMOOTHER_ARGS,
    Band,
    Fit,
    band_around,
    fit_at,
    leverage,
    local_fit,
    moment_matrix,
    refit,
)
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._motion import PILOT, Motion, measure_motion, pilot_width

_TAIL_EDGES = np.linspace(0, 1, 9) ** 2  # shares of the reach; tails weigh most near the date


class Spread(NamedTuple):
    """The distribution of the error `estimate - truth`, in the caller's units."""

    sd: Array  # (p, T)
    dof: Array  # (p, T)
    noise: Array  # (T,): each row's leverage-corrected squared residual


@partial(jax.jit, static_argnames=SMOOTHER_ARGS)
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
    """The band, (T, p) each side, that allows for smoothing bias and for small windows.

    It is pointwise. Given a PRNG `simultaneous_key`, it holds each coefficient's whole path.

    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> pointwise = core.drift_band(y, X, 0.2)
    >>> whole_path = core.drift_band(y, X, 0.2, simultaneous_key=jax.random.key(0))
    >>> bool((whole_path.upper > pointwise.upper).all())
    True
    """
    job = Job(y, X, weights, Smoother(kernel, degree, side))
    fit = fit_at(job, width := job.width(h))
    draws = None if simultaneous_key is None else Draws(simultaneous_key, DRAWS)
    return band_around(job.design, fit, drift_radius(job, draws, width, fit, level))


def drift_radius(job: Job, draws: Draws | None, width: Array, fit: Fit, level: Any) -> Array:
    """The (T, p) half-width: pointwise, or simultaneous if there are `draws` to make."""
    design, level = job.design, job.number(level)
    pilot = job.number(pilot_width(job.observed, len(design.basis)))
    motion = job.call(measure_motion, design, job.call(local_fit, PILOT, design, pilot), pilot)
    spread = job.call(error_spread, job.smoother, design, width, fit, motion, job.rows)
    stretch = 1 if draws is None else _stretch(job, draws, width, fit, spread, motion, level)
    return job.call(_radius, spread, level, stretch)


def noise_stretch(job: Job, draws: Draws, width: Array, fit: Fit, level: Any) -> Array:
    """What widens the sandwich band to hold a whole path, if the coefficients stand still."""
    sd = standard_errors(job, width, fit).T
    p, zeros = len(sd), partial(jnp.zeros, dtype=sd.dtype)
    noise = job.design.residuals(fit.fitted) ** 2
    still = Motion(zeros((p, p)), zeros(p), zeros(sd.shape), noise, sd)
    return _stretch(job, draws, width, fit, Spread(sd, sd, noise), still, job.number(level))


def _stretch(
    job: Job, draws: Draws, width: Array, fit: Fit, spread: Spread, motion: Motion, level: Array
) -> Array:
    """For each coefficient, the multiple of the normal quantile that holds its whole path."""
    inputs = job.smoother, job.design, width, fit, spread, motion, job.rows, level
    counts = job.over_draws(_path_counts, draws, "simultaneous band", *inputs)
    return jnp.maximum(quantile_of(counts, draws.n_boot, level) / normal_quantile(level), 1)


@jax.jit
def _radius(spread: Spread, level: Array, stretch: Any) -> Array:
    return student_radius(spread, normal_quantile(level) * stretch)


@partial(jax.jit, static_argnums=0)
def error_spread(
    smoother: Smoother, design: Design, width: Array, fit: Fit, motion: Motion, rows: Any
) -> Spread:
    """Add the squared bias of the trend and of the walk to a leverage-corrected sandwich."""
    p = len(design.basis)
    # A residual lacks about the leverage's share of its row's variance: put that share back.
    lost = leverage(smoother, design, fit) * ratio(motion.noise, design.weights)
    noise = design.residuals(fit.fitted) ** 2 + lost
    bread = design.restore(fit.inverse)

    def terms(rows: Array, noise: Array, influence: Array) -> Array:
        meat = outer_triangle(rows[:-2] * rows[-1:], noise)
        return jnp.concatenate([meat, influence, influence**2])

    def finish(sums: Array, bread: Array) -> tuple[Array, Array]:
        variance = product_diagonal(bread, moment_matrix(sums[:, : -2 * p], p))
        dof = ratio(sums[0, -2 * p : -p] ** 2, sums[0, -p:]) / smoother.shape.profile(0.0) ** 2
        return jnp.maximum(variance, 0), jnp.maximum(dof, 1)

    window = smoother.window(width, design.length, 2, 2 * smoother.degree)
    variance, dof = window_sum(
        window, terms, [design.rows, noise, motion.influence], finish, [bread]
    )
    smoothed = refit(smoother, design, width, fit.inverse, matvec(design.x, motion.trend))
    total = variance + design.restore(smoothed - motion.trend) ** 2
    total += _bias_variance(smoother, design, width, bread, motion.increments, rows)
    share = jnp.maximum(ratio(variance, total), 1e-3)
    return Spread(jnp.sqrt(total), dof / share**2, noise)


def _bias_variance(
    smoother: Smoother, design: Design, width: Array, bread: Array, increments: Array, rows: Any
) -> Array:
    """The diagonal of `sum_k D_tk Q D_tk'`, by a midpoint rule in k.

    `D_tk = S_t^-1 sum_i w_ti x_i x_i'` runs over the rows at least k steps away on one side:
    those that differ from date t by the k-th increment.
    """
    p = len(increments)
    reach = smoother.reach(width, rows)
    edges = jnp.ceil(reach.astype(width.dtype) * jnp.asarray(_TAIL_EDGES, width.dtype))
    starts, lengths = ((edges[:-1] + edges[1:] + 1) // 2).astype(jnp.int32), jnp.diff(edges)
    ends = jnp.full_like(starts, reach)
    first, last = -ends, -starts
    if smoother.side == "both":
        first, last = jnp.concatenate([first, starts]), jnp.concatenate([last, ends])
        lengths = jnp.tile(lengths, 2)

    def terms(rows: Array) -> Array:
        return outer_triangle(rows[:-2], rows[-1])

    def finish(sums: Array, bread: Array) -> Array:
        tail = matmul(bread, jnp.concatenate([symmetric(triangle, p) for triangle in sums]))
        return product_diagonal(tail, jnp.broadcast_to(increments[..., None], tail.shape))

    def add(total: Array, tail: tuple[Array, Array, Array]) -> tuple[Array, None]:
        first, last, length = tail
        window = Window(
            smoother.weight(width, 1, smoother.degree),
            smoother.nodes(1, smoother.degree),
            smoother.spans(width, first, last),
        )
        return total + length * window_sum(window, terms, [design.rows], finish, [bread]), None

    return jnp.maximum(lax.scan(add, jnp.zeros_like(design.x), (first, last, lengths))[0], 0)


def student_radius(spread: Spread, critical: Array) -> Array:
    """The (T, p) half-width, where `critical` is the normal quantile, or (p,) of them.

    Wallace's (1959) approximation turns it into Student's, erring wide at few degrees of freedom.
    """
    z = jnp.reshape(critical, (-1, 1)) * (8 * spread.dof + 3) / (8 * spread.dof + 1)
    return (spread.sd * jnp.sqrt(spread.dof * jnp.expm1(z**2 / spread.dof))).T


@partial(jax.jit, static_argnums=(0, 1))
def _path_counts(
    plan: Plan,
    smoother: Smoother,
    design: Design,
    width: Array,
    fit: Fit,
    spread: Spread,
    motion: Motion,
    rows: Any,
    level: Array,
    key: Array,
    first: Any,
    stop: Any,
) -> Array:
    """`count_within` of each path's largest standardised error, on simulated walks and noise."""
    sd = jnp.sqrt(diagonal(motion.increments))
    correlation = ratio(motion.increments, jnp.outer(sd, sd))
    # Paths that move as one give a singular correlation; the margin lets Cholesky through.
    root = sd[:, None] * jnp.linalg.cholesky(correlation + 1e-4 * jnp.eye(len(sd), dtype=sd.dtype))
    log_sd = jnp.sqrt(jnp.log1p(motion.doubt))
    counted = fit.valid & (jnp.arange(design.length) < rows)

    def draw(key: Array) -> Array:
        for_size, for_walk, for_noise = jax.random.split(key, 3)
        # A whole path is sensitive to Q, so each draw takes its own, with the posterior's spread.
        size = jnp.exp((log_sd * multipliers(for_size, sd, plan.multiplier) - log_sd**2 / 2) / 2)
        shocks = multipliers(for_walk, design.x.T, plan.multiplier).T
        walk = motion.trend + jnp.matmul(size[:, None] * root, shocks, precision="highest").cumsum(
            axis=1
        )
        errors = multipliers(for_noise, design.y, plan.multiplier) * jnp.sqrt(spread.noise)
        params = refit(smoother, design, width, fit.inverse, matvec(design.x, walk) + errors)
        gap = ratio(jnp.abs(design.restore(params - walk)), spread.sd)
        worst = jnp.where(counted[None], gap, 0).max(axis=1)
        return count_within(worst, jnp.ones_like(worst), level)

    return sum_over_draws(draw, key, first, stop, plan)
