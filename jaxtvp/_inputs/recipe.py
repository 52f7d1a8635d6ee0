"""A formula on a table: its response, its regressors, and how to build those of new rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.align import line_up
from jaxtvp._inputs.caller import Borrowed, caller_scope
from jaxtvp._inputs.clock import Clock
from jaxtvp._inputs.design import Design, complete_rows
from jaxtvp._inputs.factors import Category
from jaxtvp._inputs.formula import borrow, parse
from jaxtvp._inputs.frames import has_index, named_columns, numbers
from jaxtvp._inputs.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to build the regressors of new rows. Lags reach back into `history`."""

    design: Design
    history: pd.DataFrame  # the variables on the right, oldest row first
    borrowed: Borrowed
    clock: Clock

    @cached_property
    def looks_back(self) -> bool:
        """Whether the order of rows matters, as it does to a lag or a moving average."""
        return bool(_differ(self._in_sample, self._matrix(self.history[::-1])[::-1]).any())

    def regressors(self, new: pd.DataFrame, rows_before: int) -> pd.DataFrame:
        """The regressors of `new`, taken to follow the first `rows_before` rows of the sample."""
        for name in self.design.side.current_variables:
            if name in self.history.columns and name not in new.columns:
                raise ValueError(f"X_new has no column {name!r}, which the formula needs.")
        if not rows_before:  # there would be no row of the sample to check against
            self.regressors(new, len(self.history))
        matrix = self._matrix(_stacked(self.history.iloc[:rows_before], new), rows_before)
        known = self._in_sample.iloc[:rows_before]
        changed = (_differ(known, matrix.iloc[:rows_before]) & known.notna().to_numpy()).any(axis=0)
        if changed.any():
            raise ValueError(
                f"The new rows change {matrix.columns[changed][0]!r} on the sample's own rows, so "
                "it cannot be forecast. Use center() or scale(), which keep the sample's mean and "
                "spread, or compute it beforehand as a column."
            )
        return matrix.iloc[rows_before:]

    @cached_property
    def _in_sample(self) -> pd.DataFrame:
        return self._matrix(self.history)

    def _matrix(self, table: pd.DataFrame, first_new: int | None = None) -> pd.DataFrame:
        factors = self.design.evaluate(table.reset_index(drop=True), self.borrowed.restored())
        counted = complete_rows(len(table), factors)
        counted[:first_new] = False
        return self.design.encode(factors, counted)


def evaluate(
    formula: str, data: pd.DataFrame, labelled: bool, timeline: Timeline, clock: Clock
) -> tuple[pd.DataFrame, pd.DataFrame, Recipe]:
    """The response and the regressors, oldest row first, with NaN where a term is missing."""
    left, right = parse(formula, [name for name in data.columns if name not in timeline.spent])
    columns = named_columns(data, None if timeline.axis is None else timeline.axis.dates)
    borrowed = Borrowed(borrow((left, right), columns, caller_scope()))
    for name in [name for name, value in borrowed.items() if _has_rows(value, data)]:
        value = borrowed.pop(name)
        value = value if labelled or not has_index(value) else value.to_numpy()
        columns[name] = line_up({"data": data, name: value})[0][name].iloc[:, 0].array
    used = [name for name in dict.fromkeys(left.variables + right.variables) if name in columns]
    table = pd.DataFrame({name: columns[name] for name in used}, pd.RangeIndex(len(data)))
    table = table.iloc[timeline.order].reset_index(drop=True)
    numbers(table.select_dtypes(float), timeline.time)  # name an infinity before it spreads

    response, regressors = Design(left), Design(right)
    sides = [design.evaluate(table, borrowed) for design in (response, regressors)]
    counted = complete_rows(len(table), *sides)
    y = response.encode(sides[0], counted)
    if y.shape[1] != 1 or any(isinstance(value, Category) for value, _ in sides[0].values()):
        raise ValueError(
            f"The left side of {formula!r} must be one column of numbers, but it gives "
            f"{list(y.columns[:3])}. Convert text to numbers, or use fit_many for several."
        )
    history = table[[name for name in right.variables if name in columns]].copy()
    return y, regressors.encode(sides[1], counted), Recipe(regressors, history, borrowed, clock)


def _has_rows(value: Any, data: pd.DataFrame) -> bool:
    """Whether a variable of the caller's is one more column, to be lined up and sorted."""
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex | pd.PeriodIndex):
        return True
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
    return shape == (len(data),)


def _stacked(history: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The new rows under the old, in the types of the old. An absent column is missing."""
    rows = pd.RangeIndex(len(history) + len(new))
    columns = {}
    for name, old in history.items():
        if name not in new.columns or new[name].isna().all():
            columns[name] = (old.astype(object) if old.dtype == bool else old).reindex(rows)
            continue
        more = new[name]
        if isinstance(old.dtype, pd.CategoricalDtype):
            old = old.cat.add_categories(list(set(more.dropna()) - set(old.cat.categories)))
            more = more.astype(object).astype(old.dtype)
        elif old.dtype.kind == "M":
            dates, zone = pd.DatetimeIndex(more), pd.DatetimeIndex(old).tz
            converts = dates.tz is not None and zone is not None and not dates.is_normalized
            dates = (
                dates.tz_convert(zone) if converts else dates.tz_localize(None).tz_localize(zone)
            )
            old, more = pd.Series(pd.DatetimeIndex(old)), pd.Series(dates)
        elif old.dtype.kind in "iuf" and more.dtype.kind not in "iuf":
            more = pd.Series(numbers(more.to_frame(), new.index)[:, 0])
        elif old.dtype != more.dtype and not {old.dtype.kind, more.dtype.kind} <= set("iuf"):
            old, more = old.astype(object), more.astype(object)
        columns[name] = pd.concat([old, more] if len(old) else [more], ignore_index=True)
    return pd.DataFrame(columns, rows)


def _differ(one: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    a, b = one.to_numpy(), other.to_numpy()
    return ~np.isclose(a, b, rtol=1e-9, atol=0, equal_nan=True)
