"""Algorithm 1's table, filled a cell at a time so that a close cell can get more draws."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jaxtvp._engine import Draws, Strip
from jaxtvp._fitting import Regression
from jaxtvp._runtime import over_draws, track
from jaxtvp.core._inference.redraw import (
    Operator,
    Truth,
    operator_of,
    pick_dates,
    truth_at,
    values_per_draw,
)
from jaxtvp.core._regression.banded import sparse_strip
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.local_fit import Fit
from jaxtvp.core._selection.algorithm1 import Coverage, cell_tally, coverage_table

Cell = tuple[int, int]  # the candidate that draws, and the one that refits
_KEPT_VALUES = 2**24  # in the inverses of all candidates, past which they are made when needed
_TURN = 200  # draws that are judged at the same dates
_MANY = 10_000  # draws, past which a turn grows as their square root


class Candidates:
    """The estimators at `h = T**gammas`, which all responses of a regression share."""

    def __init__(self, regression: Regression, gammas: np.ndarray, n_boot: int) -> None:
        self.regression, self.shares = regression, regression.rows**gammas
        widest = regression.length ** (1 + gammas)  # the same for every sample of this length
        self.strips = [regression.strip(width, n_boot, exact=True) for width in widest]
        self.sparse = [
            sparse_strip(regression.smoother, regression.design, width, strip is not None)
            if regression.even
            else None
            for width, strip in zip(widest, self.strips, strict=True)
        ]
        matrix = regression.smoother.unknowns(regression.p) * regression.p
        self.kept = len(gammas) * regression.length * matrix <= _KEPT_VALUES
        self._fits: dict[int, Fit] = {}
        self._operators: dict[tuple[int, Strip | None], Operator] = {}

    def __getitem__(self, j: int) -> Fit:
        if j not in self._fits:
            if not self.kept:
                self._fits.clear()
                self._operators.clear()
            self._fits[j] = self.regression.fit(self.shares[j])
        return self._fits[j]

    def operator(self, j: int, sparse: Strip | None) -> Operator:
        if (j, sparse) not in self._operators:
            self._operators[j, sparse] = operator_of(self.strips[j], sparse, self[j])
        return self._operators[j, sparse]


class CoverageTable:
    """The draws made so far for one response. `draws` counts them in each cell.

    A cell that is marked `sparse` is a mean over some of the dates, which change from turn to turn.
    """

    def __init__(self, candidates: Candidates, design: Design, first: Draws, level: float) -> None:
        self.candidates, self.design, self.first, self.level = candidates, design, first, level
        count = len(candidates.shares)
        self.draws, self._tally = np.zeros((count, count), int), np.zeros((2, count, count))
        self.sparse = np.tile([each is not None for each in candidates.sparse], (count, 1))
        self._fits = [self._own_fit(j) for j in range(count)]
        self._truths: dict[Cell, Truth] = {}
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
        made = int(self.draws[cells[0]])
        if self.candidates.kept:  # neighbours in the list then compile different steps
            cells = sorted(cells, key=lambda cell: cell[0] != cell[1])
        for group in [cells] if self.candidates.kept else [[cell] for cell in cells]:
            for cell, tally in zip(group, self._sums(group, made, made + n_boot), strict=True):
                self._tally[:, *cell] += tally
                self.draws[cell] += n_boot

    def recount(self, cell: Cell) -> None:
        """Judge a cell's draws again, at every date."""
        self.sparse[cell] = False
        self._tally[:, *cell] = self._sums([cell], 0, int(self.draws[cell]))[0]

    def _sums(self, cells: Sequence[Cell], start: int, stop: int) -> np.ndarray:
        """Each cell's tally over the draws from `start` to `stop`."""
        design, candidates, strips = self.design, self.candidates, self.candidates.strips
        levels = design.number([self.level, NormalDist().inv_cdf((1 + self.level) / 2)])
        truths = self._truths if candidates.kept else {}
        size = _TURN * max(math.isqrt(self.first.n_boot // _MANY), 1)

        @lru_cache(len(cells))
        def arguments(turn: int, i: int, j: int) -> tuple[Any, ...]:
            sparse = candidates.sparse[j] if self.sparse[i, j] else None
            operator = candidates.operator(j, sparse) if strips[j] or sparse else None
            truths[i, j] = truth = truths.get((i, j)) or truth_at(candidates[j], self._fits[i])
            picks = sparse and pick_dates(sparse, operator, truth, turn)
            return strips[j], sparse, candidates[j], operator, truth, picks, levels

        every = [(strips[j], None) for i, j in cells if not self.sparse[i, j]]
        pairs = [*zip(strips, candidates.sparse, strict=True), *every]
        values = max(values_per_draw(design, *pair) for pair in pairs)
        plan = self.first._replace(n_boot=min(self.first.n_boot, size)).plan(design.rows, values)
        plan = plan._replace(columns=True)
        turns, sums = range(start // size, -(-stop // size)), np.zeros((len(cells), 2))
        for turn in track(turns, "bootstrap", candidates.regression.settings.progress):
            first, last = max(start, turn * size), min(stop, (turn + 1) * size)
            draws = self.first._replace(n_boot=last - first, first=first)
            inputs = (partial(arguments, turn, *cell) for cell in cells)
            sums += jax.device_get(over_draws(cell_tally, draws, plan, "bootstrap", *inputs))
        return sums
