"""The bias of the level where errors feed back to later regressors, as with a lagged response.

It is that of least squares in an autoregression (Nicholls and Pope, 1988), in which each wave that
a path takes up counts like one more coefficient.
"""

from jax import Array

from jaxtvp._engine import dot, invert, lagged, ratio, xp
from jaxtvp.core._drift.streams import Streams

_DOUBLINGS = 5  # the feedback is followed for two to this power of dates
_CHANCE = 9.0  # the squared t-ratio up to which feedback counts as chance


def score_bias(streams: Streams, innovations: Array, weight: Array, spent: Array) -> Array:
    """(p,): the mean of the first stream's `sum(weight * x * error)`, once the paths are fitted.

    `spent` is the number of parameters that each coefficient's path amounts to.
    """
    x, count = streams.rows[:-1, 0] * xp.sqrt(weight)[None], streams.dates
    shocks = innovations * xp.sqrt(weight)
    past = streams.observed.only(lagged(xp.concatenate([x, shocks[None]]), 1))
    inverse, across = invert(dot(past, past.T))[0], dot(x, past.T)
    slopes = dot(across, inverse)
    left = xp.maximum((x**2).sum(axis=1) - (slopes * across).sum(axis=1), 0) / count
    squares = slopes[:, -1] ** 2
    effect = ratio(xp.maximum(squares - _CHANCE * left * inverse[-1, -1], 0), slopes[:, -1])
    powers = slopes[None, :, :-1]
    for _ in range(_DOUBLINGS):
        powers = xp.concatenate([powers, dot(powers, powers[-1])])
    effects = xp.concatenate([effect[None], dot(powers[:-1], effect)])
    echoes = effects * dot(xp.diagonal(powers, axis1=1, axis2=2), spent)[:, None]
    echoes += (powers * (spent[None] * effects)[:, None]).sum(axis=2)
    lags = xp.arange(1, len(powers) + 1, dtype=x.dtype)
    return -dot(xp.maximum(1 - lags * spent.max() / count, 0), echoes) * dot(shocks, shocks) / count


def overlap_bias(streams: Streams, pull: Array, resid: Array, spent: Array) -> Array:
    """(p,): the bias of the level, where an error holds the regressors of the dates it overlaps.

    It is that of Herbst and Johannsen (2024), from the parameters `spent` on the intercept's path.
    """
    size, share = 2 * streams.observed.fourier_size, spent / streams.dates
    waves = xp.fft.rfft(pull[:, 0], size) * xp.fft.rfft(resid[0], size).conj()[None]
    lags = xp.arange(size, dtype=resid.dtype)
    taper = xp.where((lags > 0) & (lags <= streams.noise.overlap), 1 - lags * share, 0)
    return -share * dot(xp.fft.irfft(waves, size), xp.maximum(taper, 0))
