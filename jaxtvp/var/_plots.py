"""A VAR's figures."""

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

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

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (INK, ACCENT, "#2e8b57", "#7b3294", "#8c6d1f", "#c51b7d")
_DASHES = ("-", "--", "-.", ":")  # which tell the dates apart in print too


class Panels(NamedTuple):
    """A row of panels for each of the `responses`, and a column for each of the `impulses`."""

    names: pd.Index
    responses: list[int]
    impulses: list[int]
    given: list["Axes"] | None  # the caller's

    def axes(self, width: float, title: str) -> list["Axes"]:
        if self.given:
            return self.given
        rows, columns = len(self.responses), len(self.impulses)
        figure = new_figure(max(width * columns, 6.5), max(1 + 2.1 * rows, 3.8))
        figure.suptitle(title)
        return list(figure.subplots(rows, columns, sharex=True, squeeze=False).flat)

    def each(self, grid: list["Axes"]) -> Iterator[tuple["Axes", int, int]]:
        for axes, (i, j) in zip(grid, product(self.responses, self.impulses), strict=True):
            finish_panel(axes, f"{self.names[j]} \N{RIGHTWARDS ARROW} {self.names[i]}")
            yield axes, i, j


def plot_horizons(
    panels: Panels,
    horizons: np.ndarray,
    values: np.ndarray,
    limits: np.ndarray | None,
    dates: list[str],
    title: str,
) -> "Figure":
    grid = panels.axes(3.2, title)
    for axes, i, j in panels.each(grid):
        for n, date in enumerate(dates):
            colour, dashes = _COLOURS[n % len(_COLOURS)], _DASHES[n % len(_DASHES)]
            axes.plot(horizons, values[n, :, i, j], color=colour, linestyle=dashes, label=date)
            if limits is not None:
                lower, upper = limits[:, n, :, i, j]
                axes.fill_between(horizons, lower, upper, color=colour, alpha=0.13, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
        axes.margins(x=0)
        if limits is not None:
            _keep_in_view(axes, values[..., i, j], limits[..., i, j])
        axes.locator_params("x", integer=True, nbins=5)
        if i == panels.responses[-1]:
            axes.set_xlabel("horizon")
    if panels.given:
        grid[0].legend(frameon=False)
    else:
        add_legend(figure_of(grid))
    return figure_of(grid)


def _keep_in_view(axes: "Axes", values: np.ndarray, limits: np.ndarray) -> None:
    """Let a band that explodes at long horizons run off the panel, and not flatten the lines."""
    early = limits[..., : max(limits.shape[-1] // 4, 2)]
    core = np.concatenate([values.ravel(), early.ravel(), [0]])
    low, high = axes.get_ylim()
    if room := np.ptp(core) / 2:
        axes.set_ylim(max(low, core.min() - room), min(high, core.max() + room))


def plot_map(
    panels: Panels,
    time: pd.Index,
    horizons: np.ndarray,
    values: np.ndarray,
    signed: bool,
    title: str,
) -> "Figure":
    grid, (time, shown) = panels.axes(4.2, title), plotted_time(time)
    for axes, i, j in panels.each(grid):
        cells = values[shown, :, i, j].T
        top = float(np.nanquantile(abs(cells), 0.99)) or 1  # so that no explosive date sets it
        colours: dict[str, Any] = (
            {"cmap": "RdBu_r", "vmin": -top} if signed else {"cmap": "Blues", "vmin": 0}
        )
        mesh = axes.pcolormesh(time[shown], horizons, cells, vmax=top, rasterized=True, **colours)
        axes.figure.colorbar(mesh, ax=axes, extend="both" if signed else "max")
        axes.locator_params("y", integer=True, nbins=5)
        label_time(axes, time, i == panels.responses[-1])
        if j == panels.impulses[0]:
            axes.set_ylabel("horizon")
    return figure_of(grid)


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
