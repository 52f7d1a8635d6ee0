"""Rows that move a path far on their own. A few suspects are tried, on the host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtvp._fitting.host_statistics import pseudo_inverse
from jaxtvp._fitting.occupancy import window_of
from jaxtvp._fitting.settings import Settings
from jaxtvp._inputs import Sample

_SEVERAL = 3  # standard errors
_UNUSUAL, _GROSS = 4, 10  # standard deviations, of a residual or a regressor
_TRIED = 4  # rows with the largest residuals, and as many with the farthest regressors
_PROBE = 4096  # rows that set a scale
_MOST_NEAR = 40_000  # rows that are enough to measure a window


class Influential(NamedTuple):
    row: int
    term: int
    shift: float  # of that coefficient, at the row's own date
    size: float  # in standard errors of the fit without the row


def influential_rows(
    sample: Sample, settings: Settings, params: np.ndarray, shares: Sequence[float]
) -> list[Influential]:
    """The largest first. `shares` is each term's h, and a term is judged in its own window."""
    rows = np.flatnonzero(sample.usable & ~np.isnan(params[:, 0]))
    if len(rows) < 4 * len(shares):
        return []
    take = slice(None) if len(rows) == len(params) else rows
    X, y = sample.X[take], sample.y[take]
    floor = np.finfo(params.dtype).eps ** 0.5 * np.median(abs(_probe(y)))
    in_y = _distances(y - np.einsum("tp,tp->t", X, params[take]), floor)
    in_x = np.max([_distances(x, 0) for x in X.T], axis=0)
    far = np.maximum(in_x, in_y)
    unusual = np.flatnonzero(far > _UNUSUAL)
    pulls = in_x[unusual], in_y[unusual] * np.hypot(1, in_x[unusual])
    suspects = np.unique([unusual[np.argsort(-each)[:_TRIED]] for each in pulls])
    found = []
    for row, own in zip(rows[suspects].tolist(), far[suspects], strict=True):
        gross = rows[unusual[far[unusual] > max(_GROSS, own / 2)]]
        each = {h: _shifts(sample, settings, h, row, gross) for h in set(shares)}
        shifts, sizes = np.transpose([each[h][:, j] for j, h in enumerate(shares)])
        if sizes[j := int(sizes.argmax())] >= _SEVERAL:
            found.append(Influential(row, j, float(shifts[j]), float(sizes[j])))
    return sorted(found, key=lambda each: -each.size)


def _probe(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // _PROBE | 1]


def _distances(values: np.ndarray, floor: float) -> np.ndarray:
    """From the median, in standard deviations; zero for a constant, a rare dummy or rounding."""
    sizes = abs(values - np.median(_probe(values)))
    scale = np.quantile(_probe(sizes), 0.9) / 1.645
    return sizes / scale if scale > floor else 0 * sizes


def _shifts(
    sample: Sample, settings: Settings, h: float, row: int, gross: np.ndarray
) -> np.ndarray:
    """What the row adds to each coefficient, (2, p): as it is, and in standard errors.

    The `gross` rows are left out as well, lest they hide each other. A very wide window is
    thinned, and each row that is kept then stands for several.
    """
    smoother, p = settings.smoother, sample.X.shape[1]
    near, offsets = window_of(sample, smoother, h, row)
    step = len(near) // _MOST_NEAR + 1
    near, offsets = near[::step], offsets[::step]
    kept = sample.complete[near] & ~np.isnan(sample.y[near]) & ~np.isin(near, np.append(gross, row))
    near, offsets = near[kept], offsets[kept]
    if len(near) < 2 * p + 4:
        return np.zeros((2, p))
    kernel = smoother.shape.profile(np.append(offsets, 0))
    root = np.sqrt(step * kernel[:-1] * sample.weights[near] / (kernel[-1] * sample.weights[row]))
    X, y, x = sample.X[near] * root[:, None], sample.y[near] * root, sample.X[row]
    solver = pseudo_inverse(X)
    params, pull = solver @ y, solver @ (x @ solver)
    if not np.allclose(x @ solver @ X, x, rtol=1e-4, atol=1e-4 * abs(X).max(axis=0)):
        return np.zeros((2, p))  # the row has a regressor to itself
    shift = pull * (sample.y[row] - x @ params) / (1 + x @ pull)
    resid = (y - X @ params) / np.maximum(1 - (solver.T * X).sum(axis=1), 1e-3) ** 0.5
    errors = np.sqrt(solver**2 @ resid**2 / step)
    return np.array([shift, abs(shift) / np.where(errors > 0, errors, np.inf)])
