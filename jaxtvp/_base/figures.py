"""What every figure shares. matplotlib is slow to import, so it loads on use."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INK, ACCENT, GREY = "#1f4e79", "#c55a11", "#666666"
_MOST_POINTS = 10_000  # more dates than this cannot be told apart on a page


def new_figure(width: float, height: float) -> "Figure":
    """A figure that `plt.show()` knows of, and that a notebook shows once."""
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(width, height), layout="constrained")
    vars(figure)["_repr_mimebundle_"] = partial(_being_shown, figure)
    return figure


def _being_shown(figure: "Figure", **_: Any) -> dict[str, Any]:
    """Shown as a cell's value, it must leave the open figures, which show when the cell ends."""
    import matplotlib.pyplot as plt

    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}


def plotted_time(time: "pd.Index") -> tuple["pd.Index", np.ndarray]:
    """The labels if they can be an axis, or else the rows' numbers; and the rows to draw."""
    import pandas as pd

    if time.dtype.kind not in "iufM" or not time.is_monotonic_increasing:
        time = pd.RangeIndex(len(time))
    return time, np.linspace(0, len(time) - 1, min(len(time), _MOST_POINTS)).round().astype(int)


def label_time(axes: "Axes", time: "pd.Index", named: bool = True) -> None:
    """Make the horizontal axis that of `plotted_time`. Dates need no name."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    axes.set_xlim(time[0], time[-1])
    if time.dtype.kind == "M":
        inches = axes.bbox.width / axes.figure.dpi
        fewest, most = 2 + (inches > 3), int(np.clip(1.7 * inches, 5, 8))
        locator = AutoDateLocator(time.tz, minticks=fewest, maxticks=most)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=time.tz))
        return
    if (time.to_numpy() % 1 == 0).all():  # years or counts, with nothing in between
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
        axes.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    if named:
        axes.set_xlabel(str(time.name or "row"), parse_math=False)


def finish_panel(axes: "Axes", title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)


def add_legend(figure: "Figure") -> None:
    """List below the panels what the first one shows."""
    figure.legends.clear()
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)


def panel_axes(ax: Any, count: int) -> list["Axes"]:
    """The caller's Axes as a flat list, with one for each of `count` panels."""
    from matplotlib.axes import Axes

    given = list(np.ravel(np.array(ax, object)))
    if len(given) != count or not all(isinstance(each, Axes) for each in given):
        raise ValueError(
            f"ax must hold one matplotlib Axes for each panel, and this plot has {count}. Make "
            f"them with plt.subplots({count}), or leave ax out."
        )
    return given


def figure_of(panels: list["Axes"]) -> "Figure":
    return panels[0].figure.figure  # past a subfigure, if they are on one
