"""Plain NumPy statistics for the checks and corrections that run once for a series."""

import numpy as np

from jaxtvp._inputs import Sample

_UNIT_ROOT = 30  # Dickey and Fuller's `T (1 - rho)` passes this for one random walk in 500
_PERSISTENT = 0.7


def least_squares(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The slopes of y, or of each of its columns, on (T, p) regressors of any units."""
    units = np.maximum(abs(X).max(axis=0, initial=0), np.finfo(float).tiny)
    return (np.linalg.lstsq(X / units, y)[0].T / units).T


def pseudo_inverse(X: np.ndarray) -> np.ndarray:
    """Least squares on (..., T, p) regressors of any units, as a (..., p, T) matrix."""
    size = abs(X).max(axis=-2, keepdims=True)
    size[size == 0] = 1
    return np.linalg.pinv(X / size, 1e-11) / size.swapaxes(-1, -2)


def residuals(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Those of least squares of each column of y on X."""
    return y - X @ (pseudo_inverse(X) @ y)


def autocorrelations(series: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to `lags`; zero for a constant."""
    size = 1 << (len(series) + lags).bit_length()
    products = np.fft.irfft(abs(np.fft.rfft(series - series.mean(), size)) ** 2)
    return products[1 : lags + 1] / (products[0] or 1)


def wandering_terms(sample: Sample) -> list[int]:
    """The regressors that may have a unit root, if y may too, and is not fitted on its own lag."""
    y, X = sample.y[sample.usable], sample.X[sample.usable]

    def wanders(series: np.ndarray) -> bool:
        earlier = series[:-1] - series[:-1].mean()
        rho = earlier @ series[1:] / (earlier @ earlier or np.inf)
        many_values = ((series.min() < series) & (series < series.max())).any()
        return bool(many_values and rho > max(1 - _UNIT_ROOT / len(series), _PERSISTENT))

    if len(y) < 10 or not wanders(y):
        return []
    lagged = (np.isclose(X[1:], y[:-1, None], 1e-6, 0).mean(axis=0) > 0.5).any()
    return [] if lagged else [j for j, x in enumerate(X.T) if wanders(x)]
