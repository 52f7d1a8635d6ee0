"""The posterior of how far a coefficient moves, from evidence at each frequency.

A path is a sum of cosines `sqrt(2) cos(pi k u)` over the sample, with independent amplitudes. A
random walk whose last value has variance q gives them the variances `q / (pi k)**2`. A smooth
trend adds to the first few.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import frozen, ratio, xp

# The prior was set by the simulations of benchmarks/bands.py.
_GRID = 48  # sizes of the walk
_WALK_POWER = 0.7  # the prior density of the log of the walk's size is the size to this power
_TREND_SIZES = np.array([0, 1.7, 6, 17, 60])  # in standard errors of a constant coefficient
_TREND_ODDS = np.array([2.5, 1, 1, 1, 1])
_TREND_FREQUENCY = 2.5  # past this k, a trend's amplitudes die away


class Evidence(NamedTuple):
    """Estimates of amplitudes, (F,) each. Entry f stands for `copies[f]` alike at frequency k."""

    k: Array
    copies: Array
    precision: Array  # of an estimate; zero where there is none
    power: Array  # the square of the estimate times its precision


class Sizes(NamedTuple):
    """Posterior means."""

    walk: Array  # q
    doubt: Array  # the posterior variance of q, over its squared mean
    variance: Array  # (F,): prior variances that shrink each estimate as the whole posterior does
    smooth: Array  # (F,): the trend's share of each shrunk estimate


def posterior_sizes(evidence: Evidence, unit: Array, level: Array, rows: Array) -> Sizes:
    """Average over a grid of the walk's size and the trend's.

    `level` is the precision of a constant coefficient, and `unit` is what that would be under
    white noise. The walk runs from what no sample could see to what swamps the noise of a row.
    """
    k, copies, precision, power = (each[None, None] for each in evidence)
    dtype = unit.dtype
    sd = 0.1 * (100 * rows) ** xp.linspace(0, 1, _GRID, dtype=dtype)[:, None, None]
    walk = ratio(sd**2, unit)
    size = xp.asarray(_TREND_SIZES[None, :, None], dtype)
    trend = ratio(size**2, level) / (1 + (k / _TREND_FREQUENCY) ** 6)
    variance = walk / (np.pi * k) ** 2 + trend
    kept = 1 / (1 + variance * precision)
    likelihood = (copies * (xp.log(kept) + variance * kept * power)).sum(axis=2, keepdims=True) / 2
    prior = _WALK_POWER * xp.log(sd) + xp.asarray(np.log(_TREND_ODDS[None, :, None]), dtype)
    weights = xp.exp(likelihood + prior - frozen(likelihood + prior).max())
    weights /= weights.sum()

    def mean(values: Array) -> Array:
        return (weights * values).sum(axis=(0, 1))

    shrunk, square = mean(variance * kept), mean(sd**2)[0]
    doubt = mean((sd**2 / square - 1) ** 2)[0]
    return Sizes(ratio(square, unit), doubt, shrunk / mean(kept), ratio(mean(trend * kept), shrunk))
