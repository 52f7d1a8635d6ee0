"""Banded matrices as dense blocks: the quick way to apply one map to many draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtvp._engine.solve import dot

_BLOCK = 32  # dates


class Strip(NamedTuple):
    """The band of a matrix over `length` dates, which reaches so many rows `before` and `after`."""

    length: int
    before: int
    after: int

    @property
    def blocks(self) -> int:
        return -(-self.length // _BLOCK)

    @property
    def span(self) -> int:
        """The rows that one block of dates can reach."""
        return min(self.before + _BLOCK + self.after, self.length)

    @property
    def starts(self) -> np.ndarray:
        first = np.arange(self.blocks, dtype=np.int32) * _BLOCK - self.before
        return np.clip(first, 0, self.length - self.span)

    def offsets(self) -> Array:
        """`i - t` for each block, date t and row i."""
        shape = self.blocks, _BLOCK, self.span
        lead = jnp.asarray(self.starts - np.arange(self.blocks, dtype=np.int32) * _BLOCK)
        dates, rows = (lax.broadcasted_iota(jnp.int32, shape, axis) for axis in (1, 2))
        return lead[:, None, None] + rows - dates

    def dates(self, values: Array) -> Array:
        """Cut (length, ...) into (blocks, dates, ...)."""
        widths = [(0, -self.length % _BLOCK)] + [(0, 0)] * (values.ndim - 1)
        return jnp.pad(values, widths).reshape(self.blocks, _BLOCK, *values.shape[1:])

    def rows(self, values: Array) -> Array:
        """Copy (length, n) into (blocks, span, n)."""
        return jax.vmap(lambda at: lax.dynamic_slice_in_dim(values, at, self.span))(self.starts)

    def apply(self, matrix: Array, values: Array) -> Array:
        """Multiply (blocks, dates * k, span) by (length, n), giving (length, k, n)."""
        product = dot(matrix, self.rows(values))
        return product.reshape(self.blocks * _BLOCK, -1, values.shape[1])[: self.length]
