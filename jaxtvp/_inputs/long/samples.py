"""Build a sample for each series of a long table."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text
from jaxtvp._inputs.formula.recipe import Formula, Recipe, evaluate, gather
from jaxtvp._inputs.frames import Frames, numbers, one_column, weights_of
from jaxtvp._inputs.long.stacking import Stack, stack_series
from jaxtvp._inputs.places import along_variable, in_calendar
from jaxtvp._inputs.sample import Sample, complete_rows
from jaxtvp._inputs.time.choice import names_in
from jaxtvp._inputs.time.dates import typed_dates

Built = tuple[Hashable, pd.Index, np.ndarray, np.ndarray, Recipe]  # the names, y, X and the recipe


def split_table(
    text: str, frames: Frames, index: pd.Index | None, date: Any, by: Any, calendar: bool
) -> dict[Hashable, Sample]:
    data, by = frames["data"], names_in("by", by)
    stack = stack_series(data, index, date, by, calendar)
    spent = [*stack.timeline.spent, *by]
    dates = typed_dates(stack.times) if stack.times is not None and "date" in text else None
    formula, columns = gather(text, data, index is not None, dates, spent)
    slots = pd.RangeIndex(stack.edges[-1])
    table = pd.DataFrame({k: stack.arrange(v) for k, v in columns.items()}, slots, copy=False)
    _require_finite(table.select_dtypes(float), stack)
    weights = np.ones(len(slots))
    if "weights" in frames:
        weights = np.asarray(stack.arrange(weights_of(frames, data.index)))
    along = frames.get("along")
    if along is not None:
        variable = np.asarray(stack.arrange(one_column(along, data.index, "along")))

    samples, note = {}, stack.timeline.note
    origin = np.arange(len(slots)) if stack.rows is None else stack.rows
    built = _together(formula, table, stack) or _one_by_one(formula, table, stack)
    for (key, rows, index, shared), (response, names, y, X, recipe) in zip(
        stack.series, built, strict=True
    ):
        own, series = weights[rows], f"{', '.join(map(str, by))} {key}"
        dates, places = None if stack.times is None else typed_dates(index), None
        if along is not None:
            places = along_variable(variable[rows], along.columns[0])
        elif calendar:
            places = in_calendar(dates)
        labels = response, names, index, dates, True, recipe, note
        in_table: dict[str, Any] = {"series": series, "calendar": shared, "origin": origin[rows]}
        complete = complete_rows(X, own, places)
        samples[key] = Sample(y, X, own, complete, *labels, places=places, **in_table)
    return samples


def _together(formula: Formula, table: pd.DataFrame, stack: Stack) -> list[Built] | None:
    """Evaluate the formula once for all series, unless a term learns from the rows that it sees."""
    if None in formula.backs or any(dtype.kind not in "biufM" for dtype in table.dtypes):
        return None
    starts = np.repeat(stack.edges[:-1], np.diff(stack.edges)) if any(formula.backs) else None
    age = None if starts is None else np.arange(len(table)) - starts
    response, regressors, recipe = evaluate(formula, table, stack.clock, age)
    if recipe.right.levels:
        return None
    for frame in (response, regressors):
        _require_finite(frame, stack)
    y, X, built = response.to_numpy()[:, 0], regressors.to_numpy(), []
    for _, rows, labels, _ in stack.series:
        columns = {name: column[rows] for name, column in recipe.columns.items()}
        own = replace(recipe, columns=columns, clock=stack.clock.at(labels), rows=len(labels))
        built.append((response.columns[0], regressors.columns, y[rows], X[rows], own))
    return built


def _one_by_one(formula: Formula, table: pd.DataFrame, stack: Stack) -> Iterator[Built]:
    for key, rows, labels, _ in stack.series:
        own = table.iloc[rows].reset_index(drop=True)
        try:
            y, X, recipe = evaluate(formula, own, stack.clock.at(labels))
            yield y.columns[0], X.columns, numbers(y, labels)[:, 0], numbers(X, labels), recipe
        except ValueError as error:
            raise ValueError(f"In series {key!r}: {error}") from error


def _require_finite(frame: pd.DataFrame, stack: Stack) -> None:
    if any(np.isinf(column.to_numpy(float, na_value=np.nan)).any() for _, column in frame.items()):
        rows = [(str(each.key), label_text(t)) for each in stack.series for t in each.labels]
        numbers(frame, pd.Index(rows))  # which names the row
