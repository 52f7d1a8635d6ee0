"""The model of drift and noise: each coefficient is a trend plus a walk, and errors are AR."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtvp._engine import dot, in_turn, invert, pick, put, ratio, root, segment_sums, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._drift.cosine_fit import (
    CosineFit,
    bin_weights,
    cosines,
    first_persistence,
    fit_cosines,
    highest_cosine,
)
from jaxtvp.core._drift.drift_size import Evidence, Sizes, allowing_for_reversion, still_raised
from jaxtvp.core._drift.observed import (
    BINS,
    Observed,
    outlier_factor,
    smooth_over_bins,
    standardiser,
    uncentred,
    without_decay,
)
from jaxtvp.core._regression.design import Design

_BAND_COUNT = 30.0  # the most that a band of fast frequencies counts for, as no model is exact
_BURST_BINS = 8.0  # the reach of the local size of the walk
_BURST_PRIOR = 10  # frequencies' worth of belief that the size does not change
_BURST_POWER = 2.5  # undoes the blurring of a burst by a fit that knows of none
_BURST_RANGE = (1, 16)
_CLEARLY = 2.0  # the deviance by which the caller's own coefficients must beat the centred ones
_CORRELATION_PRIOR = 4  # frequencies' worth of belief that the walks are independent


class DriftModel(NamedTuple):
    """What the bands need to know of the data, whatever the bandwidth."""

    observed: Observed
    standardiser: Array  # (p, p): what follows is for the coefficients of these regressors
    path: Array  # (p, T): the posterior mean
    trend: Array  # (p, T): its smooth part
    steps: Array  # (p, T): the standard deviation of the walk's step at each date
    correlation: Array  # (p, p): of those steps
    walk_spread: Array  # (p,): the posterior variance of a walk's variance, over its squared mean
    raised: Array  # (p,): the factor in that variance that allows for reversion to a mean
    weights: Array  # (T,): the design's, unless they decay
    half_life: Array  # of that decay, in rows; else the sample's extent
    errors: Autoregression  # of `sqrt(weights) * error`, over the observed rows
    squares: Array  # (T,): each row's squared innovation, with what the fit absorbed put back
    noise: Array  # (T,): their local mean
    covariance: Array  # (p, p, BINS + 1): the posterior's, of the paths at the bins' edges
    deviance: Array  # minus twice the log of the marginal likelihood, less a constant

    def in_design(self, change: Array) -> Array:
        """Express (p, T) coefficients in the design's units."""
        return dot(self.standardiser.T, change)

    def draw_errors(self, eta: Array) -> Array:
        """Errors whose innovations are the sample's times the multipliers `eta`."""
        errors = self.errors.colour(self.observed.close(eta * root(self.squares)))
        return ratio(self.observed.spread(errors), root(self.weights))

    def for_window(self, fit: Any) -> "DriftModel":
        """With the steps that suit the width of this `Fit`."""
        first, last = fit.design.extent
        share = fit.width * fit.smoother.shape.bulk / xp.maximum(last - first + 1, 2)
        kept = still_raised(self.raised, xp.minimum(share, 1)) / self.raised
        return self._replace(steps=self.steps * root(kept)[:, None])

    def standing_still(self) -> "DriftModel":
        """The model of the noise alone."""
        return self._replace(trend=0 * self.trend, steps=0 * self.steps)


@step(cost=Cost.LIGHT)
def fit_drift_model(design: Design) -> DriftModel:
    """The model behind one bandwidth. Adding a constant to a regressor does not change it."""
    return _fit(False, design, True)


@step(cost=Cost.LIGHT)
def fit_drift_of_each(design: Design) -> DriftModel:
    """The model behind a bandwidth for each of the caller's coefficients.

    A slope that drifts on a regressor with a mean either carries the level of y with it, or is
    offset by the intercept. The likelihood says which.
    """
    both = in_turn(partial(_fit, True, design), xp.array([True, False]))
    own = both.deviance[1] < both.deviance[0] - _CLEARLY
    return jax.tree.map(lambda each: xp.where(own, each[1], each[0]), both)


def _fit(pooled: bool, design: Design, centred: Any) -> DriftModel:
    """Fit the slow frequencies jointly, then read the fast ones off the scores.

    The prior takes the coefficients to drift independently: those of the centred regressors if
    `centred`, and else the caller's own. `posterior_sizes` describes `pooled`.
    """
    observed, transform = Observed.of(design), standardiser(design)
    design, half_life = without_decay(design, observed)
    scale = root(design.weights) * outlier_factor(dot(transform, design.x))
    transform = xp.where(centred, transform, uncentred(design, transform))
    x = dot(transform, design.x)
    rows = observed.close(xp.concatenate([x, design.y[None]]) * scale[None])
    constant, rows = _less_constant_fit(observed, rows)
    slow = fit_cosines(observed, rows, first_persistence(design), pooled)
    p, knots = len(x), xp.asarray(cosines(len(x)).T, x.dtype)
    variances = _at_edges(xp.stack([slow.noise, slow.lost, 1 / bin_weights(slow.noise)]))
    curves = observed.interpolate(xp.concatenate([dot(slow.amplitudes, knots), variances]))
    path, (noise, lost, floored) = curves[:p], curves[p:]
    resid = rows[-1] - (rows[:-1] * path).sum(axis=0)
    white = observed.only(slow.errors.whiten(put(rows, -1, resid)))

    # A row's score is its pull on a constant coefficient: noise, plus the drift left at its date.
    inverse = invert(slow.information.sum(axis=0))[0]
    direction = dot(inverse, white[:-1])
    squares = white[-1] ** 2 + lost + (direction * white[:-1]).sum(axis=0)
    pull = direction / floored[None]
    variance = (pull**2 * squares[None]).sum(axis=1)
    scores = pull * white[-1][None]
    sizes, fast, unseen = _all_frequencies(slow, observed, scores, variance, inverse, pooled)

    # Split the slow paths into a trend and a walk, whose steps are larger where the path is quick.
    smooth, moving = sizes.smooth[:, : len(knots) - 1], slow.amplitudes[:, 1:]
    signal = slow.prior[:, 1:] * slow.evidence.precision
    shown = ((1 - smooth) * signal / (1 + signal)).sum(axis=1)  # frequencies that show the walk
    bursts = _at_edges(_bursts(moving, knots[1:], shown))
    curves = observed.interpolate(xp.concatenate([dot(moving * smooth, knots[1:]), bursts]))
    first, last = design.extent
    steps = root(curves[p:] * ratio(sizes.walk, last - first + 1)[:, None])
    varying = xp.concatenate([path + fast, curves[:p], steps, xp.stack([squares, noise])])
    by_date = observed.spread(xp.where(rows[-1].any(), varying, 0))  # an exact fit has no scale
    # The cosines' covariance is too small if the errors are larger where a regressor is.
    robust = root(ratio(variance, xp.diagonal(inverse)))
    covariance = _at_edges(slow.covariance.reshape(BINS, -1).T).reshape(p, p, -1)
    covariance = covariance * xp.outer(robust, robust)[..., None]
    covariance += xp.eye(p, dtype=x.dtype)[..., None] * (unseen[:, None] * bursts)[None]
    return DriftModel(
        observed=observed,
        standardiser=transform,
        path=by_date[:p] + constant[:, None],
        trend=by_date[p : 2 * p],
        steps=by_date[2 * p : -2],
        correlation=_correlation(moving * (1 - smooth), shown),
        walk_spread=sizes.walk_spread,
        raised=sizes.raised,
        weights=design.weights,
        half_life=half_life,
        errors=slow.errors,
        squares=by_date[-2],
        noise=by_date[-1],
        covariance=xp.where(rows[-1].any(), covariance, 0),
        deviance=slow.deviance,
    )


def _less_constant_fit(observed: Observed, rows: Array) -> tuple[Array, Array]:
    """Constant coefficients, and the rows with their residuals in place of y.

    Any would do for the model. These keep a close fit from being lost in rounding, and are
    weighted so that an outlier does not set them.
    """
    x, y, (index, inside) = rows[:-1], rows[-1], observed.bins()
    trust = bin_weights(smooth_over_bins(xp.where(inside, pick(y, index) ** 2, 0).sum(axis=1), 1.5))
    place = observed.place(xp.arange(len(y), dtype=xp.int32), y.dtype).astype(xp.int32)
    weighted = x * pick(trust, place)[None]
    constant = dot(invert(dot(weighted, x.T))[0], dot(weighted, y))
    return constant, put(rows, -1, y - dot(constant, x))


def _at_edges(by_bin: Array) -> Array:
    """From (n, BINS) values in the bins to (n, BINS + 1) at their edges."""
    padded = xp.concatenate([by_bin[:, :1], by_bin, by_bin[:, -1:]], axis=1)
    return (padded[:, 1:] + padded[:, :-1]) / 2


def _all_frequencies(
    slow: CosineFit,
    observed: Observed,
    scores: Array,
    variance: Array,
    inverse: Array,
    pooled: bool,
) -> tuple[Sizes, Array, Array]:
    """The drift's sizes, and the fast part's mean and variance, by Whittle's likelihood.

    `variance` is that of the scores' sums. It exceeds the diagonal of `inverse` if the errors
    are larger where a regressor is, and the slow evidence is then discounted to match.
    """
    count, size = xp.maximum(observed.rows, 1).astype(scores.dtype), observed.fourier_size
    waves = xp.fft.rfft(scores, size)
    k = xp.arange(size // 2 + 1, dtype=scores.dtype) * 2 * count / size
    fast = k > highest_cosine(count, len(scores)) + 0.5
    local = xp.diagonal(slow.information, axis1=1, axis2=2)
    share = ratio(local, local.sum(axis=0, keepdims=True))
    # Unevenly spread information magnifies the drift in the scores.
    gain = xp.maximum(BINS * (share[1:] * share[:-1]).sum(axis=0), 1)
    precision = ratio(gain, variance)
    power = ratio(waves.real**2 + waves.imag**2, variance[:, None]) * precision[:, None]
    bands = _half_octaves(k, xp.where(fast, 2 * count / size, 0), precision, power)
    trust = ratio(xp.diagonal(inverse), variance)[:, None]
    known = slow.evidence
    known = known._replace(precision=known.precision * trust, power=known.power * trust**2)
    evidence = Evidence(*(xp.concatenate(pair, 1) for pair in zip(known, bands, strict=True)))
    sizes = allowing_for_reversion(evidence, slow.unit, local.sum(axis=0), count, pooled)

    signal = ratio(sizes.walk[:, None], (np.pi * k[None]) ** 2)
    kept = xp.where(fast[None], ratio(signal, signal * gain[:, None] + variance[:, None]), 0)
    path = xp.fft.irfft(waves * kept.astype(waves.dtype), size)[:, : scores.shape[1]]
    unseen = xp.where(fast[None], signal * (1 - kept * gain[:, None]), 0).sum(axis=1)
    return sizes, count * path, unseen * 2 * count / size


def _half_octaves(k: Array, count: Array, precision: Array, power: Array) -> Evidence:
    """Pool the (p, frequencies) `power`, where each frequency counts for `count`."""
    bands = 2 * (len(k) - 1).bit_length()
    band = (2 * xp.log2(xp.arange(len(k), dtype=k.dtype) + 0.75) + 0.9).astype(xp.int32)
    terms = xp.concatenate([xp.stack([xp.ones_like(k), ratio(1, k**2)]), power]) * count[None]
    sums = segment_sums(terms, band, bands)
    count, means = sums[:1], ratio(sums[1:], sums[:1])
    k, count = xp.where(count > 0, root(ratio(1, means[:1])), 1), xp.minimum(count, _BAND_COUNT)
    return Evidence(*xp.broadcast_arrays(k, count, precision[:, None], means[1:]))


def _bursts(amplitudes: Array, knots: Array, shown: Array) -> Array:
    """What multiplies the walk's variance in each bin: above 1 where the fitted path is quick."""
    slopes = xp.diff(knots, axis=1)
    both = xp.concatenate([dot(amplitudes, slopes) ** 2, dot(amplitudes**2, slopes**2)])
    here, if_even = xp.split(smooth_over_bins(both.T, _BURST_BINS).T, 2)
    weight = (shown / (shown + _BURST_PRIOR))[:, None]
    return xp.clip((1 - weight + weight * ratio(here, if_even)) ** _BURST_POWER, *_BURST_RANGE)


def _correlation(amplitudes: Array, shown: Array) -> Array:
    """That of the fitted walks' steps, shrunk where few frequencies show them."""
    steps = amplitudes * xp.arange(1, amplitudes.shape[1] + 1, dtype=amplitudes.dtype)[None]
    steps = ratio(steps, abs(steps).max(axis=1, keepdims=True))
    steps *= root(ratio(shown / (shown + _CORRELATION_PRIOR), (steps**2).sum(axis=1)))[:, None]
    return xp.where(np.eye(len(steps), dtype=bool), 1, dot(steps, steps.T))
