"""Limit what a few rows can do, by turning a sample into one that least squares can be trusted on.

A row that is far out in x loses weight, as in Mallows's estimator. Each y becomes Huber's
pseudo-observation, `f + s psi((y - f) / s) / mean(psi')`, where f is a local fit without that row
and s a local scale. Least squares on those is a step of M-estimation and has its variance, so
bandwidths, bands and tests apply as they are. A row that psi rejects gets no weight at all.

A one-sided fit takes f and s from earlier rows. All this runs once, in NumPy, on complete rows.
"""

from collections.abc import Callable
from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_PSI = np.array([[0, 1.5, 3, 9], [0, 1.5, 1.5, 0]])  # the corners of Hampel's function
_FAR_X, _FAR_Y = 4, 2  # standard deviations past which a weight falls as the inverse square
_DROPPED = 0.01  # the weight under which a row gets none
_ROUNDS = 3
_X_ROWS, _Y_ROWS, FEWEST_ROWS = 256, 64, 8  # behind a scale
_RUN = 8  # the most outliers in a row; at the end of what is known, half as many
_RUN_SHARE = 0.7  # a scale is at least this share of the median size in a longer run
_DOUBTFUL = 0.2  # a prediction's variance, over the row's own
_PEERS = 4  # the ratio within which weights count as alike


class Pilot(NamedTuple):
    """Each row's prediction from its neighbours."""

    errors: np.ndarray  # (T,)
    doubt: np.ndarray  # (T,): its variance, over that of a row with a weight of 1
    identified: np.ndarray  # (p, T)


# From the rows' weights, and the side that the neighbours are on: "both", "past" or "future".
Predict = Callable[[np.ndarray, str], Pilot]


def limit_outliers(
    y: np.ndarray, X: np.ndarray, weights: np.ndarray, side: str, predict: Predict
) -> tuple[np.ndarray, np.ndarray]:
    """The new y, and a factor for each weight. An error is judged times the root of its weight."""
    past = side == "past"
    distances = np.array([_distances(x, past) for x in X.T])
    leverage = _falling(np.nan_to_num(distances, posinf=0).max(axis=0), _FAR_X)
    trust = _falling(np.nan_to_num(_distances(y, past), posinf=0), _FAR_X)
    tied = tied_rows(y, past)
    for _ in range(_ROUNDS):
        # Far rows must not vouch for each other, so they count for next to nothing here.
        errors, doubt, identified = predict(weights * leverage**3 * np.where(tied, 1, trust), side)
        # The other rows cannot judge one that has a dummy to itself.
        alone = (~identified & np.isinf(distances)).any(axis=0) | tied
        spread = np.sqrt(1 / weights + doubt)
        scale = np.where(alone, np.nan, _error_scale(abs(errors) / spread, weights, past) * spread)
        z = _over(abs(errors), scale)
        trust = _falling(np.nan_to_num(z, posinf=1e100), _FAR_Y) ** 2
    # Short of a clear case, a poor prediction would only add noise to y.
    excused = (weights * doubt > _DOUBTFUL) & (z < _PSI[0, 2])
    if not past and (far := (z > _PSI[0, 2]) & (leverage == 1)).any():
        # Beside a break, a row is far from the mean of two regimes, but close to its own.
        for one_side in ("past", "future"):
            own = predict(weights * leverage**3 * np.sqrt(trust), one_side)
            sure = own.identified.all(axis=0) & (own.doubt < 9 * spread**2)
            excused |= far & sure & (abs(own.errors) < abs(errors) / 3)
    rejected = ~excused & (z >= np.where(leverage < 1, _PSI[0, 2], _PSI[0, 3]))
    z[excused | rejected] = np.nan
    pulled = np.sign(errors) * scale * np.interp(z, *_PSI) / _mean_slope(z, past)
    factors = np.where(rejected | (leverage < _DROPPED), 0, leverage)
    return np.where(np.isnan(z), y, y - errors + pulled), factors


def tied_rows(y: np.ndarray, past: bool) -> np.ndarray:
    """Where most nearby rows have one value. Any other value would pass for an outlier there."""
    sizes = abs(y - _running_quantile(y, _Y_ROWS, 0.5, past))
    return _running_quantile(sizes, _Y_ROWS, 0.5, past) == 0


def _falling(distances: np.ndarray, start: float) -> np.ndarray:
    return (start / np.maximum(distances, start)) ** 2


def _over(sizes: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(sizes > 0, sizes / scale, 0 * scale)


def _distances(values: np.ndarray, past: bool) -> np.ndarray:
    """From the local median, in standard deviations; infinite where a rare dummy is on."""
    if (values == values[0]).all():
        return np.zeros(len(values))
    sizes = abs(values - _running_quantile(values, _X_ROWS, 0.5, past))
    return _over(sizes, _scale(sizes, _X_ROWS, 0.9, past))


def _error_scale(sizes: np.ndarray, weights: np.ndarray, past: bool) -> np.ndarray:
    """No less than that among rows of like weight, since drift adds most to the most precise."""
    scale = _scale(sizes, _Y_ROWS, 0.5, past)
    classes = np.rint(np.log(weights / weights[0]) / np.log(_PEERS))
    for each in np.unique(classes) if classes.any() else ():
        peers = classes == each
        scale[peers] = np.fmax(scale[peers], _scale(sizes[peers], _Y_ROWS, 0.5, past))
    return scale


def _scale(sizes: np.ndarray, span: int, share: float, past: bool) -> np.ndarray:
    """A local standard deviation. A long run of large values, a break or a storm, raises it."""
    usual = _running_quantile(sizes, span, share, past) / NormalDist().inv_cdf((1 + share) / 2)
    known = np.nan_to_num(sizes)
    padded = np.pad(known, (_RUN, 0)) if past else np.pad(known, 2 * _RUN, "symmetric")
    windows = np.sort(sliding_window_view(padded, _RUN + 1 if past else 2 * _RUN + 1))
    runs = windows[:, windows.shape[1] // 2].copy()
    if not past:  # a run's first and last rows belong to it too
        runs = reduce(np.maximum, sliding_window_view(runs, 2 * _RUN + 1).T)
    return np.maximum(usual, _RUN_SHARE * runs)


def _running_quantile(values: np.ndarray, span: int, share: float, past: bool) -> np.ndarray:
    """Over the `span` rows around each few rows, or before them; NaN where too few are known."""

    def every(step: int, values: np.ndarray) -> np.ndarray:
        padded = np.pad(
            values, (span if past else (span - step) // 2, span), constant_values=np.nan
        )
        windows = np.sort(sliding_window_view(padded, span)[: len(values) : step])
        count = span - np.isnan(windows).sum(axis=1)
        found = windows[np.arange(len(windows)), (share * count).astype(int)]
        return np.where(count >= FEWEST_ROWS, found, np.nan).repeat(step)[: len(values)]

    found = every(span // 4, values)
    if past:  # the first rows must not wait long for their first value
        found[:span] = every(2, values[:span])
    return found


def _mean_slope(z: np.ndarray, past: bool) -> np.ndarray:
    """That of psi, so far or over all rows. It starts from its value for normal errors."""
    slopes = np.append(np.diff(_PSI[1]) / np.diff(_PSI[0]), 0)[np.searchsorted(_PSI[0, 1:], z)]
    means = (slopes.cumsum() + 0.87 * _Y_ROWS) / (np.isfinite(z).cumsum() + _Y_ROWS)
    return means if past else means[-1]
