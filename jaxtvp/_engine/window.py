"""The window-sum engine: `sum_i f(i - t) z_i` for every date t, over a traced span of offsets.

Dates are cut into blocks. For the dates of one block, the rows in the window fall in three parts:

    | left edge: one block | middle, inside every date's window | right edge: one block |

Each edge enters through one small triangular matrix. On the middle, f is a polynomial, so a
block of rows acts exactly like a few values, its "charges", at interpolation nodes. The sums at a
block's own nodes then give the sums at all its dates. That leaves the same problem on a far shorter
series of nodes, which is solved the same way until one small matrix does it.

Nothing is subtracted, and a row outside a window is multiplied by an exact zero, so sums are
local. Shapes do not depend on the span, so a new bandwidth compiles nothing.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtvp._engine.arrays import padded, runs, uses_numpy
from jaxtvp._engine.blocks import Blocked, Level, contract
from jaxtvp._engine.solve import dot
from jaxtvp._engine.tiles import total_of
from jaxtvp._engine.uneven import uneven_sums

_DIRECT_POINTS = 256  # a series this short takes one matrix product
_BANDED_BLOCK = 32  # dates
_SHORT = 2048  # dates, up to which a banded product is the quicker


class Window(NamedTuple):
    """k weight functions of the offset `i - t`, and the offsets that they cover."""

    weight: Callable[[Array], Array]  # offsets -> (k, *offsets.shape)
    nodes: int  # on each span, the weights are polynomials with this many coefficients
    spans: Array  # (n, 2) integers: the first and last offset of each span
    ticks: Any = None  # (G,): in NumPy, the dates' positions, if they are not the rows' own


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

    With `ticks`, each date has equally many rows. They share its sums, and `finish` sees the first.
    """
    if (ticks := window.ticks) is not None:
        values, depth = terms(*rows), rows[0].shape[-1] // len(ticks)
        values = values.reshape(len(values), len(ticks), -1).sum(axis=2)
        even = ticks[-1] + 1 == len(ticks) <= _SHORT and np.diff(ticks).all()
        sums = _banded_sums(window, values) if even else uneven_sums(*window, values)
        found = finish(sums, *jax.tree.map(lambda each: each[..., ::depth], dates))
        return found if depth == 1 else jax.tree.map(lambda each: each.repeat(depth, -1), found)
    if uses_numpy():
        return finish(_banded_sums(window, terms(*rows)), *dates)
    first = jax.tree.leaves(rows)[0]
    level = Level(first.shape[-1], 1, np.zeros(1), jnp.zeros(1, first.dtype), 0)
    return _sums(window, level, terms, rows, finish, dates)


def _banded_sums(window: Window, values: Array) -> np.ndarray:
    """In NumPy the sample is short and the spans are known, so one banded product does."""
    (channels, length), size = values.shape, _BANDED_BLOCK
    spans = [(max(first, -length), min(last, length)) for first, last in window.spans.tolist()]
    before, after = -min(0, *map(min, spans)), max(0, *map(max, spans))
    offsets: Any = np.zeros(before + after + 2 * size - 1)
    inside, origin = np.zeros(len(offsets), bool), before + size - 1
    for first, last in (each for each in spans if each[0] <= each[1]):
        own = slice(origin + first, origin + last + 1)
        offsets[own], inside[own] = np.arange(first, last + 1), True
    line, span = np.where(inside, window.weight(offsets), 0), before + size + after
    weights = runs(line, span, 1)[:, ::-1].copy().swapaxes(1, 2)
    blocks = runs(padded(values, before, after + -length % size), span, size).reshape(-1, span)
    return (blocks @ weights).reshape(len(line), channels, -1)[..., :length]


def _sums(
    window: Window,
    level: Level,
    terms: Callable[..., Array],
    rows: Sequence[Any],
    finish: Callable[..., Any],
    dates: Sequence[Any],
) -> Any:
    if level.units * level.n_out <= _DIRECT_POINTS:
        return finish(contract(terms(*rows), _all_weights(window, level)), *dates)

    series = Blocked.plan(level, window.nodes, terms, rows, dates)
    at_nodes = total_of(partial(_middle, window, series), window.spans)
    spread = series.lagrange[-1].reshape(-1, window.nodes).T

    def tile(i: Any) -> Any:
        # Unrolled over spans if tiled, as `map_tiles` asks.
        edges = partial(_edges, window, series, i * series.step)
        near = total_of(edges, window.spans, unroll=series.tiles > 1)
        far = series.part(at_nodes, i, series.per_tile * window.nodes).reshape(-1, window.nodes)
        far = dot(far, jnp.asarray(spread, far.dtype))
        sums = (near + far.reshape(near.shape)).reshape(*near.shape[:2], -1)
        sums = sums[..., : level.units * level.n_out] if series.tiles == 1 else sums
        return finish(sums, *series.part(dates, i, series.step))

    return series.join(tile, level.units * level.n_out)


def _edges(window: Window, series: Blocked, start: Any, span: Array) -> Array:
    """The sums over the two edges of the span, for the tile of units from `start`."""
    level, size, (first, last) = series.level, series.size, span
    left, right = (_weights(window, level, span, lead, size) for lead in (first, last))
    # In a span shorter than a block the edges overlap, and the left one counts the shared rows.
    beyond = jnp.arange(size * level.n_in, dtype=span.dtype) >= (size - last + first) * level.n_in
    right = jnp.where(beyond[None, :, None], right, 0)
    return series.weigh(start + first, left) + series.weigh(start + last, right)


def _middle(window: Window, series: Blocked, span: Array) -> Array:
    """The sums over the middle of the span, at the nodes of every block."""
    level, size, dtype = series.level, series.size, series.level.sources.dtype
    (shift, phase), (whole, rest) = divmod(span[0], size), divmod(span[1] - span[0], size)
    lagrange, positions = jnp.asarray(series.lagrange, dtype), jnp.asarray(series.positions, dtype)
    collect = jnp.concatenate([lagrange[size], lagrange[rest]], axis=-1)
    collect = jnp.pad(collect, ((0, 0), (0, level.n_in - level.n_out), (0, 0)))
    collect = collect.reshape(1, size * level.n_in, -1)

    # Blocks of sources are cut in phase with the left edge, starting before the first row.
    def tile(i: Any) -> Array:
        return series.weigh(i * series.step + phase - size, collect).reshape(series.channels, -1)

    charges = series.join(tile, series.blocks * 2 * window.nodes)
    above = Level(
        units=series.blocks,
        width=size * level.width,
        targets=series.positions[size],
        sources=jnp.concatenate([positions[size], positions[rest]]),
        origin=level.origin + (phase - size) * level.width,
    )
    spans = jnp.stack([shift + 2, shift + 1 + whole])[None]
    return _sums(window._replace(spans=spans), above, lambda z: z, [charges], lambda sums: sums, ())


def _all_weights(window: Window, level: Level) -> Array:
    """Weights (k, sources, targets) between all units of a short series."""
    n = level.units
    if level.width > 1:
        return jax.vmap(lambda span: _weights(window, level, span, 0, n))(window.spans).sum(0)
    # Between rows they depend on the offset alone. Rows of 2n - 1, cut from copies of a line of
    # 2n, each start one place earlier in it.
    offsets = n - 1 - jnp.arange(2 * n, dtype=window.spans.dtype)
    firsts, lasts = window.spans[:, :1], window.spans[:, 1:]
    inside = ((firsts <= offsets[None]) & (offsets[None] <= lasts)).any(axis=0)
    line = window.weight(jnp.where(inside, offsets, 0).astype(level.sources.dtype))
    copies = jnp.tile(jnp.where(inside[None], line, 0), (1, n))[:, : n * (2 * n - 1)]
    return copies.reshape(-1, n, 2 * n - 1)[..., n - 1 :]


def _weights(window: Window, level: Level, span: Array, lead: Array | int, units: int) -> Array:
    """Weights (k, sources, targets) on `units` units from as many that start `lead` units later."""
    n_in, n_out = level.n_in, level.n_out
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
