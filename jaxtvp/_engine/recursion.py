"""A linear recursion over a long series, without a step for each row."""

import numpy as np
from jax import Array

from jaxtvp._engine.arrays import lagged, padded, runs, uses_numpy, xp
from jaxtvp._engine.solve import dot, invert_lower

_BLOCK, _SHORT_BLOCK = 32, 16


def recur(taps: Array, shocks: Array) -> Array:
    """The (..., T) series e with `sum_l taps[l] e[t - l] = shocks[t]`, from zeros. taps[0] is 1.

    One product gives each block's response to its own shocks. What a block hands on to the next
    is its last few values, and doubling carries those across all blocks.
    """
    order, (*lead, length) = len(taps) - 1, shocks.shape
    apart = np.subtract.outer(np.arange(_BLOCK), np.arange(-order, _BLOCK))
    band = xp.where((apart >= 0) & (apart <= order), taps[np.clip(apart, 0, order)], 0)
    impulse = invert_lower(band[:, order:])
    inherited, blocks = -dot(impulse, band[:, :order]), -(-length // _BLOCK)
    own = dot(padded(shocks, 0, -length % _BLOCK).reshape(-1, _BLOCK), impulse.T)
    handed, carry = lagged(own[:, -order:].T.reshape(order, -1, blocks), 1), inherited[-order:]
    for step in range((blocks - 1).bit_length()):
        handed += dot(carry, lagged(handed, 2**step).reshape(order, -1)).reshape(handed.shape)
        carry = dot(carry, carry)
    own += dot(handed.reshape(order, -1).T, inherited.T)
    return own.reshape(*lead, -1)[..., :length]


def convolve(taps: Array, series: Array) -> Array:
    """The inverse of `recur`, for (..., R, T) series, each with its own row of taps."""
    lags, lead = taps.shape[1] - 1, (None,) * (series.ndim - 2)
    if uses_numpy():
        length, span = series.shape[-1], _SHORT_BLOCK + lags
        blocks = runs(padded(series, lags, -length % _SHORT_BLOCK), span, _SHORT_BLOCK)
        band = runs(padded(taps, _SHORT_BLOCK - 1, _SHORT_BLOCK - 1), _SHORT_BLOCK, 1)[:, ::-1]
        sums = blocks.copy() @ band.copy()
        return sums.reshape(*series.shape[:-1], sums.shape[-2] * _SHORT_BLOCK)[..., :length]
    return sum((taps[*lead, :, k, None] * lagged(series, k) for k in range(1, lags + 1)), series)
