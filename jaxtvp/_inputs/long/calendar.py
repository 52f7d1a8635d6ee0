"""Lay the series of a long table end to end, each with a row for every date that it spans."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs.time.spacing import PERIOD_DAYS, period_of

_SLACK = 0.02  # of a step: it allows for float32, and for the lengths of years


class Grid(NamedTuple):
    """Series k has the slots from `edges[k]` up to `edges[k + 1]`."""

    edges: np.ndarray
    rows: np.ndarray | None  # the table's row in each slot, or -1; None if they are the same
    first: np.ndarray  # each series' first place on the calendar
    apart: np.ndarray  # whether it keeps its own rows, and not the calendar's


def find_calendar(times: pd.Index, typical: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """A place for each of a table's sorted, distinct `times`, and the label of every place.

    If a `typical` series has a regular spacing, a step that all series lack has a place too. If it
    has one row a month, say, series may date a month differently.
    """
    if isinstance(times, pd.PeriodIndex):
        if times.freqstr.lstrip("0123456789")[0] not in PERIOD_DAYS:
            places, dates = _dated(times.to_timestamp(), typical.to_timestamp())
            return places, dates.to_period(times.freq)
        counts = times.asi8 - times.asi8[0]
        step = np.gcd.reduce(counts) or 1
        every = times.asi8[0] + np.arange(0, counts[-1], step)
        return _counted(counts // step, times, pd.PeriodIndex.from_ordinals(every, freq=times.freq))
    if isinstance(times, pd.DatetimeIndex):
        return _dated(times, pd.DatetimeIndex(typical).tz_localize(None))
    if (every := _waves(times)) is not None:
        return every.get_indexer(times), every
    if times.dtype.kind in "iufm" and (even := _even(times.to_numpy(), typical.to_numpy())):
        counts, step = even
        return _counted(counts, times, times[:1].repeat(counts[-1]) + step * np.arange(counts[-1]))
    return np.arange(len(times)), times


def _dated(times: pd.DatetimeIndex, own: pd.DatetimeIndex) -> tuple[np.ndarray, pd.Index]:
    local, usual, daily = times.tz_localize(None), period_of(own), own.normalize().is_unique
    for period in usual or "MQYW" * daily:
        periods = local.to_period(period)
        ordinals = periods.asi8
        even = (ordinals - ordinals[0], 1) if usual else _even(ordinals, own.to_period(period).asi8)
        if even and (usual or even[1] > 1):
            every = pd.period_range(periods[0], periods[-1])[:: even[1]]
            into = (local - periods.start_time).unique()
            made = every.start_time + into[0] if len(into) == 1 else every.end_time.normalize()
            made = made.as_unit(times.unit).tz_localize(times.tz, True, "shift_forward")
            return _counted(even[0], times, made)
    clock, own = (local.normalize(), own.normalize()) if daily else (times, own)
    places, distinct = pd.factorize(clock)
    if even := _even(*(each.as_unit(times.unit).asi8 for each in (distinct, own))):
        made = pd.date_range(distinct[0], distinct[-1], even[0][-1] + 1, unit=times.unit)
        if len(made) == len(distinct) or not _closes(made.delete(even[0]), distinct):
            made = made.tz_localize(times.tz, True, "shift_forward") if daily else made
            return _counted(even[0][places], times, made)
    return places, times[np.unique(places, return_index=True)[1]]


def _even(times: np.ndarray, typical: np.ndarray) -> tuple[np.ndarray, Any] | None:
    """The count of steps up to each time, and the step, if the times fill most of an even grid."""
    steps = np.sort(np.diff(np.sort(typical)))
    if not len(steps) or not steps[0] or steps[(len(steps) - 1) // 2] / steps[0] > 1 + _SLACK:
        return None
    jumps = np.diff(times) / (step := steps[(len(steps) - 1) // 2])
    counts = np.append(0, jumps.round().cumsum()).astype(np.intp)
    whole = np.allclose(jumps, jumps.round(), rtol=0, atol=_SLACK) and jumps[jumps > 0].min() > 0.5
    return (counts, step) if whole and counts[-1] < 2 * len(times) else None


def _closes(absent: pd.DatetimeIndex, seen: pd.DatetimeIndex) -> bool:
    """Whether times are absent by rule, as weekends and nights are. Holidays then are so too."""
    pairs = (absent.day_of_week, seen.day_of_week), (pd.Index(absent.time), pd.Index(seen.time))
    days, hours = (a.value_counts().sub(b.value_counts(), fill_value=0) for a, b in pairs)
    return bool((days > (days.index < 5)).any() or (hours > 1).any())


def _waves(times: pd.Index) -> pd.Index | None:
    """All from the first to the last, if the times number the parts of years, as 20001 does."""
    if times.nlevels == 2 and times.levels[1].dtype.kind in "iu":
        base, (years, parts) = 0, map(times.get_level_values, range(2))
    elif times.dtype.kind in "iuf" and 15_000 < times[0] < 230_000:
        years, parts = divmod(times, base := 10 if times[0] < 100_000 else 100)
    else:
        return None
    if years[0] == years[-1] or parts.min() != 1 or parts.max() != parts.nunique():
        return None
    _, years = find_calendar(years.unique(), years.unique())
    every = pd.MultiIndex.from_product([years, range(1, min(int(parts.max()), 52) + 1)])
    every = pd.Index([base * a + b for a, b in every], times.dtype) if base else every
    every = every.union(times).set_names(times.names)  # few years have a 53rd week
    every = every[every.get_loc(times[0]) : every.get_loc(times[-1]) + 1]
    return every if len(every) <= 2 * len(times) else None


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


def _counted(places: np.ndarray, times: pd.Index, made: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """A place takes its label from the table's `times` if they have one, and else from `made`."""
    source = np.arange(places[-1] + 1) + len(times)
    source[places] = np.arange(len(times))
    return places, times.append(made)[source].rename(times.name)


def grid_of(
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
