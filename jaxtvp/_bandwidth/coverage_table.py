"""Algorithm 1's table, filled a cell at a time so that a close cell can get more draws."""

from collections.abc import Sequence
from functools import cache, partial
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jaxtvp._engine import Draws
from jaxtvp._fitting import Regression
from jaxtvp._runtime import over_draws
from jaxtvp.core._inference.redraw import truth_at, values_per_draw
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.local_fit import Fit
from jaxtvp.core._selection.algorithm1 import Coverage, cell_tally, coverage_table

Cell = tuple[int, int]  # the candidate that draws, and the one that refits
_KEPT_VALUES = 2**24  # in the inverses of all candidates, past which they are made when needed


class Candidates:
    """The estimators at `h = T**gammas`, which all responses of a regression share."""

    def __init__(self, regression: Regression, gammas: np.ndarray, n_boot: int) -> None:
        self.regression, self.shares = regression, regression.rows**gammas
        widest = regression.length ** (1 + gammas)  # the same for every sample of this length
        self.strips = [regression.strip(width, n_boot, exact=True) for width in widest]
        matrix = regression.smoother.unknowns(regression.p) * regression.p
        self.kept = len(gammas) * regression.length * matrix <= _KEPT_VALUES
        self._fits: dict[int, Fit] = {}

    def __getitem__(self, j: int) -> Fit:
        if j not in self._fits:
            if not self.kept:
                self._fits.clear()
            self._fits[j] = self.regression.fit(self.shares[j])
        return self._fits[j]


class CoverageTable:
    """The draws made so far for one response. `draws` counts them in each cell."""

    def __init__(self, candidates: Candidates, design: Design, first: Draws, level: float) -> None:
        self.candidates, self.design, self.first, self.level = candidates, design, first, level
        count = len(candidates.shares)
        self.draws, self._tally = np.zeros((count, count), int), np.zeros((2, count, count))
        self._fits = [self._own_fit(j) for j in range(count)]
        cells = [(i, j) for j in range(count)[::-1] for i in range(j, count)]  # the slowest first
        self.add(cells, first.n_boot)

    def _own_fit(self, j: int) -> Fit:
        fit = self.candidates[j]
        fit = fit if fit.design is self.design else fit.on(self.design)
        return fit._replace(inverse=None, identified=None)  # type: ignore[arg-type]

    @property
    def dates(self) -> np.ndarray:
        """How many usable rows each candidate identifies."""
        valid = jax.device_get([fit.valid for fit in self._fits])
        sample = self.candidates.regression.sample
        return np.array(valid)[:, np.flatnonzero(sample.usable)].sum(axis=1)

    @property
    def coverage(self) -> Coverage:
        return coverage_table(self._tally, np.where(self.draws, self.draws, np.nan), self.level)

    def add(self, cells: Sequence[Cell], n_boot: int) -> None:
        """Make `n_boot` more draws in cells that have had equally many."""
        draws = self.first._replace(n_boot=n_boot, first=int(self.draws[cells[0]]))
        if self.candidates.kept:  # neighbours in the list then compile different steps
            cells = sorted(cells, key=lambda cell: cell[0] != cell[1])
        groups = [cells] if self.candidates.kept else [[cell] for cell in cells]
        sums = [each for group in groups for each in self._sums(group, draws)]
        for cell, tally in zip(cells, jax.device_get(sums), strict=True):
            self._tally[:, *cell] += tally
            self.draws[cell] += n_boot

    def _sums(self, cells: Sequence[Cell], draws: Draws) -> list[Any]:
        design, strips = self.design, self.candidates.strips
        levels = design.number([self.level, NormalDist().inv_cdf((1 + self.level) / 2)])

        @cache
        def arguments(i: int, j: int) -> tuple[Any, ...]:
            fit = self.candidates[j]
            return strips[j], fit, truth_at(strips[j], fit, self._fits[i]), levels

        plan = self.first.plan(design.rows, max(values_per_draw(design, each) for each in strips))
        return over_draws(
            cell_tally, draws, plan, "bootstrap", *(partial(arguments, *cell) for cell in cells)
        )
