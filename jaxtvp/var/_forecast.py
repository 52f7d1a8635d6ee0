"""Run a VAR forward from its last date."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, require_count
from jaxtvp._inputs import as_frame, has_names, numbers
from jaxtvp.var._paths import Paths


def forecast(paths: Paths, steps: int, exog: Any) -> pd.DataFrame:
    require_count("steps", steps, 1)
    data, lags, params = paths.data, paths.lags, paths.params[-1]
    recent = data.values[len(data.values) - lags :]
    if np.isnan(params).any() or np.isnan(recent).any():
        raise ValueError(
            f"A forecast needs coefficients at the last date, {label_text(paths.time[-1])}, and "
            f"every series on the last {lags} rows. Drop the incomplete rows at the end."
        )
    rows = list(recent)
    for known in _future_exog(data.exog_names, steps, exog):
        rows.append(params @ np.concatenate([[1], *rows[: -lags - 1 : -1], known]))
    return pd.DataFrame(rows[lags:], _next_labels(paths, steps), data.names)


def _future_exog(names: pd.Index, steps: int, exog: Any) -> np.ndarray:
    """Columns by name, where both have names, and rows in the order of their dates."""
    frame = pd.DataFrame(index=range(steps)) if exog is None else as_frame(exog, "exog")
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.sort_index()
    unnamed = (str(each).startswith("exog") for each in (*names, *frame.columns))
    if len(names) and has_names(exog) and (names.isin(frame.columns).all() or not any(unnamed)):
        frame = frame.reindex(columns=names)
    if frame.shape != (steps, len(names)) or frame.isna().any(axis=None):
        wanted = f"{steps} complete rows of {list(names)}" if len(names) else "this VAR has none"
        raise ValueError(f"exog must hold the future values of the exogenous regressors: {wanted}.")
    return numbers(frame, frame.index)


def _next_labels(paths: Paths, steps: int) -> pd.Index:
    """The next dates, if the sample's are regular; otherwise the steps ahead."""
    index, time = paths.index, paths.time
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if isinstance(time, pd.DatetimeIndex) and (step := pd.DatetimeIndex(time, freq="infer").freq):
        return pd.date_range(time[-1], periods=steps + 1, freq=step, name=time.name)[1:]
    return pd.RangeIndex(1, steps + 1, name="step")
