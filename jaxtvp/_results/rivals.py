"""Line a user's own forecasts up with a backtest's."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text
from jaxtvp._inputs import as_frame, has_index, has_names, numbers


def read_rivals(
    rivals: Any, index: pd.Index, series: list[Hashable], taken: Collection[str]
) -> dict[str, np.ndarray]:
    """A (T, N) array for each, with NaN where it has no forecast."""
    if rivals is None:
        return {}
    if not isinstance(rivals, Mapping):
        raise ValueError("rivals takes a dict of forecasts by name, as in {'mine': forecasts}.")
    if clash := [name for name in rivals if name in taken]:
        raise ValueError(f"There is already a rival called {clash[0]!r}; give yours another name.")
    return {
        name: _read(f"The rival {name!r}", each, index, series) for name, each in rivals.items()
    }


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
