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
    slots: np.ndarray | None  # of each row of the table; None if they are in order, with no gap
    first: np.ndarray  # each series' first place on the calendar
    apart: np.ndarray  # whether it keeps its own rows, and not the calendar's


def calendars(times: pd.Index, typical: pd.Index) -> list[Calendar]:
    """Ways to count a table's sorted, distinct `times`, the best first.

    If a `typical` series has one row a month, say, the calendar is of months. Then series may
    date a month differently, and a month that all of them lack has a place too.
    """
    found = [Calendar(np.arange(len(times)), times)]
    if isinstance(times, pd.DatetimeIndex):
        local, own = times.tz_localize(None), pd.DatetimeIndex(typical).tz_localize(None)
        if not local.is_normalized and own.normalize().is_unique:
            places = pd.factorize(local.normalize())[0]
            found.insert(0, Calendar(places, times[np.unique(places, return_index=True)[1]]))
        if period := next((p for p in _PERIODS if _steps_by_one(own.to_period(p).asi8)), None):
            periods = local.to_period(period)
            every = pd.period_range(periods[0], periods[-1])
            starts = (periods.start_time == local).all()
            made = every.start_time if starts else every.end_time.normalize()
            made = made.as_unit(times.unit).tz_localize(times.tz, True, "shift_forward")
            found.insert(0, _counted(periods.asi8, times, made))
    elif isinstance(times, pd.PeriodIndex) and times.freqstr[0] in _PERIODS:
        found.insert(0, _counted(times.asi8, times, pd.period_range(times[0], times[-1])))
    elif (
        times.dtype.kind in "iu"
        and _steps_by_one(np.asarray(typical))
        and np.ptp(times) < 2 * len(times)
    ):
        found.insert(
            0, _counted(np.asarray(times), times, pd.Index(np.arange(times[0], times[-1] + 1)))
        )
    return found


def _steps_by_one(ordinals: np.ndarray) -> bool:
    steps = np.diff(np.sort(ordinals))
    return bool(len(steps) and steps.min() == 1 == np.median(steps))


def _counted(ordinals: np.ndarray, times: pd.Index, made: pd.Index) -> Calendar:
    """A place takes its label from the table's `times` if they have one, and else from `made`."""
    places = (ordinals - ordinals[0]).astype(np.intp)
    source = np.arange(len(made)) + len(times)
    source[places] = np.arange(len(times))
    return Calendar(places, times.append(made)[source].rename(times.name))


def lay_out(series: np.ndarray, sizes: np.ndarray, places: np.ndarray) -> Grid:
    """The grid for rows of these `series`, of so many rows each, at these places of a calendar."""
    ends = np.cumsum(sizes)
    breaks = np.flatnonzero(np.diff(places) != 1) + 1
    if np.isin(breaks, ends).all() and (series[1:] >= series[:-1]).all():
        return Grid(np.append(0, ends), None, places[ends - sizes], np.zeros(len(sizes), bool))
    first, last = np.full(len(sizes), places.max()), np.zeros(len(sizes), places.dtype)
    np.minimum.at(first, series, places)
    np.maximum.at(last, series, places)
    spans, apart = last - first + 1, np.zeros(len(sizes), bool)
    if (sparse := sizes < _SPARSE * spans).any():
        rows = np.flatnonzero(sparse[series])
        rows, places = rows[np.lexsort((places[rows], series[rows]))], places.copy()
        for k, own in zip(
            np.flatnonzero(sparse), np.split(rows, sizes[sparse].cumsum()[:-1]), strict=True
        ):
            if np.median(steps := np.diff(places[own])) > 1:
                places[own] = first[k] + np.append(0, np.cumsum(steps > 0))
                apart[k], spans[k] = True, sizes[k]
    edges = np.append(0, np.cumsum(spans))
    return Grid(edges, (edges[:-1] - first)[series] + places, first, apart)
