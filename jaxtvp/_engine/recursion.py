"""A linear recursion over a long series, without a step for each row."""

import numpy as np
from jax import Array

from jaxtvp._engine.arrays import lagged, xp
from jaxtvp._engine.solve import dot, invert_lower

_BLOCK = 32


def recur(taps: Array, shocks: Array) -> Array:
    """The (T,) series e with `sum_l taps[l] e[t - l] = shocks[t]`, from zeros, where taps[0] is 1.

    One product gives each block's response to its own shocks. What a block hands on to the next
    is its last few values, and doubling carries those across all blocks.
    """
    order, length = len(taps) - 1, len(shocks)
    apart = np.subtract.outer(np.arange(_BLOCK), np.arange(-order, _BLOCK))
    band = xp.where((apart >= 0) & (apart <= order), taps[np.clip(apart, 0, order)], 0)
    impulse = invert_lower(band[:, order:])
    inherited = -dot(impulse, band[:, :order])
    own = dot(xp.pad(shocks, (0, -length % _BLOCK)).reshape(-1, _BLOCK), impulse.T)
    handed, carry = lagged(own[:, -order:].T, 1), inherited[-order:]
    for step in range((len(own) - 1).bit_length()):
        handed, carry = handed + dot(carry, lagged(handed, 2**step)), dot(carry, carry)
    return (own + dot(handed.T, inherited.T)).ravel()[:length]
