"""How the window-sum engine lays a series out: units, blocks of units, and tiles of blocks."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtvp._engine.capacity import sizes
from jaxtvp._engine.solve import dot
from jaxtvp._engine.tiles import map_tiles, take

_LONG = 2**15  # rows past which larger blocks save more in memory than they cost in arithmetic


class Level(NamedTuple):
    """A series of units. At the bottom a unit is a row; above, it is a block of the level below.

    A charge is a value at an interpolation node. A block's few charges give the same sum as its
    rows under any polynomial weight. Above the bottom a unit carries two sets of them: for its
    whole block, and for the leading part, which is used when the unit is the last of a span.
    """

    units: int
    width: int  # rows in a unit
    targets: np.ndarray  # where in a unit the sums are wanted
    sources: Array  # where in a unit the charges sit
    origin: Array | int  # the row at which the sources' first unit starts

    @property
    def n_in(self) -> int:
        return len(self.sources)

    @property
    def n_out(self) -> int:
        return len(self.targets)


class Blocked(NamedTuple):
    """The terms of one level, cut into `blocks` of `size` units and made a tile at a time."""

    level: Level
    terms: Callable[..., Array]
    rows: Sequence[Any]
    channels: int
    size: int
    blocks: int
    tiles: int
    positions: np.ndarray  # see `_nodes`
    lagrange: np.ndarray

    @staticmethod
    def plan(
        level: Level, nodes: int, terms: Callable[..., Array], rows: Sequence[Any], dates: Any
    ) -> "Blocked":
        """A tile holds its part of the terms, or of the arrays of the `dates` if those are more."""
        if level.width == 1:
            size = max(64 if level.units > _LONG else 32, 4 * nodes)
        else:
            size = max(4, 32 // nodes)
        blocks = -(-level.units // size) + 1  # one more, so that they cover the rows at any phase
        channels = jax.eval_shape(terms, *rows).shape[0]
        held = max(channels, sum(math.prod(each.shape[:-1]) for each in jax.tree.leaves(dates)))
        tiles = -(-blocks // max(8, sizes().tile // (held * size * level.n_in)))
        tiles = tiles if tiles > 2 else 1
        tables = _nodes(size, level.width, level.n_out, nodes)
        return Blocked(level, terms, rows, channels, size, blocks, tiles, *tables)

    @property
    def per_tile(self) -> int:
        return -(-self.blocks // self.tiles)

    @property
    def step(self) -> int:
        """Units in a tile."""
        return self.per_tile * self.size

    def weigh(self, start: Array, weights: Array) -> Array:
        """Apply (k, sources, targets) weights to each block of a tile's length from `start`."""
        n_in = self.level.n_in
        rows = jax.tree.map(lambda a: take(a, start * n_in, self.step * n_in), self.rows)

        def weighed(rows: Sequence[Any], weights: Array) -> Array:
            return contract(self.terms(*rows).reshape(self.channels, self.per_tile, -1), weights)

        # Reverse mode makes a long sample's terms again, which is cheaper than storing them.
        run = weighed if self.tiles == 1 else jax.checkpoint(weighed, prevent_cse=False)
        return run(rows, weights)

    def part(self, arrays: Any, i: Any, length: int) -> Any:
        """Tile i of arrays that have `length` entries in a tile."""
        if self.tiles == 1:
            return arrays
        return jax.tree.map(lambda a: take(a, i * length, length), arrays)

    def join(self, tile: Callable[[Any], Any], length: int) -> Any:
        """The first `length` entries of all tiles, end to end."""
        whole = tile(0) if self.tiles == 1 else map_tiles(tile, self.tiles)
        return jax.tree.map(lambda a: a[..., :length], whole)


def contract(values: Array, weights: Array) -> Array:
    """Contract (..., sources) with (k, sources, targets) into (k, ..., targets)."""
    return jnp.stack([dot(values, w) for w in weights])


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
