"""The estimator as a banded matrix L: the quicker way for many columns and short windows."""

from typing import Any

from jax import Array

from jaxtvp._engine import Strip, dot, layout, sizes, xp
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit

_SPAN = 160  # rows for each of p + 3, up to which the banded matrix is the quicker
_FEWEST = 25  # columns that repay the making of it
_MANY = 10_000  # columns, from which an accelerator wants it at any span
_DATES_PER_WIDTH, _FEWEST_DATES = 8, 64  # that a sparse strip keeps: in H rows, and in all
_SHORT = 256  # rows, up to which it would save nothing


def choose_strip(smoother: Smoother, design: Design, width: float, columns: int) -> Strip | None:
    """The band that holds windows up to `width`, or None if window sums would do better.

    This is the one rule that chooses between them. `columns` counts the draws or the series.
    A band holds float32, so it is only for weights known to be within that range of each other.
    """
    (p, length), strip = design.shape, _strip(smoother, design, width)
    quicker = strip.span * max(_FEWEST / columns, 1) <= _SPAN * (p + 3)
    # An accelerator takes a few large products over many small ones, if it can hold L whole.
    whole = layout() != "cpu" and columns >= _MANY and length * p * strip.span <= sizes().chunk
    return strip if quicker or whole else None


def sparse_strip(smoother: Smoother, design: Design, width: float, banded: bool) -> Strip | None:
    """The band at dates so close that a mean over them is nearly that over all, if it saves time.

    A window with a sharp edge gives paths that are too rough. One with long tails saves time only
    if all dates would be `banded` too.
    """
    stride = round(min(width / _DATES_PER_WIDTH, design.length / _FEWEST_DATES))
    smooth = smoother.side == "both" and smoother.kernel != "uniform"
    quicker = stride > 1 and design.length > _SHORT and (banded or smoother.shape.radius == 1)
    return _strip(smoother, design, width)._replace(stride=stride) if smooth and quicker else None


def _strip(smoother: Smoother, design: Design, width: float) -> Strip:
    reach = int(min(width * smoother.shape.radius, design.length))
    return Strip(design.length, reach, reach if smoother.side == "both" else 0)


def window_weights(fit: Fit, strip: Strip, leave_out: Any = None) -> Array:
    """`K(u) u**k` at the strip's offsets, for k up to the degree, and zero outside the window."""
    smoother, width, offsets = fit.smoother, fit.width, strip.offsets()
    reach = smoother.reach(width, fit.design.length)
    inside = (-reach <= offsets) & (offsets <= (reach if smoother.side == "both" else 0))
    if leave_out is not None:
        inside &= abs(offsets) > leave_out
    at = xp.where(inside, offsets, 0).astype(width.dtype)
    return xp.where(inside[None], smoother.weight(width, 1, smoother.degree)(at), 0)


def rows_of_estimator(weights: Array, bread: Array, weighted: Array) -> Array:
    """A block of L, (dates * m, span), from (dates, m, q) rows of `S_t^-1` and (span, p) `w x`."""
    p, span = weighted.shape[-1], weighted.shape[-2]
    shape, parts = (*bread.shape[:-3], -1), []
    for k, each in enumerate(weights):
        part = dot(bread[..., k * p : (k + 1) * p].reshape(*shape, p), weighted.swapaxes(-1, -2))
        part = part.reshape(*bread.shape[:-1], span)
        part *= each[..., None, :]
        parts.append(part)
    return sum(parts[1:], parts[0]).reshape(*shape, span)
