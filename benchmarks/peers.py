"""The programs that speed.py times beside jaxtvp."""

import numba
import numpy as np
import polars as pl
import polars_ols  # noqa: F401  (registers the least_squares namespace)
from scipy.stats import norm
from statsmodels.regression.rolling import RollingOLS


def dense_coverage(y, X, gammas, eta, level=0.95):
    """Algorithm 1 with T x T weights, and all draws `eta` (T, B) in one BLAS product."""
    (T, p), offsets = X.shape, np.subtract.outer(np.arange(len(y)), np.arange(len(y)))
    rows, columns = np.tril_indices(p)
    pairs = X[:, rows] * X[:, columns]
    smoothers = []
    for gamma in gammas:
        W = 0.75 * np.maximum(1 - (offsets / T ** (1 + gamma)) ** 2, 0)
        inverse = np.linalg.inv((W @ (X[:, :, None] * X[:, None]).reshape(T, -1)).reshape(T, p, p))
        bread = inverse[:, :, rows] * inverse[:, :, columns] * np.where(rows == columns, 1, 2)
        smoothers.append((W, W**2, inverse, bread))

    def summed(W, terms, values):
        products = terms[:, :, None] * values[:, None]
        return (W @ products.reshape(T, -1)).reshape(products.shape)

    rate, critical = np.full((len(gammas),) * 2, np.nan), norm.ppf((1 + level) / 2) ** 2
    for i, (W, _, inverse, _) in enumerate(smoothers):
        truth = inverse @ summed(W, X, y[:, None])
        fitted = (X[:, None] @ truth)[:, 0]
        draws = fitted + eta * (y[:, None] - fitted)
        for j, (W, W2, inverse, bread) in enumerate(smoothers[: i + 1]):
            params = inverse @ summed(W, X, draws)
            variance = bread @ summed(W2, pairs, (draws - (X[:, None] @ params)[:, 0]) ** 2)
            rate[i, j] = ((params - truth) ** 2 <= critical * variance).mean()
    return rate


def polars_rolling(Y, X, window):
    """A function that runs polars-ols on each column of Y, with the frame built beforehand."""
    names = [f"x{j}" for j in range(X.shape[1])]
    frame = pl.DataFrame(dict(zip(names, X.T, strict=True)))
    frames = [frame.with_columns(y=np.ascontiguousarray(y)) for y in Y.T]
    model = pl.col("y").least_squares.rolling_ols(
        *map(pl.col, names), window_size=window, mode="coefficients"
    )
    return lambda: [each.select(model) for each in frames]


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
