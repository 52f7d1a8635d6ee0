"""Diebold and Yilmaz's connectedness, and Barunik and Krehlik's split of it by frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import diagonal, jit_public, transform, xp
from jaxtvp.core._var.impulses import Impulses, checked_responses, require_horizon


@jit_public("lags", "horizon")
def connectedness(params: ArrayLike, sigma: ArrayLike, lags: int, horizon: int = 10) -> Array:
    """Compute Diebold and Yilmaz's table of spillovers at every date.

    Args:
        params, sigma, lags: A VAR's paths, as for `impulse_responses`.
        horizon: The steps ahead of the forecast whose error is shared out. It is static.

    Returns:
        A (T, k, k) array in percent. Entry (i, j) is the share of series i's forecast error
        variance that is due to shocks to j, so each row adds up to 100. The total connectedness is
        100 less the mean of the diagonal. It is NaN where `impulse_responses` is.

    >>> params, sigma = np.zeros((1, 2, 3)), np.array([[[1.0, 0.5], [0.5, 1.0]]])
    >>> core.connectedness(params, sigma, 1)[0].round().tolist()
    [[80.0, 20.0], [20.0, 80.0]]
    """
    require_horizon(horizon, 1)
    return 100 * checked_responses(Spillovers(lags, horizon - 1, "generalised"), params, sigma)


@dataclass(frozen=True)
class Spillovers(Impulses):
    """The (k, k, T) table of variance shares, from generalised responses at these horizons.

    With `periods`, it is the part of each share that is due to cycles of so many rows.
    """

    periods: tuple[float, float] | None = None

    def cells(self, k: int) -> int:
        return k * k

    def of(self, slopes: Array, factor: Array) -> Array:
        theta = super().of(slopes, factor)
        known = xp.isfinite(theta).all(axis=(0, 1, 2))[None, None]
        theta = xp.where(known[None], theta, 1)  # or NaN would reach the other dates' derivatives
        whole = part = (theta**2).sum(axis=0)
        if self.periods:
            integrals = xp.asarray(band_integrals(self.horizon + 1, *self.periods), theta.dtype)
            part = (theta * transform(integrals, theta)).sum(axis=0)
        return xp.where(known, part / whole.sum(axis=1, keepdims=True), xp.nan)


@dataclass(frozen=True)
class Margins(Spillovers):
    """(1 + k, T): the table's total connectedness, and then each series' net, in percent."""

    def cells(self, k: int) -> int:
        return 1 + k

    def limits(self, lower: Any, upper: Any, median: Any, centre: Any) -> np.ndarray:
        """Noise inflates the shares between series once in the centre, and again in a draw.

        Drift that the centre misses would offset one of the two, so the interval spans both cases.
        """
        once, twice = median - centre, 2 * (median - centre)
        return np.array([lower - np.maximum(once, twice), upper - np.minimum(once, twice)])

    def of(self, slopes: Array, factor: Array) -> Array:
        table = 100 * super().of(slopes, factor)
        given, received = table.sum(axis=0), table.sum(axis=1)
        return xp.concatenate([(received - diagonal(table)).mean(axis=0)[None], given - received])


def band_integrals(horizons: int, shortest: float, longest: float) -> np.ndarray:
    """Entry (a, b) integrates `cos((a - b) w) / pi` over the band, where `w = 2 pi / period`.

    Its quadratic form in the responses is the exact integral of their squared Fourier transform.
    """
    apart = np.subtract.outer(np.arange(horizons), np.arange(horizons))
    high, low = min(2 / shortest, 1), 2 / longest
    return high * np.sinc(high * apart) - low * np.sinc(low * apart)
