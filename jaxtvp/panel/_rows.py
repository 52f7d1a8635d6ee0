"""The estimators of a panel: pooled, with effects, and Fama and MacBeth's."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxtvp._engine import invert, outer_triangle, symmetric, window_sum
from jaxtvp._fitting import Rows, Settings
from jaxtvp._inputs import Sample
from jaxtvp._runtime import on_host
from jaxtvp.core._drift.model import fit_posterior
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._drift.streams import is_rare
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.estimate import AnyFit, fit_at
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit
from jaxtvp.core._regression.shared import shared_rows
from jaxtvp.panel._effects import UnitEffects

_TRIED = 2**25  # the rows times the dates at which a bandwidth is tried, with unit effects
_FEWEST_TRIED = 16
_AMPLE = 2
_CHUNK = 2**13  # rows that stay in the processor's cache
_ROUNDING = 1e-11  # the share of a sum of squares below which what is left of it is rounding


class PanelRows(Rows):
    """The pooled estimator, perhaps with a dummy for each date. `units` counts from 0."""

    effects: str | None

    def __init__(
        self, sample: Sample, settings: Settings, units: np.ndarray | None, effects: str | None
    ) -> None:
        super().__init__(sample, settings)
        self._all_units = units
        self.units, self.effects = None if units is None else units[self.used], effects

    def like(self, sample: Sample, **settings: Any) -> "PanelRows":
        return type(self)(sample, replace(self.settings, **settings), self._all_units, self.effects)

    def on_own_rows(self, values: np.ndarray) -> np.ndarray:
        return values[self.places.at]

    def to_rows(self, values: Any) -> np.ndarray:
        """A panel's results have a row for each date."""
        return super(Rows, self).to_rows(values)

    def to_dates(self, values: np.ndarray) -> np.ndarray:
        return super(Rows, self).to_dates(values)

    @cached_property
    def columns(self) -> np.ndarray:
        """The (p + 1, n) regressors and response, less the whole sample's effects."""
        columns = np.asarray(self.plain.rows[:-1])
        return self._without_dates(columns.copy()) if self.effects else columns

    def _without_dates(self, columns: np.ndarray) -> np.ndarray:
        dated = self.effects in ("date", "both")
        return _demeaned(columns, self.at, self.weights) if dated else columns

    @cached_property
    def design(self) -> Design:
        return self.design_of(self.columns)

    def _own_columns(self, fit: AnyFit) -> np.ndarray:
        return self.columns

    def _each_in_full(self, widths: np.ndarray) -> np.ndarray:
        return np.array([self.params(self.fit(self.settings.smoother, each)) for each in widths])

    def _combination(self, params: np.ndarray) -> np.ndarray:
        """(p + 1, G): of the columns, that gives the residual of (G, p) coefficients."""
        own = np.linalg.solve(self.plain.basis, (params - np.asarray(self.plain.offset)).T)
        return np.vstack([-own, np.ones(len(params))])

    def fitted(self, fit: AnyFit) -> np.ndarray:
        """With the effects, which are known only for rows that have weight."""
        if not self.effects:
            return super().fitted(fit)
        fitted = np.full(len(self.sample.y), np.nan)
        combination = self._combination(self.params(fit))
        resid = (self._own_columns(fit) * combination[:, self.at]).sum(axis=0)
        fitted[self.used] = self.sample.y[self.used] - resid
        return fitted

    def _with_other_errors(self, posterior: Posterior) -> Posterior:
        """Add what clustering by unit adds to the whole sample's sandwich.

        A unit's lasting error is the same at every date, so the dates' series cannot show it.
        """
        if self.units is None:
            return posterior
        columns, combination = self.columns, self._combination(np.asarray(posterior.mean).T)
        p, units = len(columns) - 1, self.units.max() + 1
        by_unit, gram, by_row, size = np.zeros((p, units)), np.zeros((p, p)), 0, max(_CHUNK, units)
        for start in range(0, len(self.at), size):
            rows = slice(start, start + size)
            own, weighted = columns[:, rows], columns[:-1, rows] * self.weights[rows]
            scores = weighted * np.einsum("an,an->n", own, combination.take(self.at[rows], 1))
            by_unit += [np.bincount(self.units[rows], each, units) for each in scores]
            gram += weighted @ own[:-1].T
            by_row += scores @ scores.T
        # Few units make that excess noisy, and too small where it is real.
        sizes = np.bincount(self.units, self.weights)
        count = sizes.sum() ** 2 / (sizes @ sizes)
        excess = (by_unit @ by_unit.T - (1 + count**-0.5) * by_row) * (1 + (p + 5) / count)
        values, vectors = np.linalg.eigh(gram)
        white = vectors * np.where(values > _ROUNDING * values.max(), abs(values) ** -0.5, 0)
        values, vectors = np.linalg.eigh(white.T @ excess @ white)
        half = self.plain.basis @ white @ vectors * values.clip(0) ** 0.5
        return posterior.with_error(half @ half.T)


class FamaMacBeth(PanelRows):
    """A date's own slopes are p readings of the coefficients, all of one weight."""

    pools = False

    def __init__(self, *panel: Any) -> None:
        """A date that cannot identify its own slopes counts as having no rows."""
        super().__init__(*panel)
        with on_host():
            alone = fit_at(Smoother("uniform"), self.design_of(self.columns), np.float64(0.5))
            self._slopes = self.params(alone)
        self.counts = self.counts * ~np.isnan(self._slopes[:, 0])

    @cached_property
    def design(self) -> Design:
        p = self._slopes.shape[1]
        rows = np.zeros((p + 2, self.dates, p + 2))
        rows[:p, :, 1:-1], rows[p, :, 1:-1], rows[-1] = np.eye(p)[:, None], self._slopes, 1
        rows[:, self.counts == 0] = 0
        parts: Any = rows.reshape(p + 2, -1), np.eye(p), np.zeros(p), np.zeros(()), rows[0].size
        return Design(*parts)._replace(positions=self.positions)

    @cached_property
    def modelled(self) -> Design:
        """The slopes as the rows of an average date would give them, whose errors are unrelated."""
        known, at = self.counts > 0, np.zeros_like(self.at)
        usual = shared_rows(self.columns, self.weights, at, 1)[:, None].repeat(self.dates, axis=1)
        usual[-2] = np.einsum("pgr,pg->gr", usual[:-2], -self._combination(self._slopes)[:-1])
        rows: Any = np.where(known[:, None], usual, 0).reshape(len(usual), -1)
        return self.plain._replace(rows=rows, positions=self.positions)

    def trials(self, widths: Any) -> Any:
        return self._each_in_full(widths)


class Within(PanelRows):
    """A dummy for each unit in every window, and perhaps one for each date."""

    units: np.ndarray

    @cached_property
    def columns(self) -> np.ndarray:
        columns = np.array(self.plain.rows[:-1])
        self._without_dates(_demeaned(columns, self.units, self.weights))
        if self._entangled:
            for column, effects in zip(columns, self._dummies.of_dates(columns), strict=True):
                column -= effects[self.at]
            self._without_dates(_demeaned(columns, self.units, self.weights))
        return columns

    @cached_property
    def _shifted(self) -> tuple[np.ndarray, Design]:
        """Less any effects, which changes no estimate and keeps the digits; and as a design.

        A one-sided fit takes out each unit's first row, so that no later one can swamp it.
        """
        if self.settings.smoother.side == "both":
            return self.columns, self.design
        columns, first = np.asarray(self.plain.rows[:-1]), np.zeros(self.units.max() + 1, int)
        latest_first = np.argsort(-self.at, kind="stable")
        first[self.units[latest_first]] = latest_first
        columns = self._without_dates(columns - columns[:, first[self.units]])
        return columns, self.design_of(columns)

    @cached_property
    def _dummies(self) -> UnitEffects:
        return UnitEffects(self.places.ticks, self.weights, self.at, self.units)

    @cached_property
    def _entangled(self) -> bool:
        """Whether both kinds of effect are there, and a unit's weight changes over the dates."""
        if self.effects != "both":
            return False
        rows, dates = np.bincount(self.units), np.count_nonzero(self.counts)
        heaviest = np.zeros(len(rows))
        heaviest[self.units] = self.weights
        return bool((rows[rows > 0] < dates).any() or (heaviest[self.units] != self.weights).any())

    @cached_property
    def free(self) -> np.ndarray:
        """Taking out the effects spreads a rare regressor over all the dates."""
        with on_host():
            return super().free & ~np.asarray(is_rare(self.design_of(self.plain.rows[:-1])))

    @property
    def _ample(self) -> float:
        """The width, in ticks, of a window that gives steady unit means."""
        return _AMPLE * self.dates ** (2 / 3) / self.density

    @cached_property
    def modelled(self) -> Design:
        """About the unit means of an ample window, with date effects as in a balanced panel.

        Those means would take up part of the paths' movement, so a first fit of it is set aside.
        """
        with on_host():
            path = self._combination(
                np.asarray(fit_posterior(False, self.design, self.free).mean).T
            )[:-1]
        path = (path - path.mean(axis=1, keepdims=True))[:, self.at]
        columns = self.columns.copy()
        columns[-1] += np.einsum("pn,pn->n", self.plain.x, path)
        within = self._dummies.within(columns, Smoother(), self._ample, False)[1]
        columns = self._without_dates(within)
        columns[-1] -= np.einsum("pn,pn->n", columns[:-1], path)
        return self.design_of(columns)

    def _local(self, smoother: Smoother, width: float, dated: bool) -> tuple[Design, np.ndarray]:
        """The design about each date's own unit means, and what the dummies explain of its sums."""
        columns, whole = self._shifted
        explained, within = self._dummies.within(columns, smoother, width, dated)
        own = self.design_of(self._without_dates(within))
        left, before = (each.by_date(each.rows[:-1] ** 2) for each in (own, whole))
        own.rows[:-1] *= (left > 1e-20 * before).repeat(own.depth, axis=1)  # the rest is rounding
        return own, explained

    def _solved(self, smoother: Smoother, width: float, explained: np.ndarray) -> tuple[Any, ...]:
        """Each date's coefficients, inverse, identified columns and unexplained sum of squares."""
        design = self._shifted[1]
        sums = window_sum(
            design.window(smoother, np.float64(width), 1, 0),
            lambda triangle: triangle,
            [design.by_date(outer_triangle(design.rows[:-1], design.weights))],
        )[0]
        return _least_squares(np.asarray(symmetric(sums, len(explained))), explained)

    def _own_columns(self, fit: AnyFit) -> np.ndarray:
        window = fit.smoother, float(fit.width.min()), self._entangled
        return self._without_dates(self._dummies.within(self._shifted[0], *window)[1])

    def fit(self, smoother: Smoother, widths: np.ndarray) -> AnyFit:
        """With several widths, the effects are taken out in the narrowest window."""
        own, explained = self._local(smoother, widths.min(), self._entangled)
        if widths.min() < widths.max():
            return fit_at(smoother, own, widths)
        solved = self._solved(smoother, widths.min(), explained)
        params, inverse, identified = (each.repeat(own.depth, axis=-1) for each in solved[:3])
        fitted, valid = (own.x * params).sum(axis=0), identified.all(axis=0)
        return Fit(smoother, own, widths.min(), params, fitted, inverse, identified, valid)

    def unexplained(self, fit: AnyFit) -> np.ndarray:
        window = fit.smoother, float(fit.width)
        return self._solved(*window, self._local(*window, self._entangled)[1])[-1]

    def steady(self, fit: AnyFit) -> AnyFit:
        """A narrow window's unit means take up quick movement, so wider ones stand in for them."""
        if fit.width.min() * fit.smoother.shape.bulk >= self._ample:
            return fit
        return fit_at(fit.smoother, self._local(Smoother(), self._ample, False)[0], fit.width)

    def trials(self, widths: Any) -> Any:
        """For one width, the estimates at enough of the dates, with NaN at the others."""
        smoother = self.settings.smoother
        if widths.ndim > 1:
            return self._each_in_full(widths)
        count = min(max(_TRIED // len(self.at), _FEWEST_TRIED), self.dates)
        dates, found = ((np.arange(count) + 0.5) * self.dates / count).astype(int), []
        explained = self._dummies.explained(self._shifted[0], smoother, widths, dates)
        for width, taken in zip(widths, explained, strict=True):
            every = np.full((*taken.shape[:2], self.dates), np.nan)
            every[..., dates] = taken
            params, _, identified, _ = self._solved(smoother, width, every)
            found.append(self.plain.coefficients(params, identified.all(axis=0)))
        return np.array(found)


def _least_squares(sums: np.ndarray, explained: np.ndarray) -> tuple[Any, ...]:
    """From (p + 1, p + 1, G) sums less a part, whose rounding must not pass for variation."""
    floor, sums = _ROUNDING * np.einsum("aag->ag", sums)[:-1], sums - explained
    left = np.einsum("aag->ag", sums)[:-1] > floor
    gram: Any = np.where(left[:, None] & left[None], sums[:-1, :-1], 0)
    inverse, known = invert(gram)
    params = np.einsum("abg,bg->ag", inverse, sums[:-1, -1])
    known &= np.einsum("aag->ag", inverse) * floor < 1
    return params, inverse, known, sums[-1, -1] - (params * sums[:-1, -1]).sum(axis=0)


def _demeaned(columns: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Take each group's weighted mean out of the (k, n) `columns`, in place."""
    totals = np.bincount(groups, weights)
    totals[totals == 0] = 1
    for column in columns:
        means = (np.bincount(groups, column * weights) / totals)[groups]
        column -= means
        column[abs(column) < 1e-13 * abs(means)] = 0  # rounding would pass for variation
    return columns
