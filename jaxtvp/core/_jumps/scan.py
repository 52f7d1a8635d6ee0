"""The evidence for a step at every date, given the model's drift and errors.

A step is a regressor that is switched on from some date. So what the likelihood needs of it is a
sum over the dates from there on, and reverse cumulative sums give those of all dates at once.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxtvp._engine import lagged
from jaxtvp.core._drift.model import less_constant_fit
from jaxtvp.core._drift.posterior import between
from jaxtvp.core._drift.prior import wave_shapes
from jaxtvp.core._drift.rounds import Gaussian, Round, bin_rows, bin_weights, fit_rounds, units
from jaxtvp.core._drift.sandwich import overlap_excess
from jaxtvp.core._drift.streams import Streams, on_the_clock, share_of

# A jump's size, in standard errors of one date, has the density of a normal law times its square.
# So a slight one is unlikely (Johnson and Rossell, 2010). The normal law has one of these scales.
_SCALES = np.array([1.2, 6, 50, 1e3, 1e5, 1e8])
_SHARES = np.array([0.8, 0.15, 0.03, 0.01, 0.005, 0.005])
_HIDDEN = 3.5  # the size of a walk that is allowed for beside the drift, as jumps can hide one
_CHANCE = 1.25  # what the scores' mean square may reach by chance
_HELD = 2**20  # values at one time


class Jump(NamedTuple):
    """Some coefficients step, from one of the closed-up dates on."""

    place: int
    terms: tuple[int, ...]


class Drift:
    """The drift and the errors that fit the response `less` a part, as a linear smoother.

    `x` holds the (p, R, n) regressors whose coefficients may jump, on the n observed dates. The
    rounds are run unless their result is `found` already.
    """

    def __init__(
        self, streams: Streams, time: Any, x: np.ndarray, less: Any, found: Round | None = None
    ) -> None:
        observed, n = streams.observed, x.shape[2]
        rows: Any = np.array(streams.rows)
        self.given = np.asarray(streams.rows)[-1, :, :n]  # the response
        rows[-1, :, :n] -= less
        bins, (places, knots) = observed.bin_of(), on_the_clock(observed, time)
        rest = less_constant_fit(streams._replace(rows=rows), bins)[1]
        binned = bin_rows(rest, places, knots)
        found = found or fit_rounds(rest, binned, np.True_)  # type: ignore[arg-type]
        # The errors of an overlap are taken as white, so each term's scores repeat so many times.
        self.repeats = np.ones(len(x)) if streams.noise.overlap is None else overlap_excess(rest)
        present = (rows[:-1, :, :n] != 0).any(axis=0)
        trust = np.asarray(bin_weights(found.noise))[:, bins[:n]]
        self.x, self.errors, self._weights = x, found.errors, np.sqrt(trust) * present
        shares = share_of(places, bins, knots)
        self._waves = np.asarray(between(binned.waves.T, bins[:n], shares[:n]))
        basis = np.concatenate([self.whiten(z * self._waves[:, None]) for z in rows[:-1, :, :n]])
        gram: Any = basis @ basis.T
        walk = wave_shapes(binned.highest, len(self._waves))[:1]
        prior = found.prior + _HIDDEN**2 * walk * units(gram, streams.free)[:, None]
        law = Gaussian.of(gram, 0 * gram[0], prior)
        self._half, self._explained = np.asarray(law.half), np.asarray(law.half @ basis)
        self.y = self.whiten(np.asarray(rest.rows)[-1, :, :n] + less)
        self.volume = float(law.misfit + np.log(self.errors.variance).sum())
        self.volume -= np.log(trust[present]).sum()

    def whiten(self, series: Any) -> np.ndarray:
        """From (..., R, n) series to (..., R n) ones whose errors are standard."""
        white = np.asarray(self.errors.whiten(series)) * self._weights
        return white.reshape(*series.shape[:-2], self._weights.size)

    def left(self, white: np.ndarray) -> np.ndarray:
        """What the drift leaves of whitened series."""
        return white - white @ self._explained.T @ self._explained

    def paths(self, white: np.ndarray) -> np.ndarray:
        """The (k, p, n) drift that it takes k of them for, in the streams' coefficients."""
        amplitudes = white @ self._explained.T @ self._half
        return amplitudes.reshape(len(white), len(self.x), -1) @ self._waves

    def tails(self, white: np.ndarray, dates: slice = np.s_[:]) -> np.ndarray:
        """(dates, p, k): the products of k whitened series with each step, up to the dates' end."""
        taps, x = np.asarray(self.errors.taps), self.x[..., dates]
        near = np.s_[..., dates.start : dates.stop and dates.stop + taps.shape[1]]
        weighted = white.reshape(len(white), *self._weights.shape)[near] * self._weights[near]
        back = weighted.T.copy()  # the filter's transpose, with the dates first
        for lag in range(1, taps.shape[1]):
            back[:-lag] += taps[:, lag, None] * weighted.T[lag:]
        return _from_each_on(np.einsum("prn,nrk->npk", x, back[: x.shape[2]], order="C"))

    @cached_property
    def information(self) -> tuple[np.ndarray, np.ndarray]:
        """The (n, p, p) precision of the steps at each date; and that of a date's coefficients."""
        (p, _, n), taps = self.x.shape, np.asarray(self.errors.taps)
        own, filtered = np.zeros((n, p, p)), 0 * self.x
        for lag, tap in enumerate(taps.T):  # the filter takes a few dates to see the whole step
            filtered += tap[:, None] * lagged(self.x, lag)
            products = np.einsum("arn,brn->nab", *[filtered * self._weights] * 2)
            last = lag == taps.shape[1] - 1
            own[: n - lag] += (_from_each_on(products) if last else products)[lag:]
        size, later = max(_HELD // (p * len(self._half)), 1), 0
        for start in range(0, n, size)[::-1]:
            tails = self.tails(self._explained, dates := np.s_[start : start + size]) + later
            own[dates] -= tails @ tails.swapaxes(1, 2)
            later = tails[0]
        return own, products.mean(axis=0)


def _from_each_on(terms: np.ndarray) -> np.ndarray:
    return terms[::-1].cumsum(axis=0)[::-1]


class Stepped:
    """Generalised least squares of these jumps' sizes, beside the drift."""

    def __init__(self, drift: Drift, jumps: Sequence[Jump]) -> None:
        self.drift, self.jumps, dates = drift, list(jumps), np.arange(drift.x.shape[2])
        columns = [drift.x[j] * (dates >= place) for place, terms in jumps for j in terms]
        self.columns = np.reshape(columns, (-1, *drift.x.shape[1:]))
        self.white = drift.whiten(self.columns)
        self.own = drift.left(self.white)
        self.covariance = np.linalg.pinv(self.own @ self.white.T, hermitian=True)
        self.sizes = self.covariance @ (self.own @ drift.y)
        self.resid = drift.left(rest := drift.y - self.sizes @ self.white)
        self.deviance = drift.volume + rest @ self.resid

    @property
    def part(self) -> np.ndarray:
        """(R, n): of the response."""
        return np.tensordot(self.sizes, self.columns, 1)

    @cached_property
    def further(self) -> tuple[np.ndarray, np.ndarray]:
        """The (n, p) scores of one more step at each date, and their (n, p, p) variances."""
        tails = self.drift.tails(np.vstack([self.resid, self.own]))
        taken = tails[..., 1:] @ self.covariance @ tails[..., 1:].swapaxes(1, 2)
        return tails[..., 0], self.drift.information[0] - taken

    @cached_property
    def exact(self) -> bool:
        """Whether constants and these jumps leave only rounding."""
        y = self.drift.given.ravel()
        x = np.concatenate([self.drift.x, self.columns]).reshape(-1, len(y)).T
        resid = y - x @ np.linalg.lstsq(x, y)[0]
        return bool(resid @ resid <= 1e-20 * (y @ y))

    def evidence(self, terms: Sequence[int], excess: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """(n,) log Bayes factors for one more jump in these terms, and its log likelihood ratios.

        `excess` is the scores' variance, over what the model implies.
        """
        (score, variance), pairs = self.further, np.ix_(terms, terms)
        values, vectors = np.linalg.eigh(self.drift.information[1][pairs])
        unit = vectors / np.sqrt(values.clip(1e-12 * values.max() + 1e-300))
        values, vectors = np.linalg.eigh(unit.T @ variance[:, pairs[0], pairs[1]] @ unit / excess)
        squares = np.einsum("nab,na->nb", vectors, score[:, terms] @ unit / excess) ** 2
        values, spread = values.clip(1e-9), _SCALES[:, None, None] ** 2 / len(terms)
        fits = squares / (values + 1 / spread)
        logs = (fits - np.log1p(spread * values)).sum(axis=2) / 2
        logs += np.log(((1 + fits) / (1 + spread * values)).mean(axis=2))
        return np.logaddexp.reduce(logs + np.log(_SHARES)[:, None]), (squares / values).sum(1) / 2

    def excess(self, k: int, allowed: np.ndarray) -> tuple[float, float]:
        """How much more than the model's the variance of the k-th jump's size is, in two parts.

        The errors may be larger near it, or overlap. And drift that is too fast for the waves
        raises the scores of steps at all the `allowed` dates. Neither counts what chance gives.
        """
        if self.exact:  # it has no variance, though its model takes one
            return 1e-24, 1.0
        first, terms = sum(len(each.terms) for each in self.jumps[:k]), self.jumps[k].terms
        pull = (self.covariance @ self.own)[first : first + len(terms)]
        dated = (pull * self.resid).reshape(len(terms), *self.drift.x.shape[1:]).sum(axis=1)
        near = np.mean((dated**2).sum(axis=1) / (pull**2).sum(axis=1))
        near /= 1 + np.sqrt(2 * (pull[0] ** 4).sum()) / (pull[0] @ pull[0])
        score, variance = (each[allowed] for each in self.further)
        ratios = (score**2 / np.einsum("naa->na", variance).clip(1e-300))[:, terms]
        repeats = np.take(self.drift.repeats, terms).max()
        fast = ratios.sum() / max(ratios.size, 1) / _CHANCE / repeats
        return float(np.fmax(near, 1) * repeats), float(np.fmax(fast, 1))
