"""The figure of the evidence behind a bandwidth."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from jaxtvp._base import ACCENT, GREY, INK, figure_of, new_figure, panel_axes


def plot_evidence(curves: list[Any], table: tuple[Any, ...], ax: Any) -> Figure:
    """`table` has Algorithm 1's rates, standard errors, draws and threshold, or else None."""
    count = len(curves) + (table[0] is not None)
    if not count:
        raise ValueError("The bandwidth was given, so there is no selection to plot.")
    ax = new_figure(4.8 * count, 3.8).subplots(1, count) if ax is None else ax
    panels = panel_axes(ax, count)
    if table[0] is not None:
        _plot_coverage(panels[0], table[0], np.asarray(table[1]), np.asarray(table[2]), table[3])
    for axes, curve in zip(panels[count - len(curves) :], curves, strict=True):
        (_plot_curve if curve.ndim == 1 else _plot_each)(axes, curve)
        axes.spines[["top", "right"]].set_visible(False)
        for text in axes.legend(frameon=False).get_texts():
            text.set_parse_math(False)
    return figure_of(panels)


def _plot_curve(axes: Axes, curve: pd.Series) -> None:
    axes.plot(curve.index, curve, color=INK, marker="o", markersize=3)
    axes.plot(curve.idxmin(), curve.min(), "o", color=ACCENT, label=f"chosen: {curve.idxmin():.4g}")
    axes.set(xlabel=curve.index.name, ylabel=curve.name, title=f"Choice of {curve.index.name}")
    axes.ticklabel_format(useOffset=False)
    if curve.index.name == "h":
        axes.set(xscale="log", yscale="log" if curve.max() > 2 * curve.min() > 0 else "linear")


def _plot_each(axes: Axes, curves: pd.DataFrame) -> None:
    """The last row is that of a constant, which each curve is drawn relative to."""
    for name, curve in (curves.iloc[:-1] / curves.iloc[-1]).items():
        axes.loglog(curve.index, curve, marker="o", markersize=3, label=f" {name}")
    axes.axhline(1, color=GREY, linewidth=1, linestyle="--")
    axes.set(
        xlabel="h", ylabel="avoidable squared error, over a constant's", title="Choice of each h"
    )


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
