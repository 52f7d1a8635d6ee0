"""The joint fit of slow drift, the errors' autoregression and their changing variance.

The paths are sums of a few cosines, drawn as straight lines across each bin of rows. So the
likelihood depends on the rows only through each bin's cross-products, and one dense Gaussian
posterior replaces a Kalman filter. A fixed number of EM rounds settles the rest.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import (
    cholesky,
    dot,
    einsum,
    invert,
    invert_lower_blocks,
    lagged,
    map_rows,
    ratio,
    scan,
    xp,
)
from jaxtvp.core._drift.autoregression import LAGS, Autoregression, fit_autoregression
from jaxtvp.core._drift.drift_size import Evidence, posterior_sizes
from jaxtvp.core._drift.observed import BINS, Observed, smooth_over_bins
from jaxtvp.core._regression.design import Design

# The first rounds allow two lags, since a long autoregression could pass for a walk and stay so.
_ORDERS = np.array([2, 2, 2, LAGS, LAGS, LAGS], np.int32)
_FIRST_PERSISTENCE = 0.7
_SPANNED = 1e-3  # y's lag is among x if its residual variance on x is under this share of y's
_FIRST_SIZE = 15  # the slowest cosine's first prior, in standard errors; the rounds shrink it
_QUIETEST = 1e-4  # the floor on a bin's variance, as a share of the median
_AMPLITUDES = 96  # the cosines that all coefficients share between them


class CosineFit(NamedTuple):
    """The fit after a round. K counts the cosines, the constant one first."""

    errors: Autoregression
    noise: Array  # (BINS,): the innovations' variance
    lost: Array  # (BINS,): the part of it that the fitted paths absorb
    prior: Array  # (p, K): the amplitudes' variances; the first is not used
    amplitudes: Array  # (p, K): their posterior means
    evidence: Evidence  # (p, K - 1) each: what the data say of each, given the others' priors
    information: Array  # (BINS, p, p): on constant coefficients
    unit: Array  # (p,): the diagonal of its sum, had the regressors not been filtered
    covariance: Array  # (BINS, p, p): the posterior's, of the paths in the middle of each bin
    deviance: Array  # minus twice the log of the marginal likelihood, less a constant


def cosines(p: int) -> np.ndarray:
    """Their values at the bins' edges, (BINS + 1, K). More coefficients get fewer each."""
    k = np.arange(np.clip(_AMPLITUDES // p, 16, 48))
    return np.cos(np.pi * np.linspace(0, 1, BINS + 1)[:, None] * k) * np.where(k, 2**0.5, 1)


def highest_cosine(count: Array, p: int) -> Array:
    """The last k that `count` rows support, while over half of them are left to show the noise."""
    return xp.clip(count // max(4, 2 * p) - 4, 0, cosines(p).shape[1] - 1)


def bin_weights(noise: Array) -> Array:
    """The weight of each bin, from its variance. A stretch of no noise must not get all of it."""
    rank = (noise[:, None] > noise[None]).sum(axis=1)
    lower_half = 2 * rank < BINS + (noise <= 0).sum()
    usual = xp.where(lower_half, noise, 0).max()  # the median of those that are positive
    return 1 / xp.where(usual > 0, xp.maximum(noise, _QUIETEST * usual), 1)


def first_persistence(design: Design) -> Array:
    """Where the rounds start: high, unless the response's own lag is among the regressors.

    Then autoregressive errors could stand in for its coefficient and fit as well, but it is the
    solution with white errors that least squares estimates.
    """
    both = (design.weights > 0) & (lagged(design.weights, 1) > 0)
    rows = xp.where(both[None], xp.concatenate([design.rows[:-1], lagged(design.y, 1)[None]]), 0)
    products = dot(rows, rows.T)
    across = products[:-2, -2:]
    left = xp.diagonal(products)[-2:] - (across * dot(invert(products[:-2, :-2])[0], across)).sum(0)
    return xp.where(left[1] < _SPANNED * left[0], 0, _FIRST_PERSISTENCE).astype(left.dtype)


def fit_cosines(observed: Observed, rows: Array, persistence: Array, pooled: bool) -> CosineFit:
    """Fit closed-up `rows`, (p + 1, T): the regressors, then the response."""
    p, dtype = len(rows) - 1, rows.dtype
    eps, count = xp.finfo(dtype).eps, xp.maximum(observed.rows, 1).astype(dtype)
    products, first = _cross_products(observed, rows)
    products = xp.moveaxis(products, 0, 2)
    by_lags = products.reshape((LAGS + 1) ** 2, BINS, -1)
    filled = observed.bins()[1].sum(axis=1, dtype=dtype)
    knots = cosines(p)
    basis = xp.asarray(np.stack([(knots[1:] + knots[:-1]) / 2, np.diff(knots, axis=0)], 1), dtype)
    k = xp.arange(K := knots.shape[1], dtype=dtype)
    basis = xp.where((k <= highest_cosine(count, p))[None, None], basis, 0)
    reach = xp.maximum((2 * count**0.5 + 6 * p) * BINS / count, 1.5)
    squares = xp.diagonal(products[0, 0, :, :p, :p], axis1=1, axis2=2)
    floor = 100 * eps * products[0, 0, :, -1, -1]  # the rounding of a sum of squares

    def local_mean(sums: Array) -> Array:
        both = smooth_over_bins(xp.stack([sums, filled], axis=1), reach)
        return ratio(both[:, 0], both[:, 1])

    def improve(state: CosineFit, lags: Array) -> tuple[CosineFit, None]:
        """One round: the paths given the errors' model, then that model given the paths."""
        trust = bin_weights(state.noise)
        pairs = xp.outer(state.errors.taps, state.errors.taps)
        filtered = dot(pairs.ravel(), by_lags.reshape(len(by_lags), -1)).reshape(products.shape[2:])
        # The first row is its own lags. It must count as a draw from the stationary law, or the
        # likelihood would grow without bound towards a unit root.
        extra = 1 / state.errors.variance - state.errors.taps.sum() ** 2
        filtered += xp.maximum(extra, 0) * first[:, :, None] * first[:, None]
        filtered *= trust[:, None, None]
        unit = dot(trust, squares)
        amplitudes, covariance, precision, pull, misfit = _posterior(filtered, basis, state.prior)
        ones = xp.ones((p, K - 1), dtype)
        evidence = Evidence(ones * k[None, 1:], ones, precision[:, 1:], pull[:, 1:] ** 2)
        information = filtered[:, :p, :p]
        level = xp.diagonal(information.sum(axis=0))
        prior = posterior_sizes(evidence, unit, level, count, pooled).variance

        # The expected cross-products of the errors: the residuals', plus the paths' covariance.
        path = einsum("ndk,jk->ndj", basis, amplitudes).reshape(BINS, -1)
        path = xp.concatenate([-path, xp.ones((BINS, 1), dtype)], axis=1)
        spread = einsum("ndjlm,nem->ndjel", einsum("ndk,jklm->ndjlm", basis, covariance), basis)
        spread = xp.pad(spread.reshape(BINS, 2 * p, 2 * p), ((0, 0), (0, 1), (0, 1)))
        second = (path[:, :, None] * path[:, None] + spread).reshape(1, BINS, -1)
        expected = (by_lags * second).sum(axis=2)
        errors = fit_autoregression(dot(expected, trust).reshape(pairs.shape), count, lags)
        innovations = dot(xp.outer(errors.taps, errors.taps).ravel(), expected)
        noise = local_mean(xp.maximum(innovations, floor))
        lost = local_mean((filtered * spread).sum(axis=(1, 2)) / trust)
        prior = xp.pad(prior, ((0, 0), (1, 0)))
        deviance = misfit - dot(filled, xp.log(trust))
        found = errors, noise, lost, prior, amplitudes, evidence, information, unit
        return CosineFit(*found, spread[:, :p, :p], deviance), None

    taps = xp.pad(xp.stack([xp.ones_like(persistence), -persistence]), (0, LAGS - 1))
    noise = local_mean(xp.maximum(dot(xp.outer(taps, taps).ravel(), by_lags[..., -1]), floor))
    prior = ratio(_FIRST_SIZE**2, dot(bin_weights(noise), squares)[:, None] * k[None] ** 2)
    one, unset = xp.ones((), dtype), partial(xp.zeros, dtype=dtype)
    start = CosineFit(
        Autoregression(taps, one / (1 - persistence**2), one, one),
        noise,
        unset(BINS),
        prior,
        unset((p, K)),
        Evidence(*[unset((p, K - 1))] * 4),
        unset((BINS, p, p)),
        unset(p),
        unset((BINS, p, p)),
        unset(()),
    )
    return scan(improve, start, xp.asarray(_ORDERS))[0]


def _cross_products(observed: Observed, rows: Array) -> tuple[Array, Array]:
    """For each bin and two lags, the products of x, x times the place in the bin, and y.

    Also those values themselves for the sample's first row, in its bin, with zeros elsewhere.
    """
    index, inside = observed.bins()
    by_row = rows.T

    def one(each: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        index, inside, middle = each
        index = xp.maximum(xp.stack([index - lag for lag in range(LAGS + 1)], axis=-1), 0)
        values = xp.where(inside[..., None, None], xp.take(by_row, index, axis=0, mode="clip"), 0)
        x, place = values[..., :-1], observed.place(index, rows.dtype)[..., None] - middle
        columns = xp.concatenate([x, x * place, values[..., -1:]], axis=-1)
        first = xp.where(index[..., 0, :1] == 0, columns[..., 0, 0, :], 0)
        return einsum("...ila,...imb->...lmab", columns, columns), first

    middles = xp.arange(BINS, dtype=rows.dtype)[:, None, None, None] + 0.5
    return map_rows(one, (index, inside, middles), index.shape[1] * 2 * len(rows) * (LAGS + 1))


def _posterior(filtered: Array, basis: Array, prior: Array) -> tuple[Array, ...]:
    """The amplitudes' mean and covariance; the data's precision and pull on each; the misfit."""
    p, K = prior.shape
    blocks = filtered[:, :-1, :-1].reshape(BINS, 2, p, 2, p)
    gram = einsum("ndk,ndjlm->jklm", basis, einsum("ndjel,nem->ndjlm", blocks, basis))
    gram = gram.reshape(p * K, p * K)
    score = einsum("ndk,ndj->jk", basis, filtered[:, :-1, -1].reshape(BINS, 2, p)).ravel()
    diagonal = ratio(1, prior).ravel() + 100 * xp.finfo(gram.dtype).eps * xp.diagonal(gram)
    factor = cholesky(gram + xp.diag(xp.where(diagonal > 0, diagonal, 1)))
    half = invert_lower_blocks(factor, p)
    covariance = dot(half.T, half)
    mean, variance = dot(covariance, score), xp.diagonal(covariance)
    precision = xp.maximum((covariance * gram).sum(axis=1), 0) / variance
    volume = 2 * xp.log(xp.diagonal(factor)).sum() + xp.log(xp.where(prior > 0, prior, 1)).sum()
    misfit = filtered[:, -1, -1].sum() - dot(score, mean) + volume
    mean, precision, pull = (each.reshape(p, K) for each in (mean, precision, mean / variance))
    return mean, covariance.reshape(p, K, p, K), precision, pull, misfit
