"""The figure of the evidence behind a bandwidth."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from jaxtvp._base import ACCENT, GREY, INK, new_figure


def plot_evidence(
    curves: list[pd.Series],
    coverage: pd.DataFrame | None,
    stderr: pd.DataFrame | None,
    draws: Any,
    threshold: Any,
) -> Figure:
    panels = len(curves) + (coverage is not None)
    if not panels:
        raise ValueError("The bandwidth was given, so there is no selection to plot.")
    figure = new_figure(4.8 * panels, 3.8)
    grid = figure.subplots(1, panels, squeeze=False)
    if coverage is not None:
        _plot_coverage(grid[0, 0], coverage, np.asarray(stderr), np.asarray(draws), threshold)
    for axes, curve in zip(grid[0, panels - len(curves) :], curves, strict=True):
        axes.plot(curve.index, curve, color=INK, marker="o", markersize=3)
        axes.plot(
            curve.idxmin(), curve.min(), "o", color=ACCENT, label=f"chosen: {curve.idxmin():.4g}"
        )
        axes.set(xlabel=curve.index.name, ylabel=curve.name, title=f"Choice of {curve.index.name}")
        axes.ticklabel_format(useOffset=False)
        if curve.index.name == "h":
            axes.set(xscale="log", yscale="log" if curve.max() > 2 * curve.min() > 0 else "linear")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    return figure


def _plot_coverage(
    axes: Axes, coverage: pd.DataFrame, stderr: np.ndarray, draws: np.ndarray, threshold: float
) -> None:
    rate = coverage.to_numpy()
    passes = np.where(np.isnan(rate), np.nan, rate >= threshold)
    axes.imshow(passes, cmap=ListedColormap(["#f8dcc8", "#d5e3f0"]), vmin=0, vmax=1, aspect="auto")
    for i, j in zip(*np.nonzero(~np.isnan(rate)), strict=True):
        text = f"{rate[i, j]:.3f}\n({stderr[i, j]:.3f})\n{draws[i, j]:,} draws"
        axes.text(j, i, text, ha="center", va="center", fontsize=min(9, 45 / len(rate)))
    labels = [f"{gamma:g}" for gamma in coverage.index]
    axes.set_xticks(range(len(rate)), labels)
    axes.set_yticks(range(len(rate)), labels)
    axes.set(xlabel="gamma of the refit", ylabel="gamma of the draws")
    axes.set_title("Bootstrap coverage (standard error)")
    note = f"blue: at least {threshold:g}\norange: below"
    axes.text(0.98, 0.97, note, ha="right", va="top", transform=axes.transAxes, color=GREY)
    axes.spines[:].set_visible(False)
