"""The dates at which a VAR's windows hold too little to give an estimate."""

import numpy as np

from jaxtvp._base import runs_text, warn
from jaxtvp._fitting import nearly_collinear, reach_of, rows_in_windows
from jaxtvp._results import unexpected
from jaxtvp.var._bandwidths import PARTS, Chosen
from jaxtvp.var._paths import Paths

_FEWEST = 3  # rows that a volatility or a correlation needs


def blank_unmeasured(paths: Paths, chosen: dict[str, Chosen]) -> None:
    """Put NaN at those dates, and say so."""
    lead, settings = paths.samples[0], paths.settings
    time, held = paths.labels[paths.lags :], rows_in_windows(lead, settings, paths.h)
    identified = paths.valid & (held >= settings.min_rows)
    measured = _with_covariance(paths, chosen, identified, held)
    still = _without_shocks(paths) & measured[:, None]
    valid = identified & ~(quiet := still.any(axis=1))
    paths.params[~valid] = paths.resid[~valid] = paths.sigma[~(valid & measured)] = np.nan
    if quiet.any():
        cause = (
            f"There are no shocks to {', '.join(map(repr, paths.data.names[still.any(axis=0)]))} "
            f"at {quiet.sum()} dates ({runs_text(quiet, time)}): it is constant in the window, or "
            "fitted exactly."
        )
        if not (valid & measured).any():
            raise ValueError(f"{cause} No date is left; drop it.")
        warn(f"{cause} Those dates are NaN, with `valid` False; a wider bandwidth may help.")
    if not lead.present.all():
        warn(
            f"{(~lead.present).sum()} of {len(lead.y)} rows have missing values, in themselves or "
            f"their lags, and get no weight ({runs_text(~lead.present, time)})."
        )
    if (lost := unexpected(lead, settings, paths.h, ~identified)).any():
        warn(
            f"The window cannot identify the coefficients at {lost.sum()} dates "
            f"({runs_text(lost, time)}). They are NaN; a wider bandwidth may help."
        )


def _with_covariance(
    paths: Paths, chosen: dict[str, Chosen], identified: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """The `identified` dates that have the rows for a covariance. There must be some."""
    lead, settings, (k, m) = paths.samples[0], paths.settings, paths.params.shape[1:]
    measured = identified & (held >= m + k)  # with fewer rows the residuals cannot span the series
    if not measured.any() and held.max() >= max(m + k, settings.min_rows):
        raise ValueError(
            nearly_collinear(lead, settings)
            or "Within every window, a regressor is constant or collinear. Widen the bandwidth."
        )
    if not measured.any():
        raise ValueError(
            f"Too few rows in every window: the fullest has {held.max()}, and {m} coefficients "
            f"with the covariance of {k} series need {max(m + k, settings.min_rows)}. Widen the "
            "bandwidth, or use fewer lags."
        )
    if paths.split is None:
        return measured
    counted = paths.split.errors.weights[: len(held)] > 0
    for part in PARTS[1:]:
        measured &= rows_in_windows(lead, settings, chosen[part].h, counted) >= _FEWEST
        if not measured.any():
            raise ValueError(
                f"Too few rows in every window of the {part}, which needs {_FEWEST}. Widen it."
            )
    return measured


def _without_shocks(paths: Paths) -> np.ndarray:
    """(rows, k): where a series is constant in its window, or its errors are only rounding."""
    lead = paths.samples[0]
    values = paths.data.values[paths.lags :][lead.usable]
    runs = (np.diff(values, axis=0, prepend=values[:1]) != 0).cumsum(axis=0)
    rows = np.arange(len(lead.y))
    back = reach_of(paths.settings, paths.h * len(rows), len(rows))
    ahead = back * (paths.settings.smoother.side == "both")
    first, last = np.searchsorted(rows[lead.usable], [rows - back, rows + ahead + 1]) - [[0], [1]]
    first, last = first.clip(max=len(values) - 1), last.clip(0)
    level = abs(values[last]) + abs(values[: 2 * paths.params.shape[2]]).min(axis=0)
    rounding = float(np.finfo(paths.sigma.dtype).eps) ** 0.8 * level
    return (runs[first] == runs[last]) | (paths.volatility <= rounding)
