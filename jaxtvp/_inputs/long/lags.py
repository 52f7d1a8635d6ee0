"""Evaluate a formula once on a whole panel, with no lag reaching from one unit into another.

The rows go in order of unit and date, with empty ones wherever a lag must find nothing. If a term's
reach is not known, there are enough of those once the order of the units makes no difference.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.formula.recipe import Formula, Recipe, evaluate
from jaxtvp._inputs.limits import require_table
from jaxtvp._inputs.long.stacking import in_slots
from jaxtvp._inputs.time.new_dates import Clock

_FARTHEST = 1024  # dates back, that a term of unknown reach is tried for

Evaluated = tuple[pd.DataFrame, pd.DataFrame, Recipe | None]  # y, X, and the recipe if no lags


def within_units(
    formula: Formula, columns: dict[str, Any], units: np.ndarray | None, steps: np.ndarray
) -> Evaluated:
    """`steps` counts each row's date. Without `units`, every row is one."""
    if all(back == 0 for back in formula.backs):
        return _evaluate(formula, columns, len(steps))
    spaced, apart = partial(_spaced, formula, columns), max(back or 0 for back in formula.backs)
    owners = np.arange(len(steps)) if units is None else units
    while not (apart and units is None):
        found = spaced(owners, steps, apart)
        if None not in formula.backs or _same(found, spaced(-owners, steps, apart)):
            lagless = not apart and _same(found, spaced(owners, -steps, 0))
            return found if lagless else (*found[:2], None)
        if apart > min(np.ptp(steps), _FARTHEST):
            raise ValueError(
                "A term of the formula reaches from one unit's rows into another's, as a "
                "cumulative or exponentially weighted one does. Compute it beforehand, with "
                "data.groupby(...)."
            )
        apart = 4 * apart or 1
    raise ValueError(
        "A term of the formula uses other rows, as a lag does, and without by= no row follows "
        "another. Name the units with by=, or compute the term beforehand as a column."
    )


def _evaluate(formula: Formula, columns: dict[str, Any], rows: int) -> Evaluated:
    table = pd.DataFrame(columns, pd.RangeIndex(rows), copy=False)
    return evaluate(formula, table, Clock(None, pd.DataFrame(), True))


def _spaced(
    formula: Formula, columns: dict[str, Any], units: np.ndarray, steps: np.ndarray, apart: int
) -> Evaluated:
    """With so many empty rows between units, and up to as many in a unit's gaps."""
    order = np.argsort(units * (np.ptp(steps) + 1) + steps)
    gaps = np.where(np.diff(units[order]), apart, np.minimum(np.diff(steps[order]) - 1, apart))
    slots = np.empty_like(order)
    slots[order] = np.append(0, np.cumsum(gaps + 1))
    require_table(slots.max(), len(columns) + 1, 1)
    rows = np.full(slots.max() + 1, -1)
    rows[slots] = np.arange(len(slots))
    y, X, recipe = _evaluate(formula, {k: in_slots(v, rows) for k, v in columns.items()}, len(rows))
    return y.iloc[slots], X.iloc[slots], recipe


def _same(one: Evaluated, other: Evaluated) -> bool:
    a, b = np.hstack(one[:2]), np.hstack(other[:2])
    rounding = 1e-9 * abs(np.nan_to_num(a)).mean(axis=0)
    return a.shape == b.shape and np.allclose(a, b, 1e-7, rounding, equal_nan=True)
