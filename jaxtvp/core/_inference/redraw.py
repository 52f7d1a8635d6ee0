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
_LARGEST = 1e15  # typical residuals, whose square float32 still holds


class Truth(NamedTuple):
    """What draws are made around, as one bandwidth refits it, in units of a typical residual."""

    resid: Array  # (T,)
    bias: Array  # (T, p): the refit of the fitted values, less the coefficients behind them
    misfit: Array  # (T,): the residuals of that refit
    counted: Array  # (T,): observed, and identified at both bandwidths


def values_per_draw(design: Design, strip: Strip | None) -> int:
    p, length = design.shape
    return length * (p * (p + 1) // 2 + 1) if strip is None else max(strip.copied, length * p // 8)


@step(cost=Cost.SEARCH)
def truth_at(used: Fit, drawn: Fit) -> Truth:
    design, params = used.design, used.refit(drawn.fitted)
    typical = xp.where(drawn.resid.any(), typical_size(drawn.resid), 1)
    bias = design.unitless.restore(params - drawn.params).T
    misfit = xp.where(design.weights > 0, drawn.fitted - matvec(design.x, params), 0)
    resid, bias, misfit = (
        xp.clip(a / typical, -_LARGEST, _LARGEST) for a in (drawn.resid, bias, misfit)
    )
    return Truth(resid, bias, misfit, drawn.valid & used.valid & (design.weights > 0))


def redraw(strip: Strip | None, fit: Fit, truth: Truth, eta: Array, finish: Finish) -> Array:
    """`finish(error, variance, counted)` for the (B, T) multipliers `eta`.

    The first two are (dates, p, B). `finish` acts date by date, and keeps dates as its first axis.
    """
    fit = fit._replace(design=(design := fit.design.unitless))
    if strip is not None:
        return _redraw_banded(strip, fit, truth, eta, finish)

    def one(eta: Array) -> tuple[Array, Array]:
        errors = eta * truth.resid
        params = fit.refit(errors)
        noise = (errors + truth.misfit - matvec(design.x, params)) ** 2
        return design.restore(params).T + truth.bias, sandwich(fit, noise, product_diagonal).T

    error, variance = vmap(one, out_axes=-1)(eta)
    return finish(error, variance, truth.counted)


def _redraw_banded(strip: Strip, fit: Fit, truth: Truth, eta: Array, finish: Finish) -> Array:
    """L is made a block at a time, in float32: a draw's departure from its mean needs no more."""
    design, inverse = fit.design, fit.inverse
    p, size = len(inverse), abs(design.weights).max()
    weighted, x, inverse, bread, basis, truth, eta = jax.tree.map(
        _short,
        (
            (design.x * ratio(design.weights, size)[None]).T,
            design.x.T,
            xp.moveaxis(inverse * size, -1, 0),
            xp.moveaxis(design.restore(inverse) * size, -1, 0),
            design.basis,
            truth,
            eta,
        ),
    )
    # Of the caller's coefficients, only that of the constant column mixes the design's.
    anchor, own = design.constant != 0, xp.diagonal(basis)
    mixed = (basis - xp.diag(own)).sum(axis=0)

    def weight(offsets: Array) -> Array:
        return _short(window_weights(fit, None, offsets))

    def estimate(
        weights: Array, dates: tuple[Array, ...], rows: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        (inverse, x, misfit), (weighted, errors) = dates, rows
        params = dot(rows_of_estimator(weights, inverse, weighted), errors).reshape(*x.shape, -1)
        fitted = sum(x[:, j, None] * params[:, j] for j in range(p))
        return params, (misfit - fitted) ** 2

    def spread(weights: Array, dates: tuple[Array, ...], rows: tuple[Array, Array]) -> Array:
        (bread, params, bias, counted), (weighted, noise) = dates, rows
        variance = dot(rows_of_estimator(weights, bread, weighted) ** 2, noise).reshape(
            params.shape
        )
        shift = sum(mixed[j] * params[:, j : j + 1] for j in range(p))
        error = own[None, :, None] * params + bias[..., None]
        return finish(xp.where(anchor[None, :, None], error + shift, error), variance, counted)

    errors = truth.resid[:, None] * eta.T
    params, noise = strip.map(
        estimate, weight, (inverse, x, errors + truth.misfit[:, None]), (weighted, errors)
    )
    return strip.map(spread, weight, (bread, params, truth.bias, truth.counted), (weighted, noise))


def _short(values: Array) -> Array:
    return values.astype(xp.float32) if xp.issubdtype(values.dtype, xp.floating) else values
