"""Find the series of a long table, and the time of each of its rows."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, listing, warn
from jaxtvp._inputs.axis import find_axis, named_field
from jaxtvp._inputs.calendar import find_calendar, lay_out, without_weekends
from jaxtvp._inputs.candidates import Axis, Claim
from jaxtvp._inputs.clock import Clock
from jaxtvp._inputs.dates import parse_dates
from jaxtvp._inputs.timeline import Timeline, read_timeline, require_sound, warn_of_gaps


class Stack(NamedTuple):
    """The series of a table, end to end and oldest row first."""

    keys: list[Hashable]
    edges: np.ndarray  # series k has the slots from `edges[k]` up to `edges[k + 1]`
    rows: np.ndarray | None  # the table's row in each slot, or -1; None if they are the same
    labels: list[pd.Index]  # of each series' slots
    shared: list[pd.Index]  # the same, as the whole table dates them
    timeline: Timeline  # of the longest series
    clock: Clock

    def arrange(self, column: Any) -> Any:
        """A copy of a column, with a value for each slot."""
        if self.rows is None:
            return column.copy()
        column = pd.Series(column, copy=False)
        if column.dtype.kind in "biu" and self.rows.min() < 0:
            column = column.convert_dtypes()  # gaps then leave whole numbers whole
        return column.array.take(self.rows, allow_fill=True)

    @property
    def time(self) -> pd.Index:
        """The series and the label of each slot."""
        keys = np.repeat(np.array([str(key) for key in self.keys], object), np.diff(self.edges))
        return pd.MultiIndex.from_arrays([keys, self.labels[0].append(self.labels[1:]).astype(str)])


def stack_series(
    frame: pd.DataFrame, index: pd.Index | None, date: Any, by: list[Hashable]
) -> Stack:
    if not len(frame):
        raise ValueError("The table has no rows; nothing is left to fit.")
    series, keys = _series(frame, by)
    sizes = np.bincount(series)
    # The time is found as for any one series: the longest speaks for all.
    longest = frame.iloc[np.flatnonzero(series == sizes.argmax())].drop(columns=by, errors="ignore")
    index = None if index is None or isinstance(index, pd.RangeIndex) else longest.index
    timeline = read_timeline(longest, index, date)
    axis = timeline.axis or _counter(find_axis(longest, index, date))
    if axis is None:
        order = np.arange(len(frame))[timeline.order]
        order, edges = order[np.argsort(series[order], kind="stable")], np.append(0, sizes.cumsum())
        own = [frame.index[part] for part in np.split(order, edges[1:-1])]
        return Stack(keys, edges, order, own, own, timeline, Clock.of(timeline, date))

    when, times = _times(frame, axis)
    calendar = find_calendar(times, axis.values)
    labels, places = without_weekends(calendar.labels, series, calendar.places[when])
    grid = lay_out(series, sizes, places, when)
    if (grid.filled < sizes).any():
        row = pd.DataFrame({"series": series, "when": when}).duplicated().argmax()
        raise ValueError(
            f"Duplicate date {label_text(times[when[row]])} in series {keys[series[row]]!r}: each "
            "row needs its own. Drop or average the duplicates, or list more columns with by=."
        )
    if names := [repr(keys[k]) for k in np.flatnonzero(grid.apart)]:
        warn(
            f"{len(names)} series do not follow the table's calendar, so each keeps its own "
            f"rows, with no gaps filled: {listing(names)}."
        )
    if isinstance(calendar.labels, pd.DatetimeIndex):
        warn_of_gaps(calendar.labels)
    span = cache(lambda start, size: labels[start : start + size])
    shared = list(map(span, grid.first, np.diff(grid.edges)))
    own = shared.copy()
    if grid.apart.any() or not times.isin(labels).all():  # some series' own dates differ
        slots = np.arange(len(frame)) if grid.rows is None else grid.rows
        for k, part in enumerate(np.split(slots, grid.edges[1:-1])):
            own[k] = times[when[part]]
            if grid.apart[k]:
                shared[k] = own[k]
            elif (part < 0).any():
                own[k] = own[k].where(part >= 0, shared[k])
    timeline = timeline._replace(note=f"Time is {axis.title}.", axis=axis)
    return Stack(keys, grid.edges, grid.rows, own, shared, timeline, Clock.of(timeline, date))


def dates_of(frame: pd.DataFrame, axis: Axis) -> pd.DatetimeIndex | None:
    """The date of every row, on an axis that was found for one series."""
    when, times = _times(frame, axis)
    return None if axis.dates is None else parse_dates(times[when])


def _series(frame: pd.DataFrame, by: list[Hashable]) -> tuple[np.ndarray, list[Hashable]]:
    """Each row's series, counted in the order of appearance, and their names."""
    columns = {name: named_field(frame, frame.index, name, "by").values for name in by}
    series, distinct = _distinct(columns, "series")
    return series, distinct[by[0]].tolist() if len(by) == 1 else list(
        distinct.itertuples(False, None)
    )


def _counter(axis: Axis | None) -> Axis | None:
    """A counter that rises need not sort one series, but it shows the rows that a series lacks."""
    usable = (
        axis is not None and axis.fields[0].name is not None and axis.sound and axis.direction > 0
    )
    return axis if usable else None


def _times(frame: pd.DataFrame, axis: Axis) -> tuple[np.ndarray, pd.Index]:
    """The table's distinct times in order, and which of them each row has."""
    columns = {
        "date" if name is None else name: frame[name]
        if level is None
        else frame.index.get_level_values(level)
        for name, _, level in axis.fields
    }
    codes, distinct = _distinct(columns, "date")
    if axis.claim == Claim.COUNTER and len(columns) == 1 and distinct.dtypes.iloc[0].kind in "iuf":
        values = pd.Index(distinct.iloc[:, 0])
    else:
        read = find_axis(distinct, None, list(columns))
        assert read is not None
        require_sound(replace(read, values=read.values.unique()))
        values = read.values
    order, times = pd.factorize(values, sort=True)
    rank = codes if (np.diff(order) == 1).all() else order[codes]
    return rank, times.set_names(axis.values.names)


def _distinct(columns: dict[Hashable, Any], what: str) -> tuple[np.ndarray, pd.DataFrame]:
    """The distinct rows of some columns, and which of them each row is."""
    codes, distinct = None, pd.DataFrame()
    for name, column in columns.items():
        own, values = pd.factorize(column)
        if own.min() < 0:
            raise ValueError(
                f"The {what} is missing at position {own.argmin()} of {name!r}; fill it in, or "
                "drop the row."
            )
        if codes is None:
            codes, distinct = own, pd.DataFrame({name: values})
        else:
            codes, pairs = pd.factorize(codes * len(values) + own)
            distinct = distinct.iloc[pairs // len(values)].reset_index(drop=True)
            distinct[name] = values[pairs % len(values)]
    assert codes is not None
    return codes, distinct
