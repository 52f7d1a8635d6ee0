"""Forecasts from earlier rows alone, averaged over windows by their errors so far."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtvp._engine import (
    diagonal,
    invert,
    lagged,
    matvec,
    outer_triangle,
    recur,
    root,
    scan,
    symmetric,
    window_sum,
)
from jaxtvp._runtime import step
from jaxtvp.core._regression.design import Design, with_response
from jaxtvp.core._regression.kernels import Smoother

_TEMPER = 0.05  # a window's weight is its past squared error to the power -_TEMPER * rows


class Forecasts(NamedTuple):
    """For N responses. Row t is from those up to `t - horizon`; NaN where they are not enough."""

    forecast: Array  # (N, T)
    params: Array  # (N, T, p)


class _PastFit(NamedTuple):
    """One window's coefficients, (N, p, T), and how far each date's earlier rows identify them."""

    params: Array
    rank: Array  # (T,)
    known: Array  # (T,): whether the earlier rows determine the forecast, if not each coefficient


@step("smoother", "horizon")
def forecasts(
    smoother: Smoother,
    horizon: int,
    Y: Array,
    design: Design,
    widths: Array,
    enough: Array,
    known_x: Array,
) -> Forecasts:
    """Average the one-sided fits at `widths`, widest first, for responses on the design's rows.

    The widest stands in wherever another has forgotten a regressor. `enough` marks the dates with
    enough earlier rows, and `known_x` those whose own regressors are there.
    """
    own = jax.vmap(lambda y: with_response("past", design, y))(Y)
    Y, p = own.rows[:, -2], len(design.basis)
    widest = _fit_past(smoother, horizon, design, Y, widths[0])
    earlier = lagged(jnp.cumsum(design.weights > 0, dtype=jnp.int32), horizon)
    # Forecasts from very few rows are wild, and would drown out the later errors.
    scored = widest.known & (earlier > 2 * widest.rank * horizon)
    weights = jnp.where(scored, design.weights, 0)
    count = lagged(jnp.cumsum(weights > 0, dtype=Y.dtype), horizon) / horizon  # without overlap

    def log_weight(params: Array) -> Array:
        errors = jnp.where(weights[None] > 0, Y - matvec(params, design.x), 0)
        past = _decayed(lagged(errors**2 * weights[None], horizon), 1.0)
        return -_TEMPER * count[None] * jnp.log(jnp.maximum(past, jnp.finfo(Y.dtype).tiny))

    def add(state: tuple[Array, ...], width: Array) -> tuple[tuple[Array, ...], None]:
        best, mass, total = state  # a running softmax: the top log weight, and two sums under it
        fit = _fit_past(smoother, horizon, design, Y, width)
        usable = (fit.rank == widest.rank) & jnp.isfinite(fit.params).all(axis=1, keepdims=True)
        params = jnp.where(usable, fit.params, widest.params)
        score = log_weight(params)
        top = jnp.maximum(best, score)
        old, new = jnp.exp(best - top), jnp.exp(score - top)
        return (top, old * mass + new, old[:, None] * total + new[:, None] * params), None

    params = widest.params
    if len(widths) > 1:
        _, mass, total = scan(add, (log_weight(params), jnp.ones_like(Y), params), widths[1:])[0]
        params = total / mass[:, None]
    level = own.centre[:, None] * design.ones_column[None]
    shown = enough & (widest.rank > 0) & (scored | (len(widths) == 1))
    forecast = jnp.where(shown & widest.known & known_x, matvec(params, design.x) + level, jnp.nan)
    restore = jax.vmap(Design.coefficients, (0, 0, None))
    return Forecasts(forecast, restore(own, params, shown & (widest.rank == p)))


def _fit_past(smoother: Smoother, horizon: int, design: Design, Y: Array, width: Array) -> _PastFit:
    x, weighted = design.x, design.x * design.weights[None]
    triangle = outer_triangle(x, design.weights)
    terms = jnp.concatenate([triangle, (Y[:, None] * weighted[None]).reshape(-1, design.length)])
    sums = lagged(_past_sums(smoother, terms, width), horizon)
    gram = symmetric(sums[: len(triangle)], len(x))
    inverse = invert(gram)[0]
    scores = sums[len(triangle) :].reshape(len(Y), *x.shape)
    rank = (diagonal(inverse) > 0).sum(axis=0, dtype=jnp.int32)

    # A forecast is determined if its x lies in the span of the earlier rows.
    direction = matvec(inverse, x)
    size = root(diagonal(gram) * matvec(direction, x)[None])
    spanned = abs(x - matvec(gram, direction)) <= jnp.finfo(x.dtype).eps ** 0.375 * size
    known = (rank == len(x)) | spanned.all(axis=0)
    return _PastFit(jax.vmap(matvec, (None, 0))(inverse, scores), rank, known)


def _past_sums(smoother: Smoother, terms: Array, width: Array) -> Array:
    """Exponential weights have a recursion, which is quicker and takes an infinite half-life."""
    if smoother.kernel == "exponential":
        return _decayed(terms, 2.0 ** (-1 / width))
    return window_sum(smoother.window(width, terms.shape[1], 1, 0), lambda z: z, [terms])[0]


def _decayed(terms: Array, factor: Array | float) -> Array:
    """`sum_k factor**k terms[:, t - k]`."""
    return jax.vmap(partial(recur, jnp.array([1, -factor], terms.dtype)))(terms)
