"""Lay the series of a long table end to end, each with a row for every date that it spans."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_PERIODS = ("Y", "Q", "M", "W")
_SPARSE = 0.6  # a series with a smaller share of the dates in its span may have its own calendar


class Calendar(NamedTuple):
    places: np.ndarray  # of each of the table's distinct times
    labels: pd.Index  # of each place


class Grid(NamedTuple):
    """Series k has the slots from `edges[k]` up to `edges[k + 1]`."""

    edges: np.ndarray
    rows: np.ndarray | None  # the table's row in each slot, or -1; None if they are the same
    first: np.ndarray  # each series' first place on the calendar
    apart: np.ndarray  # whether it keeps its own rows, and not the calendar's

    @property
    def filled(self) -> np.ndarray:
        """How many of each series' slots have a row."""
        if self.rows is None:
            return np.diff(self.edges)
        return np.add.reduceat(self.rows >= 0, self.edges[:-1], dtype=np.intp)


def find_calendar(times: pd.Index, typical: pd.Index) -> Calendar:
    """How to count a table's sorted, distinct `times`.

    If a `typical` series has one row a month, say, the calendar is of months. Then series may
    date a month differently, and a month that all of them lack has a place too.
    """
    if isinstance(times, pd.DatetimeIndex):
        local, own = times.tz_localize(None), pd.DatetimeIndex(typical).tz_localize(None)
        if period := next((p for p in _PERIODS if _steps_by_one(own.to_period(p).asi8)), None):
            periods = local.to_period(period)
            every = pd.period_range(periods[0], periods[-1])
            starts = (periods.start_time == local).all()
            made = every.start_time if starts else every.end_time.normalize()
            made = made.as_unit(times.unit).tz_localize(times.tz, True, "shift_forward")
            return _counted(periods.asi8, times, made)
        if own.normalize().is_unique:
            places = pd.factorize(local.normalize())[0]
            return Calendar(places, times[np.unique(places, return_index=True)[1]])
    elif isinstance(times, pd.PeriodIndex) and times.freqstr[0] in _PERIODS:
        return _counted(times.asi8, times, pd.period_range(times[0], times[-1]))
    elif (
        times.dtype.kind in "iu"
        and _steps_by_one(np.asarray(typical))
        and np.ptp(times) < 2 * len(times)
    ):
        return _counted(np.asarray(times), times, pd.Index(np.arange(times[0], times[-1] + 1)))
    return Calendar(np.arange(len(times)), times)


def without_weekends(
    labels: pd.Index, series: np.ndarray, places: np.ndarray
) -> tuple[pd.Index, np.ndarray]:
    """Move the series that never have a weekend to a second calendar, which follows the first.

    So a stock does not lack the Sundays on which a coin trades.
    """
    dated = isinstance(labels, pd.DatetimeIndex) and len(labels) > 2
    daily = dated and (labels[1:] - labels[:-1]).median().days <= 1
    if not daily or not (weekend := labels.day_of_week >= 5).any():
        return labels, places
    trades = np.bincount(series, weekend[places]) > 0
    second = len(labels) + np.cumsum(~weekend) - 1
    return labels.append(labels[~weekend]), np.where(trades[series], places, second[places])


def _steps_by_one(ordinals: np.ndarray) -> bool:
    """Whether they mostly do, with no more than a stray repeat."""
    steps = np.diff(np.sort(ordinals))
    return bool(len(steps) and (steps == 1).mean() > 0.5 and (steps == 0).mean() < 0.05)


def _counted(ordinals: np.ndarray, times: pd.Index, made: pd.Index) -> Calendar:
    """A place takes its label from the table's `times` if they have one, and else from `made`."""
    places = (ordinals - ordinals[0]).astype(np.intp)
    source = np.arange(len(made)) + len(times)
    source[places] = np.arange(len(times))
    return Calendar(places, times.append(made)[source].rename(times.name))


def lay_out(series: np.ndarray, sizes: np.ndarray, places: np.ndarray, when: np.ndarray) -> Grid:
    """The grid for rows of these `series`, of so many rows each, at these places of a calendar.

    A series that usually skips places, or has two rows at one, is set apart in the order of `when`.
    """
    ends, apart = np.cumsum(sizes), np.zeros(len(sizes), bool)
    breaks = np.flatnonzero(np.diff(places) != 1) + 1
    if np.isin(breaks, ends).all() and (series[1:] >= series[:-1]).all():
        return Grid(np.append(0, ends), None, places[ends - sizes], apart)
    first, last = np.full(len(sizes), places.max()), np.zeros(len(sizes), places.dtype)
    np.minimum.at(first, series, places)
    np.maximum.at(last, series, places)
    spans, steps = last - first + 1, places - first[series]

    def set_apart(doubtful: np.ndarray, surely: bool) -> None:
        rows = np.flatnonzero(doubtful[series])
        parts = np.split(rows[np.lexsort((when[rows], series[rows]))], sizes[doubtful].cumsum())
        for k, own in zip(np.flatnonzero(doubtful), parts, strict=False):
            if surely or np.median(np.diff(steps[own])) > 1:
                steps[own] = np.append(0, np.cumsum(np.diff(when[own]) > 0))
                apart[k], spans[k] = True, sizes[k]

    def grid() -> Grid:
        edges = np.append(0, np.cumsum(spans))
        rows = np.full(edges[-1], -1)
        rows[edges[series] + steps] = np.arange(len(series))
        return Grid(edges, rows, first, apart)

    set_apart(sizes < _SPARSE * spans, False)
    found = grid()
    if (crowded := found.filled < sizes).any():
        set_apart(crowded, True)
        return grid()
    return found
