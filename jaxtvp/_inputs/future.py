"""The regressors of rows to forecast."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.frames import as_frame, has_index, has_names, numbers
from jaxtvp._inputs.sample import Sample
from jaxtvp._inputs.timeline import find_dates, warn_of_gaps


def read_new_rows(sample: Sample, new: Any) -> tuple[np.ndarray, pd.Index]:
    """The (n, p) regressors in `new`, and its labels. Named columns are matched by name."""
    p = len(sample.names)
    wanted = sample.names if sample.recipe is None else sample.recipe.history.columns
    if isinstance(new, pd.Series) and sample.named and wanted.isin(new.index).any():
        new = new.to_frame().T.infer_objects()  # one row of a frame
    elif not has_names(new) and np.ndim(new) == 1 and p > 1:
        new = np.asarray(new)[None]
    frame = as_frame(new, "X_new")
    index = frame.index
    if sample.recipe is not None and has_names(new):
        dates = (
            find_dates(frame, index if has_index(new) else None)[0] if sample.recipe.lags else None
        )
        order = np.arange(len(frame)) if dates is None else dates.argsort()
        frame = sample.recipe.regressors(frame.iloc[order], _rows_before(sample, dates))
        frame = frame.iloc[order.argsort()]
    elif sample.named and has_names(new):
        if absent := [name for name in sample.names if name not in frame.columns]:
            raise ValueError(f"X_new has no column {absent[0]!r}; it needs {list(sample.names)}.")
        frame = frame[sample.names]
    if frame.shape[1] != p:
        raise ValueError(f"X_new needs the {p} columns {list(sample.names)}, not {frame.shape[1]}.")
    return numbers(frame, index), index


def _rows_before(sample: Sample, dates: pd.DatetimeIndex | None) -> int:
    """How many of the sample's rows precede the new `dates`, and so may supply their lags."""
    if dates is None or sample.dates is None or not len(dates):
        return len(sample.y)
    known, start = sample.dates.tz_localize(None), dates.tz_localize(None).sort_values()[:1]
    before = known[known < start[0]]
    warn_of_gaps(before[-3:].append(start))
    return len(before)
