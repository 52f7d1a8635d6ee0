"""Textbook versions with a T x T weight matrix and one least-squares solve for each date."""

import numpy as np
from scipy.signal import lfilter

KERNELS = {
    "epanechnikov": lambda u: 0.75 * np.maximum(1 - u**2, 0),
    "uniform": lambda u: 0.5 * (abs(u) <= 1),
    "triangular": lambda u: np.maximum(1 - abs(u), 0),
    "biweight": lambda u: 15 / 16 * np.maximum(1 - u**2, 0) ** 2,
    "triweight": lambda u: 35 / 32 * np.maximum(1 - u**2, 0) ** 3,
    "gaussian": lambda u: np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi),
    "exponential": lambda u: np.log(2) / 2 * 2.0 ** -abs(u),
}


def sample(T, p, seed=0):
    """An intercept and p - 1 normal regressors, with wandering coefficients."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(T), rng.normal(size=(T, p - 1))])
    params = 1 + rng.normal(size=(T, p)).cumsum(axis=0) / np.sqrt(T)
    return (X * params).sum(axis=1) + rng.normal(size=T), X


def operator(y, X, h, kernel="epanechnikov", degree=0, side="both", weights=None, leave_out=None):
    """L, (T, p, T), with `b_t = L[t] @ y`; NaN where the window is rank deficient."""
    T, p = X.shape
    weights = np.ones(T) if weights is None else weights
    weights = np.where(np.isfinite(y + X.sum(axis=1) + weights), weights, 0)
    X = np.nan_to_num(X)
    L = np.full((T, p, T), np.nan)
    for t in range(T):
        offset = np.arange(T) - t
        w = KERNELS[kernel](offset / (T * h)) * weights
        if side == "past":
            w[offset > 0] = 0
        if leave_out is not None:
            w[abs(offset) <= leave_out] = 0
        Z = np.hstack([X * (offset[:, None] / T) ** k for k in range(degree + 1)])
        scaled = Z * np.sqrt(w)[:, None]
        if np.linalg.matrix_rank(scaled) == Z.shape[1]:
            L[t] = np.linalg.pinv(scaled)[:p] * np.sqrt(w)
    return L


def estimate(y, X, h, **options):
    return operator(y, X, h, **options) @ np.nan_to_num(y)


def residuals(y, X, h, **options):
    return y - (X * estimate(y, X, h, **options)).sum(axis=1)


def cv(y, X, h, leave_out=0, **options):
    errors = residuals(y, X, h, leave_out=leave_out, **options)
    weights = np.where(np.isnan(errors), 0, options.get("weights", 1.0))
    return np.nansum(weights * errors**2) / weights.sum()


def covariance(y, X, h, lags=0, **options):
    L = operator(y, X, h, **options)
    scores = L * np.nan_to_num(residuals(y, X, h, **options))
    apart = abs(np.subtract.outer(np.arange(len(y)), np.arange(len(y))))
    return scores @ np.maximum(1 - apart / (lags + 1), 0) @ scores.swapaxes(1, 2)


def standard_errors(y, X, h, **options):
    return np.sqrt(np.diagonal(covariance(y, X, h, **options), axis1=1, axis2=2))


def persistent(T, path, rho, seed=0, x_rho=0.5):
    """y, X and the true (T, 2) paths, with AR(1) errors of variance 1."""
    rng = np.random.default_rng(seed)
    x, errors = (lfilter([1], [1, -each], rng.normal(size=T + 100))[100:] for each in (x_rho, rho))
    angle = 2 * np.pi * np.arange(1, T + 1) / T
    truth = {
        "constant": np.ones((T, 2)),
        "sine": 0.5 * np.column_stack([np.sin(angle), np.cos(angle)]),
        "walk": rng.normal(size=(T, 2)).cumsum(axis=0) / np.sqrt(T),
    }[path]
    X = np.column_stack([np.ones(T), x])
    return (X * truth).sum(axis=1) + errors * np.sqrt(1 - rho**2), X, truth


def drifting_var(T, seed=0, height=0.25):
    """Y, and the true (T, 2, 2) slopes and impact matrices of a VAR(1) that drifts smoothly."""
    u = np.arange(1, T + 1)[:, None, None] / T
    slopes = [[0.4, 0.1], [0.2, 0.3]] + height * (
        np.sin(2 * np.pi * u) * [[1, 0], [0, 0]] + (2 * u - 1) * [[0, 0.5], [-0.5, 1]]
    )
    impact = [[1, 0], [0.3, 0.8]] + u * [[0.3, 0], [0.2, 0]]
    Y, shocks = np.zeros((T + 1, 2)), np.random.default_rng(seed).normal(size=(T, 2))
    for t in range(T):
        Y[t + 1] = slopes[t] @ Y[t] + impact[t] @ shocks[t]
    return Y[1:], slopes, impact


def separate_operator(y, X, shares, **options):
    """L, (T, p, T), for a bandwidth for each coefficient: stage by stage, then substituted back."""
    shares, (T, p) = np.array(shares), X.shape
    columns, stages = np.c_[np.nan_to_num(X), np.eye(T)], {}
    for h in np.unique(shares):
        z, flat = columns[:, :p][:, shares == h], {"degree": 0} if h == np.inf else {}
        stages[h] = operator(y + X.sum(axis=1), z, min(h, 1e15), **options | flat) @ columns
        later = np.append(shares > h, np.ones(T, bool))
        columns[:, later] -= np.einsum("ta,tab->tb", z, np.nan_to_num(stages[h]))[:, later]
    L = np.zeros((T, p, T))
    for h in np.unique(shares)[::-1]:
        L[:, shares == h] = stages[h][..., p:] - stages[h][..., :p] @ L
    return L


def along(y, X, places, width, kernel="epanechnikov", degree=0, side="both", weights=1.0):
    """Weighted least squares at each row's own place."""
    y, places, params = np.asarray(y), np.asarray(places), []
    for place in places:
        u = (places - place) / width
        root = np.sqrt(KERNELS[kernel](u) * ((u <= 0) | (side == "both")) * np.asarray(weights))
        design = np.hstack([X * u[:, None] ** k for k in range(degree + 1)])
        params.append(np.linalg.lstsq(design * root[:, None], y * root)[0][: X.shape[1]])
    return np.array(params)


def ridge(y, X, h, rows, kernel="epanechnikov", degree=0, side="both", weights=1.0, dates=None):
    """Least squares with a pseudo-row for each slope, for a series or a (T, N) panel."""
    (T, p), weight = (len(y), X.shape[-1]), KERNELS[kernel]
    seen = np.isfinite(y + X.sum(axis=-1)) & (weights > 0 * y)
    time, y, X, w = np.nonzero(seen)[0], y[seen], X[seen], (weights + 0 * y)[seen]
    slopes, params = np.ptp(X, axis=0) > 0, []
    for t in range(T) if dates is None else dates:
        u, allowed = (time - t) / (T * h), (time <= t) | (side == "both")
        wide, root = weight(u / 8) * allowed, np.sqrt(weight(u) * allowed * w)
        variance = (wide * w) @ (X - np.average(X, 0, wide * w)) ** 2 / wide.sum()
        variance = np.where(variance > 1e-20, variance, 1) * slopes
        prior = np.diag(np.tile(np.sqrt(rows * weight(0.0) * variance), degree + 1))
        Z = np.vstack([np.hstack([X * (root * u**k)[:, None] for k in range(degree + 1)]), prior])
        params.append(np.linalg.lstsq(Z, np.append(y * root, np.zeros(len(prior))))[0][:p])
    return np.array(params)
