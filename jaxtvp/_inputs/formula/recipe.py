"""A formula on a table: its response, its regressors, and how to build those of new rows."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs.formula.matrix import Encoder, known_rows
from jaxtvp._inputs.formula.syntax import Side, borrow, parse, rows_back
from jaxtvp._inputs.formula.user_names import Borrowed, caller_scope
from jaxtvp._inputs.frames import has_index, named_columns, numbers
from jaxtvp._inputs.limits import require_table
from jaxtvp._inputs.time.alignment import line_up
from jaxtvp._inputs.time.new_dates import Clock


class Formula(NamedTuple):
    """What the series of one table share."""

    sides: tuple[Side, Side]
    borrowed: Borrowed
    backs: list[int | None]  # the `rows_back` of each factor
    tried: dict[Hashable, int]  # the most rows and the longest gaps on which leaks were sought


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to build the regressors of new rows. Lags reach back into `history`."""

    left: Encoder
    right: Encoder
    columns: dict[str, Any]  # the variables of both sides, oldest row first
    formula: Formula
    clock: Clock
    rows: int

    @cached_property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns, pd.RangeIndex(self.rows))

    @cached_property
    def history(self) -> pd.DataFrame:
        """The variables on the right."""
        return self.table[[name for name in self.right.side.variables if name in self.columns]]

    @property
    def responses(self) -> list[str]:
        """The variables on the left."""
        return [name for name in self.left.side.variables if name in self.columns]

    @cached_property
    def looks_back(self) -> bool:
        """Whether the order of rows matters, as it does to a lag or a moving average."""
        return bool(_differ(self._in_sample, self._matrix(self.history[::-1])[::-1]).any())

    def require_columns(self, new: pd.DataFrame) -> None:
        """Refuse rows without a variable that is needed on its own row, and not only in lags."""
        for name in self.history.columns.difference(new.columns, sort=False):
            column, complete = self.history[name], self._in_sample.notna().all(axis=1)
            ranks = pd.Series(pd.factorize(column, sort=True)[0])[complete & column.notna()]
            # Its absence is likeliest to show where it is least or greatest.
            for row in {*ranks.nsmallest(1).index, *ranks.nlargest(1).index}:
                hidden = self.history.assign(**{name: column.mask(column.index == row)})
                if _differ(self._in_sample, self._matrix(hidden))[row].any():
                    raise ValueError(f"X_new has no column {name!r}, which the formula needs.")

    def regressors(self, new: pd.DataFrame, rows_before: int) -> pd.DataFrame:
        """The regressors of `new`, taken to follow the first `rows_before` rows of the sample."""
        if not rows_before:  # there would be no row of the sample to check against
            self.regressors(new, len(self.history))
        matrix = self._matrix(appended(self.history.iloc[:rows_before], new), rows_before)
        known = self._in_sample.iloc[:rows_before]
        changed = (_differ(known, matrix.iloc[:rows_before]) & known.notna().to_numpy()).any(axis=0)
        if changed.any():
            raise ValueError(
                f"The new rows change {matrix.columns[changed][0]!r} on the sample's own rows, so "
                "it cannot be forecast. Use center() or scale(), which keep the sample's mean and "
                "spread, or compute it beforehand as a column."
            )
        return matrix.iloc[rows_before:]

    def response(self, table: pd.DataFrame) -> np.ndarray:
        factors = self.left.evaluate(table)
        return self.left.encode(factors, np.zeros(len(table), bool)).to_numpy()[:, 0]

    @cached_property
    def _in_sample(self) -> pd.DataFrame:
        return self._matrix(self.history)

    def _matrix(self, table: pd.DataFrame, first_new: int | None = None) -> pd.DataFrame:
        factors = self.right.evaluate(table)
        counted = known_rows(len(table), factors)
        counted[:first_new] = False
        return self.right.encode(factors, counted)


def gather(
    formula: str, data: pd.DataFrame, labelled: bool, dates: pd.Index | None, spent: list[Hashable]
) -> tuple[Formula, dict[str, Any]]:
    """The formula, with what it takes from the caller, and its columns in the rows' order."""
    left, right = parse(formula, [name for name in data.columns if name not in spent])
    columns = named_columns(data, dates)
    borrowed = Borrowed(borrow((left, right), columns, caller_scope()))
    for name in [name for name, value in borrowed.items() if _has_rows(value, data)]:
        value = borrowed.pop(name)
        value = value if labelled or not has_index(value) else value.to_numpy()
        columns[name] = line_up({"data": data, name: value})[0][name].iloc[:, 0].array
    used = [name for name in dict.fromkeys(left.variables + right.variables) if name in columns]
    backs = [rows_back(tree) for side in (left, right) for tree in side.factors.values()]
    return Formula((left, right), borrowed, backs, {}), {name: columns[name] for name in used}


def evaluate(
    formula: Formula, table: pd.DataFrame, clock: Clock, age: np.ndarray | None = None
) -> tuple[pd.DataFrame, pd.DataFrame, Recipe]:
    """The response and the regressors of a sorted table, with NaN where a term is missing.

    If it stacks several series, `age` counts the rows of each, and no lag reaches into another.
    """
    left, right = (Encoder(side, formula.borrowed) for side in formula.sides)
    values = left.evaluate(table), right.evaluate(table)
    for side, factors in zip(formula.sides, values, strict=True):
        for text, tree in side.factors.items():
            if age is not None and (back := rows_back(tree)):
                factors[text] = factors[text][0], factors[text][1] | (age < back)
    counted = known_rows(len(table), *values)
    y = left.encode(values[0], counted)
    if y.shape[1] != 1 or left.levels:
        raise ValueError(
            f"The left side of the formula must be one column of numbers, but it gives "
            f"{list(y.columns[:3])}. Convert text to numbers, or use fit_many for several."
        )
    X = right.encode(values[1], counted)
    require_table(len(X), X.shape[1], 1)
    columns = {str(name): column.array for name, column in table.items()}
    return y, X, Recipe(left, right, columns, formula, clock, len(table))


def _has_rows(value: Any, data: pd.DataFrame) -> bool:
    """Whether a variable of the caller's is one more column, to be lined up and sorted."""
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
    return shape == (len(data),)


def appended(history: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The new rows under the old, in the types of the old. An absent column is missing."""
    rows = pd.RangeIndex(len(history) + len(new))
    columns = {}
    for name, old in history.reset_index(drop=True).items():
        if name not in new.columns or new[name].isna().all():
            columns[name] = (old.astype(object) if old.dtype == bool else old).reindex(rows)
            continue
        more = new[name]
        if isinstance(old.dtype, pd.CategoricalDtype):
            old = old.cat.add_categories(list(set(more.dropna()) - set(old.cat.categories)))
            more = more.astype(object).astype(old.dtype)
        elif old.dtype.kind == "M":
            dates, zone = pd.DatetimeIndex(more), pd.DatetimeIndex(old).tz
            instants = dates.tz is not None and zone is not None and not dates.is_normalized
            more = dates.tz_convert(zone) if instants else dates.tz_localize(None).tz_localize(zone)
            old, more = pd.Series(pd.DatetimeIndex(old)), pd.Series(more)
        elif old.dtype.kind in "iuf" and more.dtype.kind not in "iuf":
            more = pd.Series(numbers(more.to_frame(), new.index)[:, 0])
        elif old.dtype != more.dtype and not {old.dtype.kind, more.dtype.kind} <= set("iuf"):
            old, more = old.astype(object), more.astype(object)
        columns[name] = pd.concat([old, more] if len(old) else [more], ignore_index=True)
    return pd.DataFrame(columns, rows)


def _differ(one: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    a, b = one.to_numpy(), other.to_numpy()
    return ~np.isclose(a, b, rtol=1e-9, atol=0, equal_nan=True)
