"""Quantiles of any number of draws, from counts in fixed bins, which add up over the draws."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxtvp._engine.arrays import xp
from jaxtvp._engine.solve import ratio

_LADDER = 2 ** (np.arange(-16, 40) / 8)
_SIGNED_BINS = 64
_PER_UNIT = _SIGNED_BINS / 10  # bins for each unit of `log2(1 + log2(1 + |value|))`


class Bins(NamedTuple):
    """Bin b holds the values whose place is from b to b + 1."""

    number: int
    place_of: Callable[[Array], Array]  # NaN for a value that is not counted
    value_at: Callable[[Array], Array]
    score: Callable[[Array, Array], Array]  # of a rank among so many; linear within a bin

    def tally(self, values: Array, wanted: Any) -> Array:
        """The (..., bins) counts of the first `wanted` entries of (draws, ...) values."""
        place = self.place_of(values.reshape(len(values), -1))
        draw, cell = (lax.broadcasted_iota(jnp.int32, place.shape, axis) for axis in (0, 1))
        own = jnp.clip(jnp.nan_to_num(place), 0, self.number - 1).astype(jnp.int32)
        counted = ((draw < jnp.int32(wanted)) & ~jnp.isnan(place)).astype(jnp.int32)
        counts = jnp.zeros(place.shape[1] * self.number, jnp.int32)
        counts = counts.at[cell * self.number + own].add(counted, mode="promise_in_bounds")
        return counts.reshape(*values.shape[1:], self.number)

    def quantile(self, counts: Array, share: Array) -> Array:
        below = jnp.cumsum(counts, axis=-1, dtype=jnp.int32).astype(share.dtype)
        total = below[..., -1]
        short = below < (share * total)[..., None]
        low = self.score(jnp.where(short, below, 0).max(axis=-1), total)
        high = self.score(jnp.where(short, below[..., -1:], below).min(axis=-1), total)
        within = jnp.clip(ratio(self.score(share * total, total) - low, high - low), 0, 1)
        return self.value_at(short.sum(axis=-1, dtype=share.dtype) + within)


def _rung_of(sizes: Array) -> Array:
    return jnp.where(jnp.isnan(sizes), jnp.inf, jnp.ceil(8 * jnp.log2(sizes / float(_LADDER[0]))))


def _size_at(place: Array) -> Array:
    ladder = jnp.asarray(_LADDER, place.dtype)
    return jnp.interp(place - 1, jnp.arange(len(ladder), dtype=place.dtype), ladder, right=jnp.inf)


def _signed_place(values: Array) -> Array:
    values = values.astype(jnp.float32)
    return _SIGNED_BINS / 2 + _PER_UNIT * jnp.sign(values) * jnp.log2(1 + jnp.log2(1 + abs(values)))


def _signed_value(place: Array) -> Array:
    place = (place - _SIGNED_BINS / 2) / _PER_UNIT
    return jnp.sign(place) * (jnp.exp2(jnp.exp2(abs(place)) - 1) - 1)


def _normal_score(rank: Array, total: Array) -> Array:
    return ndtri(jnp.clip(rank, 0.25, total - 0.25) / total)


# For sizes from a quarter to 29, and infinite beyond. NaN counts as beyond.
SIZE_BINS = Bins(len(_LADDER) + 1, _rung_of, _size_at, lambda rank, total: rank)
# For values over their `typical_size`, with tails of any weight: the bins reach two billion.
SIGNED_BINS = Bins(_SIGNED_BINS, _signed_place, _signed_value, _normal_score)


def typical_size(values: Array) -> Array:
    """The geometric mean of the nonzero sizes along the first axis; zero if there is none."""
    counted = abs(values) > 0
    logs, count = xp.log(xp.where(counted, abs(values), 1)), counted.sum(0, dtype=values.dtype)
    return xp.where(count > 0, xp.exp(ratio(logs.sum(axis=0), count)), 0)
