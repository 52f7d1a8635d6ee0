"""Work through a long time axis, always the last, in pieces that fit the cache."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtvp._engine.arrays import uses_numpy, vmap, xp
from jaxtvp._engine.capacity import layout, sizes


def take(array: Array, start: Array | int, size: int) -> Array:
    """`array[..., start:start + size]`, with zeros where that runs off either end.

    The branches do a second job. XLA fuses a bare slice at a traced offset into the arithmetic
    that follows, which on a CPU then loses its vector instructions; it does not fuse a branch.
    """
    length = array.shape[-1]
    zeros = xp.zeros((*array.shape[:-1], size), array.dtype)

    def padded(values: Array) -> Array:
        return xp.concatenate([zeros, values, zeros], axis=-1)

    if uses_numpy():
        return padded(array)[..., np.clip(start + size, 0, length + size) :][..., :size]
    if layout() == "accelerator":
        return _slice(padded(array), jnp.clip(start + size, 0, length + size), size)
    if length <= size:
        shifted = partial(_slice, start=start + size, size=size)
        return lax.cond(
            start > -size, shifted, lambda values: jnp.zeros_like(values[..., :size]), padded(array)
        )
    base = jnp.clip(start, 0, length - size)

    def overhanging(values: Array) -> Array:
        return _slice(padded(values), jnp.maximum(start - base + size, 0), size)

    return lax.cond(start == base, lambda values: values, overhanging, _slice(array, base, size))


def _slice(array: Array, start: Array | int, size: int) -> Array:
    return lax.dynamic_slice_in_dim(array, start, size, -1, allow_negative_indices=False)


def map_tiles(tile: Callable[[Array], Any], count: int) -> Any:
    """Join `tile(0), ..., tile(count - 1)` along the last axis.

    Reverse mode adds the cotangent of a `take` in place only if `tile` calls it directly. Under
    a `jit`, a `checkpoint` or a loop, every tile would fill a whole-sample array of its own.
    """
    pieces = lax.map(tile, jnp.arange(count, dtype=jnp.int32))
    return jax.tree.map(lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), pieces)


def total_of(part: Callable[[Array], Array], items: Array, unroll: bool = False) -> Array:
    """Add up `part(item)`, compiling it once unless told to `unroll`."""
    if unroll or len(items) == 1:
        return reduce(jnp.add, map(part, items))
    part = jax.jit(part)
    zero = jnp.zeros_like(part(items[0]))  # the call gives the type, and is not computed
    return lax.scan(lambda total, item: (total + part(item), None), zero, items)[0]


def map_rows(work: Callable[[Any], Any], rows: Any, values: int) -> Any:
    """`work` on each entry of the first axis, of so many `values`, a tile's worth at a time.

    In NumPy it gets them all at once, so it must allow for that axis.
    """
    if uses_numpy():
        return work(rows)
    count, most = len(jax.tree.leaves(rows)[0]), max(1, 2 * sizes().tile // values)
    if most >= count:
        return vmap(work)(rows)
    size = max(each for each in range(1, most + 1) if count % each == 0)  # leave no remainder
    return lax.map(work, rows, batch_size=size if size > 1 else None)
