"""The density of the errors at a quantile, on each row. This runs in NumPy."""

from statistics import NormalDist
from typing import Any

import numpy as np

_CHANCE = 4.0  # the squared t-ratio up to which a regressor's effect on the spread counts as chance
_WIDEST = 4.0  # the most that the regressors multiply or divide the spread by


def spreads(resid: Any, x: Any, at: np.ndarray) -> np.ndarray:
    """The (n,) errors' scale: a smooth function of their date `at`, times one of (p, n) x."""
    sizes = abs(resid - np.median(resid))
    sizes = np.minimum(sizes, np.quantile(sizes, 0.99))
    dates = np.unique(at, return_inverse=True)[1]
    reach = int(4 * (dates.max() + 1) ** 0.5)
    kernel = 1 - np.linspace(-1, 1, 2 * reach + 3)[1:-1] ** 2

    def local_mean(values: Any) -> np.ndarray:
        sums = (np.convolve(np.bincount(dates, each), kernel)[reach:] for each in (values, None))
        return np.maximum(np.divide(*(each[dates] for each in sums)), 1e-3 * values.mean())

    relative = sizes / local_mean(sizes)
    centred = x.T - x.mean(axis=1)
    fitted = centred @ np.linalg.lstsq(centred, relative - 1)[0]
    explained = fitted @ fitted / relative.var()
    chance = _CHANCE * np.linalg.matrix_rank(centred) ** 0.75
    fitted *= max(1 - chance / explained, 0) if explained else 0
    own = np.exp(fitted).clip(1 / _WIDEST, _WIDEST)
    return own * local_mean(sizes / own)


def sparsity(resid: Any, tau: float) -> float:
    """The inverse of the density at the quantile `tau`, with Hall and Sheather's bandwidth."""
    normal = NormalDist()
    z = normal.inv_cdf(tau)
    width = (1.96**2 * 1.5 * normal.pdf(z) ** 2 / (2 * z**2 + 1) / len(resid)) ** (1 / 3)
    width = min(width, 0.9 * tau, 0.9 * (1 - tau))
    return float(np.ptp(np.quantile(resid, [tau - width, tau + width]))) / (2 * width)
