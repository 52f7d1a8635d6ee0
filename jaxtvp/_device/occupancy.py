"""How many observed rows each date's window holds."""

import numpy as np

from jaxtvp._device.settings import Settings
from jaxtvp._inputs import Sample


def share_of(width: float, rows: int) -> float:
    """The h for which `rows * h` is `width`, or just under it: over would let in one more row."""
    h = width / rows
    return h if rows * h <= width else float(np.nextafter(h, 0))


def rows_in_windows(sample: Sample, settings: Settings, h: float) -> np.ndarray:
    length, smoother = len(sample.y), settings.smoother
    back = max(int(smoother.reach(np.asarray(length * h, settings.dtype), length)), 0)
    ahead = back * (smoother.side == "both")
    seen = np.cumsum(
        np.concatenate([np.zeros(back + 1, bool), sample.usable, np.zeros(ahead, bool)])
    )
    return seen[back + ahead + 1 :] - seen[:length]


def without_thin_windows(
    params: np.ndarray, sample: Sample, settings: Settings, h: float
) -> np.ndarray:
    """The (T, p) estimates, with NaN where the window has fewer than `min_rows`."""
    if not settings.min_rows or np.isnan(h):
        return params
    params = params.copy()
    params[rows_in_windows(sample, settings, h) < settings.min_rows] = np.nan
    return params
