"""Surprises: what a whole-sample forecast misses of each regressor's course over the horizon."""

from typing import NamedTuple

import numpy as np

from jaxtvp._fitting.host_statistics import pseudo_inverse, residuals
from jaxtvp._inputs import Sample

_EXACT = 1e-9  # the share of a variance below which only rounding is left
_OWN_LAG = 1e-4  # a regressor whose surprises leave this share of the errors is made of y's lags


class Surprises(NamedTuple):
    """Those of q terms, on the n rows whose future is known.

    Each term has m: one in its value at the horizon and, if that is over 1, one in its mean on the
    way.
    """

    rows: np.ndarray  # (T,): which rows those are
    terms: list[int]
    values: np.ndarray  # (n, q, m)
    slopes: np.ndarray  # (p, q, m): those of the forecasts, on the regressors
    own_lags: list[int]  # terms that are left out, because their surprise is the error itself
    measured: bool = True  # False if too few rows have a known future


def find_surprises(sample: Sample, terms: list[int], horizon: int) -> Surprises:
    """A trend has none, and no term has any if too few rows are left to measure them."""
    future = futures(sample.X[:, terms], horizon)
    rows = sample.usable & np.isfinite(future).all(axis=(1, 2))
    X, y, future = sample.X[rows], sample.y[rows], future[rows]
    if not terms or len(y) < 4 * (X.shape[1] + len(terms) * future.shape[2]) + horizon:
        return Surprises(rows, [], future[:, :0], future[:0, :0], [], not terms)
    solver = pseudo_inverse(X)
    slopes, errors = np.tensordot(solver, future, 1), y - X @ (solver @ y)
    values = future - np.tensordot(X, slopes, 1)
    values *= values.var(axis=0) > _EXACT * future.var(axis=0)
    left = residuals(values.swapaxes(0, 1), errors[:, None])[..., 0]
    own = (left**2).sum(axis=1) < _OWN_LAG * (errors**2).sum()
    kept = values.any(axis=(0, 2)) & ~own & errors.any()
    kept_terms, own_lags = (np.compress(each, terms).tolist() for each in (kept, own))
    return Surprises(rows, kept_terms, values[:, kept], slopes[:, kept], own_lags)


def random_terms(sample: Sample) -> list[int]:
    """All but constants and dummies."""
    X = sample.X[sample.usable]
    between = (X.min(axis=0, initial=np.inf) < X) & (X.max(axis=0, initial=-np.inf) > X)
    return np.flatnonzero(between.any(axis=0)).tolist()


def futures(x: np.ndarray, horizon: int) -> np.ndarray:
    """For (T, ...) series: the value `horizon` rows on, and the mean of those on the way, if any.

    If x is a first-order autoregression, the surprises in those two span both the sum of its
    shocks and what they add to the later rows' expected y. They are on a new last axis.
    """
    ahead = np.concatenate([x, np.full((horizon, *x.shape[1:]), np.nan)])
    if horizon == 1:
        return ahead[1:, ..., None]
    sums, counts = (
        total[horizon - 1 : -1] - total[:-horizon]
        for total in (np.nancumsum(ahead, axis=0), np.isfinite(ahead).cumsum(axis=0))
    )
    means = sums / np.where(counts >= 0.75 * (horizon - 1), counts, np.nan)
    return np.stack([ahead[horizon:], means], axis=-1)
