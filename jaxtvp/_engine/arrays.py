"""Array code that is written once, and runs in JAX or in NumPy.

`xp` is `jax.numpy`, except inside `in_numpy()`, where it is NumPy. A small job is over sooner in
NumPy than it could be compiled. The functions here are the rest of JAX that such code needs.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special
from jax.sharding import AxisType, get_abstract_mesh

from jaxtvp._engine.capacity import layout

_NUMPY = ContextVar("numpy", default=False)
uses_numpy = _NUMPY.get


class _Namespace:
    def __getattribute__(self, name: str) -> Any:
        return getattr(np if uses_numpy() else jnp, name)


if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Namespace()


@contextmanager
def in_numpy() -> Iterator[None]:
    token = _NUMPY.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _NUMPY.reset(token)


def vmap(function: Callable[..., Any], in_axes: Any = 0, out_axes: int = 0) -> Callable[..., Any]:
    """`jax.vmap`, with one axis or None for each argument."""
    if not uses_numpy():
        return jax.vmap(function, in_axes, out_axes)

    def mapped(*args: Any) -> Any:
        axes = in_axes if isinstance(in_axes, tuple) else (in_axes,) * len(args)
        pairs = list(zip(args, axes, strict=True))
        parts = {k: _unstack(arg, axis) for k, (arg, axis) in enumerate(pairs) if axis is not None}
        count = len(next(iter(parts.values())))
        columns = [parts.get(k) or [arg] * count for k, arg in enumerate(args)]
        return _stack(list(map(function, *columns)), out_axes)

    return mapped


def in_turn(function: Callable[[Any], Any], items: Any) -> Any:
    """`lax.map`: like `vmap`, but one item at a time, which holds less in memory."""
    return vmap(function)(items) if uses_numpy() else lax.map(function, items)


def scan(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, items: Any) -> Any:
    """`lax.scan`, whose `start` may be a constant even inside the caller's `shard_map`.

    There a carry must vary over the same devices before a step as after it. Selecting it over
    the step's result gives it that type, and the compiler drops the unused step.
    """
    if uses_numpy():
        outputs = []
        for item in _unstack(items, 0):
            start, output = step(start, item)
            outputs.append(output)
        return start, _stack(outputs, 0)
    if AxisType.Manual in get_abstract_mesh().axis_types:
        first = jax.tree.map(lambda each: each[0], items)
        for _ in range(2):  # one part of the carry may pass its variation on to another
            after = step(start, first)[0]
            start = jax.tree.map(lambda new, old: jnp.where(False, new, old), after, start)
    return lax.scan(step, start, items)


def only_if(needed: Array, work: Callable[[Any], Any], state: Any) -> Any:
    """`work(state)`, which must change nothing unless it is `needed`. A CPU then skips it."""
    if uses_numpy():
        return work(state) if needed else state
    if layout() != "cpu" or AxisType.Manual in get_abstract_mesh().axis_types:
        return work(state)
    return lax.cond(needed, work, lambda same: same, state)


def _unstack(tree: Any, axis: int) -> list[Any]:
    leaves, structure = jax.tree.flatten(tree)
    leaves = [np.moveaxis(leaf, axis, 0) if axis else leaf for leaf in leaves]
    return [jax.tree.unflatten(structure, each) for each in zip(*leaves, strict=True)]


def _stack(trees: list[Any], axis: int) -> Any:
    return jax.tree.map(
        lambda *leaves: np.stack(leaves, axis) if axis else np.array(leaves), *trees
    )


def put(array: Any, index: Any, values: Any) -> Array:
    """A copy of the array with these values at this index."""
    if not uses_numpy():
        return array.at[index].set(values)
    array = array.copy()
    array[index] = values
    return array


def pick(values: Array, index: Array) -> Array:
    """`values[..., index]`, where an index past an end means that end."""
    return xp.take(values, index, axis=-1, mode="clip")


def lagged(series: Any, lag: int) -> Any:
    """The series `lag` rows earlier, with zeros before its start. Time is the last axis."""
    if not uses_numpy():
        widths = [(0, 0, 0)] * (series.ndim - 1) + [(lag, -lag, 0)]
        return lax.pad(series, jnp.zeros((), series.dtype), widths)
    length, start = series.shape[-1], max(-lag, 0)
    return padded(series, max(lag, 0), start)[..., start : start + length]


def padded(values: Any, before: int, after: int, axis: int = -1) -> Any:
    """With zeros at the ends of one axis. NumPy's own `pad` is slow on small arrays."""
    axis %= values.ndim
    if not uses_numpy():
        return jnp.pad(
            values, [(before, after) if k == axis else (0, 0) for k in range(values.ndim)]
        )
    shape, length = list(values.shape), values.shape[axis]
    shape[axis] += before + after
    whole = np.zeros(shape, values.dtype)
    whole[(slice(None),) * axis + (slice(before, before + length),)] = values
    return whole


def runs(values: Any, length: int, step: int, axis: int = -1) -> np.ndarray:
    """In NumPy: a view in which an axis becomes two, for every `step`th run of this `length`."""
    values, axis = np.ascontiguousarray(values), axis % values.ndim
    shape, strides = list(values.shape), list(values.strides)
    shape[axis : axis + 1] = (shape[axis] - length) // step + 1, length
    strides.insert(axis, step * strides[axis])
    return np.ndarray(shape, values.dtype, values, 0, strides)


def running_max(values: Array) -> Any:
    """The greatest value so far, along the last axis."""
    axis = values.ndim - 1
    return np.maximum.accumulate(values, axis) if uses_numpy() else lax.cummax(values, axis)


def segment_sums(values: Array, segments: Array, count: int) -> Any:
    """Add up (channels, n) values within each of `count` ascending segments."""
    if uses_numpy():
        return np.stack([np.bincount(segments, each, count) for each in values])
    return jax.ops.segment_sum(values.T, segments, count, indices_are_sorted=True).T


def frozen(tree: Any) -> Any:
    """`lax.stop_gradient`."""
    return tree if uses_numpy() else lax.stop_gradient(tree)


def sigmoid(values: Array) -> Array:
    return 1 / (1 + xp.exp(-values)) if uses_numpy() else jax.nn.sigmoid(values)


def normal_quantile(level: Any) -> Any:
    """The half-width of a central standard normal interval."""
    tail = (1 - level) / 2
    return -np.float64(NormalDist().inv_cdf(tail)) if uses_numpy() else -special.ndtri(tail)
