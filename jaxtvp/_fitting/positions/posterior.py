"""The posterior of a path, from one noisy reading of it at each position.

The path is a constant, plus perhaps a random walk, plus perhaps a smooth curve, and the noise is a
first-order autoregression. In a basis of cosines all three have nearly independent amplitudes, so
the average over their sizes is a sum over a grid. A panel's readings may be few and nearly exact.
The model of a single regression, whose errors may have a unit root, would take their movement for
errors.
"""

from typing import NamedTuple

import numpy as np
import scipy  # its parts are slow to import, and load on use

from jaxtvp._fitting.positions.windows import window_sums
from jaxtvp.core._regression.kernels import Smoother

# The priors and factors were set on series of one coefficient, and not on the designs of the docs.
_PERSISTENCE, _ODDS = np.array([[-0.25, 0, 0.25, 0.5, 0.7, 0.85], [0.5, 4, 2, 1.5, 0.7, 0.15]])
_SIZES = 14  # of the walk, and of the curve
_CONSTANT, _WALK, _CURVE, _BOTH = 0.15, 0.4, 0.3, 0.1  # the odds of what the path holds
_BANDS = 200  # of frequencies, at most
QUIET_READINGS = 20  # on each side, that the noise's local size rests on
_DRAWN = 2**21  # values at a time


class Posterior(NamedTuple):
    """Of one path, over the n readings."""

    mean: np.ndarray  # (n,)
    amplitudes: np.ndarray  # (n,): the variance of each cosine's
    scale: np.ndarray  # (n,): what the local size of the noise multiplies the variance by
    persistence: float

    @staticmethod
    def of(readings: np.ndarray) -> "Posterior":
        n, waves = len(readings), scipy.fft.dct(readings - readings[0], norm="ortho")
        if not waves[1:].any():
            return Posterior(readings, np.zeros(n), np.ones(n), 0.0)
        power, copies = _banded(waves)
        noise, signal, level, prior = _spectra(copies, n)
        squares, logs = _likelihoods(power, copies, noise + signal)
        weights = np.exp(logs - logs.max()) * prior
        weights /= weights.sum()
        shares, sized = signal / (noise + signal), weights * squares / max(n - 3, 1)
        share, square = (np.tensordot(weights, each, 3) for each in (shares, shares**2))
        variance = np.tensordot(sized, shares * noise, 3) + (square - share**2) * power / copies
        mean = readings[0] + scipy.fft.idct(
            waves * np.append(1, share.repeat(copies)), norm="ortho"
        )
        amplitudes = np.append((sized * level).sum(), variance.repeat(copies))
        by_persistence = scipy.special.logsumexp(logs + np.log(prior), axis=(1, 2)) - np.log(_ODDS)
        persistence = _between_points(by_persistence)
        return Posterior(mean, np.maximum(amplitudes, 0), _local_size(readings - mean), persistence)

    @property
    def variance(self) -> np.ndarray:
        """(n,): it is greatest at the ends."""
        n = len(self.mean)
        turned = np.append(0, self.amplitudes[1:]) * np.exp(1j * np.pi * np.arange(n) / n)
        return np.maximum(self.amplitudes.mean() + np.fft.ifft(turned).real, 0) * self.scale

    def worst_errors(
        self, estimate: np.ndarray, unit: np.ndarray, count: int, seed: int, factor: float
    ) -> np.ndarray:
        """For each of so many drawn paths, the estimate's largest error, in the (n,) `unit`.

        The draws have `factor` times the posterior's variance.
        """
        rng, n, worst = np.random.default_rng(seed), len(self.mean), []
        for some in np.array_split(np.arange(count), min(count * n // _DRAWN + 1, count)):
            waves = rng.standard_normal((len(some), n)) * np.sqrt(factor * self.amplitudes)
            errors = (
                scipy.fft.idct(waves, norm="ortho") * np.sqrt(self.scale) + self.mean - estimate
            )
            worst.append((abs(errors) / np.where(unit > 0, unit, np.inf)).max(axis=1))
        return np.concatenate(worst)


def evidence_of_movement(readings: np.ndarray) -> np.ndarray:
    """For each of (k, n) series: minus the log of the posterior probability of a constant path."""
    power, copies = _banded(scipy.fft.dct(readings - readings[:, :1], norm="ortho"))
    noise, signal, _, prior = _spectra(copies, readings.shape[1])
    logs = _likelihoods(power, copies, noise + signal)[1] + np.log(prior)
    still = scipy.special.logsumexp(logs[..., 0, 0], axis=1)
    return scipy.special.logsumexp(logs, axis=(1, 2, 3)) - still


def _banded(waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squares of all cosines but the constant, summed in bands; and each band's count."""
    starts = np.unique(np.geomspace(1, waves.shape[-1], _BANDS, endpoint=False).astype(int))
    return np.add.reduceat(waves**2, starts, -1), np.diff(starts, append=waves.shape[-1])


def _likelihoods(
    power: np.ndarray, copies: np.ndarray, spectra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each spectrum, the standardised sum of squares, and the log likelihood at any scale."""
    squares = np.tensordot(power, 1 / spectra, (-1, -1))
    return squares, -(np.log(spectra) @ copies + copies.sum() * np.log(squares)) / 2


def _spectra(copies: np.ndarray, n: int) -> tuple[np.ndarray, ...]:
    """On a grid of persistence, walk and curve: the variances of the noise's and path's cosines.

    Also that of the noise's constant one, and the prior. A size of 1 makes the path's slowest
    cosine as large as that, and the greatest sizes swamp the noise of the fastest.
    """
    frequency = np.pi * (copies.cumsum() - (copies - 1) / 2) / n
    rho = _PERSISTENCE[:, None, None, None]
    noise, level = (1 - rho**2) / (1 - 2 * rho * np.cos(frequency) + rho**2), (1 + rho) / (1 - rho)
    decay = (np.sin(np.pi / n / 2) / np.sin(frequency / 2)) ** 2
    walk, curve = (np.append(0, np.geomspace(1, most, _SIZES)) for most in (10 * n**2, n**4 / 10))
    signal = level * (walk[:, None, None] * decay + curve[:, None] * decay**2)
    prior = np.full((_SIZES + 1, _SIZES + 1), _BOTH / _SIZES**2)
    prior[:, 0], prior[0], prior[0, 0] = _WALK / _SIZES, _CURVE / _SIZES, _CONSTANT
    return noise, signal, level[..., 0], prior * _ODDS[:, None, None]


def _between_points(logs: np.ndarray) -> float:
    """The mean persistence, from its log likelihoods on the grid."""
    fine = np.linspace(_PERSISTENCE[0], _PERSISTENCE[-1], 221)
    curve = np.polyval(np.polyfit(_PERSISTENCE, logs, len(logs) - 1), fine)
    return float(scipy.special.softmax(curve) @ fine)


def _local_size(noise: np.ndarray) -> np.ndarray:
    squares = local_mean(noise**2, max(QUIET_READINGS, 2 * len(noise) ** 0.5))
    return squares / squares.mean() if squares.any() else np.ones(len(noise))


def local_mean(values: np.ndarray, width: float) -> np.ndarray:
    """Over so many readings on each side."""
    total, count = window_sums(
        Smoother(), np.arange(len(values)), np.stack([values, np.ones(len(values))]), width
    )[0]
    return np.maximum(total / count, 0)
