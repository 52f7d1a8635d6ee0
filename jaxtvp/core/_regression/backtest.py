"""Forecasts from earlier rows alone, averaged over windows by their errors so far."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtvp._engine import (
    diagonal,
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
from jaxtvp.core._regression.ridge import penalised, penalty

TEMPER = 0.05  # a window's weight is its past squared error to the power -TEMPER * rows
_SHRUNK_RANK = 10  # with a ridge, more coefficients than this take no longer to settle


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
    enough earlier rows, and `known_x` those whose own regressors are there. The design may have
    several ridges, and then each width is tried with each.
    """
    own = jax.vmap(lambda y: with_response("past", design, y))(Y)
    Y, p = own.rows[:, -2], len(design.basis)
    ridges = None
    if design.ridge is not None:
        widths, ridges = (each.ravel() for each in jnp.meshgrid(widths, design.ridge.ravel()))

    def fit_candidate(k: Array | int) -> _PastFit:
        shrunk = design._replace(ridge=None if ridges is None else ridges[k])
        return _fit_past(replace(smoother, lead=horizon), shrunk, Y, widths[k])

    widest = fit_candidate(0)
    earlier = lagged(jnp.cumsum(design.weights > 0, dtype=jnp.int32), horizon)
    # Forecasts from very few rows are wild, and would drown out the later errors.
    rank = widest.rank if ridges is None else jnp.minimum(widest.rank, _SHRUNK_RANK)
    scored = widest.known & (earlier > 2 * rank * horizon)
    weights = jnp.where(scored, design.weights, 0)
    count = lagged(jnp.cumsum(weights > 0, dtype=Y.dtype), horizon) / horizon  # without overlap

    def log_weight(params: Array) -> Array:
        errors = jnp.where(weights[None] > 0, Y - matvec(params, design.x), 0)
        past = _decayed(lagged(errors**2 * weights[None], horizon), 1.0)
        return -TEMPER * count[None] * jnp.log(jnp.maximum(past, jnp.finfo(Y.dtype).tiny))

    def add(state: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], None]:
        best, mass, total = state  # a running softmax: the top log weight, and two sums under it
        fit = fit_candidate(k)
        usable = (fit.rank == widest.rank) & jnp.isfinite(fit.params).all(axis=1, keepdims=True)
        params = jnp.where(usable, fit.params, widest.params)
        score = log_weight(params)
        top = jnp.maximum(best, score)
        old, new = jnp.exp(best - top), jnp.exp(score - top)
        return (top, old * mass + new, old[:, None] * total + new[:, None] * params), None

    params = widest.params
    if len(widths) > 1:
        start = log_weight(params), jnp.ones_like(Y), params
        _, mass, total = scan(add, start, jnp.arange(1, len(widths)))[0]
        params = total / mass[:, None]
    level = own.centre[:, None] * design.ones_column[None]
    shown = enough & (widest.rank > 0) & (scored | (len(widths) == 1))
    forecast = jnp.where(shown & widest.known & known_x, matvec(params, design.x) + level, jnp.nan)
    restore = jax.vmap(Design.coefficients, (0, 0, None))
    return Forecasts(forecast, restore(own, params, shown & (widest.rank == p)))


def _fit_past(smoother: Smoother, design: Design, Y: Array, width: Array) -> _PastFit:
    x, weighted = design.x, design.x * design.weights[None]
    triangle = outer_triangle(x, design.weights)
    terms = jnp.concatenate([triangle, (Y[:, None] * weighted[None]).reshape(-1, design.length)])
    sums = lagged(_past_sums(smoother, terms, width), smoother.lead)
    if (added := penalty(smoother, design, width)) is not None:
        recursive = smoother.kernel == "exponential"  # its sums give the newest row a weight of 1
        added = lagged(added, smoother.lead) / (smoother.shape.profile(0.0) if recursive else 1)
    gram, inverse, settled = penalised(design, symmetric(sums[: len(triangle)], len(x)), added)
    scores = sums[len(triangle) :].reshape(len(Y), *x.shape)
    rank = (diagonal(inverse) > 0).sum(axis=0, dtype=jnp.int32)
    if added is not None:
        rank = jnp.where(settled.all(axis=0) & (rank > 0), len(x), 0)

    # A forecast is determined if its x lies in the span of the earlier rows.
    direction = matvec(inverse, x)
    size = root(diagonal(gram) * matvec(direction, x)[None])
    spanned = abs(x - matvec(gram, direction)) <= jnp.finfo(x.dtype).eps ** 0.375 * size
    known = (rank == len(x)) | (spanned.all(axis=0) & (added is None))
    return _PastFit(jax.vmap(matvec, (None, 0))(inverse, scores), rank, known)


def _past_sums(smoother: Smoother, terms: Array, width: Array) -> Array:
    """Exponential weights have a recursion, which is quicker and takes an infinite half-life."""
    if smoother.kernel == "exponential":
        return _decayed(terms, 2.0 ** (-1 / width))
    return window_sum(smoother.window(width, terms.shape[1], 1, 0), lambda z: z, [terms])[0]


def _decayed(terms: Array, factor: Array | float) -> Array:
    """`sum_k factor**k terms[:, t - k]`."""
    return recur(jnp.array([1, -factor], terms.dtype), terms)
