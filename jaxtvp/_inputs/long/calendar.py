"""Lay the series of a long table end to end, each with a row for every date that it spans."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs.time.spacing import PERIOD_DAYS, period_of


class Grid(NamedTuple):
    """Series k has the slots from `edges[k]` up to `edges[k + 1]`."""

    edges: np.ndarray
    rows: np.ndarray | None  # the table's row in each slot, or -1; None if they are the same
    first: np.ndarray  # each series' first place on the calendar
    apart: np.ndarray  # whether it keeps its own rows, and not the calendar's


def find_calendar(times: pd.Index, typical: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """A place for each of a table's sorted, distinct `times`, and the label of every place.

    If a `typical` series has one row a month, say, the calendar is of months. Then series may
    date a month differently, and a month that all of them lack has a place too.
    """
    if isinstance(times, pd.DatetimeIndex):
        local, own = times.tz_localize(None), pd.DatetimeIndex(typical).tz_localize(None)
        if period := period_of(own):
            periods = local.to_period(period)
            every = pd.period_range(periods[0], periods[-1])
            starts = (periods.start_time == local).all()
            made = every.start_time if starts else every.end_time.normalize()
            made = made.as_unit(times.unit).tz_localize(times.tz, True, "shift_forward")
            return _counted(periods.asi8, times, made)
        if own.normalize().is_unique:
            places = pd.factorize(local.normalize())[0]
            return places, times[np.unique(places, return_index=True)[1]]
    elif isinstance(times, pd.PeriodIndex) and times.freqstr[0] in PERIOD_DAYS:
        return _counted(times.asi8, times, pd.period_range(times[0], times[-1]))
    elif times.dtype.kind in "iuf" and len(steps := np.diff(np.sort(typical))):
        step = np.sort(steps)[len(steps) // 2]
        counts = np.asarray(times - times[0]) / step
        whole = np.allclose(counts, counts.round(), rtol=0, atol=1e-3)
        if whole and np.isclose(steps / step, 1).mean() > 0.5 and counts[-1] < 2 * len(times):
            made = times[0] + step * np.arange(round(counts[-1]) + 1)
            return _counted(counts.round(), times, pd.Index(made, times.dtype))
    return np.arange(len(times)), times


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


def _counted(counts: np.ndarray, times: pd.Index, made: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """A place takes its label from the table's `times` if they have one, and else from `made`."""
    places = (counts - counts[0]).astype(np.intp)
    source = np.arange(len(made)) + len(times)
    source[places] = np.arange(len(times))
    return places, times.append(made)[source].rename(times.name)


def lay_out(
    series: np.ndarray, sizes: np.ndarray, places: np.ndarray, when: np.ndarray, times: pd.Index
) -> Grid:
    """The grid for rows of these `series`, of so many rows each, at these places of a calendar.

    `when` picks each row's time from `times`. A series that does not fit is set apart in its order.
    """
    starts, apart = np.cumsum(sizes) - sizes, np.zeros(len(sizes), bool)
    breaks = np.flatnonzero(np.diff(places) != 1) + 1
    if np.isin(breaks, starts).all() and (series[1:] >= series[:-1]).all():
        return Grid(np.append(starts, len(series)), None, places[starts], apart)
    order = np.argsort(series * len(times) + when)
    clock = times.tz_localize(None).asi8 if isinstance(times, pd.DatetimeIndex) else None
    steps = np.diff(places[order], prepend=0)
    steps[starts] = 1
    for k in pd.unique(series[order[steps != 1]]):
        own = when[order[starts[k] : starts[k] + sizes[k]]]
        later = steps[starts[k] + 1 : starts[k] + sizes[k]]
        if not _fits(later, later if clock is None else np.diff(clock[own])):
            later[:], apart[k] = np.diff(own) > 0, True
    slots = np.cumsum(steps) - 1
    rows = np.full(slots[-1] + 1, -1)
    rows[slots] = order
    return Grid(np.append(slots[starts], len(rows)), rows, places[order[starts]], apart)


def _fits(steps: np.ndarray, lengths: np.ndarray) -> bool:
    """Not if two rows share a place, or a series skips places usually or at a regular spacing."""
    usual = lengths == np.sort(lengths)[len(lengths) // 2]
    regular = usual.sum() > max(0.75 * len(steps), 2) and (steps[usual] > 1).mean() > 0.01
    sparse = len(steps) + 1 < 0.6 * (steps.sum() + 1) and np.median(steps) > 1
    return bool(steps.all() and not regular and not sparse)
