"""Tell a stacked panel of several series from one series."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxtvp._base import label_text
from jaxtvp._inputs.candidates import Axis, Field, fields_of, holds_years
from jaxtvp._inputs.dates import spelled_as_dates
from jaxtvp._inputs.names import names_identifier, names_time


def refuse_panel(axis: Axis, frame: pd.DataFrame, index: pd.Index | None) -> None:
    """Raise if the times repeat because the rows belong to several series."""
    times = pd.factorize(axis.values, sort=True)[0]
    repeats = axis.values.duplicated()
    if 10 * repeats.sum() < len(times):  # stray duplicates
        return
    keys = [field.name for field in fields_of(frame, index) if _is_key(field, times)]
    calendar = axis.dates is not None or holds_years(axis.values.get_level_values(0))
    if keys or (calendar and _starts_again(times)):
        raise ValueError(_message(axis, repeats, next(iter(keys), None)))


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


def _starts_again(times: np.ndarray) -> bool:
    """Whether the times come in long runs, with a jump back between them."""
    steps = np.diff(times)
    return bool(0 < 5 * min((steps > 0).sum(), (steps < 0).sum()) < len(times))


def _message(axis: Axis, repeats: np.ndarray, key: Hashable | None) -> str:
    row = int(repeats.argmax())
    example = label_text(axis.fields[0].values.iloc[row] if axis.loose else axis.values[row])
    each, by = ("", "...") if key is None else (f", one for each {key!r}", repr(key))
    return (
        f"Times such as {example} repeat in {axis.title}: this is a stacked panel of several "
        f"series{each}. Fit them apart, with fit_many(formula, data=..., by={by}), or --by. "
        "Only if the rows are one series, oldest first, pass date=False."
    )
