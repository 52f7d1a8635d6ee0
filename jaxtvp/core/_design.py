"""Check, mask, centre and scale the data, and map coefficients back to the caller's units."""

import math
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxtvp._engine import combine, layout, transform

_PROBE_ROWS = 64  # any centre and scale are exact algebra, so a rough choice will do
_PAST_PROBE_ROWS = 18


class Design(NamedTuple):
    """A well-conditioned equivalent regression, whose `b` is `basis @ b + offset` to the caller."""

    rows: Array  # (p + 2, T): regressors, response, weights; the weight is 0 on a missing row
    basis: Array  # (p, p)
    constant: Array  # (p,): the caller's coefficients that give y = 1; zeros if there are none
    centre: Array  # what was taken off y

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
        return self.constant / jnp.diag(self.basis)

    @property
    def unitless(self) -> "Design":
        """With each of the caller's coefficients at a scale near 1, for statistics of no unit."""
        return self._replace(basis=self.basis / abs(self.basis).max(axis=1, keepdims=True))

    @property
    def shape(self) -> tuple[int, int]:
        """That of `x`, without computing it: (p, T)."""
        return len(self.basis), self.length

    @property
    def length(self) -> int:
        return self.rows.shape[-1]

    @property
    def observed(self) -> Array:
        """The number of rows that carry weight."""
        return (self.weights > 0).sum(dtype=self.rows.dtype)

    @property
    def extent(self) -> tuple[Array, Array]:
        """The first and the last row that carry weight."""
        dates, seen = jnp.arange(self.length, dtype=self.rows.dtype), self.weights > 0
        return jnp.where(seen, dates, self.length).min(), jnp.where(seen, dates, 0).max()

    def residuals(self, fitted: Array) -> Array:
        """`y - fitted`, and zero on a row without weight, whatever that row holds."""
        return jnp.where(self.weights > 0, self.y - fitted, 0)

    def restore(self, change: Array) -> Array:
        """Express a (p, ...) difference or derivative of coefficients in the caller's units."""
        return transform(self.basis, change)

    def coefficients(self, params: Array, valid: Array) -> Array:
        """The caller's (T, p) coefficients, NaN where not `valid`."""
        return jnp.where(valid[None], self.restore(params) + self.offset[:, None], jnp.nan).T


@partial(jax.jit, static_argnums=0)
def prepare(side: str, y: ArrayLike, X: ArrayLike, weights: ArrayLike | None) -> Design:
    """Build the design. A row with a value that is not finite is missing."""
    weighted = weights is not None
    y, X, weights = _as_floats(y, X, weights)
    data, mask = _masked(y, X, weights)
    index, count = _probe(mask > 0, side)
    # Masking the probe again is cheaper than holding a masked copy of a long sample.
    probe, _ = _masked(*lax.stop_gradient((y[index], X[index], weights[index])))
    least, most, centre = _locate(jnp.stack(probe), count)
    constant = (least == most) & (most != 0)
    anchor = (jnp.arange(len(data)) == jnp.argmax(constant[:-1])) & constant
    pick = jnp.where(anchor, 1 / most, 0)[:-1]
    centre = jnp.where(anchor | ~anchor.any(), 0, centre)
    size = jnp.maximum(most - centre, centre - least)[:-1]
    scale = jnp.where(size > 0, jnp.exp2(-jnp.round(jnp.log2(size))), 1)

    ones = combine(data[:-1], pick)
    rows = [(row - centre[k] * ones) * jnp.append(scale, 1)[k] for k, row in enumerate(data)]
    basis = (jnp.eye(len(pick), dtype=X.dtype) - jnp.outer(pick, centre[:-1])) * scale[None]
    return Design(
        jnp.stack([*rows, mask * _rescaling(mask) if weighted else mask]), basis, pick, centre[-1]
    )


def with_response(design: Design, y: Array, side: str) -> Design:
    """The design of another response that is observed on the same rows."""
    y = jnp.where(design.weights > 0, y, 0)
    index, count = _probe(design.weights > 0, side)
    centre = _locate(y[index][None], count)[2][0]
    y -= centre * combine(design.x, design.ones)
    return design._replace(rows=design.rows.at[-2].set(y), centre=centre)


def weight_limit(dtype: DTypeLike) -> float:
    """Between this and its inverse, a weight's square leaves room for the data's."""
    return float(jnp.finfo(dtype).max) ** 0.5 / 1e7


def _rescaling(weights: Array) -> Array:
    """A factor that puts extreme weights within `weight_limit`, the heaviest first; else 1."""
    weights = lax.stop_gradient(weights)
    used, step = weights > 0, jnp.finfo(weights.dtype).maxexp // 32
    top = jnp.log2(jnp.where(used, weights, 0).max())
    middle = (top + jnp.log2(jnp.where(used, weights, jnp.inf).min())) / 2
    least = jnp.ceil((top - math.log2(weight_limit(weights.dtype))) / step)
    shift = step * jnp.maximum(jnp.round(middle / step), least)
    return jnp.where(used.any(), jnp.exp2(-shift), 1)


def _as_floats(y: ArrayLike, X: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array, Array]:
    y, X = jnp.asarray(y), jnp.asarray(X)
    weights = jnp.ones_like(y) if weights is None else jnp.asarray(weights)
    if y.ndim != 1 or X.ndim != 2 or len(X) != len(y) or not X.shape[1]:
        raise ValueError(
            f"y must have shape (T,) and X shape (T, p), not {y.shape} and {X.shape}. "
            "Use X[:, None] for one regressor, and vmap for several responses."
        )
    if weights.shape != y.shape:
        raise ValueError(f"weights must have y's shape {y.shape}, not {weights.shape}.")
    if len(y) < X.shape[1]:
        raise ValueError(f"Too few rows: {len(y)} rows cannot fit {X.shape[1]} coefficients.")
    if jnp.iscomplexobj(y) or jnp.iscomplexobj(X):
        raise ValueError("y and X must be real, not complex.")
    with jax.numpy_dtype_promotion("standard"):
        dtype = jnp.promote_types(jnp.result_type(y, X, float), jnp.float32)
    return y.astype(dtype), X.astype(dtype), weights.astype(dtype)


def _masked(y: Array, X: Array, weights: Array) -> tuple[list[Array], Array]:
    """The columns of X, then y, with zeros for what is missing; and weights that leave it out."""
    known = reduce(jnp.logical_and, map(jnp.isfinite, X.T))
    present = known & jnp.isfinite(y) & jnp.isfinite(weights)
    columns = [*(jnp.where(known, x, 0) for x in X.T), jnp.where(present, y, 0)]
    return columns, jnp.where(present, jnp.where(weights < 0, jnp.nan, weights), 0)


def _probe(used: Array, side: str) -> tuple[Array, Array]:
    """Used rows that settle the centre and scale, and how many of the list are real.

    They are evenly spaced. A one-sided fit takes its first ones instead, so that later rows
    cannot move its rounding.
    """
    seen = jnp.cumsum(used, dtype=jnp.int32)
    size = _PAST_PROBE_ROWS if side == "past" else _PROBE_ROWS
    stride = 1 if side == "past" else jnp.maximum(seen[-1] // size, 1)
    index = jnp.searchsorted(
        seen,
        1 + stride * jnp.arange(size, dtype=jnp.int32),
        method="scan" if layout() == "cpu" else "scan_unrolled",
    )
    return jnp.minimum(index, len(used) - 1), jnp.minimum(seen[-1], size)


def _locate(probe: Array, count: Array) -> tuple[Array, Array, Array]:
    """Each row's least value, greatest value and centre, over its first `count` entries.

    The centre is the point nearest zero of the range without its outer eighths. Subtracting it
    takes a large common level out and, unlike a median, puts none in where a series is small.
    """
    real = jnp.arange(probe.shape[1], dtype=count.dtype) < count
    ordered = jnp.sort(jnp.where(real[None], probe, jnp.inf), axis=1)
    last, trim = jnp.maximum(count - 1, 0), (count + 5) // 8
    ends = jnp.where(count > 0, ordered[:, jnp.stack([0 * last, trim, last - trim, last])], 0)
    return ends[:, 0], ends[:, 3], jnp.clip(0, ends[:, 1], ends[:, 2])
