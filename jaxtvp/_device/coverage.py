"""Algorithm 1's table, filled a cell at a time so that a close cell can get more draws."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jaxtvp._device.family import Family
from jaxtvp._device.problem import Problem
from jaxtvp._device.rehearsal import rehearsed
from jaxtvp._engine import Draws
from jaxtvp.core import Coverage, _steps

Cell = tuple[int, int]  # the candidate that draws, and the one that refits
_KEPT_VALUES = 2**24  # in the inverses of all candidates, past which they are made when needed


class Candidates:
    """The estimators at `h = T**gammas`, which all responses of a family share."""

    def __init__(self, problem: Problem, gammas: np.ndarray, n_boot: int) -> None:
        self.problem, self.shares = problem, problem.rows**gammas
        widest = problem.length ** (1 + gammas)  # the same for every sample of this padded length
        self.strips = [_steps.choose_strip(problem, width, n_boot) for width in widest]
        inverses = len(gammas) * problem.length * problem.smoother.unknowns(problem.p) * problem.p
        self.kept = inverses <= _KEPT_VALUES
        self._fits: dict[int, _steps.Fit] = {}

    def __getitem__(self, j: int) -> _steps.Fit:
        if j not in self._fits:
            if not self.kept:
                self._fits.clear()
            self._fits[j] = self.problem.fit(self.shares[j])
        return self._fits[j]


class CoverageTable:
    """The draws made so far for one response. `draws` counts them in each cell."""

    def __init__(
        self, candidates: Candidates, problem: Problem, first: Draws, level: float
    ) -> None:
        self.candidates, self.problem, self.first, self.level = candidates, problem, first, level
        count = len(candidates.shares)
        self.draws, self._tally = np.zeros((count, count), int), np.zeros((2, count, count))
        self._fits = [self._own_fit(j) for j in range(count)]
        cells = [(i, j) for j in range(count)[::-1] for i in range(j, count)]  # the slowest first
        self.add(cells, first.n_boot)

    def _own_fit(self, j: int) -> _steps.Fit:
        problem, fit = self.problem, self.candidates[j]
        if problem is not self.candidates.problem:
            width = problem.width(self.candidates.shares[j])
            fit = problem.call(_steps.sibling_fit, problem.smoother, problem.design, width, fit)
        return fit._replace(inverse=None, identified=None)  # type: ignore[arg-type]

    @property
    def dates(self) -> np.ndarray:
        """How many usable rows each candidate identifies."""
        valid = np.array(jax.device_get([fit.valid for fit in self._fits]))
        return valid[:, : self.problem.rows][:, self.problem.sample.usable].sum(axis=1)

    @property
    def coverage(self) -> Coverage:
        return _steps.coverage_table(
            self._tally, np.where(self.draws, self.draws, np.nan), self.level
        )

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
        problem, strips = self.problem, self.candidates.strips
        smoother, design = problem.smoother, problem.design
        levels = problem.number([self.level, NormalDist().inv_cdf((1 + self.level) / 2)])

        def prepare(cell: Cell) -> tuple[Any, ...]:
            i, j = cell
            fit, width = self.candidates[j], problem.width(self.candidates.shares[j])
            truth = problem.call(_steps.truth_at, smoother, design, width, fit, self._fits[i])
            return smoother, strips[j], design, width, fit.inverse, truth, levels

        inputs = [prepare(cells[0]), *problem.each(prepare, cells[1:])]  # the first compiles
        plan = problem.plan(
            self.first, max(_steps.values_per_draw(design, each) for each in strips)
        )
        return problem.over_draws_each(_steps.cell_tally, draws, plan, "bootstrap", inputs)


def coverage_tables(
    family: Family, gammas: np.ndarray, first: Draws, level: float
) -> Iterator[CoverageTable]:
    """Each response's table after the `first` draws."""
    if (
        len(family.samples) == 1
        and family.samples[0] is family.problem.sample
        and first.mesh is None
    ):
        yield rehearsed(_own_table, family.problem, gammas, first, level)
    else:
        candidates = Candidates(family.problem, gammas, first.n_boot)
        yield from (CoverageTable(candidates, problem, first, level) for problem in family)


def _own_table(problem: Problem, gammas: np.ndarray, first: Draws, level: float) -> CoverageTable:
    return CoverageTable(Candidates(problem, gammas, first.n_boot), problem, first, level)
