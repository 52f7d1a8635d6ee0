"""Movement that is faster than the last wave, read off the spectrum of the residuals' scores."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import pick, ratio, segment_sums, xp
from jaxtvp.core._drift.prior import Bands, band_totals
from jaxtvp.core._drift.streams import BINS, Streams

_BAND_COUNT = 30.0  # the most that a band of frequencies counts for, as no model is exact


class Fast(NamedTuple):
    """The scores at F frequencies, and in bands of half an octave."""

    waves: Array  # (p, F)
    band: Array  # (F,): 0 for a frequency that is not fast
    bands: Bands

    @staticmethod
    def of(
        streams: Streams, highest: Array, pull: Array, resid: Array, noise: Array, unit: Array
    ) -> "Fast":
        """`noise` is the (p, F) spectrum that errors alone would give, and `unit` is (p,)."""
        size, count = streams.observed.fourier_size, streams.dates
        waves = xp.fft.rfft((pull * resid[None]).sum(axis=1), size)
        k = xp.arange(size // 2 + 1, dtype=count.dtype) * 2 * count / size
        # Along a variable, rows may share a value, and a curve is taken to have no fast part.
        fast, number = (k > highest + 0.5) & (streams.in_time is None), 2 * size.bit_length() - 2
        band = 1 + 2 * xp.log2(xp.maximum(k / (highest + 0.5), 1))
        band = xp.where(fast, xp.minimum(band, number - 1), 0).astype(xp.int32)
        terms = xp.stack([xp.ones_like(k), ratio(1, k**2)]), waves.real**2 + waves.imag**2, noise
        sums = segment_sums(xp.where(fast[None], xp.concatenate(terms), 0), band, number)
        means, copies = ratio(sums[1:], sums[:1]), sums[0] * 2 * count / size
        power, noise = (ratio(each, unit[:, None]) for each in xp.split(means[1:], 2))

        index, inside = streams.observed.bins()
        weights = pick((pull * streams.rows[:-1]).sum(axis=1), index)
        share = xp.where(inside[None], weights, 0).sum(axis=2)
        gain = xp.maximum(BINS * (share[:, 1:] * share[:, :-1]).sum(axis=1, keepdims=True), 1)
        middles = xp.where(copies > 0, means[0], 1) ** -0.5
        bands = Bands(middles, xp.minimum(copies, _BAND_COUNT), power, noise, gain)
        return Fast(xp.where(unit[:, None] > 0, waves, 0), band, bands)

    def filtered(self, count: Array, spectrum: Array) -> tuple[Array, Array, Array]:
        """Wiener's filter, for a path with this (p, B) `spectrum`, in the bands' unit.

        The results are the fast part's mean over the places; the (p, F) variances that each
        frequency leaves in it; and (p, 1), the variance that a unit of unobserved time adds.
        """
        size, real = 2 * (len(self.band) - 1), self.bands.copies[None] > 0
        gain = xp.where(real, ratio(spectrum, band_totals(self.bands, spectrum)), 0)
        left = xp.where(real, spectrum * (1 - gain), 0) * 2 * count / size
        mean = xp.fft.irfft(self.waves * pick(gain, self.band).astype(self.waves.dtype), size)
        rate = xp.where(real, spectrum * (np.pi * self.bands.k[None]) ** 2, 0)
        return count * mean, pick(left, self.band), rate.max(axis=1, keepdims=True)
