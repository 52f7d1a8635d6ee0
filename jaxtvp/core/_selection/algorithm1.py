"""Algorithm 1: how often each bandwidth's bands hold a wider one's estimate, in the bootstrap."""

import math
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxtvp._engine import Draws, Strip, add_up, dot, jit_public, normal_quantile, pick, xp
from jaxtvp._runtime import Cost, over_draws, step
from jaxtvp.core._inference.bootstrap import DRAW_ARGS
from jaxtvp.core._inference.redraw import Truth, operator_of, redraw, truth_at, values_per_draw
from jaxtvp.core._regression.banded import choose_strip
from jaxtvp.core._regression.design import Design, prepare
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit, local_fit


class Coverage(NamedTuple):
    """The result of `bootstrap_coverage`, for G candidate exponents.

    Cell [i, j] is for data that are drawn from the fit at `gammas[i]` and refitted at `gammas[j]`.
    It is NaN if `gammas[j] > gammas[i]`.

    Attributes:
        rate: How often the refit's interval holds the coefficient behind the data, on average
            over draws, dates and coefficients, (G, G).
        stderr: The Monte Carlo standard error of `rate`, (G, G).
    """

    rate: Array
    stderr: Array


@jit_public(*DRAW_ARGS)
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
    """Compute the table of coverage rates from which Nishi's Algorithm 1 chooses gamma.

    The fit at each bandwidth `T**gamma` stands in for the truth. Wild-bootstrap samples around it
    are refitted at that bandwidth and at each narrower one, with sandwich intervals.

    Args:
        key: A JAX random key.
        y: The response, (T,).
        X: The regressors, (T, p).
        gammas: The candidate exponents, (G,), in any order.
        n_boot: The number of bootstrap draws.
        level: The confidence level of the intervals, between 0 and 1.
        multiplier, chunk_size, mesh: The draw options, described in `jaxtvp.core`.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        A `Coverage`, with the (G, G) rates and their standard errors.

    >>> y, X = np.sin(np.arange(50.0)), np.ones((50, 1))
    >>> rate = core.bootstrap_coverage(jax.random.key(0), y, X, [-0.5, -0.2], n_boot=20).rate
    >>> np.isnan(rate).tolist()
    [[False, True], [False, False]]
    """
    smoother, design = Smoother(kernel, degree, side), prepare(side, y, X, weights)
    gammas, level = design.number(gammas), design.number(level)
    if gammas.ndim != 1 or not len(gammas):
        raise ValueError(f"gammas must list one or more exponents, not have shape {gammas.shape}.")
    ordered = jnp.sort(gammas)
    strip = choose_strip(smoother, design, math.inf, n_boot) if weights is None else None
    widths = design.length * design.length**ordered
    fits = lax.map(lambda width: local_fit(smoother, design, width)[2:], widths)
    drawn, used = (jnp.asarray(index, jnp.int32) for index in np.tril_indices(len(gammas)))

    def set_up(pair: tuple[Array, Array]) -> tuple[Any, Truth]:
        fit, other = (_fit(smoother, design, fits, k) for k in pair)
        return strip and operator_of(strip, None, fit), truth_at(fit, other)

    given = lax.map(set_up, (used, drawn))
    inputs = smoother, strip, design, fits, used, given, jnp.stack([level, normal_quantile(level)])
    draws = Draws(key, n_boot, multiplier, chunk_size, mesh)
    plan = draws.plan(design.rows, values_per_draw(design, strip))._replace(columns=True)
    cells = coverage_table(over_draws(_every_cell, draws, plan, "", inputs)[0].T, n_boot, level)
    rank = (gammas[:, None] > ordered[None]).sum(axis=1, dtype=jnp.int32)
    i, j = rank[:, None], rank[None]
    cell = i * (i + 1) // 2 + j  # its place in the lower triangle of the sorted gammas
    return Coverage(*(jnp.where(j <= i, pick(each, cell), jnp.nan) for each in cells))


@step("smoother", "strip")
def _every_cell(
    smoother: Smoother,
    strip: Strip | None,
    design: Design,
    fits: Any,
    used: Array,
    given: tuple[Any, Truth],
    *rest: Any,
) -> Array:
    """`cell_tally` for each cell of the table, which refits with the fit that `used` picks."""

    def cell(each: tuple[Array, Any, Truth]) -> Array:
        fit = _fit(smoother, design, fits, each[0])
        return cell_tally(strip, None, fit, *each[1:], None, *rest)

    return lax.map(cell, (used, *given))


def _fit(smoother: Smoother, design: Design, stacked: Any, index: Array) -> Fit:
    return Fit(smoother, design, *(each[index] for each in stacked))


def _cost_of_cell(strip: Strip | None, sparse: Strip | None) -> Cost:
    return Cost.SUMS if strip else Cost.HEAVY


@step("strip", "sparse", cost=_cost_of_cell, float32_products=True)
def cell_tally(
    strip: Strip | None,
    sparse: Strip | None,
    fit: Fit,
    operator: Any,
    truth: Truth,
    picks: Any,
    levels: Array,
    eta: Array,
    wanted: Any,
) -> Array:
    """Over a chunk of draws, the sums of `coverage - level` and of its square: (2,).

    `levels` holds the level and its normal quantile. A `sparse` strip needs its `pick_dates`.
    The multipliers `eta` are in columns.
    """
    level, critical = levels[0], levels[1] ** 2

    def covered(error: Array, variance: Array, count: Array) -> Array:
        error *= error
        variance *= critical.astype(error.dtype)
        inside = (error <= variance).astype(np.int16)
        hits = reduce(xp.add, (inside[..., j, :] for j in range(len(fit.params))))
        return hits.astype(error.dtype) * count.astype(error.dtype)[..., None]

    each = redraw(strip, fit, operator, truth, eta, covered, sparse, picks)
    count = dot(xp.ones(len(each), each.dtype), each).astype(level.dtype)
    excess = count / xp.maximum(truth.total * len(fit.params), 1) - level
    return add_up(xp.stack([excess, excess**2], axis=1), wanted)


def coverage_table(tally: Any, n_boot: Any, level: Any) -> Coverage:
    """Means and their standard errors from (2, ...) sums of `cell_tally`, in NumPy or in JAX."""
    mean, square = tally[0] / n_boot, tally[1] / n_boot
    return Coverage(level + mean, (abs(square - mean**2) / (n_boot - 1)) ** 0.5)


def choose_gamma(rate: Any, threshold: float) -> Any:
    """Algorithm 1's pick among ascending candidates: the last row that passes, or the first."""
    lower = np.tri(len(rate), dtype=bool)
    passes = ((rate >= threshold) | ~lower).all(axis=1)
    return (passes * np.arange(len(rate))).max()
