"""Plain NumPy statistics for the checks and corrections that run once for a series."""

import numpy as np


def least_squares(X: np.ndarray) -> np.ndarray:
    """Least squares on (..., T, p) regressors of any units, as a (..., p, T) matrix."""
    size = abs(X).max(axis=-2, keepdims=True)
    size[size == 0] = 1
    return np.linalg.pinv(X / size, 1e-11) / size.swapaxes(-1, -2)


def residuals(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Those of least squares of each column of y on X."""
    return y - X @ (least_squares(X) @ y)


def autocorrelations(series: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to `lags`; zero for a constant."""
    size = 1 << (len(series) + lags).bit_length()
    products = np.fft.irfft(abs(np.fft.rfft(series - series.mean(), size)) ** 2)
    return products[1 : lags + 1] / (products[0] or 1)
