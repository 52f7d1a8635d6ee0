"""Build a sample for each series of a long table."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.caller import Borrowed
from jaxtvp._inputs.dates import has_date_type, parse_dates
from jaxtvp._inputs.formula import Side
from jaxtvp._inputs.frames import numbers, weights_of
from jaxtvp._inputs.limits import require_table
from jaxtvp._inputs.reach import rows_back
from jaxtvp._inputs.recipe import Recipe, evaluate, gather
from jaxtvp._inputs.sample import Sample
from jaxtvp._inputs.stacking import Stack, dates_of, stack_series

Built = tuple[Hashable, pd.Index, np.ndarray, np.ndarray, Recipe]  # the names, y, X and the recipe


def split_table(
    formula: str, frames: dict[str, pd.DataFrame], index: pd.Index | None, date: Any, by: Any
) -> dict[Hashable, Sample]:
    by = list(by) if isinstance(by, list | tuple) else [by]
    if not by or not all(isinstance(name, str | int) for name in by):
        raise ValueError("by must be the name of a column or an index level, or a list of names.")
    data = frames["data"]
    stack = stack_series(data, index, date, by)
    axis = stack.timeline.axis
    dates = dates_of(data, axis) if axis is not None and "date" in formula else None
    spent = [*stack.timeline.spent, *by]
    sides, borrowed, columns = gather(formula, data, index is not None, dates, spent)
    slots = pd.RangeIndex(stack.edges[-1])
    table = pd.DataFrame({k: stack.arrange(v) for k, v in columns.items()}, slots, copy=False)
    _require_finite(table.select_dtypes(float), stack)
    weights = None
    if "weights" in frames:
        weights = stack.arrange(weights_of(frames["weights"], data.index))
        weights = np.asarray(weights)

    samples, ones = {}, np.ones(np.diff(stack.edges).max())
    built = _together(sides, borrowed, table, stack) or _one_by_one(sides, borrowed, table, stack)
    for k, (response, names, y, X, recipe) in enumerate(built):
        key, labels = stack.keys[k], stack.labels[k]
        own = ones[: len(y)] if weights is None else weights[stack.edges[k] : stack.edges[k + 1]]
        timed = axis is not None and has_date_type(labels.dtype)
        samples[key] = Sample(
            y,
            X,
            own,
            ~np.isnan(sum(X.T, own)),
            response,
            names,
            labels,
            (labels if isinstance(labels, pd.DatetimeIndex) else parse_dates(labels))
            if timed
            else None,
            True,
            recipe,
            stack.timeline.note,
            series=f"{', '.join(map(str, by))} {key}",
            calendar=stack.shared[k],
        )
    return samples


def _together(
    sides: tuple[Side, Side], borrowed: Borrowed, table: pd.DataFrame, stack: Stack
) -> list[Built] | None:
    """Evaluate the formula once for all series, unless a term learns from the rows that it sees."""
    backs = [rows_back(tree) for side in sides for tree in side.factors.values()]
    if None in backs or any(dtype.kind not in "biufM" for dtype in table.dtypes):
        return None
    age = (
        np.arange(len(table)) - np.repeat(stack.edges[:-1], np.diff(stack.edges))
        if any(backs)
        else None
    )
    response, regressors, recipe = evaluate(sides, borrowed, table, stack.clock, age)
    if recipe.design.has_categories:
        return None
    require_table(len(table), regressors.shape[1], 1)
    for frame in (response, regressors):
        _require_finite(frame, stack)
    y, X, names = (
        response.to_numpy()[:, 0],
        regressors.to_numpy(),
        (response.columns[0], regressors.columns),
    )
    built = []
    for k, rows in enumerate(map(slice, stack.edges[:-1], stack.edges[1:])):
        columns = {name: column[rows] for name, column in recipe.columns.items()}
        own = replace(
            recipe, columns=columns, clock=stack.clock.at(stack.labels[k]), rows=len(y[rows])
        )
        built.append((*names, y[rows], X[rows], own))
    return built


def _one_by_one(
    sides: tuple[Side, Side], borrowed: Borrowed, table: pd.DataFrame, stack: Stack
) -> Iterator[Built]:
    for k, labels in enumerate(stack.labels):
        own = table.iloc[stack.edges[k] : stack.edges[k + 1]].reset_index(drop=True)
        try:
            y, X, recipe = evaluate(sides, borrowed, own, stack.clock.at(labels))
            require_table(len(X), X.shape[1], 1)
            yield y.columns[0], X.columns, numbers(y, labels)[:, 0], numbers(X, labels), recipe
        except ValueError as error:
            raise ValueError(f"In series {stack.keys[k]!r}: {error}") from error


def _require_finite(frame: pd.DataFrame, stack: Stack) -> None:
    if any(np.isinf(column.to_numpy(float, na_value=np.nan)).any() for _, column in frame.items()):
        numbers(frame, stack.time)  # which names the row
