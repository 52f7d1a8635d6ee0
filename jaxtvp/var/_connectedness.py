"""Diebold and Yilmaz's connectedness at every date."""

import math
from dataclasses import astuple
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxtvp._base import label_text, require_choice, require_level, warn
from jaxtvp._engine import DRAWS
from jaxtvp._fitting import rows_in_windows
from jaxtvp.core._var.connectedness import Margins, Spillovers
from jaxtvp.core._var.impulses import require_horizon
from jaxtvp.var._bands import bootstrap
from jaxtvp.var._paths import Paths
from jaxtvp.var._plots import connectedness_panels, plot_connectedness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_PER_UNKNOWN = 4  # that a one-sided fit waits for
_PLOT_WORK = 4e9  # multiplications that a plot's bands may take, unless `n_boot` is given


class Connectedness:
    """Generalised variance shares, in percent. `VarResults.connectedness` makes these.

    Attributes:
        table: (T, k, k): row i has the shares of i's forecast error variance, and adds up to 100.
            With `periods` it has the part of them that is due to those cycles.
        total: The mean over series of the share that comes from the others.
        to: What each series gives the others: its column of the table, less the diagonal.
        from_: What each receives: its row, less the diagonal.
        net: `to - from_`.
        pairwise: (T, k, k): what i receives from j, less what it gives j.
    """

    table: np.ndarray
    total: pd.Series
    to: pd.DataFrame
    from_: pd.DataFrame
    net: pd.DataFrame
    pairwise: np.ndarray

    def __init__(self, paths: Paths, horizon: int, periods: Any) -> None:
        require_horizon(horizon, 1)
        self._paths, self._horizon = paths, horizon
        self._measure = Spillovers(
            paths.lags, horizon - 1, "generalised", periods=_read_periods(periods)
        )
        self.table = 100 * paths.responses(self._measure)
        self.table[paths.lags :][_too_early(paths)] = np.nan
        own = np.diagonal(self.table, 0, 1, 2)
        self.to, self.from_ = (
            pd.DataFrame(self.table.sum(axis) - own, paths.index, paths.data.names)
            for axis in (1, 2)
        )
        self.net, self.pairwise = self.to - self.from_, self.table - self.table.swapaxes(1, 2)
        self.total = self.from_.mean(axis=1).rename("total")

    def at(self, date: Any) -> pd.DataFrame:
        """The table at a date, or the last before it. The row receives, and the column gives.

        Its margins are the column "from" and the rows "to" and "net". The total is in the corner.
        """
        row, names = self._paths.row_of(date), list(self._paths.data.names)
        if np.isnan(total := self.total.iloc[row]):
            where = label_text(self._paths.labels[row])
            raise ValueError(f"There is no connectedness at {where}; choose another date.")
        body = np.vstack([self.table[row], self.to.iloc[row], self.net.iloc[row]])
        margin = [*self.from_.iloc[row], total, np.nan]
        return pd.DataFrame(
            np.column_stack([body, margin]), [*names, "to", "net"], [*names, "from"]
        )

    def bands(
        self,
        level: float = 0.95,
        n_boot: int = DRAWS,
        *,
        what: str = "total",
        mesh: Mesh | None = None,
    ) -> tuple[Any, Any]:
        """Pointwise lower and upper limits by a wild bootstrap, for the "total" or the "net"."""
        require_choice("what", what, ("total", "net"))
        lower, upper = self._limits(level, n_boot, mesh)
        index, names = self._paths.index, self._paths.data.names
        if what == "net":
            return pd.DataFrame(lower[:, 1:], index, names), pd.DataFrame(
                upper[:, 1:], index, names
            )
        return pd.Series(lower[:, 0], index, name="lower"), pd.Series(
            upper[:, 0], index, name="upper"
        )

    @property
    def _margins(self) -> np.ndarray:
        return np.column_stack([self.total, self.net])

    def _limits(self, level: float, n_boot: int, mesh: Mesh | None) -> np.ndarray:
        """(2, T, 1 + k). Noise inflates the shares between series, and a draw's twice."""
        rows, values = np.flatnonzero(self.total.notna()), self._margins
        limits = np.full((2, *values.shape), np.nan)
        if len(rows):
            measure = Margins(*astuple(self._measure))
            lower, upper, median, centre = 100 * bootstrap(
                self._paths, measure, rows, level, n_boot, mesh
            )
            limits[:, rows] = np.array([lower, upper]) - 2 * (median - centre)
        limits = np.array([np.minimum(limits[0], values), np.maximum(limits[1], values)])
        limits[..., 0] = limits[..., 0].clip(0, 100)
        return limits

    def to_frame(self, pairs: bool = False) -> pd.DataFrame:
        """A tidy table of `date`, `series`, `to`, `from`, `net` and `total`.

        With `pairs`, one of `date`, `receiver`, `giver`, `share` and the pairwise `net`.
        """
        names = self._paths.data.names
        if pairs:
            return self._paths.tidy(
                {"receiver": names, "giver": names}, share=self.table, net=self.pairwise
            )
        columns = {
            "to": self.to,
            "from": self.from_,
            "net": self.net,
            "total": self.total.repeat(len(names)),
        }
        return self._paths.tidy(
            {"series": names}, **{name: each.to_numpy() for name, each in columns.items()}
        )

    def plot(
        self,
        level: float | None = 0.95,
        *,
        n_boot: int | None = None,
        mesh: Mesh | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw the total, and below it each series' net, with bands unless `level` is None.

        By default the bands take 999 draws, or fewer for a large system. `ax` is one Axes for the
        total alone, or one more for each series.
        """
        paths, limits = self._paths, None
        if ax is not None:
            connectedness_panels(len(paths.samples), ax)  # refuse it before the long work
        title = f"Total connectedness {self._scope}, %"
        if (
            level is not None
            and (n_boot := self._quick_draws(level) if n_boot is None else n_boot) is not None
        ):
            limits = self._limits(level, n_boot, mesh)
            title += f", with {100 * level:g}% bands"
        grid = connectedness_panels(len(paths.samples), ax)
        return plot_connectedness(grid, paths.time, paths.data.names, self._margins, limits, title)

    def _quick_draws(self, level: float) -> int | None:
        require_level(level)
        rows, k, m = self._paths.params.shape
        draws = int(_PLOT_WORK / (rows * k * (m + k) * (k * self._horizon + m)))
        if draws >= min(4 / (1 - level), DRAWS):
            return min(draws, DRAWS)
        warn(
            "Bands for a system this large take minutes, so the plot has none. Pass n_boot=199 to "
            "wait for them, or level=None to go without."
        )
        return None

    @property
    def _scope(self) -> str:
        text = f"at horizon {self._horizon}"
        if periods := self._measure.periods:
            length = "over {:g}" if periods[1] == math.inf else "{:g} to {:g}"
            text += f", in cycles of {length.format(*periods)} rows"
        return text

    def __repr__(self) -> str:
        return f"<Connectedness {self._scope}: a mean total of {self.total.mean():.1f}%>"


def _read_periods(periods: Any) -> tuple[float, float] | None:
    if periods is None:
        return None
    pair = list(periods) if pd.api.types.is_list_like(periods) else []
    if len(pair) == 2 and all(isinstance(each, Real) for each in pair):
        shortest, longest = map(float, pair)
        if shortest > 0 and longest > max(shortest, 2):
            return shortest, longest
    raise ValueError(
        "periods must be the shortest and the longest cycle in rows, such as (2, 5) or (5, "
        f"np.inf), not {periods!r}. No cycle is shorter than 2 rows."
    )


def _too_early(paths: Paths) -> np.ndarray:
    """A one-sided fit's first rows, in which unrelated series would look connected.

    They last until there are enough rows or a full window, unless the caller gave `min_rows`.
    """
    lead, settings, (rows, k, m) = paths.samples[0], paths.settings, paths.params.shape
    if settings.smoother.side == "both" or settings.min_rows:
        return np.zeros(rows, bool)
    fullest = rows_in_windows(lead, settings, paths.h).max()
    return lead.usable.cumsum() < min(_ROWS_PER_UNKNOWN * (m + k), fullest)
