"""Quantiles of any number of draws, from counts at fixed thresholds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

_THRESHOLDS = 2 ** (np.arange(-16, 40) / 8)  # multiples of the normal quantile


def normal_quantile(level: Array) -> Array:
    """The half-width of a central standard normal interval."""
    return -ndtri((1 - level) / 2)


def count_within(error: Array, scale: Array, level: Array) -> Array:
    """Whether `|error| <= k scale`, for each k of a fixed ladder, on a new first axis.

    Summed over draws this is a distribution function, which needs no room for the draws.
    """
    ladder = jnp.asarray(_THRESHOLDS, error.dtype).reshape(-1, *[1] * error.ndim)
    return (jnp.abs(error)[None] <= ladder * (normal_quantile(level) * scale)[None]).astype("int32")


@jax.jit
def quantile_of(counts: Array, n_boot: Any, level: Array) -> Array:
    """The `level` quantile of `|error| / scale` from summed `count_within`; inf past the ladder."""
    share = counts.astype(level.dtype) / jnp.asarray(n_boot, level.dtype)
    ladder = jnp.asarray(_THRESHOLDS, level.dtype).reshape(-1, *[1] * (counts.ndim - 1))
    gain = share[1:] - share[:-1]
    climbed = jnp.where(
        gain > 0, (level - share[:-1]) / gain, (share[1:] < level).astype(gain.dtype)
    )
    steps = (jnp.clip(climbed, 0, 1) * (ladder[1:] - ladder[:-1])).sum(axis=0)
    return jnp.where(share[-1] < level, jnp.inf, (ladder[0] + steps) * normal_quantile(level))
