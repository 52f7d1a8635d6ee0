"""Impulse responses and variance decompositions at every date."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxtvp._base import keeps_filters, label_text, panel_axes
from jaxtvp._engine import DRAWS
from jaxtvp._results import Panels, plot_horizons, plot_map
from jaxtvp.core._var.impulses import Impulses
from jaxtvp.var._bands import change, draw_options, limits_at
from jaxtvp.var._paths import Paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_DATES = np.array([0.1, 0.5, 0.9])  # shares of the way through the sample


@keeps_filters
class Responses:
    """Impulse responses or variance shares, as `VarResults.irf` and `VarResults.fevd` return them.

    Attributes:
        values: An array of shape (T, horizons, k, k), whose last two axes are the series that
            responds and the series that is shocked. It is NaN at a date with no estimate.
        horizons: The horizon of each entry on the second axis. Responses start at 0, the impact,
            and variance shares at 1 step ahead.
    """

    values: np.ndarray
    horizons: np.ndarray

    def __init__(self, paths: Paths, impulses: Impulses) -> None:
        self._paths, self._impulses, self.values = paths, impulses, paths.responses(impulses)
        self.horizons = np.arange(impulses.horizon + 1) + (impulses.form == "shares")
        self._rows = np.flatnonzero(~np.isnan(self.values[:, 0, 0, 0]))

    def bands(
        self, level: float = 0.95, *, n_boot: int = DRAWS, mesh: Mesh | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute pointwise bands from draws of the paths' posterior.

        They allow for noise and for the drift that the data leave room for, except in a part
        whose window is infinite.

        Args:
            level: The coverage that the bands aim at.
            n_boot: The number of draws.
            mesh: A `jax.sharding.Mesh`, whose devices then share the draws.

        Returns:
            The lower and the upper limits, each an array shaped like `values`.
        """
        limits = np.full((2, *self.values.shape), np.nan, self.values.dtype)
        limits[:, self._rows] = self._limits(self._rows, level, n_boot, mesh)
        return limits[0], limits[1]

    def _limits(self, rows: np.ndarray, level: float, n_boot: int, mesh: Mesh | None) -> np.ndarray:
        options = draw_options(level, n_boot, mesh)
        limits = limits_at(self._paths, self._impulses, self.values, rows, options)
        own = np.arange(limits.shape[-1])  # a shock's impact on its own series is positive
        limits[:, :, 0, own, own] = limits[:, :, 0, own, own].clip(0)
        return limits.clip(0, 1) if self._impulses.form == "shares" else limits

    def change(
        self,
        before: Any,
        after: Any,
        level: float = 0.95,
        *,
        n_boot: int = DRAWS,
        mesh: Mesh | None = None,
    ) -> pd.DataFrame:
        """Estimate the average over one period less that over another.

        Args:
            before: A period: a date, a (first, last) pair that includes both, a boolean mask, or
                None for the sample. Its dates with no estimate are left out.
            after: Another period.
            level: The coverage that the interval aims at.
            n_boot: The number of joint draws of the paths.
            mesh: A `jax.sharding.Mesh`, whose devices then share the draws.

        Returns:
            A frame of `estimate`, `lower` and `upper`, for `after` less `before`. Its index is the
            `horizon`, the `response` and the `impulse`.
        """
        options, names = draw_options(level, n_boot, mesh), self._paths.data.names.to_flat_index()
        index = pd.MultiIndex.from_product(
            [self.horizons, names, names], names=["horizon", "response", "impulse"]
        )
        found = change(self._paths, self._impulses, self.values, (before, after), options)
        return found.set_axis(index)

    def to_frame(self, level: float | None = None, **draws: Any) -> pd.DataFrame:
        """Arrange the values as a tidy table.

        Args:
            level: The coverage of the bands to add. By default there are none.
            **draws: `n_boot` and `mesh`, as for `bands`.

        Returns:
            A frame with a row for each entry of `values`. Its columns are `date`, `horizon`,
            `response`, `impulse` and `estimate`, and with bands `lower` and `upper`.
        """
        names, columns = self._paths.data.names, {"estimate": self.values}
        if level is not None or draws:
            columns["lower"], columns["upper"] = self.bands(
                0.95 if level is None else level, **draws
            )
        return self._paths.tidy(
            {"horizon": self.horizons, "response": names, "impulse": names}, **columns
        )

    def plot(
        self,
        dates: Any = None,
        level: float | None = 0.95,
        *,
        response: Any = None,
        impulse: Any = None,
        n_boot: int = DRAWS,
        mesh: Mesh | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw the values against the horizon, with a line for each of a few dates.

        Args:
            dates: A date or a list of dates. The default is one early, one middle and one late.
            level: The coverage of the bands, or None for no bands.
            response: The series that responds, or a list of them. The default is all.
            impulse: The series that is shocked, or a list of them. The default is all.
            n_boot: The number of draws behind the bands.
            mesh: A `jax.sharding.Mesh`, whose devices then share the draws.
            ax: A matplotlib Axes for each pair, with a row for each response. By default a new
                figure is made.

        Returns:
            The figure.
        """
        paths, panels = self._paths, self._panels(response, impulse, ax)
        if dates is None:
            rows = np.unique(self._rows[(_DEFAULT_DATES * len(self._rows)).astype(int)])
        else:
            listed = dates if pd.api.types.is_list_like(dates) else [dates]
            rows = np.array([paths.row_of(each) for each in listed], int)
        if len(lost := np.setdiff1d(rows, self._rows)) or not len(rows):
            where = label_text(paths.labels[lost[0]]) if len(lost) else "an empty list of dates"
            raise ValueError(f"There is no estimate at {where}; choose another date.")
        limits = None if level is None else self._limits(rows, level, n_boot, mesh)
        title = self._title + ("" if level is None else f", with {100 * level:g}% bands")
        labels = [label_text(each) for each in paths.labels[rows]]
        return plot_horizons(panels, self.horizons, self.values[rows], limits, labels, title)

    def plot_map(self, response: Any = None, impulse: Any = None, *, ax: Any = None) -> "Figure":
        """Draw the values in colour, with every date on one axis and the horizon on the other.

        Args:
            response: The series that responds, or a list of them. The default is all.
            impulse: The series that is shocked, or a list of them. The default is all.
            ax: A matplotlib Axes for each pair, as for `plot`.

        Returns:
            The figure.
        """
        signed, panels = self._impulses.form != "shares", self._panels(response, impulse, ax)
        return plot_map(panels, self._paths.time, self.horizons, self.values, signed, self._title)

    def _panels(self, response: Any, impulse: Any, ax: Any) -> Panels:
        paths = self._paths
        panels = Panels(
            paths.data.names, paths.columns_of(response), paths.columns_of(impulse), None
        )
        count = len(panels.responses) * len(panels.impulses)
        return panels if ax is None else panels._replace(given=panel_axes(ax, count))

    @property
    def _title(self) -> str:
        kind, form = self._impulses.kind, self._impulses.form
        if form == "shares":
            return f"Shares of forecast error variance from {kind} shocks"
        what = f"Cumulative {kind}" if form == "cumulative" else kind.capitalize()
        size = "a unit shock" if self._impulses.unit else "a shock of one standard deviation"
        return f"{what} responses to {size}"

    def __repr__(self) -> str:
        return f"<{self._title}: {self.values.shape}>"
