"""The posterior of how far a coefficient moves, from evidence at each frequency.

A path is a sum of cosines `sqrt(2) cos(pi k u)` over the sample, with independent amplitudes. A
random walk whose last value has variance q gives them the variances `q / (pi k)**2`. A smooth
trend adds to the first few.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import frozen, ratio, vmap, xp

# The prior was set by the simulations of benchmarks/bands.py and benchmarks/each.py.
_GRID = 48  # sizes of the walk
_WALK_POWER = 0.7  # the prior density of the log of the walk's size is the size to this power
_PLAIN_WALK = 20  # in standard errors of a constant coefficient: that density is 1 at this size
_POOLING = 8.0  # the weight of another coefficient's posterior beside it
# Each trend's size, in standard errors of a constant coefficient; its prior odds; and the k past
# which its amplitudes die away.
_TRENDS = np.array([[0, 2.5, 2.5], [1.7, 1, 2.5], [6, 1, 2.5], [17, 1, 2.5], [60, 1, 2.5]])
_CYCLES = np.array([[6, 0.3, 7], [17, 0.3, 7]])
_REVERSION = 12  # the k below which the amplitudes of a path that reverts to a mean stop growing
_REVERTS = 3.0  # the log of the Bayes factor past which a path counts as one
_REVERTING_POWER = 0.35  # of the ratio of sizes: over a window it moves less than its steps suggest
_SATURATION = 0.75 * _REVERSION  # a walk's error passes that path's variance at h = 1 / this


class Evidence(NamedTuple):
    """Estimates of amplitudes, (p, F) each. Entry f stands for `copies[f]` alike at frequency k."""

    k: Array
    copies: Array
    precision: Array  # of an estimate; zero where there is none
    power: Array  # (estimate * precision)**2


class Sizes(NamedTuple):
    """Posterior means."""

    walk: Array  # (p,): q
    walk_spread: Array  # (p,): the posterior variance of q, over its squared mean
    variance: Array  # (p, F): prior variances that shrink each estimate as the whole posterior does
    smooth: Array  # (p, F): the trend's share of each shrunk estimate
    support: Array  # (p,): the log of the marginal likelihood, less a constant
    raised: Array  # (p,): the factor in `walk` that allows for reversion


def posterior_sizes(
    evidence: Evidence, unit: Array, level: Array, rows: Array, pooled: bool
) -> Sizes:
    """Average over a grid of the walk's size and the trend's, for each of p coefficients.

    `level` is the precision of a constant coefficient, and `unit` is what that would be under
    white noise. The walk runs from what no sample could see to what swamps the noise of a row.
    The `pooled` prior is for telling coefficients apart. Under it a size that the others have is
    the more likely for each, and a trend may make a few cycles.
    """
    k, copies, precision, power = (each[:, None, None] for each in evidence)
    dtype, spacing = unit.dtype, xp.log(100 * rows) / (_GRID - 1)
    sd = 0.1 * xp.exp(spacing * xp.arange(_GRID, dtype=dtype))[None, :, None, None]
    walk = ratio(sd**2, unit[:, None, None, None])
    trends = np.vstack([_TRENDS, _CYCLES]) if pooled else _TRENDS
    size, odds, frequency = xp.asarray(trends.T[:, None, None, :, None], dtype)
    trend = ratio(size**2, level[:, None, None, None]) / (1 + (k / frequency) ** 6)
    variance = walk / (np.pi * k) ** 2 + trend
    kept = 1 / (1 + variance * precision)
    logs = (copies * (xp.log(kept) + variance * kept * power)).sum(axis=3, keepdims=True) / 2
    likelihood = xp.exp(logs - (top := frozen(logs).max(axis=(1, 2), keepdims=True)))
    prior = (sd / _PLAIN_WALK) ** _WALK_POWER * odds

    def normalised(weights: Array) -> Array:
        return weights / weights.sum(axis=(1, 2), keepdims=True)

    weights = normalised(likelihood * prior)
    if pooled:
        others = xp.maximum(weights.sum(axis=0, keepdims=True) - weights, 0)
        weights = normalised(likelihood * (prior + _POOLING * others / spacing))

    def mean(values: Array) -> Array:
        return (weights * values).sum(axis=(1, 2))

    shrunk, square = mean(variance * kept), mean(sd**2)[:, 0]
    spread = mean((sd**2 / square[:, None, None, None] - 1) ** 2)[:, 0]
    support = top.ravel() + xp.log((likelihood * prior).sum(axis=(1, 2, 3)))
    smooth = ratio(mean(trend * kept), shrunk)
    return Sizes(
        ratio(square, unit), spread, shrunk / mean(kept), smooth, support, xp.ones_like(square)
    )


def allowing_for_reversion(evidence: Evidence, *rest: Any) -> Sizes:
    """`posterior_sizes`, with a larger walk where a path clearly reverts to a mean.

    Its small slow swings would otherwise make its quick ones look smaller than they are.
    """
    both = xp.stack([evidence.k, xp.hypot(evidence.k, _REVERSION)])
    found = vmap(lambda k: posterior_sizes(evidence._replace(k=k), *rest))(both)
    reverts = found.support[1] - found.support[0] > _REVERTS
    larger = xp.maximum(ratio(found.walk[1], found.walk[0]), 1) ** _REVERTING_POWER
    sizes = Sizes(*(each[0] for each in found))
    raised = xp.where(reverts, larger, 1)
    return sizes._replace(walk=sizes.walk * raised, raised=raised)


def still_raised(raised: Array, share: Array) -> Array:
    """That factor over a window of this share of the sample. A reverting path stops spreading."""
    own = raised ** (1 / _REVERTING_POWER) / (1 + _SATURATION * share)
    return xp.clip(own, 1, raised)
