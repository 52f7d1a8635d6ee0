"""The joint posterior of all the coefficients at all dates."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import cholesky, dot, pick, root, transform, xp
from jaxtvp.core._drift.sandwich import Errors
from jaxtvp.core._drift.streams import Observed

_LEAST_MOVING = 0.02  # a probability


class Steps(NamedTuple):
    """The law of m jumps in k paths over G dates."""

    done: Array  # (m, G): the probability that each has happened
    sizes: Array  # (k, m)
    factor: Array  # (k, n, G): what errors in the sizes do is this times n standard normals

    @property
    def mean(self) -> Array:
        return dot(self.sizes, self.done)

    @property
    def halves(self) -> Array:
        """(k, n + m, G), whose products are each date's covariance. The dates are uncertain too."""
        dated = self.sizes[..., None] * root(self.done * (1 - self.done))[None]
        return xp.concatenate([self.factor, dated], axis=1)

    def combined(self, change: Any) -> "Steps":
        return Steps(self.done, transform(change, self.sizes), transform(change, self.factor))

    def deviation(self, normals: Any) -> Array:
        """From (..., n + 2 m) standard normals, of which two make a uniform one for a date."""
        sizes, dates = xp.split(normals, [self.factor.shape[1]], axis=-1)
        uniform = xp.exp(-(dates[..., ::2] ** 2 + dates[..., 1::2] ** 2) / 2)
        later = (self.done > uniform[..., None]) - self.done
        return xp.moveaxis(dot(sizes, self.factor), 0, -2) + dot(self.sizes, later)


class Posterior(NamedTuple):
    """A normal law of k paths over G dates.

    Its slow part is linear between knots. Its fast part comes from p independent sources.
    """

    mean: Array  # (k, G)
    factor: Array  # (k, n, knots): the slow part is this times n standard normals
    knot: Array  # (G,): the one before each date
    share: Array  # (G,): of the way to the next
    loadings: Array  # (k, p): on the sources
    spectrum: Array  # (p, F): the share of a source's variance at each frequency
    fast: Array  # (p, G): that variance, which grows away from the observed dates
    rate: Array  # (p,): what one more step adds to it
    moving: Array  # (p,): the probability that each source moves at all
    observed: Observed
    errors: Errors
    scale: Array  # (G,): what the errors were multiplied by
    rounds: Any  # the `Round` of the centred regressors, from which a search for jumps starts
    steps: Steps | None = None  # the jumps, which the mean includes

    @property
    def variance(self) -> Array:
        """(k, G)."""
        slow = between((self.factor**2).sum(axis=1), self.knot, self.share)
        jumps = 0 if self.steps is None else (self.steps.halves**2).sum(axis=1)
        return slow + dot(self.loadings**2, self.fast) + jumps

    def variance_at(self, dates: Any, x: Any) -> Array:
        """(n,): that of `x' b`, for (n, k) x at these dates."""
        ends = xp.einsum("ank,bnk->kab", *[self.factor] * 2)
        low, high = (xp.einsum("ia,iab,ib->i", x, ends[self.knot[dates] + k], x) for k in (0, 1))
        fast = (dot(x, self.loadings) ** 2 * self.fast[:, dates].T).sum(axis=1)
        if self.steps is not None:
            fast += (xp.einsum("ia,ani->in", x, self.steps.halves[..., dates]) ** 2).sum(axis=1)
        return low + (high - low) * self.share[dates] + fast

    def combined(self, change: Any) -> "Posterior":
        """That of `change @` the paths."""
        mean, factor, loadings = (
            transform(change, each) for each in (self.mean, self.factor, self.loadings)
        )
        steps = self.steps and self.steps.combined(change)
        return self._replace(mean=mean, factor=factor, loadings=loadings, steps=steps)

    def with_steps(self, steps: Steps | None) -> "Posterior":
        """With these jumps in place of its own."""
        old, new = (0 if each is None else each.mean for each in (self.steps, steps))
        return self._replace(mean=self.mean - old + new, steps=steps)

    def extremes(self, tail: float) -> tuple["Posterior", "Posterior"]:
        """With each jump at the date that puts the paths lowest, and then highest.

        Dates that have less than this `tail` of its probability beyond them do not count.
        """
        if (steps := self.steps) is None:
            return self, self
        done = xp.stack([steps.done > tail, steps.done >= 1 - tail]) - steps.done[None]
        moves = steps.sizes[None, :, :, None] * done[:, None]
        dated = self._replace(steps=steps._replace(sizes=0 * steps.sizes))
        low, high = (self.mean + each.sum(axis=1) for each in (moves.min(0), moves.max(0)))
        return dated._replace(mean=low), dated._replace(mean=high)

    def widened(self, times: float) -> "Posterior":
        steps = self.steps and self.steps._replace(factor=times * self.steps.factor)
        return self._replace(factor=times * self.factor, fast=times**2 * self.fast, steps=steps)

    def stretched(self, stretch: Array) -> "Posterior":
        """With each source's movement about its level so many times as uncertain."""
        loadings, level = self.loadings * stretch[None], self.factor.mean(axis=2, keepdims=True)
        scale = abs(self.loadings).max(axis=1, keepdims=True)  # that of each path's units
        scale = xp.where(scale > 0, scale, 1)
        change = dot(loadings, xp.linalg.pinv(self.loadings / scale) / scale.T)
        return self._replace(
            factor=level + transform(change, self.factor - level), loadings=loadings
        )

    def given_movement(self, times: float = 1.0) -> "Posterior":
        """With each source's spread so many `times` what it would be, were it known to move."""
        return self.stretched(times / xp.sqrt(xp.maximum(self.moving, _LEAST_MOVING)))

    def with_error(self, covariance: Array, cycles: float = 0.0) -> "Posterior":
        """With one more error: the same at every date, or a wave of so many `cycles`."""
        dtype, variance = self.factor.dtype, xp.diagonal(covariance)
        jitter = xp.where(variance > 0, 100 * xp.finfo(dtype).eps * variance, 1)
        half = xp.where(variance[:, None] > 0, cholesky(covariance + xp.diag(jitter)), 0)
        wave = np.cos(2 * np.pi * cycles * np.linspace(0, 1, self.factor.shape[2]))
        more = half[..., None] * xp.asarray(wave / np.sqrt(np.mean(wave**2)), dtype)[None, None]
        return self._replace(factor=xp.concatenate([self.factor, more], axis=1))

    @property
    def draw_size(self) -> int:
        """The standard normals behind one draw."""
        jumps = 0 if self.steps is None else self.steps.factor.shape[1] + 2 * len(self.steps.done)
        return self.factor.shape[1] + len(self.spectrum) * self.observed.fourier_size + jumps

    def deviation(self, normals: Any) -> Array:
        """(..., k, G) draws less the mean, from (..., draw_size) standard normals."""
        count, size, lead = self.factor.shape[1], self.observed.fourier_size, normals.shape[:-1]
        spectrum, sd = (
            xp.broadcast_to(root(each), (*lead, *each.shape))
            for each in (self.spectrum * size / 2, self.fast)
        )
        last = count + len(self.spectrum) * size
        waves = xp.fft.rfft(normals[..., count:last].reshape(*lead, -1, size))
        fast = self.observed.spread(xp.fft.irfft(waves * spectrum.astype(waves.dtype), size)) * sd
        slow = xp.moveaxis(dot(normals[..., :count], self.factor), 0, -2)
        jumps = 0 if self.steps is None else self.steps.deviation(normals[..., last:])
        return between(slow, self.knot, self.share) + dot(self.loadings, fast) + jumps


def between(values: Array, knot: Array, share: Array) -> Array:
    """The (..., n) values at this `share` of the way from a `knot` to the next."""
    return pick(values, knot) + pick(xp.diff(values), knot) * share[(None,) * (values.ndim - 1)]
