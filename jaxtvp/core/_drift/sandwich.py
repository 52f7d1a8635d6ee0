"""The variance of a weighted sum of the errors, without trusting the model of their variance."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import dot, ratio, root, xp
from jaxtvp.core._drift.autoregression import Autoregression, fit_autoregression, lag_products
from jaxtvp.core._drift.streams import Streams

_LEAST_ORDER = 1.6  # the unknown variance costs degrees of freedom too
_OWN_ROWS = 10  # effective rows at which their own squares and the local variance count equally


class Errors(NamedTuple):
    """The errors over the closed-up dates, in the order of time."""

    autoregression: Autoregression
    innovations: Array  # (R, G), scaled up for what the paths absorbed
    noise: Array  # (R, G): their local variance


class Sandwich(NamedTuple):
    """Of the p sums `(pull * errors).sum()`."""

    covariance: Array  # (p, p)
    excess: Array  # (p,): its diagonal, over what the model of the variance implies
    dof: Array  # (p,): the degrees of freedom that estimating the autoregression leaves
    spectrum: Array  # (p, F): the mean square of the sums' Fourier transform


def sandwich(streams: Streams, errors: Errors, pull: Array) -> Sandwich:
    """For a (p, R, G) `pull`. The streams of a date are one cluster.

    Each innovation counts at its own size, so the errors may be larger where a regressor is. Where
    few rows decide a sum, as for a short dummy, the local variance takes over.
    """
    size, p, noise = streams.observed.fourier_size, len(pull), errors.noise
    filters = xp.fft.rfft(errors.autoregression.taps, size)
    # What each innovation adds to the sums. Those from before the sample wrap round to the end.
    # It is the errors over their local size that persist, so an outlier does not carry far.
    waves = xp.fft.rfft(pull * root(noise)[None], size)
    usual = xp.fft.irfft(waves / filters.conj()[None], size)
    sizes = xp.pad(ratio(errors.innovations, root(noise)), ((0, 0), (0, size - noise.shape[1])))
    before = xp.arange(size, dtype=xp.int32)[None] >= streams.observed.total
    own = (usual * xp.where(before, 1, sizes)[None]).sum(axis=1)
    model, parts = dot(usual.reshape(p, -1), usual.reshape(p, -1).T), (usual**2).sum(axis=1)
    rows = ratio(1, (ratio(parts, parts.sum(axis=1, keepdims=True)) ** 2).sum(axis=1))
    share = ratio(xp.maximum(rows - 1, 0), rows - 1 + _OWN_ROWS)
    covariance = dot(own, own.T) * root(xp.outer(share, share))
    covariance += model * root(xp.outer(1 - share, 1 - share))
    excess = xp.maximum(ratio(xp.diagonal(covariance), xp.diagonal(model)), 0.1)

    autocovariance = xp.fft.irfft(1 / _squared(filters), size)
    products = xp.fft.irfft(_squared(waves), size)
    products = (products * autocovariance[None]).sum(axis=1)
    # By the delta method, the log of an AR(1)'s long-run variance has variance 4 inflation / rows.
    inflation = xp.maximum(ratio(xp.diagonal(model), products[:, 0]), 1)
    order = xp.maximum(errors.autoregression.order.max(), _LEAST_ORDER)
    dof = (streams.dates - 3) / (2 * order * inflation)
    return Sandwich(covariance, excess, xp.maximum(dof, 2), xp.fft.rfft(products).real)


def along_a_variable(
    streams: Streams, white: Errors, pull: Array, places: Array
) -> tuple[Errors, Sandwich]:
    """The errors in time, which in the variable's order were taken as `white`, and the sandwich.

    Its `excess` is that of the slowest waves along the variable, which persistence in time
    inflates only as far as the variable itself persists.
    """
    order, count = streams.in_time, streams.dates[None]
    resid, noise = white.innovations[:, order], white.noise[:, order]
    products = lag_products(resid * root(ratio(1, noise)), streams.lags)
    fitted = fit_autoregression(products, count, 1 - 1 / count)
    errors = Errors(fitted, fitted.whiten(resid), noise / fitted.variance[:, None])
    excess, weights = xp.zeros(len(pull)), (pull * streams.rows[:-1]).sum(axis=1)
    for k in (1, 2):
        wave = xp.cos(np.pi * k * places)
        turned = pull * (wave[None] - dot(weights, wave)[:, None])[:, None]
        variance = xp.diagonal(sandwich(streams, errors, turned[..., order]).covariance)
        excess += ratio(variance, (turned**2 * white.noise[None]).sum(axis=(1, 2))) / 2
    level = sandwich(streams, errors, pull[..., order])
    least = 0.5 if streams.noise.overlap is None else overlap_excess(streams)
    return errors, level._replace(excess=xp.maximum(excess, least))


def overlap_excess(streams: Streams) -> Array:
    """(p,): what an overlap multiplies the variances of the constant fit's scores by."""
    size, reach = 2 * streams.observed.fourier_size, streams.noise.overlap + 1
    scores = xp.fft.rfft((streams.rows[:-1] * streams.rows[-1:]).sum(axis=1), size)
    products = xp.fft.irfft(_squared(scores), size)
    total = dot(products, (xp.arange(size, dtype=xp.int32) < reach).astype(products.dtype))
    return xp.clip(2 * ratio(total, products[:, 0]) - 1, 1, reach)


def student_stretch(z: Array | float, dof: Array) -> Array:
    """Student's quantile over the normal's z, by Wallace's (1959) formula, which errs wide."""
    return xp.sqrt(dof * xp.expm1((z * (8 * dof + 3) / (8 * dof + 1)) ** 2 / dof)) / z


def _squared(waves: Array) -> Array:
    return waves.real**2 + waves.imag**2
