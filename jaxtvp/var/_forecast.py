"""Run a VAR forward from its last date."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, require_count
from jaxtvp._inputs import Clock, as_frame, has_index, has_names, numbers
from jaxtvp.var._paths import Paths

_MOST_STEPS = 100_000


def forecast(paths: Paths, steps: int, exog: Any) -> pd.DataFrame:
    require_count("steps", steps, 1, _MOST_STEPS)
    data, lags, params = paths.data, paths.lags, paths.params[-1]
    recent = data.values[len(data.values) - lags :]
    if np.isnan(params).any() or np.isnan(recent).any():
        raise ValueError(
            f"A forecast needs coefficients at the last date, {label_text(paths.time[-1])}, and "
            f"every series on the last {lags} rows. Drop the incomplete rows at the end."
        )
    rows = list(recent)
    for known in _future_exog(paths, steps, exog):
        rows.append(params @ np.concatenate([[1], *rows[: -lags - 1 : -1], known]))
    return pd.DataFrame(rows[lags:], _next_labels(paths, steps), data.names)


def _future_exog(paths: Paths, steps: int, exog: Any) -> np.ndarray:
    """Columns by name, where both have names, and rows in the order of their dates."""
    names = paths.data.exog_names
    frame = pd.DataFrame(index=range(steps)) if exog is None else _next_rows(paths, steps, exog)
    unnamed = (str(each).startswith("exog") for each in (*names, *frame.columns))
    if len(names) and has_names(exog) and (names.isin(frame.columns).all() or not any(unnamed)):
        frame = frame.reindex(columns=names)
    if frame.shape != (steps, len(names)) or frame.isna().any(axis=None):
        wanted = f"{steps} complete rows of {list(names)}" if len(names) else "this VAR has none"
        raise ValueError(f"exog must hold the future values of the exogenous regressors: {wanted}.")
    return numbers(frame, frame.index)


def _next_rows(paths: Paths, steps: int, exog: Any) -> pd.DataFrame:
    """Dated rows must follow the sample. Those of other dates are left out."""
    frame, clock = as_frame(exog, "exog"), Clock.of(paths.data.timeline, None)
    axis = clock.read(frame, frame.index if has_index(exog) else None) if len(frame) else None
    if axis is None:
        return frame
    spent = [field.name for field in axis.fields if field.name not in paths.data.exog_names]
    frame, order = frame.drop(columns=spent, errors="ignore"), axis.values.argsort()
    if (ranks := clock.ranks(axis)) is not None:
        order = order[ranks[1][order] > ranks[0][-1]][:steps]
        if len(order) < steps:
            raise ValueError(
                f"exog needs the {steps} dates after {label_text(paths.time[-1])}, and has "
                f"{len(order)}. Give those, or pass an array to take its rows as they are."
            )
    return frame.iloc[order]


def _next_labels(paths: Paths, steps: int) -> pd.Index:
    """The next dates, if the sample's are regular; otherwise the steps ahead."""
    index, time = paths.index, paths.time
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if isinstance(time, pd.DatetimeIndex) and (step := pd.DatetimeIndex(time, freq="infer").freq):
        with suppress(OverflowError, ValueError):  # past the last date that pandas can hold
            return pd.date_range(time[-1], periods=steps + 1, freq=step, name=time.name)[1:]
    return pd.RangeIndex(1, steps + 1, name="step")
