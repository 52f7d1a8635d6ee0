"""The estimators of a panel: pooled, with effects, and Fama and MacBeth's."""

from functools import cached_property

import numpy as np

from jaxtvp._fitting import FLAT, Local, Moments, Readings, Rows, Shares, Solved, diagonal, inverted
from jaxtvp._inputs import Sample
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.panel._effects import UnitEffects

_TRIED = 2**25  # the rows times the dates at which a bandwidth is tried, with unit effects
_FEWEST_TRIED = 16
_AMPLE = 2
_CHUNK = 2**13  # rows that stay in the processor's cache


class PanelRows(Rows):
    """The pooled estimator, perhaps with a dummy for each date. `units` counts from 0."""

    def __init__(self, sample: Sample, units: np.ndarray | None, date_effects: bool) -> None:
        super().__init__(sample)
        self.units, self.date_effects = None if units is None else units[self.used], date_effects
        self.has_effects = date_effects or isinstance(self, Within)

    @cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        columns, to_caller = self.centred()
        return self._without_dates(columns), to_caller

    def _without_dates(self, columns: np.ndarray) -> np.ndarray:
        return demeaned(columns, self.at, self.weights) if self.date_effects else columns

    @cached_property
    def moments(self) -> Moments:
        return self.summed(*self.columns)

    def _combination(self, solved: Solved) -> np.ndarray:
        """(p + 1, G): of the columns, that gives the residual; zero at a date with no estimate."""
        combination = np.nan_to_num(np.vstack([-solved.params, solved.identified.all(axis=0)]))
        return np.linalg.solve(self.columns[1], combination)

    def _own_columns(self, solved: Solved) -> np.ndarray:
        return self.columns[0]

    def fitted(self, solved: Solved) -> np.ndarray:
        """With the effects, which are known only for rows that have weight."""
        if not self.has_effects:
            return super().fitted(solved)
        fitted = np.full(len(self.sample.y), np.nan)
        resid = (self._own_columns(solved) * self._combination(solved)[:, self.at]).sum(axis=0)
        fitted[self.used] = self.sample.y[self.used] - resid + 0 * solved.params[0, self.at]
        return fitted

    def shared_error(self, solved: Solved) -> np.ndarray:
        """What clustering by unit adds to the whole sample's sandwich.

        A unit's lasting error is in every date's reading alike, so their series cannot show it.
        """
        if self.units is None:
            return super().shared_error(solved)
        (columns, to_caller), combination = self.columns, self._combination(solved)
        p, units = len(columns) - 1, self.units.max() + 1
        by_unit, gram, by_row, size = np.zeros((p, units)), np.zeros((p, p)), 0, max(_CHUNK, units)
        for start in range(0, len(self.at), size):
            rows = slice(start, start + size)
            own, weighted = columns[:, rows], columns[:-1, rows] * self.weights[rows]
            scores = weighted * np.einsum("an,an->n", own, combination.take(self.at[rows], 1))
            by_unit += [np.bincount(self.units[rows], each, units) for each in scores]
            gram += weighted @ own[:-1].T
            by_row += scores @ scores.T
        bread = to_caller[:-1, :-1] @ inverted(gram[..., None])[0][..., 0]
        # Few units make that excess noisy, and too small where it is real.
        sizes = np.bincount(self.units, self.weights)
        count = sizes.sum() ** 2 / (sizes @ sizes)
        excess = (by_unit @ by_unit.T - (1 + count**-0.5) * by_row) * (1 + (p + 5) / count)
        return bread @ excess @ bread.T


class FamaMacBeth(PanelRows):
    """A date's own slopes are p readings of the coefficients, all of one weight."""

    pools = False

    @cached_property
    def moments(self) -> Moments:
        own = self.summed(*self.columns)
        alone = Local(own.products, diagonal(own.products))
        slopes = own.solve(FLAT, self.widths(1.0), alone).params
        p, known = len(slopes), ~np.isnan(slopes[0])
        rows = np.repeat(np.eye(p, p + 1)[..., None], self.count, 2)
        rows[:, -1] = np.nan_to_num(slopes)
        products = np.einsum("rag,rbg->abg", rows, rows) * known
        return Moments(own.ticks, products, known * 1.0, own.rows * known, np.eye(p + 1))


class Within(PanelRows):
    """A dummy for each unit in every window, and perhaps one for each date."""

    units: np.ndarray
    hidden = 0.25  # the unit means take up a part

    @cached_property
    def columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Less the whole sample's effects, which changes no estimate and keeps the digits."""
        columns, to_caller = self.centred()
        self._without_dates(demeaned(columns, self.units, self.weights))
        if self._entangled:
            for column, effects in zip(columns, self._effects.of_dates(columns), strict=True):
                column -= effects[self.at]
            self._without_dates(demeaned(columns, self.units, self.weights))
        return columns, to_caller

    @cached_property
    def _effects(self) -> UnitEffects:
        return UnitEffects(self.places.ticks, self.weights, self.at, self.units)

    @cached_property
    def _entangled(self) -> bool:
        """Whether both kinds of effect are there, and a unit's weight changes over the dates."""
        if not self.date_effects:
            return False
        rows, dates = np.bincount(self.units), np.count_nonzero(np.bincount(self.at))
        heaviest = np.zeros(len(rows))
        heaviest[self.units] = self.weights
        return bool((rows[rows > 0] < dates).any() or (heaviest[self.units] != self.weights).any())

    @property
    def _ample(self) -> float:
        """The width, in ticks, of a window that gives steady unit means."""
        return _AMPLE * self.count ** (2 / 3) / self.density

    @cached_property
    def searched(self) -> Moments:
        """The date effects are taken as in a balanced panel, which will do for a search."""
        return self._local(Smoother(), self._ample, False)[0]

    def _local(self, smoother: Smoother, width: float, dated: bool) -> tuple[Moments, Local]:
        """The moments about each date's own unit means, and the sums less the units' part."""
        explained, within = self._effects.within(self.columns[0], smoother, width, dated)
        own = self.summed(self._without_dates(within), self.moments.to_caller)
        left = diagonal(own.products) > 1e-20 * diagonal(self.moments.products)  # not rounding
        own.products[~(left[:, None] & left)] = 0
        return own, self._less(smoother, width, explained)

    def _less(self, smoother: Smoother, width: float, explained: np.ndarray) -> Local:
        sums = self.moments.sums(smoother, self.moments.products, width)[0]
        return Local(sums - explained, diagonal(sums))

    def _own_columns(self, solved: Solved) -> np.ndarray:
        window = solved.smoother, solved.stages[0].width, self._entangled
        return self._without_dates(self._effects.within(self.columns[0], *window)[1])

    def solve(self, smoother: Smoother, h: Shares) -> Solved:
        """With several widths, the effects are taken out in the narrowest window."""
        widths = self.widths(h)
        own, sums = self._local(smoother, widths.min(), self._entangled)
        return own.solve(smoother, widths, None if widths.max() > widths.min() else sums)

    def readings(self, solved: Solved) -> Readings:
        """A narrow window's unit means take up quick movement, so wider ones stand in for them."""
        if solved.stages[0].width * solved.smoother.shape.bulk >= self._ample:
            return super().readings(solved)
        widths = np.full(len(solved.identified), np.inf)
        for stage in solved.stages:
            widths[stage.own] = stage.width
        own = Readings.of(self.searched.solve(solved.smoother, widths))
        return own._replace(estimates=solved.params, seen=own.seen & ~np.isnan(solved.params[0]))

    def trials(self, smoother: Smoother, shares: np.ndarray) -> list[np.ndarray]:
        count = min(max(_TRIED // len(self.at), _FEWEST_TRIED), self.count)
        dates, found = ((np.arange(count) + 0.5) * self.count / count).astype(int), []
        widths = shares * self.places.extent
        explained = self._effects.explained(self.columns[0], smoother, widths, dates)
        for h, width, taken in zip(shares, widths, explained, strict=True):
            every = np.full_like(self.moments.products, np.nan)
            every[..., dates] = taken
            sums = self._less(smoother, width, every)
            found.append(self.moments.solve(smoother, self.widths(h), sums).params)
        return found


def demeaned(columns: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Take each group's weighted mean out of the (k, n) `columns`, in place."""
    totals = np.bincount(groups, weights)
    totals[totals == 0] = 1
    for column in columns:
        means = (np.bincount(groups, column * weights) / totals)[groups]
        column -= means
        column[abs(column) < 1e-13 * abs(means)] = 0  # rounding would pass for variation
    return columns
