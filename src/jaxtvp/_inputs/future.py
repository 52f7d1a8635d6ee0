"""The regressors of rows to forecast."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.frames import as_frame, has_index, has_names, numbers
from jaxtvp._inputs.sample import Sample
from jaxtvp._inputs.timeline import find_dates


def read_new_rows(sample: Sample, new: Any) -> tuple[np.ndarray, pd.Index]:
    """The (n, p) regressors in `new`, and its labels. Named columns are matched by name."""
    p = len(sample.names)
    if isinstance(new, pd.Series) and set(sample.names) <= set(new.index) and sample.named:
        new = new.to_frame().T
    elif not has_names(new) and np.ndim(new) == 1 and p > 1:
        new = np.asarray(new)[None]
    frame = as_frame(new, "X_new")
    index = frame.index
    if sample.recipe is not None and has_names(new):
        dates, _ = find_dates(frame, index if has_index(new) else None)
        order = np.arange(len(frame)) if dates is None else dates.argsort()
        before = len(sample.y)
        if dates is not None and sample.dates is not None and len(dates):
            before = int((sample.dates < dates.min()).sum())
        frame = sample.recipe.regressors(frame.iloc[order], before).iloc[order.argsort()]
    elif sample.named and has_names(new):
        if absent := [name for name in sample.names if name not in frame.columns]:
            raise ValueError(f"X_new has no column {absent[0]!r}; it needs {list(sample.names)}.")
        frame = frame[sample.names]
    if frame.shape[1] != p:
        raise ValueError(f"X_new needs the {p} columns {list(sample.names)}, not {frame.shape[1]}.")
    return numbers(frame, index), index
