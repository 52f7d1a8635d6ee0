"""Find jumps one at a time, and let the drift and the errors compete for each."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtvp.core._drift.posterior import Steps
from jaxtvp.core._drift.rounds import Round
from jaxtvp.core._drift.streams import UNKNOWN, Noise, clock, streams_of
from jaxtvp.core._jumps.scan import Drift, Jump, Stepped
from jaxtvp.core._regression.design import Design

MOST_JUMPS = 12
_ODDS = 0.2  # the log of the prior odds on one more jump
_HOPELESS = -2.5  # the log of the posterior odds at which the search stops
_FAINT = -1.25  # and those at which it stops if it is only after clear jumps
_CERTAIN = 100.0  # the log odds on jumps that leave no error
_REGIME = 5  # the fewest dates between the jumps of a series
_OVERLAPS = 3  # that lie between them, since one large error lasts for an overlap
_REFITS = 3


class Jumps(NamedTuple):
    """m jumps in the order of their dates."""

    steps: Steps
    dates: np.ndarray  # (m,): the likeliest first date after each
    errors: np.ndarray  # (p, m): the sizes' standard errors; NaN for a term that does not jump
    probability: np.ndarray  # (p, m)
    sizes: np.ndarray  # (p, m): those that are taken out of y, at first the posterior's


class _Dated(NamedTuple):
    """A jump, given the others."""

    jump: Jump
    chances: np.ndarray  # (n,): of each place
    shares: np.ndarray  # (p,): the probability that each term takes part
    odds: float  # the log of the posterior odds on it
    fit: float  # the log likelihood ratio at its place


class JumpSearch:
    """In a design whose `free` coefficients may drift. It runs `in_numpy`."""

    def __init__(self, design: Design, free: Any, noise: Noise = UNKNOWN) -> None:
        self._streams = streams = streams_of(design, free, True, noise)
        self._observed, self._time = streams.observed, clock(design, streams.observed)[0]
        self._dates = np.asarray(streams.observed.dates[: streams.observed.total])
        self._to_caller = np.asarray(design.basis @ streams.standardiser.T)
        directions = np.linalg.inv(self._to_caller).T
        self._units = abs(directions).max(axis=1)
        rows = np.asarray(streams.rows)[..., : len(self._dates)]
        self._x = np.tensordot(directions / self._units[:, None], rows[:-1], 1)
        self.free = tuple(np.flatnonzero(streams.free).tolist())
        self._regime = max(_REGIME, len(self.free) + 2) if rows.shape[1] == 1 else 2
        self._regime = max(self._regime, _OVERLAPS * int(noise.overlap or 0))
        self._apart = np.diff(design.ticks[self._dates], prepend=-1) > 0

    def find(self, clear: bool = False, rounds: Round | None = None) -> Jumps | None:
        """The likeliest of the models that each add one jump to the last.

        It stops sooner if only `clear` jumps are wanted. `rounds` is the fit with none, if known.
        """
        fits, odds = [Stepped(self._drift(0, rounds), [])], [0.0]
        least = _FAINT if clear else _HOPELESS
        most = MOST_JUMPS if self.free and not fits[0].exact else 0
        while len(fits) <= most:
            last = fits[-1]
            if not self._allowed(last.jumps).any() or (new := self._date(last)).odds < least:
                break
            fits.append(fit := self._settled(last.drift, [*last.jumps, new.jump], True))
            if fit.exact:
                odds.append(max(odds) + _CERTAIN)
                break
            excess = math.prod(self._excess(fit, len(last.jumps)))
            new = self._date(Stepped(fit.drift, fit.jumps[:-1]), fit.jumps[-1].terms, excess)
            odds.append(odds[-1] + (last.deviance - fit.deviance) / 2 / excess + new.odds - new.fit)
            if not odds[-1] > max(odds) + _HOPELESS or np.argmax(odds) < len(odds) - 2:
                break
        weights = np.exp(np.nan_to_num(odds, nan=-np.inf) - np.nanmax(odds))
        chance = weights[::-1].cumsum()[-2::-1] / weights.sum()  # of at least so many
        if not (count := int((chance > 0.5).sum())):
            return None
        fit, cdf, dates, probability = fits[count], [], [], []
        every = np.arange(len(self._time))
        for k, jump in enumerate(fit.jumps):
            others = Stepped(fit.drift, fit.jumps[:k] + fit.jumps[k + 1 :])
            near = self._excess(fit, k)[0]
            dated = self._date(others, jump.terms, near, jump.place)
            cdf.append(np.interp(every, self._dates, dated.chances.cumsum().clip(0, 1)))
            dates.append(self._dates[jump.place])
            probability.append(chance[k] * dated.shares)
        return self._described(fit, np.array(cdf), np.array(dates), np.transpose(probability))

    def given(self, known: Mapping[int, Sequence[int]]) -> Jumps:
        """The jumps of these terms at these dates."""
        dates = np.array(list(known))
        places = self._dates.searchsorted(dates).tolist()
        jumps = [Jump(*each) for each in zip(places, map(tuple, known.values()), strict=True)]
        fit = self._settled(self._drift(0), jumps, False)
        cdf = 1.0 * (np.arange(len(self._time)) >= dates[:, None])
        return self._described(fit, cdf, dates, np.ones((len(self._x), len(dates))))

    def _drift(self, less: Any, rounds: Round | None = None) -> Drift:
        return Drift(self._streams, self._time, self._x, less, rounds)

    def _excess(self, fit: Stepped, k: int) -> tuple[float, float]:
        return fit.excess(k, self._allowed(fit.jumps))

    def _settled(self, drift: Drift, jumps: list[Jump], search: bool) -> Stepped:
        """Refit the drift without the jumps, and them beside it, until they stay as they are."""
        fit = Stepped(drift, jumps)
        for _ in range(_REFITS):
            before, drift = fit.part, self._drift(fit.part)
            for k in range(len(jumps) * search)[::-1]:
                others = Stepped(drift, jumps[:k] + jumps[k + 1 :])
                jumps[k] = self._date(others).jump
            fit = Stepped(drift, jumps)
            moved = drift.whiten(fit.part - before)
            if moved @ drift.left(moved) < len(fit.sizes):
                break
        return fit

    def _allowed(self, jumps: Sequence[Jump]) -> np.ndarray:
        """(n,): the places that leave a regime on each side."""
        allowed = self._apart.copy()
        for edge in (0, len(allowed), *(each.place for each in jumps)):
            allowed[max(edge - self._regime + 1, 0) : edge + self._regime] = False
        return allowed

    def _date(
        self, others: Stepped, terms: tuple[int, ...] = (), excess: float = 1.0, near: int = 0
    ) -> _Dated:
        """One more jump, in the likeliest terms unless they are given.

        One that is `near` a place stays between the jumps on each side, of those in its terms.
        """
        allowed = self._allowed(others.jumps)
        prior, p, found = _ODDS - math.log(allowed.sum()), len(self.free), {}
        for place, own in others.jumps:
            if near and set(own) & set(terms):
                allowed[np.s_[place:] if place > near else np.s_[:place]] = False

        def odds(terms: tuple[int, ...]) -> float:
            """Sets of each size share a prior probability that is in inverse proportion to it."""
            if not terms:
                return -np.inf
            if terms not in found:
                sets = len(terms) * math.comb(p, len(terms)) * (1 / np.arange(1, p + 1)).sum()
                logs, fits = others.evidence(terms, excess)
                logs = np.where(allowed, np.nan_to_num(logs) + prior - math.log(sets), -np.inf)
                found[terms] = np.logaddexp.reduce(logs), logs, fits
            return float(found[terms][0])

        def flipped(j: int) -> tuple[int, ...]:
            return tuple(sorted({*terms} ^ {j}))

        if not terms:
            terms = max([*((j,) for j in self.free), self.free], key=odds)
            while odds(better := max(map(flipped, self.free), key=odds)) > odds(terms):
                terms = better
        shares = np.zeros(len(self._x))
        shares[list(terms)] = [1 / (1 + np.exp(odds(flipped(j)) - odds(terms))) for j in terms]
        total, logs, fits = found[terms]
        jump = Jump(int(logs.argmax()), terms)
        return _Dated(jump, np.exp(logs - total), shares, total, fits[jump.place])

    def _described(
        self, fit: Stepped, cdf: np.ndarray, dates: np.ndarray, probability: np.ndarray
    ) -> Jumps:
        """In the caller's units. An error in a size is partly made up for by the drift."""
        pairs = [(k, j) for k, each in enumerate(fit.jumps) for j in each.terms]
        which, terms = np.transpose(pairs)
        units = self._units[terms]
        excess = np.sqrt([math.prod(self._excess(fit, k)) for k in range(len(dates))])[which]
        values, vectors = np.linalg.eigh(fit.covariance * np.outer(excess, excess))
        half = vectors * np.sqrt(values.clip(0))
        shapes = -self._to_caller @ fit.drift.paths(fit.white)[..., self._observed.rank]
        shapes[np.arange(len(terms)), terms] += cdf[which] / units[:, None]
        sizes, errors = np.zeros_like(probability), np.full_like(probability, np.nan)
        sizes[terms, which] = fit.sizes / units
        errors[terms, which] = np.linalg.norm(half, axis=1) / units
        order = dates.argsort()
        steps: Any = cdf[order], sizes[:, order], np.einsum("cpg,cn->png", shapes, half)
        return Jumps(Steps(*steps), dates[order], errors[:, order], probability[:, order], steps[1])
