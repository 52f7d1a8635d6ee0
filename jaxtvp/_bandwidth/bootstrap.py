"""Choose gamma by Algorithm 1, with as many draws as the choice needs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth.coverage_table import Candidates, Cell, CoverageTable
from jaxtvp._bandwidth.evidence import Choice
from jaxtvp._bandwidth.scoring import narrow_note, wide_enough
from jaxtvp._bandwidth.selectors import Bootstrap
from jaxtvp._engine import Draws
from jaxtvp._fitting import Regression
from jaxtvp.core._selection.algorithm1 import choose_gamma

_NOISE = 2  # Monte Carlo standard errors within which a rate could have gone the other way
_CLEAR = 3.3  # and beyond which the draws stop; more than that, since they are looked at often
_SPARSE_ERROR = 0.5  # and within which the choice of dates could matter
_FIRST_DRAWS = {2_000: 200, 20_000: 50, 50_000: 16, 500_000: 4, np.inf: 3}  # below so many rows
_MOST_DRAWS, _SHORT = 12_800, 256  # the cap halves with each doubling of the rows past these
_MOST_VALUES = 10_000_000  # rows times draws, which lowers the cap below 200 on the longest samples


def by_bootstrap(regression: Regression, options: Bootstrap) -> Iterator[Choice]:
    gammas = np.array(options.candidates)
    regression.require_room(3)
    first = most = int(options.n_boot)
    if options._adaptive:
        first = next(count for rows, count in _FIRST_DRAWS.items() if regression.rows < rows)
        most = max(_MOST_DRAWS >> ((regression.rows - 1) // _SHORT).bit_length(), most)
        most = max(min(most, _MOST_VALUES // regression.rows), 2 * first)
    threshold = 1 - options.tolerance
    draws, wide = Draws(regression.key, first, options.multiplier, mesh=options.mesh), None
    candidates = Candidates(regression, gammas, first)
    for design in regression.designs():
        table = CoverageTable(candidates, design, draws, options.level)
        wide = wide_enough(regression, candidates.shares, table.dates) if wide is None else wide
        _settle(table, np.flatnonzero(wide), threshold, most)
        yield _choice(table, gammas, wide, threshold, options)


def _settle(table: CoverageTable, kept: np.ndarray, threshold: float, most: int) -> None:
    """Give the cells that the choice hangs on more draws, and the very closest every date too."""
    while True:
        (rate, stderr), dof = table.coverage, np.maximum(table.draws - 1, 1)
        gap, clear = abs(rate - threshold), stderr * np.sqrt(dof * np.expm1(_CLEAR**2 / dof))
        deciding = partial(_deciding, rate < threshold, kept)
        if cells := deciding((gap <= clear) & (table.draws < most)):
            made = int(min(table.draws[cell] for cell in cells))
            table.add([cell for cell in cells if table.draws[cell] == made], min(made, most - made))
        elif cells := deciding((gap <= _SPARSE_ERROR * stderr) & table.sparse):
            table.recount(cells[0])
        else:
            return


def _deciding(fails: Any, kept: np.ndarray, doubtful: Any) -> list[Cell]:
    """The doubtful cells of the last row that may pass."""
    for i in kept[:0:-1]:  # the smallest candidate is taken whether or not it passes
        row = kept[kept <= i]
        if not (fails[i, row] & ~doubtful[i, row]).any():
            return [(i, j) for j in row[doubtful[i, row]]]
    return []


def _choice(
    table: CoverageTable, gammas: np.ndarray, wide: np.ndarray, threshold: float, options: Bootstrap
) -> Choice:
    gammas, cells = gammas[wide], np.ix_(wide, wide)
    rate, stderr, draws = (np.asarray(each)[cells] for each in (*table.coverage, table.draws))
    best, lowest, highest = (
        choose_gamma(rate + k * stderr, threshold) for k in (0, -_NOISE, _NOISE)
    )
    worst, fewest, most = np.nanmin(rate[best]), draws[0, 0], draws.max()
    made = f"{fewest:,} draws" + f", and up to {most:,} where it was close" * bool(most > fewest)
    if worst >= threshold:
        reason = (
            f"gamma = {gammas[best]:g} gives the widest window at which, in the bootstrap, "
            f"{100 * options.level:g}% bands still hold the path at least {100 * threshold:g}% of "
            f"the time (at worst {worst:.1%}, from {made})."
        )
    else:
        reason = (
            f"gamma = {gammas[best]:g} gives the narrowest window that was tried. It is the "
            f"fallback: in the bootstrap, the {100 * options.level:g}% bands of every window held "
            f"the path less than {100 * threshold:g}% of the time ({made})."
        )
    if lowest != highest:
        other = gammas[highest if highest != best else lowest]
        reason += (
            f" The choice was close: within Monte Carlo noise it could be {other:g}. "
            f"More draws, as in gamma=Bootstrap(n_boot={10 * most}), may tell."
        )
    axes = pd.Index(gammas, name="drawn at"), pd.Index(gammas, name="refitted at")
    tables = {"coverage": rate, "coverage_stderr": stderr, "coverage_draws": draws}
    evidence = {name: pd.DataFrame(values, *axes) for name, values in tables.items()}
    at_edge = best in (0, len(gammas) - 1)
    return Choice(
        float(gammas[best]),
        reason + narrow_note(wide),
        {**evidence, "threshold": threshold},
        bool(lowest != highest),
        at_edge,
    )
