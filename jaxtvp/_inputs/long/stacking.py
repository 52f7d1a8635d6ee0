"""Find the series of a long table, and the time of each of its rows."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, listing, warn
from jaxtvp._inputs.long.calendar import find_calendar, grid_of, without_weekends
from jaxtvp._inputs.time.candidates import Axis, Claim
from jaxtvp._inputs.time.choice import find_axis, named_field
from jaxtvp._inputs.time.new_dates import Clock
from jaxtvp._inputs.time.spacing import warn_of_gaps
from jaxtvp._inputs.time.timeline import Timeline, read_timeline, require_readable


class Member(NamedTuple):
    """One of the series of a table."""

    key: Hashable
    slots: slice
    labels: pd.Index
    shared: pd.Index  # the labels, as the whole table dates them


class Stack(NamedTuple):
    """The series of a table, end to end and oldest row first."""

    series: list[Member]
    edges: np.ndarray  # series k has the slots from `edges[k]` up to `edges[k + 1]`
    rows: np.ndarray | None  # the table's row in each slot, or -1; None if they are the same
    times: pd.Index | None  # of the table's rows
    timeline: Timeline  # of the longest series
    clock: Clock

    def arrange(self, column: Any) -> Any:
        """A copy of a column, with a value for each slot."""
        return column.copy() if self.rows is None else in_slots(column, self.rows)


def in_slots(column: Any, rows: np.ndarray) -> Any:
    """A column's values at these rows, and a missing one at each -1."""
    column = pd.Series(column, copy=False)
    if column.dtype.kind in "biu" and rows.min() < 0:
        column = column.convert_dtypes()  # gaps then leave whole numbers whole
    return column.array.take(rows, allow_fill=True)


def find_series(frame: pd.DataFrame, by: list[Hashable]) -> tuple[np.ndarray, pd.Index]:
    """Each row's series, counted in the order of appearance, and their keys."""
    if not len(frame):
        raise ValueError("The table has no rows; nothing is left to fit.")
    names = {name: named_field(frame, frame.index, name, "by").values for name in by}
    series, distinct = _distinct(names, "series")
    return series, pd.Index(distinct[by[0]]) if len(by) == 1 else pd.MultiIndex.from_frame(distinct)


def part_of(
    frame: pd.DataFrame, index: pd.Index | None, rows: np.ndarray, by: list[Hashable]
) -> tuple[pd.DataFrame, pd.Index | None]:
    """Some rows to find the time on, and their labels, unless those only count the rows."""
    part = frame.iloc[rows].drop(columns=by, errors="ignore")
    return part, None if index is None or isinstance(index, pd.RangeIndex) else part.index


def stack_series(
    frame: pd.DataFrame, index: pd.Index | None, date: Any, by: list[Hashable], own_rows: bool
) -> Stack:
    """With `own_rows`, a series gets no row for a date that it lacks, and may repeat one."""
    series, distinct = find_series(frame, by)
    keys, sizes = distinct.tolist(), np.bincount(series)
    # The time is found as for any one series: the longest speaks for all.
    longest, index = part_of(frame, index, np.flatnonzero(series == sizes.argmax()), by)

    def rises(name: Hashable) -> bool:
        numbers = pd.to_numeric(frame[name], "coerce").astype(float)
        return not (numbers.groupby(series).diff() < 0).any()

    timeline = read_timeline(longest, index, date, rises, own_rows)
    axis = timeline.axis or find_axis(longest, index, date)
    # A counter that rises need not sort one series, but it shows the rows that a series lacks.
    if axis and (timeline.axis or (axis.fields[0].name and axis.sound and axis.direction > 0)):
        timeline = timeline._replace(note=f"Time is {axis.title}.", axis=axis)

    def stack(edges: np.ndarray, rows: Any, times: Any, *labels: list[pd.Index]) -> Stack:
        each = list(map(Member, keys, map(slice, edges[:-1], edges[1:]), *labels))
        return Stack(each, edges, rows, times, timeline, Clock.of(timeline, date))

    axis, rows = timeline.axis, np.arange(len(frame))
    when, times = find_times(frame, axis) if axis else (rows[timeline.order], frame.index)
    if own_rows or axis is None:
        order, edges = np.lexsort((when, series)), np.append(0, sizes.cumsum())
        own = [times[part] for part in np.split((when if axis else rows)[order], edges[1:-1])]
        return stack(edges, order, times[when] if axis else None, own, own)
    places, calendar = find_calendar(times, axis.values)
    labels, places = without_weekends(calendar, series, places[when])
    grid = grid_of(series, sizes, places, when, times)
    if grid.rows is not None and (grid.rows >= 0).sum() < len(frame):
        row = first_repeat(series, when)
        raise ValueError(
            f"Duplicate date {label_text(times[when[row]])} in series {keys[series[row]]!r}: each "
            "row needs its own. Drop or average the duplicates, or list more columns with by=."
        )
    if apart := [repr(keys[k]) for k in np.flatnonzero(grid.apart)]:
        warn(
            f"{len(apart)} series do not follow the table's calendar, so each keeps its own "
            f"rows, with no gaps filled: {listing(apart)}."
        )
    warn_of_gaps(calendar)
    span = cache(lambda start, size: labels[start : start + size])
    shared = list(map(span, grid.first, np.diff(grid.edges)))
    own = shared.copy()
    if grid.apart.any() or not times.isin(labels).all():  # some series' own dates differ
        slots = rows if grid.rows is None else grid.rows
        for k, part in enumerate(np.split(slots, grid.edges[1:-1])):
            own[k] = times[when[part]]
            if grid.apart[k]:
                shared[k] = own[k]
            elif (part < 0).any():
                own[k] = own[k].where(part >= 0, shared[k])
    return stack(grid.edges, grid.rows, times[when], own, shared)


def find_times(frame: pd.DataFrame, axis: Axis) -> tuple[np.ndarray, pd.Index]:
    """The table's distinct times in order, and which of them each row has."""
    columns = {"date" if each.name is None else each.name: each.of(frame) for each in axis.fields}
    codes, distinct = _distinct(columns, "date")
    if axis.claim == Claim.COUNTER and len(columns) == 1 and distinct.dtypes.iloc[0].kind in "iuf":
        values = pd.Index(distinct.iloc[:, 0])
    else:
        read = find_axis(distinct, None, list(columns))
        assert read is not None
        require_readable(replace(read, values=read.values[codes]) if read.missing.any() else read)
        values = read.values
    order, times = pd.factorize(values, sort=True)
    return order[codes], times.set_names(axis.values.names)


def first_repeat(series: np.ndarray, when: np.ndarray) -> int | None:
    """The first row whose series and date an earlier one has."""
    cells = series * (when.max() + 1) + when
    if cells.max() < 4 * len(cells) and np.bincount(cells).max() < 2:  # far quicker than hashing
        return None
    again = pd.Index(cells).duplicated()
    return int(again.argmax()) if again.any() else None


def _distinct(columns: dict[Hashable, Any], what: str) -> tuple[np.ndarray, pd.DataFrame]:
    """The distinct rows of some columns, and which of them each row is."""
    codes = np.zeros(1, np.intp)
    for name, column in columns.items():
        own, values = pd.factorize(column)
        if own.min() < 0:
            raise ValueError(
                f"The {what} is missing at position {own.argmin()} of {name!r}; fill it in, or "
                "drop the row."
            )
        codes = pd.factorize(codes * len(values) + own)[0] if codes.any() else own
    firsts = np.maximum.accumulate(codes).searchsorted(np.arange(codes.max() + 1))
    return codes, pd.DataFrame({name: each.array[firsts] for name, each in columns.items()})
