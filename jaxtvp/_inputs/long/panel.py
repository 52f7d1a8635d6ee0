"""Read a long table as one regression, whose rows have a date and perhaps a unit."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text
from jaxtvp._inputs.formula.recipe import gather
from jaxtvp._inputs.frames import Frames, numbers, weights_of
from jaxtvp._inputs.long.calendar import find_calendar, without_weekends
from jaxtvp._inputs.long.lags import within_units
from jaxtvp._inputs.long.stacking import find_series, find_times, first_repeat, part_of
from jaxtvp._inputs.places import DATES, Places, in_calendar
from jaxtvp._inputs.sample import Panel, Sample, complete_rows
from jaxtvp._inputs.time.candidates import Axis, holds_years
from jaxtvp._inputs.time.choice import date_names, find_axis, names_in
from jaxtvp._inputs.time.dates import typed_dates
from jaxtvp._inputs.time.spacing import warn_of_gaps

_PROBE = 20_000  # rows that are enough to tell which column is the time
_FLOAT32 = "float32", "float[pyarrow]"


def panel_of(
    text: str, frames: Frames, index: pd.Index | None, date: Any, by: Any, calendar: bool
) -> Panel:
    data, by = frames["data"], [] if by is None else names_in("by", by)
    units, keys = find_series(data, by) if by else (None, data.index[:0])
    axis = _time_of(data, index, date, by, units)
    when, times = find_times(data, axis)
    level = axis.fields[0].level  # in a (unit, date) index, the other level is the unit
    paired = len(axis.fields) == 1 and data.index.nlevels == 2
    if not by and level is not None and paired and data.index.is_unique:
        units, keys = pd.factorize(data.index.get_level_values(1 - level), use_na_sentinel=False)
    steps, labels = find_calendar(times, axis.values.unique() if by else times)
    # The calendar gives one step to the dates of a month, say, which units may write differently.
    if units is not None and (row := first_repeat(units, steps[when])) is not None:
        if not calendar or (row := first_repeat(units, when)) is not None:
            raise ValueError(
                f"Duplicate date {label_text(times[when[row]])} for the unit "
                f"{keys.tolist()[units[row]]!r}: a unit may have only one row in a period. "
                "Drop or average the duplicates, or list more columns with by=. For irregular "
                "dates, give a window such as '90D'."
            )
        steps, labels = np.arange(len(times)), times
    if calendar:
        places, dates = in_calendar(typed_dates(times))._replace(at=when), times
    else:
        warn_of_gaps(labels)
        ticks, position = np.unique(steps, return_inverse=True)
        places, dates = Places(ticks, position[when], 1.0, DATES), labels[ticks]

    own = typed_dates(times[when]) if "date" in text and "date" not in data else None
    spent = [*(date_names(date) or (field.name for field in axis.fields)), *by]
    formula, columns = gather(text, data, index is not None, own, spent)
    numbers(pd.DataFrame(columns, copy=False).select_dtypes(float), data.index)  # name an infinity
    steps = steps[when] if units is None else without_weekends(labels, units, steps[when])[1]
    y, X, recipe = within_units(formula, columns, units, steps)
    left, right = (set(side.variables) & columns.keys() for side in formula.sides)
    lagged = recipe is None and bool(left) and left <= right
    float32 = any(str(columns[name].dtype).lower() in _FLOAT32 for name in right)
    design, weights = numbers(X, data.index), weights_of(frames, data.index)
    response, complete = numbers(y, data.index)[:, 0], complete_rows(design, weights, places)
    names = y.columns[0], X.columns, data.index, None, True, recipe, f"Time is {axis.title}."
    rows = Sample(response, design, weights, complete, *names, places=places, float32=float32)
    return Panel(rows, *_labels(data, axis, places, dates), units, lagged, steps)


def without_intercept(sample: Sample) -> Sample:
    if not (keep := sample.names != "Intercept").any():
        raise ValueError(
            "The effects absorb the intercept, and the formula has nothing else; add a regressor."
        )
    Z = sample.instruments
    Z = Z if Z is None else Z.drop(columns="Intercept", errors="ignore")
    return replace(sample, X=sample.X.T[keep].T, names=sample.names[keep], instruments=Z)


def _time_of(
    data: pd.DataFrame, index: pd.Index | None, date: Any, by: list[Hashable], units: Any
) -> Axis:
    """It is found on the unit with the most rows, or else on rows from all over the table."""
    rows = np.flatnonzero(units == np.bincount(units).argmax()) if by else np.empty(0, int)
    if len(rows) < 3:
        rows = np.arange(0, len(data), len(data) // _PROBE + 1)
    axis = find_axis(*part_of(data, index, rows, by), date)
    if axis is None or (date is None and axis.doubtful and not axis.loose):
        raise ValueError(
            "A panel needs each row's date, and none was found. Name its column with date=, "
            "after giving the index's levels names if it is one of those."
        )
    return axis


def _labels(
    data: pd.DataFrame, axis: Axis, places: Places, dates: pd.Index
) -> tuple[pd.Index, pd.DatetimeIndex | None]:
    """Those of the results, and their dates. Numbers such as years stay as the table has them."""
    name, values, _ = field = axis.fields[0]
    if len(axis.fields) > 1 or values.dtype.kind not in "iuf":
        return dates, typed_dates(dates)
    own = np.empty(len(dates), np.asarray(values).dtype)
    own[places.at] = field.of(data)
    index = pd.Index(own, name=name)
    return index, None if holds_years(index) else typed_dates(dates)
