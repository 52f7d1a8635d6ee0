"""A few rows that stand for all those of a date, in any least-squares problem."""

from typing import Any

import numpy as np

_ROUNDING = 1e-13  # the share of a sum of squares below which what is left of it is rounding


def shared_rows(columns: Any, weights: Any, at: np.ndarray, count: int) -> Any:
    """(k + 1, G (k + 1)) rows, weights last, with the products of the (k, n) `columns` `at` a date.

    A date's first row has its means. The others are the Cholesky factor of the products about them.
    """
    k, mass = len(columns), np.bincount(at, weights, count)
    rows, products = np.zeros((k, count, k + 1)), np.empty((k, k, count))
    for a, column in enumerate(columns):
        weighted = column * weights
        rows[a, :, 0] = np.bincount(at, weighted, count) / np.sqrt(np.where(mass > 0, mass, 1))
        for b in range(a + 1):
            products[a, b] = products[b, a] = np.bincount(at, weighted * columns[b], count)
    floor = _ROUNDING * np.einsum("aag->ag", products)
    rows[..., 0] *= rows[..., 0] ** 2 > floor * _ROUNDING
    for a in range(k):
        products -= rows[:, None, :, a] * rows[None, :, :, a]
        left = np.einsum("aag->ag", products) > floor
        pivot = np.sqrt(np.where(left[a], products[a, a], np.inf))
        rows[a:, :, a + 1] = products[a, a:] * left[a:] / pivot
    return np.vstack([rows.reshape(k, -1), np.repeat(mass > 0, k + 1)])
