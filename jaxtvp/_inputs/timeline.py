"""Find the dates of a table, and put its rows in order."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, warn
from jaxtvp._inputs.dates import find_date_column, is_time_name, parse_dates

_GAP_STEPS = 3.5  # a gap is this many usual steps, and longer than any run of holidays
_HOLIDAYS = pd.Timedelta(days=12)


class Timeline(NamedTuple):
    """Labels and dates, oldest first, and the `order` of rows that gives them."""

    order: np.ndarray | slice
    index: pd.Index
    dates: pd.DatetimeIndex | None
    column: Hashable | None  # the column that the dates came from

    @property
    def time(self) -> pd.Index:
        return self.index if self.dates is None else self.dates


def find_dates(
    frame: pd.DataFrame, index: pd.Index | None
) -> tuple[pd.DatetimeIndex | None, Hashable | None]:
    """The dates in the index or else in a column, and that column."""
    try:
        if index is not None and not (isinstance(index, pd.RangeIndex) and index.step > 0):
            for level in map(index.get_level_values, range(index.nlevels)):
                if find_date_column(pd.DataFrame({level.name or "": level})) is not None:
                    return parse_dates(level), None
        column = find_date_column(frame)
        return (None, None) if column is None else (parse_dates(frame[column]), column)
    except ValueError as error:
        cause = str(error).split(";")[0]
        raise ValueError(f"{cause}; convert the dates first, with pandas.to_datetime.") from error


def read_timeline(frame: pd.DataFrame, index: pd.Index | None) -> Timeline:
    """Order the rows of `frame`, whose `index` is None if the caller gave it none."""
    dates, column = find_dates(frame, index)
    if dates is not None and not is_time_name(dates.name) and not _in_some_order(dates):
        action = "sorted by it" if column is None else "left in their order"
        warn(
            f"{dates.name!r} holds dates in no order, and may not be the dates of the rows; they "
            f"are {action}. Name the column that is 'date', or make it the index."
        )
        dates = dates if column is None else None
    if dates is None:
        index = pd.RangeIndex(len(frame)) if index is None else index
        # Durations, and labels such as (year, month), are not dates, but do show the direction.
        timelike = isinstance(index, pd.TimedeltaIndex | pd.MultiIndex)
        backwards = timelike and index.is_monotonic_decreasing and index.is_unique
        rows = slice(None, None, -1 if backwards else 1)
        return Timeline(rows, index[rows], None, column)
    if dates.hasnans:
        raise ValueError(
            f"The date is missing at position {dates.isna().argmax()}; fill it in or drop the row."
        )
    if not dates.is_unique:
        raise ValueError(
            f"Duplicate date {label_text(dates[dates.duplicated()][0])}: each row needs its own. "
            "Drop or average the duplicates, or put several series in columns and use fit_many."
        )
    order = slice(None) if dates.is_monotonic_increasing else dates.argsort()
    warn_of_gaps(dates[order])
    return Timeline(order, (dates if index is None else index)[order], dates[order], column)


def _in_some_order(dates: pd.DatetimeIndex) -> bool:
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing


def warn_of_gaps(dates: pd.DatetimeIndex) -> None:
    steps = dates[1:] - dates[:-1]
    if len(steps) and (gaps := (steps > max(steps.median() * _GAP_STEPS, _HOLIDAYS)).sum()):
        longest = steps.argmax()
        warn(
            f"The dates have a gap from {label_text(dates[longest])} to "
            f"{label_text(dates[longest + 1])}"
            + (f", the longest of {gaps}" if gaps > 1 else "")
            + ". Rows are taken as evenly spaced; add rows of NaN to keep the two sides apart."
        )
