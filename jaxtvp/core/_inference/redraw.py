"""Refit a chunk of wild draws, each with its own sandwich variance.

A draw's estimate is the estimate on the fitted values, found once at full precision, plus
`L @ (eta * resid)`, and its variance is `L**2 @ resid**2`. Given a `Strip`, L is applied as a
banded matrix, and otherwise by window sums.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax import Array

from jaxtvp._engine import Strip, dot, matvec, product_diagonal, ratio, typical_size, vmap, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._inference.covariance import sandwich
from jaxtvp.core._regression.banded import rows_of_estimator, window_weights
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.local_fit import Fit

Finish = Callable[[Array, Array, Array], Array]
_LARGEST = 1e15  # in typical residuals; values are clipped so that float32 holds their squares


class _Factors(NamedTuple):
    """What blocks of L are made from, in float32, which is enough for a draw's own part."""

    kernel: Array  # at the strip's offsets
    x: Array  # (T, p)
    weighted: Array  # (T, p)
    inverse: Array  # (T, p, q)
    bread: Array  # the same, for the caller's coefficients
    # `Design.basis` is diagonal but for the constant column's row. These are (p,) each.
    anchor: Array  # marks that row
    own: Array  # the diagonal
    mixed: Array  # the rest of that row


class Truth(NamedTuple):
    """The fit that plays the truth in a bootstrap, in units of a typical residual."""

    resid: Array  # (T,)
    bias: Array  # (T, p): the refit of the fitted values, less the coefficients behind them
    misfit: Array  # (T,): the residuals of that refit
    counted: Array  # (T,): observed, and identified at both bandwidths
    factors: _Factors | None  # if there is a strip


def values_per_draw(design: Design, strip: Strip | None) -> int:
    """The array elements that one draw works on, which sets the size of a chunk."""
    p, length = design.shape
    return length * (p * (p + 1) // 2 + 1) if strip is None else max(strip.copied, length * p // 8)


@step("strip", cost=Cost.SEARCH)
def truth_at(strip: Strip | None, used: Fit, drawn: Fit) -> Truth:
    """For samples that are `drawn` around one fit, and refitted at the width of the `used` one."""
    design, params = used.design, used.refit(drawn.fitted)
    typical = xp.where(drawn.resid.any(), typical_size(drawn.resid), 1)
    bias = design.unitless.restore(params - drawn.params).T
    misfit = xp.where(design.weights > 0, drawn.fitted - matvec(design.x, params), 0)
    resid, bias, misfit = (
        xp.clip(a / typical, -_LARGEST, _LARGEST) for a in (drawn.resid, bias, misfit)
    )
    truth = Truth(resid, bias, misfit, drawn.valid & used.valid & (design.weights > 0), None)
    if strip is None:
        return truth
    return jax.tree.map(_float32, truth._replace(factors=_factors(strip, used)))


def _factors(strip: Strip, fit: Fit) -> _Factors:
    design, size = fit.design.unitless, abs(fit.design.weights).max()
    inverse, own = fit.inverse * size, xp.diagonal(design.basis)
    return _Factors(
        window_weights(fit, strip),
        design.x.T,
        (design.x * ratio(design.weights, size)[None]).T,
        xp.moveaxis(inverse, -1, 0),
        xp.moveaxis(design.restore(inverse), -1, 0),
        design.constant != 0,
        own,
        (design.basis - xp.diag(own)).sum(axis=0),
    )


def redraw(strip: Strip | None, fit: Fit, truth: Truth, eta: Array, finish: Finish) -> Array:
    """`finish(error, variance, counted)` for the (B, T) multipliers `eta`.

    The first two are (dates, p, B). `finish` acts date by date, and keeps dates as its first axis.
    """
    if strip is not None:
        return _redraw_banded(strip, truth, _float32(eta), finish)
    fit = fit._replace(design=(design := fit.design.unitless))

    def one(eta: Array) -> tuple[Array, Array]:
        errors = eta * truth.resid
        params = fit.refit(errors)
        resid = errors + truth.misfit - matvec(design.x, params)
        return design.restore(params).T + truth.bias, sandwich(fit, resid, product_diagonal).T

    error, variance = vmap(one, out_axes=-1)(eta)
    return finish(error, variance, truth.counted)


def _redraw_banded(strip: Strip, truth: Truth, eta: Array, finish: Finish) -> Array:
    """L is made a block at a time."""
    assert truth.factors is not None
    kernel, x, weighted, inverse, bread, anchor, own, mixed = truth.factors
    p = len(own)

    def estimate(
        weights: Array, dates: tuple[Array, ...], rows: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        (inverse, x, misfit), (weighted, errors) = dates, rows
        params = dot(rows_of_estimator(weights, inverse, weighted), errors).reshape(*x.shape, -1)
        fitted = sum(x[:, j, None] * params[:, j] for j in range(p))
        return params, (misfit - fitted) ** 2

    def spread(weights: Array, dates: tuple[Array, ...], rows: tuple[Array, Array]) -> Array:
        (bread, params, bias, counted), (weighted, noise) = dates, rows
        squares = rows_of_estimator(weights, bread, weighted) ** 2
        variance = dot(squares, noise).reshape(params.shape)
        shift = sum(mixed[j] * params[:, j : j + 1] for j in range(p))
        error = own[None, :, None] * params + bias[..., None]
        return finish(xp.where(anchor[None, :, None], error + shift, error), variance, counted)

    errors = truth.resid[:, None] * eta.T
    params, noise = strip.map(
        estimate, kernel, (inverse, x, errors + truth.misfit[:, None]), (weighted, errors)
    )
    return strip.map(spread, kernel, (bread, params, truth.bias, truth.counted), (weighted, noise))


def _float32(values: Array) -> Array:
    return values.astype(xp.float32) if xp.issubdtype(values.dtype, xp.floating) else values
