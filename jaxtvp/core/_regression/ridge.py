"""The ridge: so many rows' worth of belief that each slope is zero, in its regressor's scale.

That scale is the regressor's variance over a wider window of the same kernel. The fit's own window
would leave a regressor that is quiet there unpenalised. The whole sample would let later rows into
a one-sided fit, and one outlier into every date.
"""

from typing import Any

from jax import Array

from jaxtvp._engine import diagonal, invert, lagged, ratio, xp
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.kernels import Smoother

WIDER = 8  # the width of the scale's window, in those of the fit
_ROUNDING = 64  # a variance within so many roundings of the mean square is none
_NOVEL = 16  # the square of a regressor, in its whole sum of squares so far, that is out of scale


def penalty(smoother: Smoother, design: Design, width: Any) -> Array | None:
    """The (p, T) additions to the diagonal of `S_t`; None without a ridge, NaN with a bad one."""
    if design.ridge is None:
        return None

    def terms(rows: Array) -> Array:
        x, weights = rows[:-2], rows[-1:]
        each = xp.concatenate([(weights > 0).astype(x.dtype), weights, weights * x, weights * x**2])
        return each.sum(axis=1) if design.pooled else each

    sums = design.sums(design.window(smoother, WIDER * width, 1, 0), terms, [design.rows])[0]
    count, mass, (first, second) = sums[:1], sums[1:2], xp.split(sums[2:], 2)
    mean, limits, row = ratio(first, mass), xp.finfo(sums.dtype), smoother.shape.profile(0.0)
    spread = second - first * mean
    # Beside the constant column, another that does not vary must leave the level to it.
    flat = xp.where(((design.constant == 0) & design.constant.any())[:, None], second, 0)
    added = row * ratio(xp.where(spread > _ROUNDING * limits.eps * second, spread, flat), count)
    if smoother.lead:
        novelty = row * ratio(mass, count) * _farthest(design, smoother.lead, mean) / _NOVEL
        added += xp.where(design.constant[:, None] == 0, xp.maximum(novelty - spread, 0), 0)
    added = xp.where(added > 0, xp.maximum(added, limits.tiny**0.5), 0)  # or an inverse overflows
    sound = (design.ridge >= 0) & (width > 0) & design.weights.any()
    return xp.where(sound, design.ridge, xp.nan) * added


def _farthest(design: Design, lead: int, mean: Array) -> Array:
    """The squared distance from the (p, T) means of the regressors that are to be forecast from.

    A regressor that has hardly left zero has a tiny scale and a wild slope, as a network's unit has
    when it first wakes. The penalty grows to keep the forecast at its first large value in bounds.
    """
    x = lagged(design.x, -lead).reshape(len(mean), -1, design.length)
    return xp.where(x.any(axis=0, keepdims=True), (x - mean[:, None]) ** 2, 0).max(axis=1)


def penalised(design: Design, gram: Array, added: Array | None) -> tuple[Array, Array, Array]:
    """The (q, q, T) `S_t` with a `penalty` added, its inverse, and which columns it identifies.

    A ridge settles every coefficient but the constant column's, which needs a row.
    """
    if added is None:
        return gram, *invert(gram)
    p, copies = len(added), (len(gram) // len(added), 1)
    occupied = (diagonal(gram)[:p] > 0) | (design.constant == 0)[:, None]
    gram = gram + xp.eye(len(gram), dtype=gram.dtype)[..., None] * xp.tile(added, copies)[None]
    inverse, identified = invert(gram)
    settled = xp.tile(occupied & (added >= 0), copies)
    return gram, inverse, xp.where(design.ridge == 0, identified, settled)
