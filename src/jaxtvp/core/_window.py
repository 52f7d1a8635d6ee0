"""The window-sum engine: `sum_i f(i - t) z_i` for every date t, over a traced span of offsets.

Dates are cut into blocks. For the dates of one block, the rows in the window fall in three parts:

    | left edge: one block | middle, inside every date's window | right edge: one block |

Each edge enters through one small triangular matrix. On the middle, f is a polynomial, so a
block of rows acts exactly like a few charges at interpolation nodes, and the sums at a block's
own nodes give the sums at all its dates. That leaves the same problem on a far shorter series
of nodes, which is solved the same way until one small matrix does it.

Nothing is subtracted, and a row outside a window is multiplied by an exact zero, so sums are
local. Shapes do not depend on the span, so a new bandwidth compiles nothing.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtvp.core._tiles import map_tiles, take

_DIRECT_POINTS = 256  # a series this short takes one matrix product
_TILE_VALUES = 2**17  # values in one tile, over all channels


class Window(NamedTuple):
    """k weight functions of the offset `i - t`, and the offsets that they cover."""

    weight: Callable[[Array], Array]  # offsets -> (k, *offsets.shape)
    nodes: int  # on each span, the weights are polynomials with this many coefficients
    spans: Array  # (n, 2) integers: the first and last offset of each span


class _Level(NamedTuple):
    """A series of units. At the bottom a unit is a row; above, it is a block of the level below.

    Above the bottom a unit carries two sets of charges: for its whole block, and for the leading
    part of the block, which stands in for the whole when the unit is the last of a span.
    """

    units: int
    width: int  # rows in a unit
    targets: np.ndarray  # where in a unit the sums are wanted
    sources: Array  # where in a unit the charges sit
    origin: Array | int  # the row at which the sources' first unit starts


def window_sum(
    window: Window,
    terms: Callable[..., Array],
    rows: Sequence[Any],
    finish: Callable[..., Any] = lambda sums: sums,
    dates: Sequence[Any] = (),
) -> Any:
    """`finish(sums, *dates)`, where `sums[k, c, t] = sum_i weight(i - t)[k] * terms(*rows)[c, i]`.

    Every array has time as its last axis. `terms` and `finish` act date by date, and `terms`
    maps zeros to zero. They run on one tile at a time, so neither the terms nor the sums of a
    long sample are ever held whole.
    """
    first = jax.tree.leaves(rows)[0]
    level = _Level(first.shape[-1], 1, np.zeros(1), jnp.zeros(1, first.dtype), 0)
    return _sums(window, level, terms, rows, finish, dates)


def _sums(
    window: Window,
    level: _Level,
    terms: Callable[..., Array],
    rows: Sequence[Any],
    finish: Callable[..., Any],
    dates: Sequence[Any],
) -> Any:
    n_in, n_out = len(level.sources), len(level.targets)
    if level.units * n_out <= _DIRECT_POINTS:
        weights = jax.vmap(lambda span: _weights(window, level, span, 0, level.units))(window.spans)
        return finish(_apply(terms(*rows), weights.sum(0)), *dates)

    size = _block_size(level, window.nodes)
    blocks = -(-level.units // size) + 1
    channels = jax.eval_shape(terms, *rows).shape[0]
    tiles = -(-blocks // max(8, _TILE_VALUES // (channels * size * n_in)))
    tiles = tiles if tiles > 2 else 1
    per_tile = -(-blocks // tiles)
    step = per_tile * size
    dtype = level.sources.dtype
    positions, interpolate = _nodes(size, level.width, n_out, window.nodes)

    def over_tiles(tile: Callable[[Any], Any], length: int) -> Any:
        whole = tile(0) if tiles == 1 else map_tiles(tile, tiles)
        return jax.tree.map(lambda a: a[..., :length], whole)

    def cut(arrays: Any, start: Any, length: int) -> Any:
        if tiles == 1 and isinstance(start, int):
            return arrays
        return jax.tree.map(lambda a: take(a, start, length), arrays)

    def terms_from(unit: Array) -> Array:
        return terms(*cut(rows, unit * n_in, step * n_in)).reshape(channels, per_tile, -1)

    def middle(span: Array) -> Array:
        (shift, phase), (count, rest) = divmod(span[0], size), divmod(span[1] - span[0], size)
        table = jnp.asarray(interpolate, dtype)
        collect = jnp.concatenate([table[size], table[rest]], axis=-1)
        collect = jnp.pad(collect, ((0, 0), (0, n_in - n_out), (0, 0))).reshape(size * n_in, -1)
        charges = over_tiles(
            lambda i: _apply(terms_from(i * step + phase - size), collect[None]).reshape(
                channels, -1
            ),
            blocks * 2 * window.nodes,
        )
        places = jnp.asarray(positions, dtype)
        above = _Level(
            blocks,
            size * level.width,
            positions[size],
            jnp.concatenate([places[size], places[rest]]),
            level.origin + (phase - size) * level.width,
        )
        spans = jnp.stack([shift + 2, shift + 1 + count])[None]
        return _sums(window._replace(spans=spans), above, lambda z: z, [charges], lambda s: s, ())

    def edges(start: Any, span: Array) -> Array:
        left = _weights(window, level, span, span[0], size)
        right = _weights(window, level, span, span[1], size)
        beyond_left = jnp.arange(size * n_in, dtype=span.dtype) >= (size - span[1] + span[0]) * n_in
        right = jnp.where(beyond_left[None, :, None], right, 0)
        return _apply(terms_from(start + span[0]), left) + _apply(
            terms_from(start + span[1]), right
        )

    at_nodes = _total(middle, window.spans)
    spread = jnp.asarray(interpolate[size].reshape(-1, window.nodes).T, dtype)

    def tile(i: Any) -> Any:
        far = cut(at_nodes, i * per_tile * window.nodes, per_tile * window.nodes)
        far = jnp.matmul(far.reshape(-1, window.nodes), spread, precision="highest")
        near = _total(partial(edges, i * step), window.spans)
        sums = (near + far.reshape(near.shape)).reshape(*near.shape[:2], -1)
        if tiles == 1:
            sums = sums[..., : level.units * n_out]
        return finish(sums, *cut(dates, i * step, step))

    return over_tiles(tile, level.units * n_out)


def _weights(window: Window, level: _Level, span: Array, lead: Array | int, units: int) -> Array:
    """Weights (k, sources, targets) on `units` units from as many that start `lead` units later."""
    n_in, n_out = len(level.sources), len(level.targets)
    dtype, shape = level.sources.dtype, (units, n_in, units, n_out)
    iota = partial(lax.broadcasted_iota, span.dtype, shape)
    apart = lead + iota(0) - iota(2)
    inside = (span[0] <= apart) & (apart <= span[1])
    if level.width > 1:
        inside &= (apart == span[1]) == (iota(1) >= n_out)
    within = level.sources[:, None] - jnp.asarray(level.targets, dtype)[None]
    offsets = (apart * level.width + level.origin).astype(dtype) + within[None, :, None]
    weights = jnp.where(inside[None], window.weight(jnp.where(inside, offsets, 0)), 0)
    return weights.reshape(-1, units * n_in, units * n_out)


def _apply(values: Array, weights: Array) -> Array:
    """Contract (..., sources) with (k, sources, targets) into (k, ..., targets)."""
    return jnp.stack([jnp.matmul(values, w, precision="highest") for w in weights])


def _total(part: Callable[[Array], Array], spans: Array) -> Array:
    """Add up `part(span)`, compiling it once."""
    if len(spans) == 1:
        return part(spans[0])
    part = jax.jit(part)
    like = jax.eval_shape(part, spans[0])
    zero = jnp.zeros(like.shape, like.dtype)
    return lax.scan(lambda total, span: (total + part(span), None), zero, spans)[0]


def _block_size(level: _Level, nodes: int) -> int:
    """Units in a block. Larger blocks cost more at the edges and less in the middle."""
    if level.width > 1:
        return max(4, 32 // nodes)
    return max(64 if level.units > 2**15 else 32, 4 * nodes)


def _chebyshev(n: int) -> np.ndarray:
    return (1 - np.cos(np.pi * (np.arange(n) + 0.5) / n)) / 2


@cache
def _nodes(size: int, width: int, points: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes over the first 0, 1, ..., `size` units of a block.

    Returns their positions in rows, (size + 1, nodes), and their Lagrange polynomials at each
    point of each unit, (size + 1, size, points, nodes), zero past the units covered.
    """
    covered = np.arange(size + 1)
    extent = np.maximum(covered * width - 1, 0)
    where = np.arange(size)[:, None] * width + _chebyshev(points) * (width - 1)
    scaled = np.minimum(where / np.maximum(extent, 1)[:, None, None], 1)
    basis = partial(np.polynomial.chebyshev.chebvander, deg=nodes - 1)
    lagrange = basis(2 * scaled - 1) @ np.linalg.inv(basis(2 * _chebyshev(nodes) - 1))
    lagrange[covered[:, None] <= np.arange(size)] = 0
    return extent[:, None] * _chebyshev(nodes), lagrange
