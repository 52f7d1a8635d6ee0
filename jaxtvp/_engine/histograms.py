"""Quantiles of signed values with tails of any weight, from counts that add up over draws.

Values come divided by their `typical_size`. Bins are fine near that size, and widen so fast that a
few dozen reach two billion times it.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxtvp._engine.solve import ratio

BINS = 64
_PER_UNIT = BINS / 10  # bins for each unit of `log2(1 + log2(1 + |value|))`


def typical_size(values: Array) -> Array:
    """The geometric mean of the nonzero sizes along the first axis; zero if there is none."""
    counted = abs(values) > 0
    logs, count = (
        jnp.log(jnp.where(counted, abs(values), 1)),
        counted.sum(axis=0, dtype=values.dtype),
    )
    return jnp.where(count > 0, jnp.exp(ratio(logs.sum(axis=0), count)), 0)


def histogram(values: Array, wanted: Any) -> Array:
    """The (..., BINS) counts of the first `wanted` entries of (draws, ...) values, less any NaN."""
    flat = values.reshape(len(values), -1).astype(jnp.float32)
    place = BINS / 2 + _PER_UNIT * jnp.sign(flat) * jnp.log2(1 + jnp.log2(1 + abs(flat)))
    draw, cell = (lax.broadcasted_iota(jnp.int32, flat.shape, axis) for axis in (0, 1))
    index = cell * BINS + jnp.clip(jnp.nan_to_num(place), 0, BINS - 1).astype(jnp.int32)
    counted = ((draw < jnp.int32(wanted)) & ~jnp.isnan(flat)).astype(jnp.int32)
    counts = (
        jnp.zeros(flat.shape[1] * BINS, jnp.int32).at[index].add(counted, mode="promise_in_bounds")
    )
    return counts.reshape(*values.shape[1:], BINS)


def histogram_quantiles(counts: Array, shares: Array) -> Array:
    """One array for each of the `shares`. Within a bin, normal scores are interpolated."""
    below = jnp.cumsum(counts, axis=-1, dtype=jnp.int32)
    total = below[..., -1].astype(shares.dtype)

    def quantile(share: Array) -> Array:
        short = below.astype(shares.dtype) < (share * total)[..., None]
        ends = (
            jnp.where(short, below, 0).max(axis=-1),
            jnp.where(short, below[..., -1:], below).min(axis=-1),
        )
        low, high = (
            ndtri(jnp.clip(end.astype(total.dtype), 0.25, total - 0.25) / total) for end in ends
        )
        within = jnp.clip(ratio(ndtri(share) - low, high - low), 0, 1)
        place = (short.sum(axis=-1, dtype=total.dtype) + within - BINS / 2) / _PER_UNIT
        return jnp.sign(place) * (jnp.exp2(jnp.exp2(abs(place)) - 1) - 1)

    return jax.vmap(quantile)(shares)
