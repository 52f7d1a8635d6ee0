"""What a path may look like, and what the evidence at each frequency makes of that.

A path is a sum of waves `sqrt(2) cos(pi k u)` over the sample, with independent amplitudes. It is
constant, or else of one of a few kinds, which differ in how the amplitudes fall with k.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import frozen, ratio, xp

# The prior was set by simulation, for bands that hold a faint walk and are narrow on a constant.
# A kind's amplitudes have variances in proportion to `(k**2 + corner**2) ** -power`.
KINDS = np.array(
    [  # the prior probability, the power and the corner; the rest is the probability of a constant
        [0.70, 1, 0],  # a random walk
        [0.10, 1, 12],  # a path that reverts to a mean
        [0.01, 2, 0],  # a smooth curve
        [0.01, 3, 5],  # a few smooth cycles
    ]
)
_, _POWER, _CORNER = KINDS.T[:, :, None]
_SMOOTH = KINDS[:, 1] > 1
_TOTAL = ((np.arange(1, 2000) ** 2 + _CORNER**2) ** -_POWER).sum(axis=1, keepdims=True)
# A path's size is the standard deviation of its movement, in standard errors of a constant. It is
# at least the first of these. Its prior density is flat up to about the second, and then falls.
LEAST_SIZE, USUAL_SIZE = 1.5, 12.0
_SHARPNESS = 5  # with which the centre turns from the mean to a constant, as that gets the likelier
_GRID = 28
_WAVES = 96  # that all coefficients share between them


class Evidence(NamedTuple):
    """Estimates of amplitudes, (p, F) each, in standard errors of a constant coefficient."""

    precision: Array  # zero where there is no estimate
    power: Array  # (estimate * precision)**2


class Bands(NamedTuple):
    """The mean squares of the estimates in B bands of high frequencies, in the same unit."""

    k: Array  # (B,)
    copies: Array  # (B,): the independent estimates in each
    power: Array  # (p, B)
    noise: Array  # (p, B): the most of it that the errors can explain
    gain: Array  # (p, 1): what uneven information multiplies a path's own power by


class Sizes(NamedTuple):
    """Prior variances of the amplitudes, (p, F), that do what the mixture of priors does."""

    centring: Array  # these give the posterior's centre
    spreading: Array  # and these its spread
    spectrum: Array  # (p, B): the mean variance in each band
    moving: Array  # (p,): the probability that the coefficient moves


def wave_count(p: int) -> int:
    """The constant, the cosines and two end corrections. More coefficients get fewer each."""
    return int(np.clip(_WAVES // p, 16, 48))


def waves(times: Array, highest: Array, count: int) -> Array:
    """(n, count) waves at these times. Cosines past the `highest` are zero.

    A smooth path that ends on a slope would need very many cosines. So the last two waves are all
    the later odd ones, and all the even ones, as a line and a parabola have them.
    """
    k, u = xp.arange(count - 2, dtype=times.dtype)[None], times[:, None]
    cosines = xp.where(k <= highest, xp.cos(np.pi * u * k) * xp.where(k > 0, 2**0.5, 1), 0)
    whole = xp.concatenate([0.5 - u, (u - 0.5) ** 2 - 1 / 12], 1) * (np.pi**2 / 8**0.5)
    parts = [xp.where(k % 2 == odd, ratio(cosines, k**2), 0).sum(axis=1) for odd in (1, 0)]
    ends = (whole - xp.stack(parts, 1)) * xp.sqrt(6 * (highest + 0.5) ** 3)
    return xp.concatenate([cosines, ends], axis=1)


def _shapes(k: Array) -> Array:
    """(kinds, F) variances of the amplitudes, for a size of 1."""
    power, corner, total = (xp.asarray(each, k.dtype) for each in (_POWER, _CORNER, _TOTAL))
    return (k[None] ** 2 + corner**2) ** -power / total


def wave_shapes(highest: Array, count: int) -> Array:
    """`_shapes` for all the waves but the constant. A smooth path has more of the last two."""
    smooth = xp.asarray(_SMOOTH[:, None])
    beyond = _shapes(highest[None] + 1)
    ends = xp.where(smooth, beyond[2:3] * (highest + 1) / 6, beyond / 2)
    return xp.concatenate([_shapes(xp.arange(1, count - 2, dtype=highest.dtype)), ends, ends], 1)


def size_density(size: Array) -> Array:
    """The prior density of the log of a moving path's size."""
    return 0.43 * (size / USUAL_SIZE) / (1 + (size / USUAL_SIZE) ** 1.5)  # it integrates to 1


def shrinking_prior(shapes: Array, evidence: Evidence) -> Array:
    """(p, F) prior variances that shrink each estimate as far as the mixture of priors does."""
    mixture = _Mixture.of(shapes, evidence, None)
    return mixture.mean(mixture.shrunk) / mixture.noise_share


def posterior_sizes(shapes: Array, evidence: Evidence, bands: Bands) -> Sizes:
    """The normal priors whose posterior has the mixture's centre, and its spread about that.

    The centre is the mean when a smooth path is as likely as a rough one, unless a constant is the
    likelier. It is then nearer to the constant.
    """
    mixture = _Mixture.of(shapes, evidence, bands)
    shrunk, noise, still = mixture.mean(mixture.shrunk), mixture.noise_share, mixture.still
    even = mixture.at_even_odds()
    lean = (1 - still) ** (_SHARPNESS - 1) / ((1 - still) ** _SHARPNESS + still**_SHARPNESS)
    lean = xp.minimum(lean, 1)
    centre = lean * even.mean(mixture.shrunk)
    doubt = mixture.mean((mixture.shrunk - centre[:, None, None]) ** 2) + still * centre**2
    doubt *= evidence.power
    return Sizes(
        centre / (1 - lean + lean * even.noise_share),
        (shrunk + doubt) / xp.maximum(noise - doubt * evidence.precision, noise / 4),
        mixture.mean(mixture.size**2 * _shapes(bands.k)[None, :, None]),
        1 - still[:, 0],
    )


class _Mixture(NamedTuple):
    """The posterior over the kinds of path and a grid of sizes: (p, kinds, grid, 1 or F) each."""

    size: Array
    weights: Array
    still: Array  # (p, 1): the rest of the weight, which is that of a constant
    kept: Array  # the share of an estimate that is put down to noise
    shrunk: Array  # the posterior variance of an amplitude

    @staticmethod
    def of(shapes: Array, evidence: Evidence, bands: Bands | None) -> "_Mixture":
        # The grid reaches past any size that the slowest waves or the fastest suggest.
        seen = ratio(evidence.power, evidence.precision * xp.maximum(evidence.precision, 0.01))
        top = 100 + 10 * xp.sqrt(1 + (seen / shapes[:1])[:, :8].max(axis=1))
        if bands is not None:
            excess = xp.maximum(bands.power - 2 * bands.noise, 0) / _shapes(bands.k)[:1]
            top = xp.maximum(top, xp.sqrt(1 + excess.max(axis=1)))
        spacing = xp.log(top / LEAST_SIZE)[:, None, None, None] / _GRID
        steps = xp.arange(_GRID, dtype=shapes.dtype)[None, None, :, None] + 0.5
        size = LEAST_SIZE * xp.exp(spacing * steps)
        odds = xp.asarray(KINDS[:, 0] / (1 - KINDS[:, 0].sum()), size.dtype)[None, :, None, None]
        prior = odds * spacing * size_density(size)

        precision, power = (each[:, None, None] for each in evidence)
        variance = size**2 * shapes[None, :, None]
        kept = 1 / (1 + variance * precision)
        shrunk = variance * kept
        logs = xp.log(prior) + (xp.log(kept) + shrunk * power).sum(axis=3, keepdims=True) / 2
        if bands is not None:
            spectrum = size**2 * _shapes(bands.k)[None, :, None]
            logs += _band_likelihood(bands, spectrum) - _band_likelihood(bands, 0 * size[:, :, :1])
        peak = xp.maximum(frozen(logs).max(axis=(1, 2), keepdims=True), 0)
        weights, still = xp.exp(logs - peak), xp.exp(-peak)
        total = weights.sum(axis=(1, 2), keepdims=True) + still
        return _Mixture(size, weights / total, (still / total)[:, 0, 0], kept, shrunk)

    def at_even_odds(self) -> "_Mixture":
        """The same chance of movement, with the smooth kinds as likely a priori as the rough ones.

        A band must hold a walk that looks smooth, but a best guess need not take it for one.
        """
        totals = np.where(_SMOOTH, KINDS[_SMOOTH, 0].sum(), KINDS[~_SMOOTH, 0].sum())
        weights = self.weights / xp.asarray(totals, self.size.dtype)[None, :, None, None]
        before, after = (each.sum(axis=(1, 2), keepdims=True) for each in (self.weights, weights))
        return self._replace(weights=weights * ratio(before, after))

    def mean(self, values: Array) -> Array:
        """That of values which are zero for a constant."""
        return (self.weights * values).sum(axis=(1, 2))

    @property
    def noise_share(self) -> Array:
        return self.mean(self.kept) + self.still


def band_totals(bands: Bands, spectrum: Array) -> Array:
    """The mean square that this (p, ..., B) spectrum implies for each band.

    The errors' fitted autoregression takes up fast drift, so their true share may be less.
    """
    inner = (slice(None), *[None] * (spectrum.ndim - 2))
    own, noise = bands.gain[inner] * spectrum, bands.noise[inner]
    return xp.clip(bands.power[inner], own + noise / 4, own + noise)


def _band_likelihood(bands: Bands, spectrum: Array) -> Array:
    totals = band_totals(bands, spectrum)
    terms = xp.log(xp.where(totals > 0, totals, 1)) + ratio(bands.power[:, None, None], totals)
    return -(bands.copies[None, None, None] * terms).sum(axis=3, keepdims=True) / 2
