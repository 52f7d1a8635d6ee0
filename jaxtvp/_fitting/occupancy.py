"""How many observed rows each date's window holds."""

from typing import Any

import numpy as np

from jaxtvp._engine import in_numpy
from jaxtvp._fitting.settings import Settings
from jaxtvp._inputs import Sample
from jaxtvp.core._regression.kernels import Smoother


def share_of(width: float, rows: int) -> float:
    """The h for which `rows * h` is `width`, or just under it: over would let in one more row."""
    h = width / rows
    return h if rows * h <= width else float(np.nextafter(h, 0))


def reach_of(settings: Settings, width: float, extent: int) -> int:
    """The farthest row with a positive weight, at the fit's own precision."""
    with in_numpy():
        return int(settings.smoother.reach(np.asarray(width, settings.dtype), extent))


def offsets_of(smoother: Smoother, width: float, extent: int) -> tuple[int, int]:
    """The first and the last offset that have weight, in ticks."""
    with in_numpy():
        reach = int(smoother.reach(np.float64(width), extent))
    return -reach, reach * (smoother.side == "both")


def count_within(ticks: np.ndarray, counts: np.ndarray, first: int, last: int) -> np.ndarray:
    """For each position, the total of the whole `counts` at these offsets from it."""
    seen = np.append(0, np.cumsum(counts))
    return seen[ticks.searchsorted(ticks + last, "right")] - seen[ticks.searchsorted(ticks + first)]


def rows_in_windows(sample: Sample, settings: Settings, h: float, among: Any = True) -> np.ndarray:
    length, smoother = len(sample.y), settings.smoother
    if places := sample.uneven:
        counts = np.bincount(places.at + 1, places.rows * (sample.usable & among))[1:]
        offsets = offsets_of(smoother, h * places.extent, places.extent)
        return np.append(count_within(places.ticks, counts, *offsets), 0)[places.at].astype(int)
    back = max(reach_of(settings, h * length, length), 0)
    ahead = back * (smoother.side == "both")
    seen = np.pad(sample.usable & among, (back + 1, ahead)).cumsum()
    return seen[back + ahead + 1 :] - seen[:length]


def window_of(sample: Sample, smoother: Smoother, h: float, row: int) -> tuple[np.ndarray, ...]:
    """The rows in one row's window, and their offsets from it as shares of the width."""
    extent = sample.uneven.extent if sample.uneven else len(sample.y)
    first, last = offsets_of(smoother, h * extent, extent)
    if places := sample.uneven:
        offsets = places.ticks[places.at] - places.ticks[places.at[row]]
        near = np.flatnonzero((first <= offsets) & (offsets <= last))
        return near, offsets[near] / (h * extent)
    near = np.arange(max(row + first, 0), min(row + last + 1, extent))
    return near, (near - row) / (h * extent)


def without_thin_windows(
    params: np.ndarray, sample: Sample, settings: Settings, h: float
) -> np.ndarray:
    """The (T, p) estimates, with NaN where the window has fewer than `min_rows`.

    Also where float32 has rounded weights to zero that would have counted in it.
    """
    if np.isnan(h):
        return params
    thin = np.zeros(len(params), bool)
    if settings.min_rows:
        thin = rows_in_windows(sample, settings, h) < settings.min_rows
    tiny, eps = float(np.finfo(np.float32).tiny), float(np.finfo(np.float32).eps)
    if settings.dtype == "float32" and (sample.usable & (sample.weights < tiny)).any():
        thin = thin | (rows_in_windows(sample, settings, h, sample.weights > tiny / eps) == 0)
    return np.where(thin[:, None], np.nan, params) if thin.any() else params
