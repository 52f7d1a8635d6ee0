"""Limit what one row can do, by turning a sample into one that least squares can be trusted on.

A row that is far out in x loses weight, as in Mallows's estimator. Each y becomes Huber's
pseudo-observation, `f + s psi((y - f) / s) / mean(psi')`, where f is a local fit without that row
and s a local scale. Least squares on those is a step of M-estimation and has its variance, so
bandwidths, bands and tests apply as they are. A one-sided fit takes f and s from earlier rows.
"""

from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxtvp._fitting.regression import on_device
from jaxtvp._fitting.settings import Settings
from jaxtvp._inputs import Sample
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import local_fit

_PSI = np.array([[0, 1.5, 3, 9], [0, 1.5, 1.5, 0]])  # the corners of Hampel's function
_FAR_X, _FAR_Y = 4, 2  # standard deviations past which a weight falls as the inverse square
_DROPPED = 0.01  # the weight under which a row gets none
_ROUNDS = 3
_X_ROWS, _Y_ROWS, _FEWEST = 256, 64, 8  # behind a scale
_RUN, _RUN_SHARE = 5, 0.7  # a scale is at least this share of the median size in so many rows


def limited(sample: Sample, settings: Settings) -> Sample:
    """The sample with its outliers pulled in. The regressors stay as they are."""
    if sample.along is not None:  # a row's neighbours are those in that variable
        order = sample.along.argsort()
        parts = {name: getattr(sample, name)[order] for name in ("y", "X", "weights", "complete")}
        done, back = limited(replace(sample, places=None, **parts), settings), order.argsort()
        return replace(sample, y=done.y[back], weights=done.weights[back])
    rows, side = sample.usable, settings.smoother.side
    X, y, past = sample.X[rows], sample.y[rows], side == "past"
    if len(y) < max(_FEWEST, 2 * X.shape[1]):
        return sample
    distances = np.array([_distances(x, past) for x in X.T])
    leverage = _falling(np.nan_to_num(distances, posinf=0).max(axis=0), _FAR_X)
    weights = _falling(np.nan_to_num(_distances(y, past), posinf=0), _FAR_X)
    smoother, width = Smoother(side=side), max(30, 8 * X.shape[1]) * (1 + past)
    closed = replace(sample, y=y, X=X, weights=np.ones(len(y)), complete=rows[rows])
    with on_device([closed], replace(settings, smoother=smoother, dtype="float64")) as regression:
        table: Any = np.array(regression.design.rows)
        for _ in range(_ROUNDS):
            table[-1, : len(y)] = leverage * weights
            design = regression.design._replace(rows=table)
            fit = local_fit(smoother, design, regression.number(width), 0)
            errors = regression.unpad(table[-2] - np.asarray(fit.fitted))
            # The other rows cannot judge one that has a dummy to itself, or that they predict
            # with more variance than its own, as they do the first rows of a one-sided fit.
            alone = (~np.asarray(fit.identified)[:, : len(y)] & np.isinf(distances)).any(axis=0)
            doubt = np.einsum("at,abt,bt->t", table[:-2], np.asarray(fit.inverse), table[:-2])
            alone |= leverage * regression.unpad(doubt) > 1
            scale = np.where(alone, np.nan, _scale(abs(errors), _Y_ROWS, 0.5, past))
            z = _over(abs(errors), scale)
            weights = _falling(np.nan_to_num(z, posinf=1e100), _FAR_Y)
    pulled = np.sign(errors) * scale * np.interp(z, *_PSI) / _mean_slope(z, past)
    new_y, factors = sample.y.copy(), np.ones(len(rows))
    new_y[rows] = np.where(np.isnan(z), y, y - errors + pulled)
    factors[rows] = np.where(leverage < _DROPPED, 0, leverage)
    return replace(sample, y=new_y, weights=sample.weights * factors)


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


def _scale(sizes: np.ndarray, span: int, share: float, past: bool) -> np.ndarray:
    """A local standard deviation. Large values in a run are a break or a storm, and raise it."""
    usual = _running_quantile(sizes, span, share, past) / NormalDist().inv_cdf((1 + share) / 2)
    runs = np.pad(np.nan_to_num(sizes), (_RUN - 1, 0) if past else _RUN // 2)
    return np.maximum(usual, _RUN_SHARE * np.sort(sliding_window_view(runs, _RUN))[:, _RUN // 2])


def _running_quantile(values: np.ndarray, span: int, share: float, past: bool) -> np.ndarray:
    """Over the `span` rows around each few rows, or before them; NaN where too few are known."""

    def every(step: int, values: np.ndarray) -> np.ndarray:
        padded = np.pad(
            values, (span if past else (span - step) // 2, span), constant_values=np.nan
        )
        windows = np.sort(sliding_window_view(padded, span)[: len(values) : step])
        count = span - np.isnan(windows).sum(axis=1)
        found = windows[np.arange(len(windows)), (share * count).astype(int)]
        return np.where(count >= _FEWEST, found, np.nan).repeat(step)[: len(values)]

    found = every(span // 4, values)
    if past:  # the first rows must not wait long for their first value
        found[:span] = every(2, values[:span])
    return found


def _mean_slope(z: np.ndarray, past: bool) -> np.ndarray:
    """That of psi, so far or over all rows. It starts from its value for normal errors."""
    slopes = np.append(np.diff(_PSI[1]) / np.diff(_PSI[0]), 0)[np.searchsorted(_PSI[0, 1:], z)]
    means = (slopes.cumsum() + 0.87 * _Y_ROWS) / (np.isfinite(z).cumsum() + _Y_ROWS)
    return means if past else means[-1]
