"""Give a file's rows their dates."""

import re
from collections.abc import Hashable
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxtvp._base import warn
from jaxtvp._inputs import Axis, find_axis, is_date, names_event, parse_dates, spelled_as_dates
from jaxtvp._read.cells import NO_NUMBER, SPELLED_MISSING, name_lines
from jaxtvp._read.options import Options


def date_rows(
    table: pd.DataFrame, clues: list[str], names: list[str], chosen: list[str], options: Options
) -> tuple[pd.DataFrame, pd.Index, list[Hashable]]:
    """The rows of a table that is numbered by line, their index, and the columns that it uses up.

    `names` are all the file's columns, `clues` those that may hold the time, and `chosen` those
    that the caller wants. Dates may repeat and come in any order: that is for `fit` to judge.
    """
    axis = find_axis(table[clues], None, options.date, options.dayfirst, options.date_format)
    if axis is None and options.date_format is not None and options.date is not False:
        raise ValueError(
            f"no column holds dates like {options.date_format!r}; check date_format= "
            "(--date-format)"
        )
    if axis is None or _is_data(axis):
        return table, pd.RangeIndex(len(table)), []
    name, cells, _ = axis.fields[0]
    others = _other_calendars(table[clues], str(name), names, chosen, options)
    if axis.problem or axis.missing.any():
        undated = (_texts(cells) == "") | (False if axis.problem else axis.missing)
        if "is not a date" in axis.problem and options.date_format is None:
            odd = ~_texts(cells).map(is_date)  # though some dates read only beside one another
            undated |= odd & (not spelled_as_dates(cells[odd]))
        if axis.problem and undated.nunique() == 1:
            raise ValueError(axis.problem)
        if others and not any(any(_texts(table[each][undated])) for each in (name, *chosen)):
            return date_rows(table[~undated], clues, names, chosen, options)  # the shorter series
        lines = name_lines({line: [cell] for line, cell in _texts(cells[undated]).items()})
        raise ValueError(f"column {name!r} has no date on {lines}; correct or delete each such row")
    if (dates := axis.dates) is None:
        in_order = ", or keep the order of the rows with date=False (--no-date)"
        raise ValueError(
            f"column {name!r}, which starts with {str(cells.iloc[0])!r}, does not hold dates; "
            f"write them like 1952-01-31{in_order if axis.direction > 0 else ''}"
        )
    return table, dates.rename("date") if str(name).startswith("Unnamed: ") else dates, axis.spent


def _texts(cells: pd.Series) -> pd.Series:
    """Cells as text, which is empty for a missing one."""
    texts = cells.astype(str).str.strip()
    return texts.mask(texts.str.lower().isin(NO_NUMBER) | cells.isna(), "")


def _other_calendars(
    clues: pd.DataFrame, time: str, names: list[str], chosen: list[str], options: Options
) -> list[str]:
    """The columns of dates besides `time`. A series goes with the nearest on its left."""
    some, layout = clues.iloc[:: len(clues) // 100 + 1], options.date_format
    maybe = [n for n in clues if _are_twins(n, time) or clues[n].dtype.kind in "OM"]
    maybe = [n for n in maybe if not names_event(n) and spelled_as_dates(_texts(some[n]), layout)]
    dated = [name for name in clues if name == time or name in maybe]
    owners, owner = {}, dated[0]
    for left, name in pairwise(["", *names]):
        if name in dated and (left not in dated or _are_twins(name, time)):
            owner = name
        owners[name] = None if name in dated else owner
    for other in (others := [name for name in dated if name != time]):
        series = [name for name in chosen if owners[name] == other]
        if series or (_are_twins(other, time) and not options.date):
            _check_calendars(clues[time], clues[other], series, options)
    return others


def _check_calendars(own: pd.Series, other: pd.Series, series: list[str], options: Options) -> None:
    """Refuse dates that differ. Only warn if the time was named, or the others may be mere data."""
    twins = _are_twins(own.name, other.name)
    pair = [c if c.dtype.kind == "M" else c.mask(c.isin(SPELLED_MISSING)) for c in (own, other)]
    if not (twins or pair[1].dropna().is_unique):
        return
    try:
        pair = [pd.Series(parse_dates(c, options.dayfirst, options.date_format)) for c in pair]
    except ValueError:
        pair = [_texts(each).replace("", None) for each in pair]
    same = pair[0].reindex_like(pair[1]) == pair[1]
    differ = ~same & pair[1].notna()
    # Each of these is a reason to think that the difference is meant. One warns, and two pass.
    doubts = bool(options.date) + (not twins and not same.any())
    if differ.any() and doubts < 2:
        message = (
            f"there are two calendars: {own.name!r} and {other.name!r} differ on line "
            f"{own.index[differ.argmax()]}. Read each series with its own dates, as with date="
            f"{other.name!r}, columns={series or '...'} (--date, --columns), and join them"
        )
        if not doubts:
            raise ValueError(message)
        warn(f"The series are paired by row, but {message}.")


def _are_twins(*names: Hashable) -> bool:
    """Whether names have the same letters, as Date and Date.1 do."""
    return len({re.sub(r"[\W\d_]", "", str(name).lower()) for name in names}) == 1


def _is_data(axis: Axis) -> bool:
    """Whether the best candidate is better kept as a column."""
    if axis.problem:
        return False
    name = axis.fields[0].name
    if axis.dates is None:
        # A spreadsheet's count of days has an origin that depends on the program that wrote it.
        numeric = axis.values.dtype.kind in "iuf"
        counts_days = numeric and str(name).lower() == "date" and 1e4 <= axis.values[0] < 1e5
        steps = np.diff(np.unique(axis.values)) if numeric else np.empty(0)
        counter = len(steps) > 2 and np.median(steps) == steps.min()
        return (axis.loose or counter) and not counts_days
    return (axis.loose and not axis.sound) or (
        axis.doubtful and (names_event(name) or bool(axis.missing.any()))
    )
