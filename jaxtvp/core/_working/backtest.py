"""Forecasts under another loss, from earlier rows alone. This runs in NumPy.

Each is the exact fit of its window, since a working regression's state would look ahead.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxtvp.core._regression.backtest import TEMPER, Forecasts
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._working.fixed_point import constant_fits
from jaxtvp.core._working.losses import FAMILIES, check_loss

_REFITS = 512  # in each doubling of the rows; until there are twice as many, every row has one
_TOLERANCE = 0.01  # in standard errors


@np.errstate(all="ignore")
def forecast_losses(kind: str | float | None, y: Any, forecast: Any) -> np.ndarray:
    """Those of forecasts on the response's scale: for a family or a quantile, or else squares."""
    if kind is None:
        return (y - forecast) ** 2
    if not isinstance(kind, str):
        return (y - forecast) * (kind - (y < forecast))
    if kind == "poisson":
        return y * np.log(np.where(y > 0, y / forecast, 1)) - y + forecast
    forecast = np.clip(forecast, 1e-12, 1 - 1e-12)
    return -y * np.log(forecast) - (1 - y) * np.log1p(-forecast)


def forecasts_by_loss(
    kind: str | float,
    y: np.ndarray,
    design: Design,
    smoother: Smoother,
    widths: Sequence[float],
    horizon: int,
    fewest: int,
) -> Forecasts:
    """Average the fits at these widths by their losses so far, once there are the `fewest` rows."""
    x, weights = np.asarray(design.x), np.asarray(design.weights, float)
    (p, length), rows, width = x.shape, np.flatnonzero(weights > 0), np.array(widths)[:, None]
    reach = np.array([[smoother.reach(np.float64(each), length)] for each in widths])
    mean = FAMILIES[kind].mean if isinstance(kind, str) else np.asarray
    paths, past = np.full((length, p, len(widths)), np.nan), np.zeros(len(widths))
    averaged, params, scored = np.full((length, p), np.nan), None, 0
    for count, (row, until) in enumerate(zip(rows, [*rows[1:], length], strict=True), 1):
        own = rows[:count]
        if not np.isnan(paths[row, 0, 0]):
            past += weights[row] * forecast_losses(kind, y[row], mean(x[:, row] @ paths[row]))
            scored += 1
        if params is None and (count < fewest or np.linalg.matrix_rank(x[:, own]) < p):
            continue
        if params is None or not count % max(count // _REFITS, 1):
            inside = row - own <= reach
            kernel = inside * smoother.shape.profile(inside * (own - row) / width) * weights[own]
            used = kernel.any(axis=0)
            params = _refit(kind, y[own[used]], x[:, own[used]], kernel[:, used], params)
        logs = -TEMPER * scored / horizon * np.log(past + np.finfo(float).tiny)
        shares, later = np.exp(logs - logs.max()), np.s_[row + horizon : until + horizon]
        paths[later], averaged[later] = params, params @ shares / shares.sum()
    forecast = np.where(x.any(axis=0), mean((averaged * x.T).sum(axis=1)), np.nan)
    return Forecasts(forecast, averaged @ design.basis.T)  # type: ignore[arg-type]


def _refit(kind: str | float, y: Any, x: Any, kernel: Any, last: Any) -> Any:
    """The (p, W) coefficients of windows with these (W, n) weights, from the `last` ones."""
    kernel = kernel / kernel.max(axis=1, keepdims=True)
    rows = kernel.sum(axis=1, keepdims=True)
    if isinstance(kind, str):
        loss, target = FAMILIES[kind], ((kernel @ y)[:, None] + 0.5) / (rows + 1)
        y = loss.tempered(y, target, rows * loss.events(target))
        start = np.zeros((len(x), len(kernel))) if last is None else last
        return constant_fits(loss, y, x, kernel, start, _TOLERANCE)
    start = np.linalg.lstsq(x.T, y)[0][:, None].repeat(len(kernel), 1) if last is None else last
    size = (kernel * abs(y - start.T @ x)).sum(axis=1, keepdims=True) / rows + 1e-9 * abs(y).max()
    size += np.finfo(float).tiny ** 0.5
    return constant_fits(
        check_loss(kind, size / 2 / rows**0.5), y, x, kernel / size, start, _TOLERANCE
    )
