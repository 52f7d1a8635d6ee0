"""Refit a chunk of wild draws, each with its own sandwich variance.

A draw's estimate is the estimate on the fitted values, found once at full precision, plus
`L @ (eta * resid)`, and its variance is `L**2 @ resid**2`. Given a `Strip`, L is applied as a
banded matrix, and otherwise by window sums. Only the residuals are needed at every date, so a
second, sparse strip may take the estimates and variances at a few.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtvp._engine import (
    Strip,
    dot,
    layout,
    matvec,
    product_diagonal,
    ratio,
    typical_size,
    vmap,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._inference.covariance import sandwich
from jaxtvp.core._regression.banded import rows_of_estimator, window_weights
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.local_fit import Fit

Finish = Callable[[Array, Array, Array], Array]
_LARGEST = 1e15  # in typical residuals; values are clipped so that float32 holds their squares
_GOLDEN = (5**0.5 - 1) / 2


class Operator(NamedTuple):
    """What blocks of L are made from, in float32, which is enough for a draw's own part."""

    kernels: tuple[Any, Any]  # at the offsets of the strip and of the sparse one; None for none
    weighted: Array  # (T, p)
    hat: Array  # (T, 1, q): `x_t' S_t^-1`, for the fitted values
    bread: Array  # (T, p, q): the rows of `S_t^-1`, for the caller's coefficients


class Truth(NamedTuple):
    """The fit that plays the truth in a bootstrap, in units of a typical residual."""

    resid: Array  # (T,)
    bias: Array  # (T, p): the refit of the fitted values, less the coefficients behind them
    misfit: Array  # (T,): the residuals of that refit
    counted: Array  # (T,): observed, and identified at both bandwidths
    total: Array  # of those dates


class Picks(NamedTuple):
    """n dates that stand for all the counted ones, with their rows of `bread` and of `bias`."""

    dates: Any
    counts: Any  # the dates that each stands for
    bread: Any
    bias: Any


def values_per_draw(design: Design, strip: Strip | None, sparse: Strip | None = None) -> int:
    """The array elements that one draw works on, which sets the size of a chunk."""
    p, length = design.shape
    if strip is None:
        return max(sparse.copied, length) if sparse else length * (p * (p + 1) // 2 + 1)
    return max(strip.copied, length * p // (8 if layout() == "cpu" else 1))


@step(cost=Cost.SUMS)
def truth_at(used: Fit, drawn: Fit) -> Truth:
    """For samples that are `drawn` around one fit, and refitted at the width of the `used` one."""
    design, params, resid = used.design, used.refit(drawn.fitted), drawn.resid
    typical = xp.where(resid.any(), typical_size(resid), 1)
    bias = design.unitless.restore(params - drawn.params).T
    misfit = xp.where(design.weights > 0, drawn.fitted - matvec(design.x, params), 0)
    resid, bias, misfit = (xp.clip(a / typical, -_LARGEST, _LARGEST) for a in (resid, bias, misfit))
    counted = drawn.valid & used.valid & (design.weights > 0)
    return Truth(resid, bias, misfit, counted, counted.sum(dtype=resid.dtype))


@step("strip", "sparse", cost=Cost.LIGHT)
def operator_of(strip: Strip | None, sparse: Strip | None, fit: Fit) -> Operator:
    design, size = fit.design.unitless, abs(fit.design.weights).max()
    inverse = fit.inverse * size
    operator = Operator(
        (strip and window_weights(fit, strip), sparse and window_weights(fit, sparse)),
        (design.x * ratio(design.weights, size)[None]).T,
        matvec(inverse.swapaxes(0, 1), design.x).T[:, None],
        xp.moveaxis(design.restore(inverse), -1, 0),
    )
    return _float32(operator)


def redraw(
    strip: Strip | None,
    fit: Fit,
    operator: Any,
    truth: Truth,
    eta: Array,
    finish: Finish,
    sparse: Strip | None = None,
    picks: Picks | None = None,
) -> Array:
    """`finish(error, variance, counts)` for the (T, B) multipliers `eta`, at all dates or `picks`.

    The first two are (..., p, B), and `finish` may overwrite them. It acts date by date, and keeps
    the leading axes, which are those of the dates.
    """
    if (band := sparse or strip) is None:
        return _redraw_by_sums(fit, truth, eta, finish)

    def residual(weights: Array, dates: tuple[Array, ...], rows: tuple[Array, Array]) -> Array:
        (hat, own, misfit), (weighted, errors) = dates, rows
        left = dot(rows_of_estimator(weights, hat, weighted), errors)
        left -= own
        left -= misfit
        left *= left
        return left

    def spread(weights: Array, dates: Picks, rows: tuple[Array, ...]) -> Array:
        (_, counts, bread, bias), (weighted, errors, noise) = dates, rows
        block = rows_of_estimator(weights, bread, weighted)
        error = dot(block, errors).reshape(*bias.shape, -1)
        error += bias[..., None]
        block *= block
        return finish(error, dot(block, noise).reshape(error.shape), counts)

    (kernel, line), truth = operator.kernels, _float32(truth)
    errors, misfit = truth.resid[:, None] * _float32(eta), truth.misfit[:, None]
    rows = operator.weighted, errors
    if strip is None:
        noise = (errors + misfit - _fitted(fit, operator, errors.T).T) ** 2
    else:
        noise = strip.map(residual, kernel, (operator.hat, errors, misfit), rows)
    picks = picks or Picks(None, truth.counted, operator.bread, truth.bias)
    return band.map(spread, line if sparse else kernel, picks, (*rows, noise), picks.dates)


def _redraw_by_sums(fit: Fit, truth: Truth, eta: Array, finish: Finish) -> Array:
    fit = fit._replace(design=(design := fit.design.unitless))

    def one(eta: Array) -> tuple[Array, Array]:
        errors = eta.astype(truth.resid.dtype) * truth.resid
        params = fit.refit(errors)
        resid = errors + truth.misfit - matvec(design.x, params)
        return design.restore(params).T + truth.bias, sandwich(fit, resid, product_diagonal).T

    error, variance = vmap(one, out_axes=-1)(eta.T)
    return finish(error, variance, truth.counted)


def pick_dates(sparse: Strip, operator: Any, truth: Truth, turn: int) -> Picks:
    """On the host: one of the counted dates in each stride.

    The first turn takes the middle one. Steps of the golden ratio then visit all equally often.
    """
    counted = np.flatnonzero(np.asarray(truth.counted))
    counts = np.bincount(counted // sparse.stride, minlength=sparse.blocks * sparse.size)
    ranks = counts.cumsum() - counts + (counts * ((0.5 + turn * _GOLDEN) % 1)).astype(int)
    dates = np.append(counted, 0)[ranks]  # where a stride has none, any will do
    values = counts, np.asarray(operator.bread)[dates], np.asarray(truth.bias)[dates]
    return Picks(dates.astype(np.int32), *(each.astype(np.float32) for each in values))


def _fitted(fit: Fit, operator: Operator, Y: Array) -> Array:
    """The fitted values of (B, T) responses, by window sums in float32."""
    window, (p, _) = fit.window(1, fit.smoother.degree), fit.design.shape
    return window_sum(
        window._replace(weight=lambda offsets: _float32(window.weight(offsets))),
        lambda weighted, Y: (weighted[:, None] * Y[None]).reshape(p * len(Y), -1),
        [operator.weighted.T, Y],
        lambda sums, hat: matvec(sums.reshape(len(hat), len(Y), -1).swapaxes(0, 1), hat),
        [operator.hat[:, 0].T],
    )


def _float32(tree: Any) -> Any:
    return jax.tree.map(lambda a: a.astype(np.float32) if a.dtype == np.float64 else a, tree)
