"""Compare two sets of forecasts' losses, in which NaN marks a row that is not scored."""

from statistics import NormalDist
from typing import Any

import numpy as np

from jaxtvp.core._inference.covariance import hac_lags


def column_means(values: np.ndarray) -> np.ndarray:
    """Of each column, without its NaN; NaN if nothing is left."""
    count = (~np.isnan(values)).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(count, count, np.nan)


def savings_by_date(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """What each date adds to the mean gain of the series; NaN where none is scored."""
    total = np.nansum(theirs, axis=0)
    shares = (theirs - ours) / np.where(total > 0, total, np.nan)
    saved = np.nansum(shares, axis=1) / max((total > 0).sum(), 1)
    return np.where(np.isnan(shares).all(axis=1), np.nan, saved)


def scores(ours: np.ndarray, theirs: np.ndarray, dates: np.ndarray, horizon: int) -> dict[str, Any]:
    mse, rival = column_means(ours), column_means(theirs)
    statistic, pvalue = diebold_mariano(theirs - ours, dates, horizon)
    gain = 1 - mse / rival if rival > 0 else np.nan
    return {
        "forecasts": len(ours),
        "mse": mse,
        "rival_mse": rival,
        "gain": gain,
        "statistic": statistic,
        "pvalue": pvalue,
    }


def diebold_mariano(savings: np.ndarray, dates: np.ndarray, horizon: int) -> tuple[float, float]:
    """The mean over its standard error, with Newey and West's weights and lags, and the p-value.

    Overlapping rows add twice their overlap to the lags. The variance is then uncertain enough to
    need Student's distribution, which is Wallace's (1959) approximation here.
    """
    savings = np.bincount(np.unique(dates, return_inverse=True)[1], savings)  # one for each date
    count = len(savings)
    lags = min(hac_lags("hac", None, count) + 2 * (horizon - 1), count)
    centred = savings - column_means(savings)
    products = [(1 - k / (lags + 1)) * centred[k:] @ centred[: count - k] for k in range(lags + 1)]
    if not (variance := 2 * sum(products) - products[0]) > 0:
        return np.nan, np.nan
    statistic = normal = float(savings.sum() / variance**0.5)
    if horizon > 1:
        dof = count / (lags + 1)
        normal = (8 * dof + 1) / (8 * dof + 3) * np.sqrt(dof * np.log1p(statistic**2 / dof))
    return statistic, 2 * NormalDist().cdf(-abs(normal))
