"""Put a table's rows in the order of their time, or say why that cannot be done."""

import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, warn
from jaxtvp._inputs.time.candidates import Axis, Claim, Field, as_numbers, fields_of, holds_years
from jaxtvp._inputs.time.choice import date_names, find_axis
from jaxtvp._inputs.time.column_names import names_event, names_identifier, names_time, words
from jaxtvp._inputs.time.dates import sample_texts, spelled_as_dates
from jaxtvp._inputs.time.spacing import is_counter
from jaxtvp._inputs.time.spelling import YEAR


class Timeline(NamedTuple):
    """Labels and dates, oldest first, and the `order` of rows that gives them."""

    order: np.ndarray | slice
    index: pd.Index
    dates: pd.DatetimeIndex | None
    axis: Axis | None  # in the caller's order
    spent: list[Hashable]  # the columns that are the time, and so no regressors
    note: str

    @property
    def time(self) -> pd.Index:
        return self.index if self.dates is None else self.dates


def read_timeline(
    frame: pd.DataFrame,
    index: pd.Index | None,
    date: Any,
    rises: Callable | None = None,
    repeats: bool = False,
) -> Timeline:
    """Order the rows of `frame`, whose `index` is None if the caller gave it none.

    For a series of a long table, `rises` tells whether a column rises in all the series.
    With `repeats`, rows may share a date, and then keep their order.
    """
    axis = find_axis(frame, index, date)
    unsure = axis is None or (axis.claim == Claim.COUNTER and not axis.direction)
    if axis is not None and repeats and axis.dates is not None and not axis.doubtful:
        require_readable(axis)
    elif axis is not None and not _orders_rows(axis, frame, index):
        axis = None
    if axis is None and unsure and date is None and (cause := _unread(frame, index, rises)):
        _keep_order(cause)
    labels = pd.RangeIndex(len(frame)) if index is None else index
    if axis is None:
        if date is None and _runs_backwards(index):
            note = "Time is the index, in reverse."
            return Timeline(slice(None, None, -1), labels[::-1], None, None, [], note)
        return Timeline(slice(None), labels, None, None, [], "Time is the order of the rows.")
    rows = np.arange(len(frame))[:: axis.direction or 1]
    order = slice(None) if axis.direction > 0 else rows[axis.values[rows].argsort(kind="stable")]
    if (dates := axis.dates) is not None:
        labels, dates = dates if index is None else index, dates[order]
    note = f"Time is {axis.title}{'' if axis.direction > 0 else '; the rows were sorted by it'}."
    return Timeline(order, labels[order], dates, axis, date_names(date) or axis.spent, note)


def require_readable(axis: Axis) -> None:
    """Refuse an axis that does not give each row a time."""
    if axis.problem:
        raise ValueError(
            f"{axis.problem.split(';')[0]}; convert the dates first, with pandas.to_datetime, "
            "or name another column with date=."
        )
    if axis.missing.any():
        raise ValueError(
            f"The date is missing at position {axis.missing.argmax()} of {axis.title}; fill it "
            "in, drop the row, or name another column with date=."
        )


def require_sound(axis: Axis) -> None:
    """Refuse an axis that does not give each row a time of its own."""
    require_readable(axis)
    if not axis.sound:
        raise ValueError(
            f"Duplicate date {label_text(axis.values[axis.values.duplicated()][0])} in "
            f"{axis.title}: each row needs its own. Drop or average the duplicates, or list with "
            "date= the columns that together give the time. To keep them, give a window in "
            "calendar time, such as window='90D', or use panel.fit."
        )


def _orders_rows(axis: Axis, frame: pd.DataFrame, index: pd.Index | None) -> bool:
    """Whether to sort by the axis. If the rows may then be out of order, warn or raise."""
    if not (axis.sound or axis.problem or axis.missing.any()):
        refuse_panel(axis, frame, index)
    if axis.claim == Claim.COUNTER:
        return _counter_orders_rows(axis)
    if axis.problem and axis.loose:
        return _keep_order(f"{axis.title} is not in a known spelling of dates")
    if axis.loose and not axis.sound and not axis.problem:
        if not axis.direction:
            return _keep_order(f"{axis.title} holds dates that repeat, in no order")
        if axis.direction > 0 or _runs_backwards(index):
            return False
        raise ValueError(
            f"The rows run newest first by {axis.title}, whose values repeat. Reverse them, or "
            "list with date= the columns that together give the time."
        )
    if not axis.problem and axis.doubtful:
        cause = f"{axis.title} holds dates in no order, which may not be the dates of the rows"
        if axis.fields[0].level is None:
            return _keep_order(cause)
        warn(f"The rows are sorted, though {cause}. Name the time with date=, or pass date=False.")
    require_sound(axis)
    return True


def _counter_orders_rows(axis: Axis) -> bool:
    """Years, durations in the index and numbers called "date" are time; others may be data."""
    field, values = axis.fields[0], axis.values
    sure = (
        (values.dtype.kind == "m" and field.level is not None)
        or words(field.name) == "date"
        or (field.name is not None and holds_years(values))
    )
    if sure and axis.sound and (axis.direction or words(field.name) == "date"):
        return axis.direction <= 0
    if field.name is not None and axis.direction < 0:
        return _keep_order(f"{axis.title} may count time, and does not rise")
    return False


def _unread(frame: pd.DataFrame, index: pd.Index | None, rises: Callable | None) -> str:
    """What is amiss with a field that looks like a time, and does not bear out the order; or ""."""
    for field in fields_of(frame, index, every=rises is not None):
        name, numbers = field.name, as_numbers(field.values)
        named = bool(name) and names_time(name) and not names_event(name)
        if numbers is None:
            if _resembles_dates(field.values, named, name not in frame.columns[1:]):
                return f"{field.title} is not in a known spelling of dates"
            continue
        coded = numbers.min() > 1e5 and spelled_as_dates(numbers)
        if (coded or (name and (named or rises) and is_counter(numbers))) and not (
            rises(name) if rises and field.level is None else numbers.is_monotonic_increasing
        ):
            return f"{field.title} may count time, and does not rise"
    return ""


def _resembles_dates(values: pd.Series, named: bool, leads: bool) -> bool:
    """Whether texts with digits mostly differ, and their name, their form or a year tells why."""
    sample = sample_texts(values) if values.dtype.kind == "O" else []
    texts = {text for text in sample if re.search(r"\d", text)}
    forms = {re.sub(r"\d+", "0", text) for text in texts}  # twelve at most, with months' names
    shaped = leads and (len(forms) > 3 or all(form.count("0") > 1 for form in forms))
    dated = len(forms) <= 12 and (shaped or all(map(YEAR.search, texts)))
    return 2 * len(texts) > max(len(sample), 2) and (named or dated)


def _keep_order(cause: str) -> bool:
    warn(f"The rows keep their order, but {cause}. Name the time with date=, or pass date=False.")
    return False


def _runs_backwards(index: pd.Index | None) -> bool:
    """Labels such as (2020, 12), (2020, 11) need not be dates to show the direction."""
    return isinstance(index, pd.MultiIndex) and index.is_monotonic_decreasing and index.is_unique


def refuse_panel(axis: Axis, frame: pd.DataFrame, index: pd.Index | None) -> None:
    """Raise if the times repeat because the rows belong to several series."""
    times = pd.factorize(axis.values, sort=True)[0]
    repeats = axis.values.duplicated()
    if 10 * repeats.sum() < len(times):  # stray duplicates
        return
    keys = [field.name for field in fields_of(frame, index) if _is_key(field, times)]
    calendar = axis.dates is not None or holds_years(axis.values.get_level_values(0))
    steps = np.diff(times)
    in_long_runs = 0 < 5 * min((steps > 0).sum(), (steps < 0).sum()) < len(times)
    if keys or (calendar and in_long_runs):
        row, key = int(repeats.argmax()), next(iter(keys), None)
        example = label_text(axis.fields[0].values.iloc[row] if axis.loose else axis.values[row])
        each, by = (f", one for each {key!r}", repr(key)) if key is not None else ("", "...")
        raise ValueError(
            f"Times such as {example} repeat in {axis.title}: this is a stacked panel of several "
            f"series{each}. Fit them apart, with fit_many(formula, data=..., by={by}), or --by; "
            f"or together, with panel.fit(formula, data=..., by={by}), or jaxtvp panel. Only if "
            "the rows are one series, oldest first, pass date=False."
        )


def _is_key(field: Field, times: np.ndarray) -> bool:
    """Whether a field names the series: it recurs, and never twice at one time."""
    named = field.name is not None
    if named and names_time(field.name):
        return False
    if field.values.dtype.kind in "biuf" or spelled_as_dates(field.values):
        if not (names_identifier(field.name) or (named and field.level is not None)):
            return False
    elif not pd.api.types.is_hashable(field.values.iloc[0]):
        return False
    series, distinct = pd.factorize(field.values)
    pairs = pd.Index(times * (len(distinct) + 1) + series)
    return 2 * len(distinct) <= len(times) and pairs.is_unique
