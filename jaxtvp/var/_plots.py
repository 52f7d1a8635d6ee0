"""A VAR's figures of volatility and connectedness."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._base import (
    ACCENT,
    GREY,
    INK,
    figure_of,
    finish_panel,
    label_time,
    new_figure,
    panel_axes,
    plotted_time,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_volatility(
    time: pd.Index,
    volatility: pd.DataFrame,
    limits: np.ndarray | None,
    level: float | None,
    ax: Any,
) -> "Figure":
    k, (time, shown) = volatility.shape[1], plotted_time(time)
    grid = _series_panels(k, 0) if ax is None else panel_axes(ax, k)
    for n, (axes, (name, path)) in enumerate(zip(grid, volatility.items(), strict=True)):
        if limits is not None:
            axes.fill_between(time[shown], *limits[:, shown, n], color=INK, alpha=0.2, linewidth=0)
        axes.plot(time[shown], path.to_numpy()[shown], color=INK, linewidth=1.5)
        axes.set_ylim(bottom=0)
        finish_panel(axes, str(name))
        label_time(axes, time, axes is grid[-1])
    if ax is None:
        bands = "" if level is None else f", with {100 * level:g}% bands"
        figure_of(grid).suptitle(f"Standard deviations of the shocks{bands}")
    return figure_of(grid)


def connectedness_panels(k: int, ax: Any) -> list["Axes"]:
    """One for the total and one for each series. A caller's single Axes takes the total alone."""
    if ax is not None:
        return panel_axes(ax, 1 if np.size(ax) == 1 else 1 + k)
    grid = _series_panels(k, 1)
    for axes in grid[2:]:
        axes.sharey(grid[1])
    return grid


def plot_connectedness(
    grid: list["Axes"],
    time: pd.Index,
    names: pd.Index,
    values: np.ndarray,
    limits: np.ndarray | None,
    title: str,
) -> "Figure":
    """The columns of `values` and of the `limits` are the total, and then each series' net."""
    time, shown = plotted_time(time)
    for n, axes in enumerate(grid):
        path = values[shown, n]
        if limits is not None:
            axes.fill_between(
                time[shown], *limits[:, shown, n], color=GREY if n else INK, alpha=0.2, linewidth=0
            )
        if n:
            for side, colour in ((np.maximum, INK), (np.minimum, ACCENT)):
                axes.fill_between(time[shown], side(path, 0), color=colour, alpha=0.7, linewidth=0)
            axes.axhline(0, color=GREY, linewidth=0.6)
        else:
            axes.plot(time[shown], path, color=INK, linewidth=1.5)
        finish_panel(axes, f"{names[n - 1]}: net to others (%)" if n else title)
        label_time(axes, time, axes is grid[-1])
    return figure_of(grid)


def _series_panels(k: int, wide: int) -> list["Axes"]:
    """A panel for each of k series, below so many `wide` ones."""
    columns = 1 if k <= 3 and not wide else 2 if k <= 12 else 4
    rows = -(-k // columns)
    figure = new_figure(max(8.5, 3.2 * columns), 0.6 + 2.6 * wide + 1.6 * rows)
    grid = figure.add_gridspec(wide + rows, columns, height_ratios=[1.7] * wide + [1] * rows)
    places = [grid[n, :] for n in range(wide)] + [grid[wide * columns + n] for n in range(k)]
    return [figure.add_subplot(place) for place in places]
