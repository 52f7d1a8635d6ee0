"""Figures: paths with bands, and the evidence behind a bandwidth."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from jaxtvp._inputs import Sample

if TYPE_CHECKING:
    from jaxtvp._selection import Bandwidth, Selection

_INK, _ACCENT, _GREY = "#1f4e79", "#c55a11", "#666666"
_MOST_POINTS = 10_000  # more dates than this cannot be told apart on a page


def plot_paths(
    sample: Sample,
    bandwidth: "Bandwidth",
    params: pd.DataFrame,
    lower: pd.DataFrame,
    upper: pd.DataFrame,
) -> Figure:
    """One panel for each coefficient, in the order of the columns."""
    length, p = params.shape
    columns = 1 if p <= 3 else 2 if p <= 10 else 4
    rows = -(-p // columns)
    size = (7.5 if columns == 1 else 4.8 * columns, 1.1 + 2.1 * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    time = sample.time
    if time.dtype.kind not in "iufM" or not time.is_monotonic_increasing:
        time = pd.RangeIndex(length)
    shown = np.linspace(0, length - 1, min(length, _MOST_POINTS)).round().astype(int)
    for j, name in enumerate(params.columns):
        axes = figure.add_subplot(rows, columns, j + 1, sharex=figure.axes[0] if j else None)
        path, low, high = (table.to_numpy()[shown, j] for table in (params, lower, upper))
        axes.plot(time[shown], path, color=_INK, linewidth=1.5, label="estimate")
        label = lower.attrs["band"]
        axes.fill_between(time[shown], low, high, color=_INK, alpha=0.18, linewidth=0, label=label)
        _fit_limits(axes, path, low, high)
        axes.axhline(0, color=_GREY, linewidth=0.6, zorder=0)
        axes.set_title(str(name), loc="left", fontsize=11, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_xlim(time[0], time[-1])
        if time.dtype.kind == "M":
            axes.xaxis.set_major_locator(locator := AutoDateLocator())
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        elif j >= p - columns:
            axes.set_xlabel(str(time.name or "row"), parse_math=False)
    title = f"{sample.response}: h = {bandwidth.h:.3g} ({bandwidth.window:,.0f} rows)"
    figure.suptitle(title, parse_math=False)
    _add_legend(figure)
    return figure


def add_truth(figure: Figure, time: pd.Index, truth: np.ndarray) -> None:
    """Draw the true (T, p) paths on a figure from `plot_paths`."""
    for axes, path in zip(figure.axes, truth.T, strict=True):
        axes.plot(time, path, color=_ACCENT, linewidth=1, label="true path")
        axes.autoscale(axis="y")
    _add_legend(figure)


def _add_legend(figure: Figure) -> None:
    """List below the panels what the first one shows."""
    figure.legends.clear()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)


def _fit_limits(axes: Axes, path: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Keep a few dates with nearly empty windows from flattening all the others."""
    finite = np.isfinite(high - low)
    if finite.any():
        path, low, high = path[finite], low[finite], high[finite]
        usual = high - low <= 6 * np.median(high - low)
        bottom, top = low[usual].min(), high[usual].max()
        margin = 0.06 * (top - bottom) + 1e-9 * abs(top) or 1
        axes.set_ylim(bottom - margin, top + margin)


def plot_selection(selection: "Selection") -> Figure:
    curves = [curve for curve in (selection.gamma_curve, selection.c_curve) if curve is not None]
    panels = len(curves) + (selection.coverage is not None)
    if not panels:
        raise ValueError("The bandwidth was given, so there is no selection to plot.")
    figure, grid = plt.subplots(
        1, panels, figsize=(4.8 * panels, 3.8), layout="constrained", squeeze=False
    )
    if selection.coverage is not None:
        _plot_coverage(grid[0, 0], selection)
    for axes, curve in zip(grid[0, panels - len(curves) :], curves, strict=True):
        axes.plot(curve.index, curve, color=_INK, marker="o", markersize=3)
        axes.plot(
            curve.idxmin(), curve.min(), "o", color=_ACCENT, label=f"chosen: {curve.idxmin():.4g}"
        )
        axes.set(xlabel=curve.index.name, ylabel=curve.name, title=f"Choice of {curve.index.name}")
        axes.ticklabel_format(useOffset=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    return figure


def _plot_coverage(axes: Axes, selection: "Selection") -> None:
    rate, stderr = np.asarray(selection.coverage), np.asarray(selection.coverage_stderr)
    passes = np.where(np.isnan(rate), np.nan, rate >= selection.threshold)
    axes.imshow(passes, cmap=ListedColormap(["#f8dcc8", "#d5e3f0"]), vmin=0, vmax=1, aspect="auto")
    for i, j in zip(*np.nonzero(~np.isnan(rate)), strict=True):
        text = f"{rate[i, j]:.3f}\n({stderr[i, j]:.3f})"
        axes.text(j, i, text, ha="center", va="center", fontsize=min(9, 45 / len(rate)))
    labels = [f"{gamma:g}" for gamma in pd.DataFrame(selection.coverage).index]
    axes.set_xticks(range(len(rate)), labels)
    axes.set_yticks(range(len(rate)), labels)
    axes.set(xlabel="gamma of the refit", ylabel="gamma of the draws")
    axes.set_title("Bootstrap coverage (standard error)")
    note = f"blue: at least {selection.threshold:g}\norange: below"
    axes.text(0.98, 0.97, note, ha="right", va="top", transform=axes.transAxes, color=_GREY)
    axes.spines[:].set_visible(False)
