"""The programs that speed.py times beside jaxtvp."""

import numba
import numpy as np
import polars as pl
import polars_ols  # noqa: F401  (registers the least_squares namespace)
from statsmodels.regression.rolling import RollingOLS


def polars_rolling(Y, X, window):
    """A function that runs polars-ols on each column of Y, with the frame built beforehand."""
    names = [f"x{j}" for j in range(X.shape[1])]
    frame = pl.DataFrame(dict(zip(names, X.T, strict=True)))
    frames = [frame.with_columns(y=np.ascontiguousarray(y)) for y in Y.T]
    model = pl.col("y").least_squares.rolling_ols(
        *map(pl.col, names), window_size=window, mode="coefficients"
    )
    return lambda: [each.select(model) for each in frames]


def polars_search(Y, X, windows):
    """A function that fits every window to each series. Scoring them is left out of the time."""
    runs = [polars_rolling(Y, X, int(window)) for window in windows]
    return lambda: [len(run()) for run in runs]


def polars_groups(table, window):
    """A function that runs polars-ols over the groups of a long table, converted beforehand."""
    frame = pl.DataFrame({name: table[name].to_numpy() for name in table})
    model = pl.col("ret").least_squares.rolling_ols(
        pl.col("mkt"), window_size=window, add_intercept=True, mode="coefficients"
    )
    return lambda: frame.select(model.over("permno"))


def polars_params(result):
    return result.to_series().struct.unnest().to_numpy()


def statsmodels_rolling(y, X, window):
    result = RollingOLS(y, X, window).fit(cov_type="HC0")
    return result.params, result.bse


@numba.njit(fastmath=True)
def running_sums(y, X, window):
    """A flat trailing window by adding and removing rows: the practical limit, but not local."""
    T, p = X.shape
    S, v, L, params = np.zeros((p, p)), np.zeros(p), np.zeros((p, p)), np.zeros((T, p))
    for t in range(T):
        for i in range(p):
            v[i] += X[t, i] * y[t]
            for j in range(i + 1):
                S[i, j] += X[t, i] * X[t, j]
            if t >= window:
                v[i] -= X[t - window, i] * y[t - window]
                for j in range(i + 1):
                    S[i, j] -= X[t - window, i] * X[t - window, j]
        if t < window - 1:
            continue
        for i in range(p):  # Cholesky, with the diagonal stored inverted, and the forward solve
            for j in range(i + 1):
                rest = S[i, j]
                for k in range(j):
                    rest -= L[i, k] * L[j, k]
                L[i, j] = 1 / np.sqrt(rest) if i == j else rest * L[j, j]
            rest = v[i]
            for k in range(i):
                rest -= L[i, k] * params[t, k]
            params[t, i] = rest * L[i, i]
        for i in range(p - 1, -1, -1):
            rest = params[t, i]
            for k in range(i + 1, p):
                rest -= L[k, i] * params[t, k]
            params[t, i] = rest * L[i, i]
    return params
