"""Figures of responses by date and horizon, for a VAR or local projections."""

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
    if (room := np.ptp(core) / 2) and high - low > 6 * room:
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
