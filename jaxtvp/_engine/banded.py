"""Banded matrices as dense blocks: the quick way to apply one map to many draws."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxtvp._engine.arrays import padded, runs, uses_numpy, xp
from jaxtvp._engine.capacity import layout

_BLOCK, _SPARSE_BLOCK = 32, 8  # dates


class Strip(NamedTuple):
    """The band of a matrix over `length` dates, which reaches so many rows `before` and `after`.

    The matrix may keep only one date, any one, out of each `stride`.
    """

    length: int
    before: int
    after: int
    stride: int = 1

    @property
    def size(self) -> int:
        """The dates that a block keeps."""
        return _BLOCK if self.stride == 1 else _SPARSE_BLOCK

    @property
    def blocks(self) -> int:
        return -(-self.length // (self.size * self.stride))

    @property
    def span(self) -> int:
        """The rows that one block of dates can reach."""
        return min(self.before + self.size * self.stride + self.after, self.length)

    @property
    def copied(self) -> int:
        """The rows of a series that `map` holds copies of at one time."""
        return self.span * (1 if layout() == "cpu" or self.span == self.length else self.blocks)

    @property
    def _starts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's first row, and how far that is from its first date."""
        firsts = np.arange(self.blocks, dtype=np.int32) * self.size * self.stride
        starts = np.clip(firsts - self.before, 0, self.length - self.span)
        return starts, starts - firsts

    def offsets(self) -> Array:
        """The `i - t` at which `map` needs weights: (dates, rows), of which a block takes part.

        With a `stride` they are one line, and each date takes a part of that.
        """
        leads, more = self._starts[1], self.size * self.stride * (self.stride > 1)
        across = xp.arange(int(leads.min()) - more, int(leads.max()) + self.span, dtype=xp.int32)
        return across if more else across[None] - xp.arange(self.size, dtype=xp.int32)[:, None]

    def map(
        self, block: Callable[..., Any], table: Array, dates: Any, rows: Any, picked: Any = None
    ) -> Any:
        """`block(weights, dates, rows)` for each block, joined. Time is the first axis throughout.

        The `table` has k weights at each of the `offsets`, and `block` gets its part as (k, dates,
        span). With a `stride`, the `dates` hold values for the `picked` ones alone.
        Compiled, a CPU takes the blocks in turn, so that each stays in its cache. In NumPy `block`
        gets them all at once, so it must allow for that axis before the dates and the rows.
        """
        (starts, leads), kept = self._starts, len(jax.tree.leaves(dates)[0])
        covered, whole = self.size * self.stride, self.span == self.length

        def cut(values: Array) -> Array:
            values = padded(values, 0, -kept % self.size, 0) if kept % self.size else values
            return values.reshape(-1, self.size, *values.shape[1:])

        def views(values: Any) -> Any:
            """Zeros beyond the ends let every block start equally far before its dates."""
            after = self.blocks * covered + self.after - self.length
            return runs(padded(values, self.before, after, 0), self.span, covered, 0)

        part = partial(lax.dynamic_slice_in_dim, slice_size=self.span, allow_negative_indices=False)

        def one(each: tuple[Array, Array, Any]) -> Any:
            start, shift, own = each
            weights = partial(part, table, axis=table.ndim - 1)
            near = rows if whole else jax.tree.map(lambda a: part(a, start), rows)
            return block((jax.vmap(weights, 0, 1) if shift.ndim else weights)(shift), own, near)

        shifts = xp.asarray((leads if whole or not uses_numpy() else [-self.before]) - leads.min())
        if picked is not None:
            shifts = shifts[:, None] + covered - cut(picked) % covered
        dates = jax.tree.map(cut, dates)
        if uses_numpy():
            weights = np.moveaxis(runs(table, self.span, 1), -2, 1)[:, shifts]
            blocks = block(weights, dates, rows if whole else jax.tree.map(views, rows))
        else:
            # The barrier keeps XLA from computing these again for each block that reads them.
            table, rows = lax.optimization_barrier((table, rows))
            inputs = xp.asarray(starts), shifts, dates
            blocks = lax.map(one, inputs) if layout() == "cpu" else jax.vmap(one)(inputs)
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:kept], blocks)
