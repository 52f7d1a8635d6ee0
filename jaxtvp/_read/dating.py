"""Give a file's rows their dates."""

from collections.abc import Hashable

import pandas as pd

from jaxtvp._inputs import Axis, find_axis, names_event
from jaxtvp._read.cells import NO_NUMBER
from jaxtvp._read.options import Options


def date_rows(clues: pd.DataFrame, options: Options) -> tuple[pd.Index, list[Hashable]]:
    """The index of a table whose rows are numbered by line, and the columns that it uses up.

    Dates may repeat and come in any order: that is for `fit` to judge.
    """
    axis = find_axis(clues, None, options.date, options.dayfirst, options.date_format)
    if axis is None and options.date_format is not None and options.date is not False:
        raise ValueError(
            f"no column holds dates like {options.date_format!r}; check date_format= "
            "(--date-format)"
        )
    if axis is None or _is_data(axis):
        return pd.RangeIndex(len(clues)), []
    name, cells, _ = axis.fields[0]
    if axis.problem or axis.missing.any():
        blank = cells.astype(str).str.strip().str.lower().isin(NO_NUMBER) | cells.isna()
        if axis.problem and not blank.any():
            raise ValueError(axis.problem)
        line = clues.index[(blank.to_numpy() if axis.problem else axis.missing).argmax()]
        raise ValueError(f"line {line} has no date in column {name!r}; fill it in or delete it")
    if (dates := axis.dates) is None:
        raise ValueError(
            f"column {name!r}, which starts with {str(cells.iloc[0])!r}, does not hold dates; "
            "write them like 1952-01-31"
            + ", or keep the order of the rows with date=False (--no-date)"
            * (axis.direction > 0)
        )
    return dates.rename("date") if str(name).startswith("Unnamed: ") else dates, axis.spent


def _is_data(axis: Axis) -> bool:
    """Whether the best candidate is better kept as a column."""
    if axis.problem:
        return False
    name = axis.fields[0].name
    if axis.dates is None:
        # A spreadsheet's count of days has an origin that depends on the program that wrote it.
        numeric = axis.values.dtype.kind in "iuf"
        counts_days = numeric and str(name).lower() == "date" and 1e4 <= axis.values[0] < 1e5
        return axis.loose and not counts_days
    return (axis.loose and not axis.sound) or (
        axis.doubtful and (names_event(name) or bool(axis.missing.any()))
    )
