"""The observed rows of a design, closed up, and cut into bins of equal size."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import dot, pick, put, ratio, root, xp
from jaxtvp.core._regression.design import Design

BINS = 64
_STEEP = 1e3  # the ratio between two bins' heaviest weights, past which they count as decay
_FAR = 30  # standard deviations past which a regressor's value is scaled down with its row
_USUAL = 6  # standard deviations within which a value counts towards a regressor's mean and scale


class Observed(NamedTuple):
    """Where the observed rows are. To close a series up is to put them first, and zeros after."""

    rank: Array  # (T,): the position of each date's row, or else of the last one before it
    dates: Array  # (T,): the date at each position
    rows: Array  # the number of observed rows

    @staticmethod
    def of(design: Design) -> "Observed":
        seen, dates = design.weights > 0, xp.arange(design.length, dtype=xp.int32)
        rank = xp.cumsum(seen, dtype=xp.int32) - 1
        place = xp.where(seen, rank, design.length)
        closed = put(xp.zeros(design.length + 1, xp.int32), place, dates)[:-1]
        return Observed(xp.maximum(rank, 0), closed, rank[-1] + 1)

    @property
    def real(self) -> Array:
        return xp.arange(len(self.dates), dtype=xp.int32) < self.rows

    @property
    def fourier_size(self) -> int:
        """A length for transforms, which the labelled layer's padding does not change."""
        return 1 << max(len(self.dates) - 1, 255).bit_length()

    def close(self, values: Array) -> Array:
        return self.only(pick(values, self.dates))

    def only(self, closed: Array) -> Array:
        """Zero what follows the observed rows."""
        return xp.where(xp.broadcast_to(self.real, closed.shape), closed, 0)

    def spread(self, closed: Array) -> Array:
        """Put values back on their dates. A missing row repeats the one before."""
        return pick(closed, self.rank)

    def bins(self) -> tuple[Array, Array]:
        """The positions in each bin, (BINS, size), and which of them are really in it."""
        bins = xp.arange(BINS + 1, dtype=xp.int32)
        starts = bins * (self.rows // BINS) + bins * (self.rows % BINS) // BINS
        index = starts[:-1, None] + xp.arange(-(-len(self.dates) // BINS), dtype=xp.int32)[None]
        return index, index < starts[1:, None]

    def place(self, positions: Array, dtype: xp.dtype) -> Array:
        """Positions on a scale on which bin b runs from b to b + 1."""
        return (positions.astype(dtype) + 0.5) * BINS / xp.maximum(self.rows, 1).astype(dtype)

    def interpolate(self, knots: Array) -> Array:
        """The closed-up (..., T) series that is linear between (..., BINS + 1) `knots`."""
        place = self.place(xp.arange(len(self.dates), dtype=xp.int32), knots.dtype)
        left = xp.minimum(place.astype(xp.int32), BINS - 1)
        low, high = pick(knots, left), pick(knots, left + 1)
        share = xp.minimum(place - left.astype(place.dtype), 1)
        return low + (high - low) * xp.broadcast_to(share, low.shape)


def smooth_over_bins(values: Array, reach: Array | float) -> Array:
    """Sums of (BINS, ...) values under an Epanechnikov kernel that spans `reach` bins each way."""
    apart = xp.asarray(np.subtract.outer(np.arange(BINS), np.arange(BINS)), values.dtype)
    return dot(xp.maximum(1 - (apart / reach) ** 2, 0), values)


def standardiser(design: Design) -> Array:
    """The (p, p) map to regressors of mean 0 and variance 1, beside a constant that it leaves.

    Its result is the same whatever constant was added to a regressor. Outliers do not set it.
    """
    x, seen, has_ones = design.x, (design.weights > 0)[None], design.constant.any()
    centred = ((design.constant == 0) & has_ones)[:, None]

    def moments(rows: Array) -> tuple[Array, Array]:
        count = rows.sum(axis=1, keepdims=True, dtype=x.dtype)
        mean = ratio(xp.where(rows & centred, x, 0).sum(axis=1, keepdims=True), count)
        square = xp.where(rows, x - mean, 0) ** 2
        return mean, root(ratio(square.sum(axis=1, keepdims=True), count))

    mean, whole = moments(seen)
    mean, usual = moments(seen & (abs(x - mean) <= _USUAL * whole))
    # What is left of a rare dummy is constant, up to the rounding of its mean.
    scale = xp.where(usual > xp.finfo(x.dtype).eps ** 0.75 * abs(mean), usual, whole)
    centring = xp.eye(len(x), dtype=x.dtype) - mean * design.ones[None]
    return centring / xp.where(scale > 0, scale, 1)


def outlier_factor(x: Array) -> Array:
    """For standardised (p, T) regressors, a factor on each row: 1, unless a value is far out."""
    return 1 / xp.maximum(abs(x).max(axis=0) / _FAR, 1)


def without_decay(design: Design, observed: Observed) -> tuple[Design, Array]:
    """The design as a model of the errors should see it, and the rows in which weights double.

    Weights whose level changes steeply over the sample are a window of the caller's, and say
    nothing of the errors' variance. The model then gives every observed row the same weight.
    """
    index, inside = observed.bins()
    peaks = xp.where(inside, pick(observed.close(design.weights), index), 0).max(axis=1)
    least = xp.where(peaks > 0, peaks, xp.inf).min()
    steep = peaks.max() > _STEEP * least
    weights = xp.where(steep, (design.weights > 0).astype(peaks.dtype), design.weights)
    first, last = design.extent
    doublings = xp.log2(xp.where(steep, peaks[-1], 1)) - xp.log2(xp.where(steep, least, 1))
    half_life = (last - first + 1) / xp.maximum(doublings, 1)
    return design._replace(rows=put(design.rows, -1, weights)), half_life


def uncentred(design: Design, transform: Array) -> Array:
    """The map to the caller's own regressors, on the scales of this `standardiser`."""
    unit = xp.eye(len(transform), dtype=transform.dtype)
    return xp.diagonal(transform)[:, None] * (unit + xp.outer(design.shifts, design.ones))
