"""A VAR's figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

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

    def figure(self, width: float, title: str) -> "Figure":
        figure = new_figure(
            max(width * len(self.impulses), 6.5), max(1 + 2.1 * len(self.responses), 3.8)
        )
        figure.suptitle(title)
        return figure

    def each(self, figure: "Figure") -> Iterator[tuple["Axes", int, int]]:
        grid = figure.subplots(len(self.responses), len(self.impulses), sharex=True, squeeze=False)
        for (row, column), axes in np.ndenumerate(grid):
            i, j = self.responses[row], self.impulses[column]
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
    figure = panels.figure(3.2, title)
    for axes, i, j in panels.each(figure):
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
    add_legend(figure)
    return figure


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
    figure, (time, shown) = panels.figure(4.2, title), plotted_time(time)
    for axes, i, j in panels.each(figure):
        cells = values[shown, :, i, j].T
        top = float(np.nanquantile(abs(cells), 0.99)) or 1  # so that no explosive date sets it
        colours: dict[str, Any] = (
            {"cmap": "RdBu_r", "vmin": -top} if signed else {"cmap": "Blues", "vmin": 0}
        )
        mesh = axes.pcolormesh(time[shown], horizons, cells, vmax=top, rasterized=True, **colours)
        figure.colorbar(mesh, ax=axes, extend="both" if signed else "max")
        axes.locator_params("y", integer=True, nbins=5)
        label_time(axes, time, i == panels.responses[-1])
        if j == panels.impulses[0]:
            axes.set_ylabel("horizon")
    return figure


def plot_connectedness(
    time: pd.Index, total: np.ndarray, net: pd.DataFrame, horizon: int
) -> "Figure":
    rows, (time, shown) = -(-net.shape[1] // 2), plotted_time(time)
    figure = new_figure(8.5, 2.8 + 1.6 * rows)
    grid = figure.add_gridspec(1 + rows, 2, height_ratios=[1.7] + [1] * rows)
    top = figure.add_subplot(grid[0, :])
    top.plot(time[shown], total[shown], color=INK, linewidth=1.5)
    top.set_ylim(bottom=0)
    finish_panel(top, f"Total connectedness at horizon {horizon}, %")
    label_time(top, time, False)
    for n, (name, values) in enumerate(net.items()):
        axes = figure.add_subplot(grid[1 + n // 2, n % 2], sharey=figure.axes[1] if n else None)
        path = values.to_numpy()[shown]
        for side, colour in ((np.maximum, INK), (np.minimum, ACCENT)):
            axes.fill_between(time[shown], side(path, 0), color=colour, alpha=0.7, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.6)
        finish_panel(axes, f"{name}: net given to others, %")
        label_time(axes, time, n >= net.shape[1] - 2)
    return figure
