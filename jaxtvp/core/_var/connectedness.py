"""Diebold and Yilmaz's connectedness, and Barunik and Krehlik's split of it by frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from jaxtvp._engine import diagonal, transform, xp
from jaxtvp.core._var.impulses import Impulses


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
        whole = part = (theta**2).sum(axis=0)
        if self.periods:
            integrals = xp.asarray(band_integrals(self.horizon + 1, *self.periods), theta.dtype)
            part = (theta * transform(integrals, theta)).sum(axis=0)
        return part / whole.sum(axis=1, keepdims=True)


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
