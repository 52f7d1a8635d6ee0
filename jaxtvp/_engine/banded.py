"""Banded matrices as dense blocks: the quick way to apply one map to many draws."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtvp._engine.arrays import xp
from jaxtvp._engine.capacity import layout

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
    def copied(self) -> int:
        """The rows of a series that `map` holds copies of at one time."""
        return self.span * (1 if layout() == "cpu" else self.blocks)

    @property
    def _starts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each block's first row, and how far that is from its first date."""
        firsts = np.arange(self.blocks, dtype=np.int32) * _BLOCK
        starts = np.clip(firsts - self.before, 0, self.length - self.span)
        return starts, starts - firsts

    def offsets(self) -> Array:
        """The `i - t` at which `map` needs weights: (dates, rows), of which a block takes part."""
        leads = self._starts[1]
        across = xp.arange(self.span + int(np.ptp(leads)), dtype=xp.int32) + int(leads.min())
        return across[None] - xp.arange(_BLOCK, dtype=xp.int32)[:, None]

    def map(self, block: Callable[..., Any], table: Array, dates: Any, rows: Any) -> Any:
        """`block(weights, dates, rows)` for each block, joined. Time is the first axis throughout.

        The `table` has k weights at each of the `offsets`, and `block` gets its part as (k, dates,
        span). A CPU takes the blocks in turn, so that each stays in its cache.
        """
        starts, leads = self._starts
        # The barrier keeps XLA from computing these again for each block that reads them.
        table, rows = lax.optimization_barrier((table, rows))

        def cut(values: Array) -> Array:
            widths = [(0, -self.length % _BLOCK)] + [(0, 0)] * (values.ndim - 1)
            return jnp.pad(values, widths).reshape(self.blocks, _BLOCK, *values.shape[1:])

        part = partial(lax.dynamic_slice_in_dim, slice_size=self.span, allow_negative_indices=False)

        def one(each: tuple[Array, Array, Any]) -> Any:
            start, shift, own = each
            weights = part(table, shift, axis=2)
            return block(weights, own, jax.tree.map(lambda a: part(a, start), rows))

        inputs = jnp.asarray(starts), jnp.asarray(leads - leads.min()), jax.tree.map(cut, dates)
        blocks = lax.map(one, inputs) if layout() == "cpu" else jax.vmap(one)(inputs)
        return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[: self.length], blocks)
