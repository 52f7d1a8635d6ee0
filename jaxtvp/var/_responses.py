"""Impulse responses and variance decompositions at every date."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxtvp._base import label_text, panel_axes
from jaxtvp._engine import DRAWS
from jaxtvp.core._var.impulses import Impulses
from jaxtvp.var._bands import bootstrap
from jaxtvp.var._paths import Paths
from jaxtvp.var._plots import Panels, plot_horizons, plot_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_DATES = np.array([0.1, 0.5, 0.9])  # shares of the way through the sample


class Responses:
    """What `VarResults.irf` and `VarResults.fevd` return.

    Attributes:
        values: (T, horizons, response, impulse), NaN at a date with no estimate.
        horizons: From 0 for responses. From 1, the steps ahead, for variance shares.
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
        """Pointwise lower and upper limits, each shaped like `values`, by a wild bootstrap.

        They allow for noise in the coefficients and the covariance, and for some smoothing bias.
        A `mesh` shares the `n_boot` draws among its devices.
        """
        limits = np.full((2, *self.values.shape), np.nan, self.values.dtype)
        limits[:, self._rows] = self._limits(self._rows, level, n_boot, mesh)
        return limits[0], limits[1]

    def _limits(self, rows: np.ndarray, level: float, n_boot: int, mesh: Mesh | None) -> np.ndarray:
        limits = bootstrap(self._paths, self._impulses, rows, level, n_boot, mesh)[:2]
        own = np.arange(limits.shape[-1])  # a shock's impact on its own series is positive
        limits[:, :, 0, own, own] = limits[:, :, 0, own, own].clip(0)
        return limits.clip(0, 1) if self._impulses.form == "shares" else limits

    def to_frame(self, level: float | None = None, **draws: Any) -> pd.DataFrame:
        """A tidy table of `date`, `horizon`, `response`, `impulse` and `estimate`.

        A `level` adds `lower` and `upper`, with the other arguments of `bands`.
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
        """Draw the responses at some `dates`, by default three, with bands unless `level` is None.

        `response` and `impulse` each pick a series, or a list of them. `ax` has an Axes for each
        pair, a response to a row.
        """
        paths, panels = self._paths, self._panels(response, impulse, ax)
        if dates is None:
            rows = np.unique(self._rows[(_DEFAULT_DATES * len(self._rows)).astype(int)])
        else:
            rows = np.array(
                [
                    paths.row_of(each)
                    for each in (dates if pd.api.types.is_list_like(dates) else [dates])
                ],
                int,
            )
        if len(lost := np.setdiff1d(rows, self._rows)) or not len(rows):
            where = label_text(paths.labels[lost[0]]) if len(lost) else "an empty list of dates"
            raise ValueError(f"There is no estimate at {where}; choose another date.")
        limits = None if level is None else self._limits(rows, level, n_boot, mesh)
        title = self._title + ("" if level is None else f", with {100 * level:g}% bands")
        labels = [label_text(each) for each in paths.labels[rows]]
        return plot_horizons(panels, self.horizons, self.values[rows], limits, labels, title)

    def plot_map(self, response: Any = None, impulse: Any = None, *, ax: Any = None) -> "Figure":
        """Draw every date against the horizon, in colour. The arguments are as for `plot`."""
        signed, panels = self._impulses.form != "shares", self._panels(response, impulse, ax)
        return plot_map(panels, self._paths.time, self.horizons, self.values, signed, self._title)

    def _panels(self, response: Any, impulse: Any, ax: Any) -> Panels:
        paths = self._paths
        panels = Panels(paths.data.names, paths.places(response), paths.places(impulse), None)
        count = len(panels.responses) * len(panels.impulses)
        return panels if ax is None else panels._replace(given=panel_axes(ax, count))

    @property
    def _title(self) -> str:
        kind, form = self._impulses.kind, self._impulses.form
        if form == "shares":
            return f"Shares of forecast error variance from {kind} shocks"
        what = f"Cumulative {kind}" if form == "cumulative" else kind.capitalize()
        size = "a unit shock" if self._impulses.unit else "one standard deviation"
        return f"{what} responses to {size}"

    def __repr__(self) -> str:
        return f"<{self._title}: {self.values.shape}>"
