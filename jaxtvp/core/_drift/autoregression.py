"""Autoregressive errors: their fit, their filter and its inverse, and their spectrum."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import combine, lagged, ratio, recur, scan, sigmoid, xp

LAGS = 4  # the highest order


class Autoregression(NamedTuple):
    """`sum_l taps[l] e[t - l]` is white noise. Variances are per unit of that noise's."""

    taps: Array  # (LAGS + 1,), the first of which is 1
    variance: Array  # of e
    persistence: Array  # its first autocorrelation
    order: Array  # the number of lags that the data support, not a whole number

    def whiten(self, errors: Array) -> Array:
        """The innovations of a (..., T) series, whose first value is scaled to count as one."""
        total = sum((self.taps[lag] * lagged(errors, lag) for lag in range(1, LAGS + 1)), errors)
        return total / self._start(total)

    def colour(self, innovations: Array) -> Array:
        """The inverse of `whiten`, for one series."""
        return recur(self.taps, innovations * self._start(innovations))

    def _start(self, like: Array) -> Array:
        first = xp.broadcast_to(xp.arange(like.shape[-1], dtype=xp.int32) == 0, like.shape)
        return xp.where(first, xp.sqrt(self.variance), 1)

    def spectrum(self, frequency: Array) -> Array:
        """At each frequency, in radians a row, the ratio of e's spectrum to the innovations'."""
        real, imaginary = (
            combine([wave(lag * frequency) for lag in range(LAGS + 1)], self.taps)
            for wave in (xp.cos, xp.sin)
        )
        return 1 / xp.maximum(real**2 + imaginary**2, xp.finfo(real.dtype).eps ** 2)

    def degrees_of_freedom(self, rows: Array, frequency: Array) -> Array:
        """Those of the estimated spectrum at a low frequency.

        By the delta method, the log of an AR(1) spectrum at 0 has variance 4 * inflation / rows.
        """
        inflation = self.spectrum(frequency[None])[0] / self.variance
        return rows / (2 * self.order * inflation)


def fit_autoregression(
    products: Array, count: Array, lags: Array | int = LAGS, bias: Array | float = 0.0
) -> Autoregression:
    """Burg's method on `products[l, m] = sum_t e[t - l] e[t - m]`, from `count` rows.

    The first partial autocorrelation r is always kept, and raised by `bias * (1 + r)`. Each later
    one, up to `lags`, is shrunk by its Akaike weight against being zero. So the
    order follows the data, and the result is stationary and continuous in them.
    """
    count = xp.maximum(count, 2)

    def add_lag(filters: Array, lag: Array) -> tuple[Array, Array]:
        pair = xp.stack([filters[0], lagged(filters[1], 1)])
        moments = (pair[:, None, :, None] * products[None, None] * pair[None, :, None]).sum((2, 3))
        partial = ratio(2 * moments[0, 1], moments[0, 0] + moments[1, 1])
        odds = count * partial**2 / 2 - 1
        support = xp.where(lag == 1, 1, xp.where(lag <= lags, sigmoid(odds), 0))
        partial = support * partial + xp.where(lag == 1, bias * (1 + partial), 0)
        partial = xp.clip(partial, 1 / count - 1, 1 - 1 / count)
        return pair - partial * pair[::-1], xp.stack([partial, support])

    start = xp.eye(LAGS + 1, dtype=products.dtype)[np.array([0, 0])]
    filters, steps = scan(add_lag, start, xp.arange(1, LAGS + 1, dtype=xp.int32))
    partial, support = steps.T
    return Autoregression(filters[0], 1 / (1 - partial**2).prod(), partial[0], support.sum())
