"""Autoregressive errors, one series for each stream: their fit, their filter and its inverse."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import convolve, einsum, lagged, ratio, recur, sigmoid, xp

LAGS = 4  # the highest order


class Autoregression(NamedTuple):
    """`sum_l taps[r, l] e[r, t - l]` is white noise. Variances are per unit of that noise's."""

    taps: Array  # (R, lags + 1), the first of which is 1
    variance: Array  # (R,): of e
    persistence: Array  # (R,): its first autocorrelation
    order: Array  # (R,): the number of lags that the data support, not a whole number

    @property
    def inflation(self) -> Array:
        """(R,): the long-run variance of e, over that of white noise of its size."""
        return 1 / (self.taps.sum(axis=-1) ** 2 * self.variance)

    def whiten(self, errors: Array) -> Array:
        """The innovations of (..., R, T) series, whose first value is scaled to count as one."""
        return self._at_start(convolve(self.taps, errors), self.variance**-0.5)

    def colour(self, innovations: Array) -> Array:
        """The inverse of `whiten`."""
        shocks = xp.moveaxis(self._at_start(innovations, self.variance**0.5), -2, 0)
        return xp.stack([recur(*each) for each in zip(self.taps, shocks, strict=True)], axis=-2)

    @staticmethod
    def _at_start(series: Array, factor: Array) -> Array:
        first = xp.arange(series.shape[-1], dtype=xp.int32) == 0
        return series * xp.broadcast_to(xp.where(first[None], factor[:, None], 1), series.shape)


def fit_autoregression(
    products: Array, count: Array, most: Any, lags: Any = LAGS, bias: Any = 0.0
) -> Autoregression:
    """Burg's method on `products[r, l, m] = sum_t e[r, t - l] e[r, t - m]`, from `count` rows.

    The first partial autocorrelation r is always kept, raised by `bias * (1 + r)`. Each later one,
    up to `lags`, is shrunk by its Akaike weight against being zero, so the order follows the data.
    None may pass `most`. The result is stationary, and continuous in the data.
    """
    count, size = xp.maximum(count, 2), products.shape[-1]
    filters = xp.broadcast_to(xp.eye(1, size, dtype=products.dtype), (2, len(products), size))
    variance, order, first = 1 + 0 * count, 0 * count, 0 * count
    for lag in range(1, min(size, lags + 1) if isinstance(lags, int) else size):
        filters = xp.stack([filters[0], lagged(filters[1], 1)])  # forward and backward
        halves = (filters[:, :, None] * products[None]).sum(axis=3)
        moments = (halves[:, None] * filters[None]).sum(axis=3)
        partial = ratio(2 * moments[0, 1], moments[0, 0] + moments[1, 1])
        support = xp.where(lag <= lags, sigmoid(count * partial**2 / 2 - 1), 0) if lag > 1 else 1
        partial = support * partial if lag > 1 else partial + bias * (1 + partial)
        partial = xp.clip(partial, 1 / count - 1, most)
        filters = filters - partial[None, :, None] * filters[::-1]
        variance, order = variance / (1 - partial**2), order + support
        first = partial if lag == 1 else first
    return Autoregression(filters[0], variance, first, order)


def lag_products(series: Array, lags: int) -> Array:
    """What `fit_autoregression` takes, from the autocovariances of (R, T) series."""
    length = series.shape[-1]
    pairs = ((series[:, lag:], series[:, : max(length - lag, 0)]) for lag in range(lags + 1))
    products = xp.stack([einsum("rt,rt->r", *pair) for pair in pairs], axis=1)
    return products[:, abs(np.subtract.outer(*[np.arange(lags + 1, dtype=np.int32)] * 2))]
