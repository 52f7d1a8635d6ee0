"""Exact window sums over positions that are unevenly spaced, in linear time and with no grid.

On each span of offsets the kernel is a polynomial. Cut the axis into cells as long as the span,
and every window holds the end of one cell and the start of the next. Running sums of the powers of
the distance from a cell's edge then give both parts. As on an even grid, nothing is subtracted, so
a row outside a window has no part in its sum.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev


def uneven_sums(
    weight: Callable[[Any], Any], nodes: int, spans: Any, ticks: np.ndarray, values: Any
) -> np.ndarray:
    """The (k, channels, G) sums of (channels, G) `values` at these `ticks`, for a `Window`."""
    points = chebyshev.chebpts1(nodes)
    total = np.zeros((len(weight(points)), *values.shape))
    for first, last in spans.tolist():
        if first <= last:
            weights = weight(first + (points + 1) / 2 * (last - first)).T
            _add_span(
                total, ticks, values, first, last, chebyshev.chebfit(points, weights, nodes - 1)
            )
    return total


def _add_span(
    total: np.ndarray,
    ticks: np.ndarray,
    values: np.ndarray,
    first: int,
    last: int,
    polynomial: np.ndarray,
) -> None:
    """`polynomial` has the weights' Chebyshev coefficients, with the span mapped to -1..1."""
    length, half = last - first + 1, max(last - first, 1) / 2
    cells, start = _Cells(ticks // length), ticks + first
    border = (start // length + 1) * length
    low, middle, high = (ticks.searchsorted(each) for each in (start, border, start + length))
    # Each part is expanded about its own side of the border: the ending cell, then the next one.
    for direction, reached, inside in ((-1, low, low < middle), (1, high - 1, middle < high)):
        edge = length - 1 if direction < 0 else 0
        terms, distance = cells.lay_out(values), cells.lay_out((ticks % length - edge) / half)
        at_edge = np.where(inside, (border - (direction < 0) - start) / half - 1, 0)
        basis = chebyshev.chebvander(at_edge, len(polynomial) - 1).T
        slots, derivative = np.where(inside, cells.slots[reached % len(ticks)], -1), polynomial
        for order in range(len(polynomial)):
            sums = cells.running(terms, direction).take(slots, axis=1)
            total += (derivative.T @ basis[: len(derivative)])[:, None] * sums
            derivative = chebyshev.chebder(derivative) / (order + 1)
            terms *= distance


class _Cells:
    """Runs of equal labels, each padded to a power of two, so that like runs are summed at once."""

    def __init__(self, labels: np.ndarray) -> None:
        starts = np.flatnonzero(np.diff(labels, prepend=labels[0] - 1))
        counts = np.diff(starts, append=len(labels))
        sizes = 1 << np.ceil(np.log2(counts)).astype(int)
        order, offsets = np.argsort(sizes, kind="stable"), np.empty_like(starts)
        offsets[order] = sizes[order].cumsum() - sizes[order]
        self.slots = np.repeat(offsets - starts, counts) + np.arange(len(labels))
        self._sizes, runs = np.unique(sizes, return_counts=True)
        self._ends = (self._sizes * runs).cumsum()

    def lay_out(self, values: np.ndarray) -> np.ndarray:
        """One more slot, the last, stays zero."""
        padded = np.zeros((*values.shape[:-1], self._ends[-1] + 1))
        padded[..., self.slots] = values
        return padded

    def running(self, padded: np.ndarray, direction: int) -> np.ndarray:
        """Cumulative sums within each run, from its start or from its end."""
        sums = np.zeros_like(padded)
        for size, start, end in zip(self._sizes, (0, *self._ends), self._ends, strict=False):
            runs, out = (each[:, start:end].reshape(len(each), -1, size) for each in (padded, sums))
            np.cumsum(runs[..., ::direction], axis=2, out=out[..., ::direction])
        return sums
