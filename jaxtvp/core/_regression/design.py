"""Check, mask, centre and scale the data, and map coefficients back to the caller's units."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxtvp._engine import (
    Window,
    all_of,
    columns_of,
    combine,
    dot,
    each_row,
    einsum,
    frozen,
    layout,
    matvec,
    outer_triangle,
    put,
    ratio,
    transform,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, current_job, step
from jaxtvp.core._regression.kernels import Smoother

_PROBE_ROWS = 64  # any centre and scale are exact algebra, so a rough choice will do
_PAST_PROBE_ROWS = 18


class Positions(NamedTuple):
    """Where G dates lie, if they are not one step apart. Such a design is worked on in NumPy.

    Each date has the same number of consecutive rows: one, or those that `shared_rows` makes.
    """

    ticks: Any  # (G,): whole numbers, ascending from 0
    counts: Any  # (G,): the observations that a date's rows stand for
    in_time: Any = None  # the observed dates' ranks in the order of time, if the axis is another
    idle: Any = 0  # (G,): the ticks so far in which nothing drifts, as at weekends


class Design(NamedTuple):
    """A regression, centred and scaled. The caller's coefficients are `basis @ b + offset`.

    The rows of a `pooled` panel have an axis of units before that of time.
    """

    rows: Array  # (p + 2, T): regressors, response, weights; the weight is 0 on a missing row
    basis: Array  # (p, p)
    constant: Array  # (p,): the caller's coefficients that give y = 1; zeros if there are none
    centre: Array  # what was taken off y
    dates: Array  # the number of dates, without padding
    positions: Positions | None = None
    ridge: Any = None  # a scalar, in rows

    @property
    def pooled(self) -> bool:
        return self.rows.ndim == 3

    @property
    def x(self) -> Array:
        return self.rows[:-2]

    @property
    def y(self) -> Array:
        return self.rows[-2]

    @property
    def weights(self) -> Array:
        return self.rows[-1]

    @property
    def offset(self) -> Array:
        return self.constant * self.centre

    @property
    def ones(self) -> Array:
        """The design's coefficients that give y = 1; zeros if there is no constant column."""
        return self.constant / xp.diag(self.basis)

    @property
    def ones_column(self) -> Array:
        """(T,): 1 where the regressors are known, or all zero if there is no constant column."""
        return combine(self.x, self.ones)

    @property
    def shifts(self) -> Array:
        """(p,): what centring took off each regressor."""
        anchor = self.constant != 0
        return xp.where(anchor, 0, -ratio(dot(self.constant, self.basis), (self.constant**2).sum()))

    @property
    def unitless(self) -> "Design":
        """With each of the caller's coefficients at a scale near 1, for statistics of no unit."""
        return self._replace(basis=ratio(self.basis, abs(self.basis).max(axis=1, keepdims=True)))

    @property
    def shape(self) -> tuple[int, int]:
        """That of `x`, without computing it: (p, T)."""
        return len(self.basis), self.length

    @property
    def length(self) -> int:
        return self.rows.shape[-1]

    @property
    def depth(self) -> int:
        """The rows of each date."""
        return self.length // len(self.positions.ticks) if self.positions else 1

    @property
    def ticks(self) -> Array:
        """Each date's position."""
        return self.positions.ticks if self.positions else xp.arange(self.length, dtype=xp.int32)

    @property
    def span(self) -> Array:
        """What a bandwidth is a share of."""
        return self.number(self.ticks[-1] + 1 if self.positions else self.dates)

    def by_date(self, values: Array) -> Array:
        """The (..., G) sums of (..., T) values over each date's rows."""
        return (
            values
            if self.depth == 1
            else values.reshape(*values.shape[:-1], -1, self.depth).sum(-1)
        )

    def window(
        self, smoother: Smoother, width: Any, power: int, moment: int, leave_out: Any = None
    ) -> Window:
        """`Smoother.window` over these dates."""
        ticks = self.positions and self.positions.ticks
        extent = self.length if ticks is None else int(ticks[-1]) + 1
        return smoother.window(width, extent, power, moment, leave_out)._replace(ticks=ticks)

    def sums(
        self, window: Window, terms: Callable[..., Array], rows: Sequence[Array], *rest: Any
    ) -> Any:
        """`window_sum`. A panel's `terms` add up its units, which is worth doing only once."""
        if self.pooled:
            return window_sum(window, lambda pooled: pooled, [terms(*rows)], *rest)
        return window_sum(window, terms, rows, *rest)

    def products(self, columns: Array, weights: Array) -> Array:
        """`outer_triangle`, added up over any units."""
        if not self.pooled:
            return outer_triangle(columns, weights)
        pooled = einsum("ant,bnt->abt", columns * weights[None], columns)
        return pooled[np.tril_indices(len(columns))]

    def predict(self, params: Array) -> Array:
        """`x_t' b_t` on every row."""
        return matvec(xp.moveaxis(self.x, 0, -2), params)

    @property
    def observed(self) -> Array:
        """The number of rows that carry weight."""
        return (self.weights > 0).sum(dtype=self.rows.dtype)

    @property
    def extent(self) -> tuple[Array, Array]:
        """The first and the last row that carry weight."""
        dates, seen = xp.arange(self.length, dtype=self.rows.dtype), self.weights > 0
        return xp.where(seen, dates, self.length).min(), xp.where(seen, dates, 0).max()

    def residuals(self, fitted: Array) -> Array:
        """`y - fitted`, and zero on a row without weight, whatever that row holds."""
        return xp.where(self.weights > 0, self.y - fitted, 0)

    def restore(self, change: Array) -> Array:
        """Express a (p, ...) difference or derivative of coefficients in the caller's units."""
        return transform(self.basis, change)

    def coefficients(self, params: Array, valid: Array) -> Array:
        """The caller's (T, p) coefficients, NaN where not `valid`."""
        return xp.where(valid[None], self.restore(params) + self.offset[:, None], xp.nan).T

    @property
    def in_sample(self) -> Array:
        """(T,): False on the padding."""
        return xp.arange(self.length, dtype=xp.int32) < self.dates

    def number(self, value: Any) -> Array:
        """A value at the precision of the data."""
        return (np if current_job() else xp).asarray(value, self.rows.dtype)

    def width(self, h: Any) -> Array:
        """H = T h in rows, for all coefficients or for each, of a design with no padding."""
        if (h := self.number(h)).shape not in ((), self.shape[:1]):
            raise ValueError(
                f"h must be a scalar, or of shape {self.shape[:1]} with one for each coefficient, "
                f"not of shape {h.shape}; vmap over several."
            )
        return h * self.length

    def combined(self, change: np.ndarray) -> "Design":
        """The design whose `restore` gives `change @` the caller's coefficients, for contrasts."""
        return self._replace(basis=self.number(change @ np.asarray(self.basis)))


@step("side", cost=Cost.LIGHT)
def prepare(
    side: str, y: Any, X: Any, weights: Any, dates: Any = None, ridge: Any = None
) -> Design:
    """Build the design. A row with a value that is not finite is missing, as padding is."""
    weighted = weights is not None
    y, X, weights = _as_floats(y, X, weights)
    if ridge is None and len(y) < X.shape[1]:
        raise ValueError(f"Too few rows: {len(y)} rows cannot fit {X.shape[1]} coefficients.")
    x, response, mask = _masked(y, X, weights)
    index, count = _probe(mask > 0, side)
    # Masking the probe again is cheaper than holding a masked copy of a long sample.
    probe = _masked(*frozen((y[index], X[index], weights[index])))
    least, most, centre = _locate(_joined(*probe[:2]), count)
    # The first constant regressor is the anchor. Only beside one can the others be centred.
    constant = (least == most) & (most != 0)
    if ridge is not None:  # which would penalise other coefficients, if the anchor varied
        constant &= xp.append(((most[None, :-1] == X) | (mask == 0)[:, None]).all(axis=0), False)
    anchor = (xp.arange(len(constant)) == xp.argmax(constant[:-1])) & constant
    to_ones = xp.where(anchor, 1 / most, 0)[:-1]
    centre = xp.where(anchor | ~anchor.any(), 0, centre)
    size = xp.maximum(most - centre, centre - least)[:-1]
    if ridge is not None:  # which promises to cope with rows far larger than the probe's
        top = xp.asarray(each_row(lambda row, mid: abs(row - mid).max(), frozen(x), centre[:-1]))
        size = xp.where(size > 0, xp.maximum(size, top * xp.finfo(X.dtype).max ** -0.25), top)
    scale = xp.where(size > 0, xp.exp2(-xp.round(xp.log2(size))), 1)  # exact, as a power of two

    ones = combine(x, to_ones)
    x = each_row(lambda row, centre, scale: (row - centre * ones) * scale, x, centre[:-1], scale)
    basis = (xp.eye(len(to_ones), dtype=X.dtype) - xp.outer(to_ones, centre[:-1])) * scale[None]
    rows = _joined(x, response - centre[-1] * ones, mask * _rescaling(mask) if weighted else mask)
    dates = xp.asarray(len(y) if dates is None else dates, xp.int32)
    ridge = None if ridge is None else xp.asarray(ridge, X.dtype)
    return Design(rows, basis, to_ones, centre[-1], dates, None, ridge)


def prepare_panel(side: str, y: Any, X: Any, weights: Any, ridge: Any) -> Design:
    """The `pooled` design of (T, N) responses and weights, and (T, N, p) regressors."""
    if y.shape != X.shape[:2] or not (weights is None or xp.shape(weights) == y.shape):
        raise ValueError(
            f"A panel's X has shape (T, N, p), here {X.shape}, so y and any weights must have "
            f"shape {X.shape[:2]}."
        )
    weights = None if weights is None else xp.asarray(weights).ravel()
    design = prepare(side, y.ravel(), X.reshape(y.size, -1), weights, len(y), ridge)
    return design._replace(rows=design.rows.reshape(-1, *y.shape).swapaxes(1, 2))


@step("side", cost=Cost.LIGHT)
def with_response(side: str, design: Design, y: Array) -> Design:
    """The design of another response that is observed on the same rows."""
    y = xp.where(design.weights > 0, y, 0)
    index, count = _probe(design.weights > 0, side)
    centre = _locate(y[index][None], count)[2][0]
    y -= centre * design.ones_column
    return design._replace(rows=put(design.rows, -2, y), centre=centre)


def weight_limit(dtype: DTypeLike) -> float:
    """The largest weight whose square, times the data's, is safe from overflow."""
    return float(xp.finfo(dtype).max) ** 0.5 / 1e7


def _rescaling(weights: Array) -> Array:
    """A factor that puts extreme weights within `weight_limit`, the heaviest first; else 1."""
    weights = frozen(weights)
    used, notch = weights > 0, xp.finfo(weights.dtype).maxexp // 32
    top = xp.log2(xp.where(used, weights, 0).max())
    middle = (top + xp.log2(xp.where(used, weights, xp.inf).min())) / 2
    least = xp.ceil((top - math.log2(weight_limit(weights.dtype))) / notch)
    shift = notch * xp.maximum(xp.round(middle / notch), least)
    return xp.where(used.any(), xp.exp2(-shift), 1)


def _as_floats(y: ArrayLike, X: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array, Array]:
    y, X = xp.asarray(y), xp.asarray(X)
    weights = xp.ones_like(y) if weights is None else xp.asarray(weights)
    if y.ndim != 1 or X.ndim != 2 or len(X) != len(y) or not X.shape[1]:
        raise ValueError(
            f"y must have shape (T,) and X shape (T, p), not {y.shape} and {X.shape}. "
            "Use X[:, None] for one regressor. Many responses, or a panel, are for estimate, "
            "forecast and forecast_loss; elsewhere, vmap over responses."
        )
    if weights.shape != y.shape:
        raise ValueError(f"weights must have y's shape {y.shape}, not {weights.shape}.")
    if xp.iscomplexobj(y) or xp.iscomplexobj(X):
        raise ValueError("y and X must be real, not complex.")
    with jax.numpy_dtype_promotion("standard"):
        dtype = xp.promote_types(xp.result_type(y, X, float), xp.float32)
    return y.astype(dtype), X.astype(dtype), weights.astype(dtype)


def known_columns(X: Array) -> tuple[Any, Array]:
    """The `columns_of` X with zeros on the rows that lack a value, and the other rows."""
    columns = columns_of(X)
    known = all_of(each_row(xp.isfinite, columns))
    return each_row(lambda x: xp.where(known, x, 0), columns), known


def _masked(y: Array, X: Array, weights: Array) -> tuple[Any, Array, Array]:
    """The columns of X, and y, with zeros for what is missing; and weights that leave it out."""
    columns, known = known_columns(X)
    present = known & xp.isfinite(y) & xp.isfinite(weights)
    weights = xp.where(present, xp.where(weights < 0, xp.nan, weights), 0)
    return columns, xp.where(present, y, 0), weights


def _joined(columns: Any, *more: Array) -> Array:
    return xp.vstack([*(columns if isinstance(columns, list) else [columns]), *more])


def _probe(used: Array, side: str) -> tuple[Array, Array]:
    """Used rows that settle the centre and scale, and how many of the list are real.

    They are evenly spaced. A one-sided fit takes its first ones instead, so that later rows
    cannot move its rounding.
    """
    seen = xp.cumsum(used, dtype=xp.int32)
    size = _PAST_PROBE_ROWS if side == "past" else _PROBE_ROWS
    stride = 1 if side == "past" else xp.maximum(seen[-1] // size, 1)
    options: dict[str, Any] = {} if layout() == "cpu" else {"method": "scan_unrolled"}
    index = xp.searchsorted(seen, 1 + stride * xp.arange(size, dtype=xp.int32), **options)
    return xp.minimum(index, len(used) - 1), xp.minimum(seen[-1], size)


def _locate(probe: Array, count: Array) -> tuple[Array, Array, Array]:
    """Each row's least value, greatest value and centre, over its first `count` entries.

    The centre is the point nearest zero of the range without its outer eighths. Subtracting it
    takes a large common level out and, unlike a median, puts none in where a series is small.
    """
    real = xp.arange(probe.shape[1], dtype=count.dtype) < count
    ordered = xp.sort(xp.where(real[None], probe, xp.inf), axis=1)
    last, trim = xp.maximum(count - 1, 0), (count + 5) // 8
    ends = xp.where(count > 0, ordered[:, xp.stack([0 * last, trim, last - trim, last])], 0)
    return ends[:, 0], ends[:, 3], xp.clip(0, ends[:, 1], ends[:, 2])
