"""Figures of the paths and of a backtest. matplotlib is slow to import, so it loads on use."""

import textwrap
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._base import (
    ACCENT,
    GREY,
    INK,
    add_legend,
    figure_of,
    finish_panel,
    label_time,
    new_figure,
    panel_axes,
    plotted_time,
)
from jaxtvp._inputs import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = (ACCENT, INK, "#2e8b57", "#7b3294", "#8c6d1f", GREY)
_FAR_WIDER = 6  # than the median band, at a date whose window is nearly empty
_VISIBLE_GAP = 0.02  # of the axis


def plotted_rows(sample: Sample, h: float = np.inf) -> tuple[pd.Index, np.ndarray]:
    """The places on the horizontal axis, and the rows to draw there, for `at_rows`.

    A row of -1 breaks the line at a gap that is wider than the window, since nothing is known of
    the path in between.
    """
    axis, order = sample.time, np.arange(len(sample.y))
    if sample.along is not None:
        order = sample.along.argsort()[: sample.along.notna().sum()]
        axis = sample.along[order]
    axis, shown = plotted_time(axis)
    rows = order[shown]
    if places := sample.uneven:
        steps = np.diff(places.ticks[places.at[rows]]) / places.extent
        gaps = np.flatnonzero(steps > max(h, _VISIBLE_GAP)) + 1
        shown, rows = np.insert(shown, gaps, shown[gaps]), np.insert(rows, gaps, -1)
    return axis[shown], rows


def at_rows(values: Any, rows: np.ndarray) -> np.ndarray:
    """The (T, p) values at `plotted_rows`, with NaN at each break."""
    return np.where(rows[:, None] < 0, np.nan, np.asarray(values)[rows])


def term_panels(sample: Sample, ax: Any) -> list["Axes"]:
    """An Axes for each coefficient, with its title and time axis: the caller's, or new ones."""
    p, time = len(sample.names), plotted_rows(sample)[0]
    columns = 1 if p <= 3 else 2 if p <= 10 else 4
    if own := ax is None:
        rows = -(-p // columns)
        figure = new_figure(7.5 if columns == 1 else 4.8 * columns, 1.1 + 2.1 * rows)
        first = figure.add_subplot(rows, columns, 1)
        ax = [first, *(figure.add_subplot(rows, columns, j + 1, sharex=first) for j in range(1, p))]
    panels = panel_axes(ax, p)
    for j, (axes, name) in enumerate(zip(panels, sample.names, strict=True)):
        finish_panel(axes, str(name))
        label_time(axes, time, j >= p - columns or not own)
    return panels


def plot_paths(
    sample: Sample,
    h: float,
    notes: list[str],
    title: str,
    advice: str,
    tables: tuple[pd.DataFrame, ...],
    constant: pd.Series,
    jumps: pd.DataFrame,
    weak: pd.DataFrame,
    scaled: bool,
    ax: Any,
) -> "Figure":
    """Draw the estimates, the lower and the upper limits. `notes` add to the panels' titles.

    `weak` marks dates with weak instruments. `scaled` says that `x'b` is on the response's scale.
    """
    panels, (time, shown) = term_panels(sample, ax), plotted_rows(sample, h)
    trend = len(panels) == 1 and scaled and len(np.unique(sample.X[sample.usable])) == 1
    drawn = np.array([at_rows(table, shown) for table in tables])
    for j, axes in enumerate(panels):
        path, low, high = drawn[..., j]
        axes.plot(time, path, color=INK, linewidth=1.5, label="estimate")
        label = tables[1].attrs["band"]
        axes.fill_between(time, low, high, color=INK, alpha=0.18, linewidth=0, label=label)
        axes.axhline(constant.iloc[j], color=GREY, linewidth=1, linestyle="--", label=constant.name)
        _mark_jumps(axes, sample, jumps[jumps["term"] == j])
        if (marked := at_rows(weak, shown)[:, j] == 1).any():
            style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "linewidth": 0}
            axes.fill_between(time, 0, 1, marked, color=ACCENT, alpha=0.12, **style)
        data = at_rows(sample.y[:, None] / sample.X, shown)[:, 0] if trend else np.empty(0)
        if trend:  # the coefficient is the level of y, so the data share its axis
            axes.plot(time, data, ".", color=GREY, markersize=2, zorder=0, label="data")
        fit_limits(axes, low, high, np.append(data, constant.iloc[j]))
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        if sample.along is not None:  # where the rows lie
            rug: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "scaley": False}
            axes.plot(time, np.full(len(time), 0.015), "|", color=GREY, alpha=0.4, ms=5, **rug)
        shaded = "; weak instruments shaded" * bool(marked.any())
        finish_panel(axes, f"{sample.names[j]}{notes[j]}{shaded}")
    if advice:  # between the first panel's title and what is above it
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        panels[0].annotate(
            textwrap.fill(advice, 75), (0, 1), (0, 22), color=ACCENT, fontsize=9, **place
        )
    figure = figure_of(panels)
    if ax is None:
        figure.suptitle(title, parse_math=False)
        add_legend(figure)
    return figure


def _mark_jumps(axes: "Axes", sample: Sample, jumps: pd.DataFrame) -> None:
    """A line at each date, on its interval. The table has the rows' positions."""
    axis = plotted_time(sample.time)[0] if sample.along is None else sample.along
    for date, first, last in jumps[["date", "first", "last"]].to_numpy():
        axes.axvspan(axis[first], axis[last], color=ACCENT, alpha=0.15, linewidth=0)
        axes.axvline(axis[date], color=ACCENT, linewidth=0.8, linestyle=":")


def plot_savings(time: pd.Index, savings: dict[str, np.ndarray], title: str, ax: Any) -> "Figure":
    """For a backtest: each date's share of each rival's loss, added up."""
    time, shown = plotted_time(time)
    (axes,) = panel_axes(new_figure(7.5, 3.6).add_subplot() if ax is None else ax, 1)
    for (rival, saved), colour in zip(savings.items(), cycle((INK, ACCENT, *COLOURS[2:]))):
        total = 100 * np.nancumsum(saved)
        axes.plot(time[shown], total[shown], color=colour, label=f"against {rival}")
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    axes.set_ylabel("% of the rival's total")
    finish_panel(axes, title)
    label_time(axes, time)
    axes.legend(frameon=False)
    return figure_of([axes])


def add_truth(figure: "Figure", time: pd.Index, truth: np.ndarray) -> None:
    """Draw the true (T, p) paths on a figure from `plot_paths`."""
    for axes, path in zip(figure.axes, truth.T, strict=True):
        axes.plot(time, path, color=ACCENT, linewidth=1, label="true path")
        axes.autoscale(axis="y")
    add_legend(figure)


def usual_dates(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Those with a band, but the few whose windows are nearly empty."""
    finite = np.isfinite(spread := high - low)
    return finite & (spread <= _FAR_WIDER * np.median(spread[finite])) if finite.any() else finite


def fit_limits(axes: "Axes", low: np.ndarray, high: np.ndarray, others: np.ndarray) -> None:
    """Keep a few dates with very wide bands from flattening all the others."""
    if (usual := usual_dates(low, high)).any():
        shown = np.concatenate([low[usual], high[usual], others[np.isfinite(others)]])
        bottom, top = shown.min(), shown.max()
        margin = 0.06 * (top - bottom) + 1e-9 * abs(top) or 1
        axes.set_ylim(bottom - margin, top + margin)
