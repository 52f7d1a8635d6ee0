"""A design as the model and the test see it: its observed dates, closed up, and cut into bins.

A series has one stream of errors. Where rows share a date, the date's means are one stream, and
each of the rows that stand for its cross-section is another.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import dot, pick, put, ratio, root, transform, xp
from jaxtvp.core._drift.autoregression import LAGS
from jaxtvp.core._regression.design import Design

BINS = 64
_STEEP = 1e3  # the ratio between two bins' heaviest weights, past which they count as decay
_FAR = 30  # standard deviations past which a regressor's value is scaled down with its row
_USUAL = 6  # standard deviations within which a value counts towards a regressor's mean and scale
_LONGEST_GAP = 0.125  # as a share of the span of most dates; a longer one counts as this long
_MEMORY = 10  # errors forget within one part in this many of the sample
_CROSS_SECTION = 0.9  # the greatest autocorrelation of a cross-section's errors
_FEWEST_DATES = 10  # on which a regressor must be present, for its coefficient to be seen to move


class Observed(NamedTuple):
    """Where the observed dates are. To close a series up is to put them first, and zeros after."""

    rank: Array  # (G,): the place of each date, or else of the last observed one before it
    dates: Array  # (G,): the date at each place
    total: Array  # of the observed dates

    @staticmethod
    def of(seen: Array) -> "Observed":
        rank, length = xp.cumsum(seen, dtype=xp.int32) - 1, len(seen)
        place, dates = xp.where(seen, rank, length), xp.arange(length, dtype=xp.int32)
        closed = put(xp.zeros(length + 1, xp.int32), place, dates)[:-1]
        return Observed(xp.maximum(rank, 0), closed, rank[-1] + 1)

    @property
    def fourier_size(self) -> int:
        """A length for transforms, which the labelled layer's padding does not change."""
        return 1 << max(len(self.dates) - 1, 255).bit_length()

    @property
    def starts(self) -> Array:
        """(BINS + 1,): the first place in each bin."""
        bins = xp.arange(BINS + 1, dtype=xp.int32)
        return bins * (self.total // BINS) + bins * (self.total % BINS) // BINS

    def close(self, values: Array) -> Array:
        return self.only(pick(values, self.dates))

    def only(self, closed: Array) -> Array:
        """Zero what follows the observed dates."""
        real = xp.arange(len(self.dates), dtype=xp.int32) < self.total
        return xp.where(xp.broadcast_to(real, closed.shape), closed, 0)

    def spread(self, closed: Array) -> Array:
        """Put values back on their dates. A missing date repeats the one before."""
        return pick(closed, self.rank)

    def bins(self) -> tuple[Array, Array]:
        """The places in each bin, (BINS, size), and which of them are really in it."""
        starts = self.starts
        index = starts[:-1, None] + xp.arange(-(-len(self.dates) // BINS), dtype=xp.int32)[None]
        return index, index < starts[1:, None]

    def bin_of(self) -> Array:
        """(G,): the bin of each place."""
        last = xp.arange(1, len(self.dates) + 1, dtype=xp.uint32) * BINS - 1
        bins = last // xp.maximum(self.total, 1).astype(xp.uint32)
        return xp.minimum(bins, BINS - 1).astype(xp.int32)


class Noise(NamedTuple):
    """What is known of the errors beforehand."""

    steady: Any = False  # whether to take the weighted errors as of one variance at all dates
    # The later dates whose regressors an error may hold, as in a local projection. A filter would
    # bring those into its own row, so the errors are then taken as white, as along a variable.
    overlap: Any = None


UNKNOWN = Noise()


class Streams(NamedTuple):
    """R streams over closed-up dates. The regressors are `standardiser @` the design's."""

    observed: Observed
    rows: Array  # (p + 1, R, G): regressors and response, times the roots of their weights
    scale: Array  # (G,), by date: what the first stream's rows were multiplied by
    standardiser: Array  # (p, p)
    free: Array  # (p,): whether the coefficient may move
    floor: Array  # the least variance of a stream's errors, which cross-sections measure
    in_time: Array | None  # the places in the order of time, if the errors are not to be filtered
    noise: Noise

    @property
    def dates(self) -> Array:
        return xp.maximum(self.observed.total, 1).astype(self.rows.dtype)

    @property
    def most_persistent(self) -> Array:
        """(R,): the greatest autocorrelation of errors. What lasts longer counts as drift."""
        most = xp.where(xp.arange(self.rows.shape[1]) == 0, 1, _CROSS_SECTION)
        return xp.clip(1 - _MEMORY / self.dates, 0.5, most.astype(self.rows.dtype))

    @property
    def lags(self) -> int:
        """The highest order of the errors' autoregression in time."""
        return LAGS if self.rows.shape[1] == 1 else 1


def streams_of(design: Design, free: Array, centred: Any = True, noise: Noise = UNKNOWN) -> Streams:
    """Unless the regressors are to be `centred`, those whose coefficients move keep their origin.

    They keep it too beside an intercept that may not move.
    """
    depth, (p, _) = design.depth, design.shape
    observed = Observed.of(design.by_date(design.weights) > 0)
    weights = without_decay(design.weights, observed) if depth == 1 else design.weights
    scale = root(xp.where(noise.steady, design.weights, weights))
    rare = is_rare(design)
    centred = (centred & (free & (design.constant != 0)).any()) | rare | ~free

    matrix = standardiser(design)
    far = xp.where(rare[:, None], 0, abs(transform(matrix, design.x))).max(axis=0)
    scale = scale / xp.maximum(far / _FAR, 1) if depth == 1 else scale
    own = xp.eye(p, dtype=scale.dtype) + xp.outer(design.shifts, design.ones)
    matrix = xp.where(centred[:, None], matrix, xp.diagonal(matrix)[:, None] * own)
    rows = xp.concatenate([transform(matrix, design.x), design.y[None]]) * scale[None]
    rows = observed.close(rows.reshape(p + 1, -1, depth).swapaxes(1, 2))
    floor, in_time = xp.zeros((), scale.dtype), design.positions and design.positions.in_time
    if noise.overlap is not None and in_time is None:
        in_time = xp.arange(rows.shape[2], dtype=xp.int32)
    if design.positions and depth > 1:  # the last row holds what a cross-section leaves of y
        rows, left = rows[:, :-1], rows[-1, -1]
        spare = design.positions.counts.sum() - (rows[:-1] != 0).any(axis=0).sum()
        floor = ratio(dot(left, left), spare + 3 * root(2.0 * spare))  # the least plausible
    return Streams(observed, rows, scale[::depth], matrix, free & ~rare, floor, in_time, noise)


def is_rare(design: Design) -> Array:
    """(p,): whether a regressor is present on too few dates to show its coefficient move."""
    seen = design.by_date(design.weights) > 0
    dates = ((design.by_date(abs(design.x)) > 0) & seen[None]).sum(axis=1, dtype=xp.int32)
    return (dates < _FEWEST_DATES) & (2 * dates < seen.sum(dtype=xp.int32))


def clock(design: Design, observed: Observed) -> tuple[Array, Array]:
    """Each date's time on a scale from 0 to 1, and its distance there from an observed date."""
    dtype, ticks = (
        design.rows.dtype,
        design.ticks - (design.positions.idle if design.positions else 0),
    )
    own, last = pick(ticks, observed.dates), xp.maximum(observed.total - 1, 0)
    gaps = observed.only(xp.diff(own, prepend=own[:1])).astype(dtype)
    most = (own[last - last // 20] - own[last // 20]).astype(dtype)
    longest = xp.maximum(_LONGEST_GAP * most, 3 * most / xp.maximum(last, 1).astype(dtype))
    counted = xp.where(most > 0, xp.minimum(gaps, longest), gaps)
    step = counted.sum() / xp.maximum(last, 1).astype(dtype)
    before, after = (
        (ticks - pick(own, xp.minimum(observed.rank + k, last))).astype(dtype) for k in (0, 1)
    )
    onward = xp.clip(ratio(before, before - after), 0, 1) * pick(counted, observed.rank + 1)
    time, whole = observed.spread(xp.cumsum(counted)) + onward + step / 2, counted.sum() + step
    return ratio(time, whole), ratio(xp.minimum(abs(before), abs(after)), whole)


def on_the_clock(observed: Observed, time: Array) -> tuple[Array, Array]:
    """The time of each closed-up date, and of the knots at the bins' edges."""
    places = pick(time, observed.dates)
    return places, pick(places, xp.maximum(observed.starts - 1, 0))


def share_of(time: Array, knot: Array, knots: Array) -> Array:
    """How much of the way from each `knot` to the next has gone by."""
    return xp.clip(ratio(time - pick(knots, knot), pick(xp.diff(knots), knot)), 0, 1)


def bin_kernel(reach: Array | float, dtype: Any) -> Array:
    """The (BINS, BINS) weights of an Epanechnikov kernel that spans `reach` bins each way."""
    apart = xp.asarray(np.subtract.outer(np.arange(BINS), np.arange(BINS)), dtype)
    return xp.maximum(1 - (apart / reach) ** 2, 0)


def without_decay(weights: Array, observed: Observed) -> Array:
    """The weights as a model of the errors should see them.

    Those whose level changes steeply over the sample are a window of the caller's, and say
    nothing of the errors' variance. Every observed row then gets the same weight.
    """
    index, inside = observed.bins()
    peaks = xp.where(inside, pick(observed.close(weights), index), 0).max(axis=1)
    steep = peaks.max() > _STEEP * xp.where(peaks > 0, peaks, xp.inf).min()
    return xp.where(steep, (weights > 0).astype(peaks.dtype), weights)


def to_standard(design: Design) -> Array:
    """From the caller's coefficients to those of standardised regressors, whose errors add up."""
    return xp.linalg.inv(dot(design.basis, standardiser(design).T))


def standardiser(design: Design) -> Array:
    """The (p, p) map to regressors of mean 0 and variance 1, beside a constant that it leaves.

    Its result is the same whatever constant was added to a regressor. Outliers do not set it.
    """
    x, seen, ones = design.x, (design.weights > 0)[None], design.ones_column[None]
    centred = (design.constant == 0)[:, None]

    def total(rows: Array, values: Array | float) -> Array:
        return xp.where(rows, values, 0).sum(axis=1, keepdims=True, dtype=x.dtype)

    def moments(rows: Array) -> tuple[Array, Array]:
        mean = ratio(total(rows & centred, x * ones), total(rows, ones**2))
        return mean, root(ratio(total(rows, (x - mean * ones) ** 2), total(rows, 1.0)))

    mean, whole = moments(seen)
    # A date's rows differ in size by design, so only single rows can be outliers.
    mean, usual = moments(seen & ((abs(x - mean * ones) <= _USUAL * whole) | (design.depth > 1)))
    # What is left of a rare dummy is constant, up to the rounding of its mean.
    scale = xp.where(usual > xp.finfo(x.dtype).eps ** 0.75 * abs(mean), usual, whole)
    centring = xp.eye(len(x), dtype=x.dtype) - mean * design.ones[None]
    return centring / xp.where(scale > 0, scale, 1)
