"""The joint fit of the paths' waves, the errors' autoregressions and their changing variances.

The paths are drawn as straight lines across each bin of dates. So the likelihood depends on the
rows only through each bin's cross-products, and one dense Gaussian posterior replaces a Kalman
filter. A fixed number of rounds settles the rest.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import (
    cholesky,
    dot,
    invert,
    invert_lower_blocks,
    map_rows,
    padded,
    pick,
    ratio,
    scan,
    xp,
)
from jaxtvp.core._drift.autoregression import LAGS, Autoregression, fit_autoregression
from jaxtvp.core._drift.prior import Evidence, shrinking_prior, wave_count, wave_shapes, waves
from jaxtvp.core._drift.sandwich import overlap_excess
from jaxtvp.core._drift.streams import BINS, Streams, bin_kernel

# The lags of each round where drift has the first claim: more could pass for a walk and stay so.
_ORDERS = np.array([1, 2, 2, LAGS, LAGS], np.int32)
_MILD = 0.3  # an autocorrelation
_BESIDE_DRIFT = 0.8  # the greatest autocorrelation beside evident drift
_SLOW = 2.5  # a slow part with over about this many times the noise's variance starts as drift
_WHITE = 10  # dates' worth of belief that a cross-section's errors are uncorrelated
_SPENT = 0.6  # the share of the rows that the waves may use up; the rest show the noise
_FIRST_SIZE = 5  # the paths start as walks of this size
_QUIETEST = 1e-4  # the floor on a bin's variance, as a share of the median


class Binned(NamedTuple):
    """The data and the waves in each bin. Its Q columns are x, x times its place there, and y."""

    products: Array  # (R, lags**2, BINS, Q, Q): of the columns at each pair of lags
    first: Array  # (R, BINS, Q): the columns of the sample's first row, in its bin
    filled: Array  # (R, BINS): the rows
    waves: Array  # (BINS + 1, K): at the bins' edges
    highest: Array  # the last cosine

    @property
    def basis(self) -> Array:
        """(BINS, 2, K): each wave's value at a bin's start, and its rise across it."""
        return xp.stack([self.waves[:-1], xp.diff(self.waves, axis=0)], axis=1)

    def filtered(self, errors: Autoregression, trust: Array) -> Array:
        """The (BINS, Q, Q) products of the whitened columns, with (R, BINS) weights."""
        products = dot(_pairs(errors)[:, None], self.products.reshape(*self.products.shape[:2], -1))
        # The first row is its own lags. It must count as a draw from the stationary law, or the
        # likelihood would grow without bound towards a unit root.
        extra = xp.maximum(1 / errors.variance - errors.taps.sum(axis=1) ** 2, 0)
        start = extra[:, None, None, None] * self.first[..., None] * self.first[:, :, None]
        return ((products.reshape(start.shape) + start) * trust[..., None, None]).sum(axis=0)

    def normal_equations(self, products: Array) -> tuple[Array, Array]:
        """Those of the p K amplitudes, from (BINS, Q, Q) products."""
        p, basis = products.shape[1] // 2, self.basis
        flat = basis.reshape(2 * BINS, -1)
        blocks = products[:, :-1, :-1].reshape(BINS, 2, p, 2, p).transpose(0, 1, 2, 4, 3)
        half = dot(blocks.reshape(BINS, -1, 2), basis).reshape(2 * BINS, -1)
        gram = dot(flat.T, half).reshape(flat.shape[1], p, -1).swapaxes(0, 1)
        score = dot(products[:, :-1, -1].reshape(2 * BINS, p).T, flat).ravel()
        return gram.reshape(len(score), -1), score

    def level(self, trust: Array) -> tuple[Array, Array, Array]:
        """Least squares of constant coefficients, with (R, BINS) weights and no filter.

        That is the inverse of its moments, its (p, p K) response to the amplitudes, and its value.
        """
        plain = (self.products[:, 0] * trust[..., None, None]).sum(axis=0)
        p = plain.shape[1] // 2
        inverse = invert(plain[:, :p, :p].sum(axis=0))[0]
        across = plain[:, :p, :-1].reshape(BINS, p, 2, p).transpose(1, 3, 0, 2).reshape(p * p, -1)
        response = dot(across, self.basis.reshape(2 * BINS, -1)).reshape(p, -1)
        return inverse, dot(inverse, response), dot(inverse, plain[:, :p, -1].sum(axis=0))


class Round(NamedTuple):
    """The fit after a round. K counts the waves."""

    errors: Autoregression
    noise: Array  # (R, BINS): the innovations' variance
    kept: Array  # (R, BINS): the share of it that the residuals show
    prior: Array  # (p, K - 1): the variances of the amplitudes but the constant's
    deviance: Array  # minus twice the log of the marginal likelihood, less a constant


class Gaussian(NamedTuple):
    """The posterior of the amplitudes, given their prior variances."""

    mean: Array  # (p K,)
    half: Array  # (p K, p K)
    covariance: Array  # `half.T @ half`
    misfit: Array

    @staticmethod
    def of(gram: Array, score: Array, prior: Array) -> "Gaussian":
        """A prior variance of 0 leaves its wave out. The constants' prior is flat."""
        p = len(prior)
        scale = xp.concatenate([ratio(1, xp.diagonal(gram).reshape(p, -1)[:, :1]), prior], axis=1)
        scale = xp.sqrt(xp.maximum(scale, xp.finfo(gram.dtype).tiny ** 0.5)).ravel()
        scaled = gram * scale[None] * scale[:, None]
        proper = (xp.arange(len(score)) % (len(score) // p) > 0) | (xp.diagonal(gram) <= 0)
        jitter = 100 * xp.finfo(gram.dtype).eps * xp.diagonal(scaled)
        factor = cholesky(scaled + xp.diag(proper.astype(gram.dtype) + jitter))
        half = invert_lower_blocks(factor, p) * scale[None]
        pull = dot(half, score)
        volume = xp.log(xp.diagonal(factor) / xp.where(proper, 1, scale)).sum()
        return Gaussian(dot(pull, half), half, dot(half.T, half), 2 * volume - dot(pull, pull))

    def evidence(self, gram: Array, unit: Array) -> Evidence:
        """What the data say of each amplitude, given the priors of the others."""
        variance = xp.diagonal(self.covariance)
        precision = ratio(xp.maximum((self.covariance * gram).sum(axis=1), 0), variance)
        both = precision, ratio(self.mean, variance) ** 2
        return Evidence(*(each.reshape(len(unit), -1)[:, 1:] * unit[:, None] for each in both))


def bin_rows(streams: Streams, places: Array, knots: Array) -> Binned:
    """`places` is the clock at each closed-up date, and `knots` is that at the bins' edges."""
    (index, inside), rows, p = streams.observed.bins(), streams.rows, len(streams.rows) - 1
    lags = 0 if streams.in_time is not None else streams.lags
    by_date = rows.transpose(2, 1, 0)

    def one(each: tuple[Array, ...]) -> tuple[Array, ...]:
        index, inside, start, rise = each
        index = xp.maximum(xp.stack([index - lag for lag in range(lags + 1)], axis=-1), 0)
        values = xp.moveaxis(xp.take(by_date, index, axis=0, mode="clip"), -2, -4)
        present = inside[..., None, :] & (values[..., 0, :-1] != 0).any(axis=-1)
        place = xp.maximum(ratio(pick(places, index) - start, rise), -LAGS)[..., None, :, :, None]
        columns = xp.concatenate([values[..., :-1], values[..., :-1] * place, values[..., -1:]], -1)
        columns = xp.where(present[..., None, None], columns, 0)
        first = xp.where(index[..., None, 0, :1] == 0, columns[..., 0, 0, :], 0)
        flat = columns.reshape(*columns.shape[:-2], -1)
        return dot(flat.swapaxes(-1, -2), flat), first, present.sum(axis=-1, dtype=rows.dtype)

    edges = knots[:-1, None, None], xp.diff(knots)[:, None, None]
    values = index.shape[1] * 2 * rows[..., 0].size * (lags + 1)
    products, first, filled = map_rows(one, (index, inside, *edges), values)
    products = products.reshape(BINS, -1, *[lags + 1, 2 * p + 1] * 2).transpose(1, 2, 4, 0, 3, 5)
    each = filled.sum() / xp.maximum(streams.free.sum(dtype=rows.dtype), 1)
    highest = xp.clip(xp.floor(_SPENT * xp.minimum(each, streams.dates)) - 3, 1, wave_count(p) - 3)
    return Binned(
        products.reshape(len(products), -1, *products.shape[3:]),
        first.swapaxes(0, 1),
        filled.T,
        waves(knots, highest, wave_count(p)),
        highest,
    )


def bin_weights(noise: Array) -> Array:
    """Those of (R, BINS) variances. A stretch of no noise must not get all of the weight."""
    rank = (noise[:, :, None] > noise[:, None]).sum(axis=2)
    lower_half = 2 * rank < BINS + (noise <= 0).sum(axis=1, keepdims=True)
    usual = xp.where(lower_half, noise, 0).max(axis=1, keepdims=True)  # the positive ones' median
    return 1 / xp.where(usual > 0, xp.maximum(noise, _QUIETEST * usual), 1)


def units(gram: Array, free: Array) -> Array:
    """(p,): the variance of each constant coefficient, were it alone; zero unless it is `free`."""
    return xp.where(free, ratio(1, xp.diagonal(gram).reshape(len(free), -1)[:, 0]), 0)


def fit_rounds(streams: Streams, binned: Binned, moving: Array) -> Round:
    """Fit the paths given the errors' model, and that model given the paths, in turn.

    The coefficients that are `moving` start as walks, and the others as constants.
    """
    p, dtype, count = len(streams.free), streams.rows.dtype, streams.dates
    basis, filled = binned.basis, binned.filled
    R, size, K = len(filled), round(binned.products.shape[1] ** 0.5), basis.shape[2]
    by_lags = binned.products.reshape(R, size**2, BINS, -1)
    shapes, rows = wave_shapes(binned.highest, K), filled.sum(axis=1)
    reach = xp.maximum((2 * count**0.5 + 6 * p / R) * BINS / count, 1.5)
    reach = xp.where(streams.noise.steady, xp.inf, reach)
    rounding = 100 * xp.finfo(dtype).eps * by_lags[:, 0, :, -1]
    means = xp.arange(R) == 0
    excess = 1.0 if streams.noise.overlap is None else overlap_excess(streams)[:, None]
    repeats = xp.asarray(np.minimum(*np.indices((size, size))) + 1 - np.eye(size), dtype)

    kernel = bin_kernel(reach, dtype)
    mass = dot(filled, kernel)

    def local_mean(sums: Array) -> Array:
        sums = dot(sums, kernel)
        return xp.where(mass > 0, ratio(sums, mass), ratio(sums.sum(1), mass.sum(1))[:, None])

    def variances(errors: Autoregression, products: Array) -> Array:
        squares = dot(_pairs(errors)[:, None], products)[:, 0]
        least = streams.floor / errors.variance[:, None]
        return xp.maximum(local_mean(xp.maximum(squares, rounding)), least)

    def improve(state: Round, lags: Array) -> tuple[Round, None]:
        trust = bin_weights(state.noise)
        filtered = binned.filtered(state.errors, trust)
        gram, score = binned.normal_equations(filtered)
        mean, _, covariance, misfit = fitted = Gaussian.of(gram, score, state.prior)
        unit = units(gram, streams.free)
        evidence = fitted.evidence(gram, unit)
        prior = shrinking_prior(shapes, evidence._replace(power=evidence.power / excess))
        prior *= unit[:, None]
        _, response, value = binned.level(trust)
        shift = padded((value - dot(response, mean))[:, None], 0, K - 1)
        amplitudes = mean.reshape(p, K) + shift

        # The expected products of the errors: the residuals', plus what the paths absorbed.
        path = dot(basis, amplitudes.T).reshape(BINS, -1)
        path = xp.concatenate([-path, xp.ones((BINS, 1), dtype)], axis=1)
        flat = basis.reshape(2 * BINS, K)
        spread = dot(flat, covariance.reshape(p, K, -1).swapaxes(0, 1).reshape(K, -1))
        spread = dot(spread.reshape(BINS, -1, K), basis.swapaxes(1, 2))
        spread = spread.reshape(BINS, 2 * p, p, 2).swapaxes(2, 3).reshape(BINS, 2 * p, 2 * p)
        parts = path[:, :, None] * path[:, None], padded(padded(spread, 0, 1), 0, 1, 1)
        both = xp.stack(parts, axis=-1).reshape(1, BINS, -1, 2)
        shown, lost = dot(by_lags.swapaxes(1, 2), both).transpose(3, 0, 2, 1)
        # What they absorbed is in proportion to the variance, which the residuals have just shown.
        pairs = _pairs(state.errors)[..., None] * trust[:, None]
        spare = xp.maximum(rows - (pairs * lost).sum(axis=(1, 2)), 1)
        change = xp.minimum((pairs * shown).sum(axis=(1, 2)) / spare, 1.5)
        expected = shown + xp.maximum(change, 0)[:, None, None] * lost
        products = (expected * trust[:, None]).sum(axis=2).reshape(R, size, size)
        # The first row is its own lags, so an outlier there would pass for persistence.
        start = ((binned.first * path[None]).sum(axis=2) ** 2 * trust).sum(axis=1)
        products -= xp.maximum(start - 9 * state.errors.variance, 0)[:, None, None] * repeats[None]
        white = xp.where(means, 0, _WHITE / count) * products[:, 0, 0]
        products += white[:, None, None] * xp.eye(size, dtype=dtype)[None]
        errors = fit_autoregression(products, rows, most, lags)
        noise = variances(errors, expected)
        deviance = filtered[:, -1, -1].sum() + misfit - (filled * xp.log(trust)).sum()
        kept = ratio(variances(errors, shown), noise)
        return Round(errors, noise, kept, prior, deviance), None

    errors, fleeting, evident = _first_errors(
        streams, by_lags[..., -1], bin_weights(local_mean(by_lags[:, 0, :, -1])), rows
    )
    most = xp.minimum(streams.most_persistent, xp.where(evident & means, _BESIDE_DRIFT, 1))
    noise = variances(errors, by_lags[..., -1])
    unit = ratio(1, xp.diagonal(binned.filtered(errors, bin_weights(noise)).sum(axis=0))[:p])
    unit *= xp.maximum(xp.where(evident & xp.all(moving), count, 0), _FIRST_SIZE**2)
    prior = xp.where(streams.free & moving, unit, 0)[:, None] * shapes[:1]
    state = Round(errors, noise, noise, prior, xp.zeros((), dtype))
    return scan(improve, state, xp.where(fleeting, LAGS, _ORDERS))[0]


def _first_errors(
    streams: Streams, products: Array, trust: Array, rows: Array
) -> tuple[Autoregression, Array, Array]:
    """A start, from the (R, lags**2, BINS) products of the constant fit's residuals.

    The errors get the first claim to their persistence, and are then `fleeting`, unless that is
    more than errors may have. Drift is `evident` if the second lag shows a smooth curve, or a large
    slow part under white noise. Outliers hide persistence, so that is judged with the weights too.
    If they take most of it away, there is a step.
    """
    count, most, size = streams.dates, streams.most_persistent, round(products.shape[1] ** 0.5)
    weighted = (products * trust[:, None]).sum(axis=2).reshape(-1, size, size)
    both = xp.stack([weighted[0], products[0].sum(axis=1).reshape(size, size)])
    seen = fit_autoregression(both, rows[:1].repeat(2), 1 - 1 / count, 2, 2 / count)
    second = (abs(seen.taps[:, 2:3].sum(axis=1)) - 2 / count**0.5) * (1 + seen.persistence)
    slow = second > _SLOW * (1 - seen.persistence)
    lasting = seen.persistence >= most[0]
    evident = (slow & (lasting | (seen.taps[:, 2:3].sum(axis=1) < 0))).any()
    evident |= lasting[1] & (1 - seen.persistence[0] > 2 * _SLOW * (1 - seen.persistence[1]))
    fleeting = ~(evident | lasting[0])
    most = xp.where((xp.arange(len(rows)) == 0) & fleeting, most, _MILD)
    return fit_autoregression(weighted, rows, most, 1, 2 / count), fleeting, evident


def _pairs(errors: Autoregression) -> Array:
    return (errors.taps[:, :, None] * errors.taps[:, None]).reshape(len(errors.taps), -1)
