"""Refit a chunk of wild draws, each with its own sandwich variance.

A draw's estimate is the estimate on the fitted values, found once at full precision, plus
`L @ (eta * resid)`, and its variance is `L**2 @ resid**2`. `choose_strip` is the one rule for how
L is applied: as a banded matrix, or by window sums.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtvp._engine import Strip, combine, dot, matvec, ratio
from jaxtvp.core._covariance import product_diagonal, sandwich
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import Fit, refit
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother

_SPAN = 160  # rows for each of p + 3, up to which the banded matrix is the quicker
_ENTRIES = 2**22  # for each of p + 3, past which it is too large
_LARGEST = 1e15  # typical residuals, whose square float32 still holds


class Refitter(NamedTuple):
    """The estimator at one bandwidth. It does not depend on y."""

    width: Array
    inverse: Array
    matrices: tuple[Array, ...]  # if banded: L, and the square of L in the caller's coefficients


class Truth(NamedTuple):
    """What draws are made around, as one bandwidth refits it, in units of a typical residual."""

    resid: Array  # (T,)
    bias: Array  # (T, p): the refit of the fitted values, less the coefficients behind them
    misfit: Array  # (T,): the residuals of that refit
    counted: Array  # (T,): observed, and identified at both bandwidths


def choose_strip(smoother: Smoother, design: Design, width: float) -> Strip | None:
    """The band that holds windows up to `width`, or None if window sums would do better."""
    p, reach = len(design.basis), int(min(width * smoother.shape.radius, design.length))
    strip = Strip(design.length, reach, reach if smoother.side == "both" else 0)
    small = strip.span <= _SPAN * (p + 3) and strip.length * p * strip.span <= _ENTRIES * (p + 3)
    return strip if small else None


def values_per_draw(design: Design, strip: Strip | None) -> int:
    p = len(design.basis)
    return design.length * (p * (p + 1) // 2 + 1 if strip is None else 4)


def make_refitter(job: Job, strip: Strip | None, width: Array, fit: Fit) -> Refitter:
    inputs = job.smoother, strip, job.design, width, fit.inverse
    return Refitter(width, fit.inverse, job.call(_banded_matrices, *inputs) if strip else ())


@partial(jax.jit, static_argnums=(0, 1))
def _banded_matrices(
    smoother: Smoother, strip: Strip, design: Design, width: Array, inverse: Array
) -> tuple[Array, ...]:
    """They are float32: a draw's departure from its mean needs few digits."""
    p, offsets, reach = len(inverse), strip.offsets(), smoother.reach(width, design.length)
    inside = (-reach <= offsets) & (offsets <= (reach if smoother.side == "both" else 0))
    at = jnp.where(inside, offsets, 0).astype(width.dtype)
    weights = _short(jnp.where(inside[None], smoother.weight(width, 1, smoother.degree)(at), 0))
    size = abs(design.weights).max()
    rows = strip.rows(_short(design.x * ratio(design.weights, size)[None]).T).swapaxes(1, 2)

    def matrix(bread: Array) -> Array:
        bread = _short(strip.dates(jnp.moveaxis(bread * size, -1, 0)))
        parts = [
            dot(columns.reshape(strip.blocks, -1, p), rows).reshape(*bread.shape[:3], -1)
            * weight[:, :, None]
            for columns, weight in zip(
                jnp.split(bread, len(weights), axis=-1), weights, strict=True
            )
        ]
        return sum(parts[1:], parts[0]).reshape(strip.blocks, -1, strip.span)

    return matrix(inverse), matrix(design.unitless.restore(inverse)) ** 2


@partial(jax.jit, static_argnums=0)
def truth_at(smoother: Smoother, design: Design, width: Array, used: Fit, drawn: Fit) -> Truth:
    resid = design.residuals(drawn.fitted)
    logs = jnp.log(jnp.where(resid != 0, abs(resid), 1))
    typical = jnp.exp(ratio(logs.sum(), (resid != 0).sum(dtype=resid.dtype)))
    params = refit(smoother, design, width, used.inverse, drawn.fitted)
    bias = design.unitless.restore(params - drawn.params).T
    misfit = jnp.where(design.weights > 0, drawn.fitted - matvec(design.x, params), 0)
    resid, bias, misfit = (
        jnp.clip(a / typical, -_LARGEST, _LARGEST) for a in (resid, bias, misfit)
    )
    return Truth(resid, bias, misfit, drawn.valid & used.valid & (design.weights > 0))


def redraw(
    smoother: Smoother,
    strip: Strip | None,
    design: Design,
    refitter: Refitter,
    truth: Truth,
    eta: Array,
) -> tuple[Array, Array]:
    """For the (B, T) multipliers `eta`, each draw's error and its variance: (T, p, B) each."""
    design, (width, inverse, matrices) = design.unitless, refitter
    if strip is not None:
        return _redraw_banded(
            strip,
            matrices[0],
            matrices[1],
            design.constant != 0,
            *jax.tree.map(_short, (design, truth, eta)),
        )

    def one(eta: Array) -> tuple[Array, Array]:
        errors = eta * truth.resid
        params = refit(smoother, design, width, inverse, errors)
        noise = (errors + truth.misfit - matvec(design.x, params)) ** 2
        variance = sandwich(smoother, design, width, inverse, noise, product_diagonal)
        return design.restore(params).T + truth.bias, variance.T

    return jax.vmap(one, out_axes=-1)(eta)


def _redraw_banded(
    strip: Strip,
    linear: Array,
    squared: Array,
    anchor: Array,
    design: Design,
    truth: Truth,
    eta: Array,
) -> tuple[Array, Array]:
    errors = truth.resid[:, None] * eta.T
    params = strip.apply(linear, errors)
    columns = [params[:, j] for j in range(len(anchor))]
    fitted = sum(x[:, None] * column for x, column in zip(design.x, columns, strict=True))
    variance = strip.apply(squared, (errors + truth.misfit[:, None] - fitted) ** 2)
    # Of the caller's coefficients, only that of the constant column mixes the design's.
    own = jnp.diagonal(design.basis)
    shift = combine(columns, (design.basis - jnp.diag(own)).sum(axis=0))
    error = own[None, :, None] * params + truth.bias[..., None]
    return jnp.where(anchor[None, :, None], error + shift[:, None], error), variance


def _short(values: Array) -> Array:
    return values.astype(jnp.float32) if jnp.issubdtype(values.dtype, jnp.floating) else values
