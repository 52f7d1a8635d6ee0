"""Forecast several steps, with each forecast standing in for a response that is not yet known."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxtvp._base import warn
from jaxtvp._inputs.formula.recipe import Recipe

_MOST_STEPS = 60


def iterated_regressors(
    recipe: Recipe, new: pd.DataFrame, rows_before: int, params: np.ndarray
) -> pd.DataFrame:
    """`recipe.regressors`, with the lags of an absent response taken from the forecasts."""
    regressors = recipe.regressors(new, rows_before)
    own = [name for name in recipe.response.side.variables if name in recipe.columns]
    fed = [name for name in own if name in recipe.history]
    if not fed or not new.reindex(columns=fed).iloc[:-1].isna().any(axis=None):
        return regressors
    new = new.assign(**{name: np.nan for name in own if name not in new})
    stuck = recipe.table[fed].iloc[rows_before - 1 : rows_before].isna().any(axis=None)
    for row in range(max(recipe.rows - rows_before, 0), len(new) - 1):
        absent = [name for name in own if pd.isna(new[name].iloc[row])]
        forecast = regressors.iloc[row].to_numpy() @ params
        if np.isnan(forecast) or not set(absent) & set(fed):
            continue
        if (
            len(absent) == 1
            and (filled := _filled(recipe, new, rows_before, row, absent[0], forecast)) is not None
        ):
            new, regressors = filled, recipe.regressors(filled, rows_before)
        else:
            stuck = True
    if stuck and regressors.isna().any(axis=None):
        warn(
            f"Some forecasts are NaN: they need earlier values of {fed[0]!r}, which are missing "
            "and do not follow from a forecast. Give them, or make the response one column."
        )
    return regressors


def _filled(
    recipe: Recipe, new: pd.DataFrame, rows_before: int, row: int, name: str, forecast: float
) -> pd.DataFrame | None:
    """`new`, with the value of `name` that makes the left side equal the forecast on this row."""
    values = new[name].to_numpy(float, copy=True, na_value=np.nan)

    def miss(value: float) -> float:
        values[row] = value
        return (
            recipe.response_at(new.assign(**{name: values}).iloc[: row + 1], rows_before) - forecast
        )

    known = pd.Series(np.append(recipe.table[name].to_numpy(float, na_value=np.nan), values[:row]))
    found = forecast if miss(forecast) == 0 else _root(miss, known.dropna().iloc[-1], abs(forecast))
    values[row] = found
    return None if np.isnan(found) else new.assign(**{name: values})


def _root(miss: Callable[[float], float], start: float, scale: float) -> float:
    """The secant method, which backs off where `miss` is undefined; NaN if it finds no root."""
    last, before = start, miss(start)
    here, tolerance = start + 1e-3 * (abs(start) or 1), 1e-9 * (scale + abs(before))
    for _ in range(_MOST_STEPS):
        if not np.isfinite(now := miss(here)):
            here = (last + here) / 2
            continue
        if now == before:
            break
        last, before, here = here, now, here - now * (here - last) / (now - before)
        if abs(now) <= tolerance:
            return here
    return last if abs(before) <= tolerance else np.nan
