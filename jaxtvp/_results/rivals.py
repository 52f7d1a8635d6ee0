"""Line a user's own forecasts up with a backtest's."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, warn
from jaxtvp._inputs import Sample, as_frame, column_named, has_index, has_names, numbers


def read_rivals(
    rivals: Any,
    samples: dict[Hashable, Sample],
    data: Any,
    index: pd.Index,
    join: Callable[[list[np.ndarray]], np.ndarray],
    taken: Collection[str],
) -> dict[str, np.ndarray]:
    """A (T, N) array for each, with NaN where it has no forecast.

    `data` is the formula's table, if any. `join` puts a column for each sample on the `index`.
    """
    if rivals is None:
        return {}
    if not isinstance(rivals, Mapping):
        raise ValueError("rivals takes a dict of forecasts by name, as in {'mine': forecasts}.")
    if clash := [name for name in rivals if name in taken]:
        raise ValueError(f"There is already a rival called {clash[0]!r}; give yours another name.")
    found = {}
    for name, each in rivals.items():
        if isinstance(each, str):
            found[name] = join(_column(each, data, list(samples.values())))
            continue
        found[name] = _read(who := f"The rival {name!r}", each, index, list(samples))
        if not has_index(each) and any(sample.reordered for sample in samples.values()):
            warn(
                f"{who} has no labels, and the data's rows were put in order of time. It is taken "
                "to run oldest first, like `forecast`. If it is in the data's own order, make it a "
                "column of the data, and give that column's name."
            )
    return found


def _column(name: str, data: Any, samples: list[Sample]) -> list[np.ndarray]:
    """A column of the formula's table, or else of X, on the rows of each sample."""
    if data is None:
        if name not in samples[0].names:
            raise ValueError(f"Unknown column {name!r} for rivals; name a column of X.")
        return [each.X[:, each.names.get_loc(name)] for each in samples]
    frame = as_frame(column_named(data, name, "rivals"), "rivals")
    values = np.append(numbers(frame, frame.index), np.nan)  # for the dates that a series lacks
    return [values[each.table_rows] for each in samples]


def _read(who: str, forecasts: Any, index: pd.Index, series: list[Hashable]) -> np.ndarray:
    frame = forecasts if isinstance(forecasts, pd.DataFrame) else as_frame(forecasts, "rival")
    if has_names(forecasts) and max(len(series), frame.shape[1]) > 1:
        if absent := [name for name in series if name not in frame.columns]:
            raise ValueError(f"{who} has no column for the series {absent[0]!r}.")
        frame = frame[series]
    if has_index(forecasts) and not frame.index.equals(index):
        if not (frame.index.is_unique and index.is_unique):
            raise ValueError(f"{who} cannot be lined up by labels that repeat; pass an array.")
        if not frame.index.isin(index).any():
            raise ValueError(
                f"{who} shares no label with the backtest, whose first is {label_text(index[0])}. "
                "Put it on the index of `forecast`, or pass an array."
            )
        frame = frame.reindex(index)
    if frame.shape != (len(index), len(series)):
        raise ValueError(
            f"{who} must have {len(index):,} rows and {len(series):,} column(s), like `forecast`, "
            f"not the shape {frame.shape}. Use NaN where it has no forecast."
        )
    return numbers(frame, index)
