"""The figure of the paths and their bands. matplotlib is slow to import, so it loads on use."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth
from jaxtvp._base import (
    ACCENT,
    GREY,
    INK,
    add_legend,
    finish_panel,
    label_time,
    new_figure,
    plotted_time,
)
from jaxtvp._inputs import Sample
from jaxtvp.core._regression.kernels import Smoother

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_paths(
    sample: Sample,
    smoother: Smoother,
    bandwidth: Bandwidth,
    params: pd.DataFrame,
    lower: pd.DataFrame,
    upper: pd.DataFrame,
) -> "Figure":
    """One panel for each coefficient, in the order of the columns."""
    p = params.shape[1]
    columns = 1 if p <= 3 else 2 if p <= 10 else 4
    rows = -(-p // columns)
    size = (7.5 if columns == 1 else 4.8 * columns, 1.1 + 2.1 * rows)
    figure = new_figure(*size)
    time, shown = plotted_time(sample.time)
    constant, trend = (
        _least_squares(sample),
        p == 1 and len(np.unique(sample.X[sample.usable])) == 1,
    )
    for j, name in enumerate(params.columns):
        axes = figure.add_subplot(rows, columns, j + 1, sharex=figure.axes[0] if j else None)
        path, low, high = (table.to_numpy()[shown, j] for table in (params, lower, upper))
        axes.plot(time[shown], path, color=INK, linewidth=1.5, label="estimate")
        label = lower.attrs["band"]
        axes.fill_between(time[shown], low, high, color=INK, alpha=0.18, linewidth=0, label=label)
        axes.axhline(constant[j], color=GREY, linewidth=1, linestyle="--", label="least squares")
        data = (sample.y / sample.X[:, 0])[shown] if trend else np.empty(0)
        if trend:  # the coefficient is the level of y, so the data share its axis
            axes.plot(time[shown], data, ".", color=GREY, markersize=2, zorder=0, label="data")
        _fit_limits(axes, low, high, np.append(data, constant[j]))
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        finish_panel(axes, f"{name}{', held constant' * (j in sample.constant)}")
        label_time(axes, time, j >= p - columns)
    where = "on each side" if smoother.side == "both" else "back from each date"
    what = "" if smoother.shape.radius == 1 else f"a {smoother.shape.width_name} of "
    title = f"{sample.title}: h = {bandwidth.h:.3g} ({what}{bandwidth.window:,.0f} rows {where})"
    figure.suptitle(title, parse_math=False)
    add_legend(figure)
    return figure


def add_truth(figure: "Figure", time: pd.Index, truth: np.ndarray) -> None:
    """Draw the true (T, p) paths on a figure from `plot_paths`."""
    for axes, path in zip(figure.axes, truth.T, strict=True):
        axes.plot(time, path, color=ACCENT, linewidth=1, label="true path")
        axes.autoscale(axis="y")
    add_legend(figure)


def _least_squares(sample: Sample) -> np.ndarray:
    """The constant coefficients, by a solve that the regressors' units do not disturb."""
    root = np.sqrt(sample.weights[sample.usable])
    X, y = sample.X[sample.usable] * root[:, None], sample.y[sample.usable] * root
    units = np.maximum(abs(X).max(axis=0, initial=0), np.finfo(float).tiny)
    return np.linalg.lstsq(X / units, y)[0] / units


def _fit_limits(axes: "Axes", low: np.ndarray, high: np.ndarray, others: np.ndarray) -> None:
    """Keep a few dates with nearly empty windows from flattening all the others."""
    finite = np.isfinite(high - low)
    if finite.any():
        low, high = low[finite], high[finite]
        usual = high - low <= 6 * np.median(high - low)
        shown = np.concatenate([low[usual], high[usual], others[np.isfinite(others)]])
        bottom, top = shown.min(), shown.max()
        margin = 0.06 * (top - bottom) + 1e-9 * abs(top) or 1
        axes.set_ylim(bottom - margin, top + margin)
