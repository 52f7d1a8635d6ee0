"""Forecast several steps, with each forecast standing in for a response that is not yet known."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxtvp._base import warn
from jaxtvp._inputs.formula.recipe import Recipe, appended

_MOST_STEPS = 10_000
_MOST_TRIES = 60


def iterated_regressors(
    recipe: Recipe, new: pd.DataFrame, rows_before: int, params: np.ndarray
) -> pd.DataFrame:
    """`recipe.regressors`, with the lags of an absent response taken from the forecasts.

    `params` has the coefficients of each new row.
    """
    regressors = recipe.regressors(new, rows_before)
    fed = [name for name in recipe.responses if name in recipe.history]
    if not fed or not new.reindex(columns=fed).iloc[:-1].isna().any(axis=None):
        return regressors
    if new.reindex(columns=fed).isna().any(axis=1).sum() > _MOST_STEPS:
        raise ValueError(
            f"{len(new):,} forecasts that feed on one another are past the limit of "
            f"{_MOST_STEPS:,} steps. Give fewer rows, or their values of {fed[0]!r}."
        )
    new = new.assign(**{name: np.nan for name in recipe.responses if name not in new})
    stuck = recipe.table[fed].iloc[rows_before - 1 : rows_before].isna().any(axis=None)
    for row in range(max(recipe.rows - rows_before, 0), len(new) - 1):
        absent = [name for name in recipe.responses if pd.isna(new[name].iloc[row])]
        forecast = regressors.iloc[row].to_numpy() @ params[row]
        if np.isnan(forecast) or not set(absent) & set(fed):
            continue
        if not (options := _solutions(recipe, new, rows_before, row, absent, forecast)):
            stuck = True
            continue
        new, regressors = options[0], recipe.regressors(options[0], rows_before)
        for other in options[1:]:
            if not np.allclose(recipe.regressors(other, rows_before), regressors, equal_nan=True):
                raise ValueError(
                    f"Later rows need {absent[0]!r}, and several values of it give the same left "
                    "side. Forecast one row, give those values, or lag the left side itself."
                )
    if stuck and regressors.isna().any(axis=None):
        warn(
            f"Some forecasts are NaN: they need earlier values of {fed[0]!r}, which are missing "
            "and do not follow from a forecast. Give them, or make the response one column."
        )
    return regressors


def _solutions(
    recipe: Recipe, new: pd.DataFrame, rows_before: int, row: int, absent: list[str], target: float
) -> list[pd.DataFrame]:
    """`new`, with each value of the absent variable that makes this row's left side the target."""
    name, *others = absent
    values = new[name].to_numpy(float, na_value=np.nan)

    def filled(value: float) -> pd.DataFrame:
        return new.assign(**{name: np.where(np.arange(len(new)) == row, value, values)})

    def miss(value: float) -> float:
        table = appended(recipe.table.iloc[:rows_before], filled(value).iloc[: row + 1])
        return recipe.response(table)[-1] - target

    if others:
        return []
    if list(map(str, recipe.left.side.terms)) == [name]:
        return [filled(target)]
    known = pd.Series(np.append(recipe.table[name].to_numpy(float, na_value=np.nan), values[:row]))
    starts = known.dropna().iloc[-1], known.min(), known.max()
    roots = np.array([_root(miss, start, abs(target)) for start in starts])
    return [filled(root) for root in roots[~np.isnan(roots)]]


def _root(miss: Callable[[float], float], start: float, scale: float) -> float:
    """The secant method, which backs off where `miss` is undefined; NaN if it finds no root."""
    last, before = start, miss(start)
    here, tolerance = start + 1e-3 * (abs(start) or 1), 1e-9 * (scale + abs(before))
    for _ in range(_MOST_TRIES):
        if not np.isfinite(now := miss(here)):
            here = (last + here) / 2
            continue
        if now == before:
            break
        last, before, here = here, now, here - now * (here - last) / (now - before)
        if abs(now) <= tolerance:
            return here
    return last if abs(before) <= tolerance else np.nan
