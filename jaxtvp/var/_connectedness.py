"""Diebold and Yilmaz's connectedness at every date."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxtvp._base import keeps_filters, label_text, require_choice, require_level, warn
from jaxtvp._engine import DRAWS
from jaxtvp._fitting import rows_in_windows
from jaxtvp.core._var.connectedness import Margins, Spillovers
from jaxtvp.core._var.impulses import require_horizon
from jaxtvp.var._bands import change, draw_options, limits_at
from jaxtvp.var._paths import Paths
from jaxtvp.var._plots import connectedness_panels, plot_connectedness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_PER_UNKNOWN = 4  # that a one-sided fit waits for
_PLOT_WORK = 4e9  # multiplications that a plot's bands may take, unless `n_boot` is given


@keeps_filters
class Connectedness:
    """How much k series' shocks spill over at T dates, as `VarResults.connectedness` returns it.

    Every value is in percent of a forecast error variance, and is NaN at a date with no estimate.

    Attributes:
        table: A (T, k, k) array. Entry (i, j) is the share of series i's forecast error variance
            that is due to shocks to j, so each row adds up to 100. With `periods` it is the part
            of that share which is due to those cycles.
        total: A (T,) Series: the share that comes from the other series, averaged over the series.
        to: A (T, k) frame of what each series gives the others, which is the sum of its column of
            the table without the diagonal.
        from_: A (T, k) frame of what each series receives, which is the same sum over its row.
        net: A (T, k) frame of `to - from_`.
        pairwise: A (T, k, k) array. Entry (i, j) is what i receives from j, less what it gives j.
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
        self._drawn: dict[tuple[float, int], np.ndarray] = {}  # the total and the nets share draws
        options = paths.lags, horizon - 1, "generalised"
        self._measure = Margins(*options, periods=_read_periods(periods))  # what is drawn
        self.table = 100 * paths.responses(Spillovers(*options, periods=self._measure.periods))
        self.table[paths.lags :][_too_early(paths)] = np.nan
        own = np.diagonal(self.table, 0, 1, 2)
        self.to, self.from_ = (
            pd.DataFrame(self.table.sum(axis) - own, paths.index, paths.data.names)
            for axis in (1, 2)
        )
        self.net, self.pairwise = self.to - self.from_, self.table - self.table.swapaxes(1, 2)
        self.total = self.from_.mean(axis=1).rename("total")

    def at(self, date: Any) -> pd.DataFrame:
        """Label the table at one date.

        Args:
            date: A label of the sample, or a date or period such as "2008-10-10" or "2008Q4". The
                last row in it or before it is taken.

        Returns:
            A (k + 2, k + 1) frame in which the row receives and the column gives. Its margins are
            the column "from" and the rows "to" and "net". The total is where "to" meets "from".
        """
        row, names = self._paths.row_of(date), list(self._paths.data.names)
        if np.isnan(total := self.total.iloc[row]):
            where = label_text(self._paths.labels[row])
            raise ValueError(f"There is no connectedness at {where}; choose another date.")
        body = np.vstack([self.table[row], self.to.iloc[row], self.net.iloc[row]])
        margin = [*self.from_.iloc[row], total, np.nan]
        table = np.column_stack([body, margin])
        return pd.DataFrame(table, [*names, "to", "net"], [*names, "from"])

    def bands(
        self,
        level: float = 0.95,
        n_boot: int = DRAWS,
        *,
        what: str = "total",
        mesh: Mesh | None = None,
    ) -> tuple[Any, Any]:
        """Compute pointwise bands for the total or the net connectedness, from posterior draws.

        The arguments that are not listed here are those of `Responses.bands`.

        Args:
            what: "total" or "net".

        Returns:
            The lower and the upper limits: two (T,) Series for the total, or two (T, k) frames.
        """
        require_choice("what", what, ("total", "net"))
        limits, index = self._limits(level, n_boot, mesh), self._paths.index
        if what == "net":
            lower, upper = (pd.DataFrame(each[:, 1:], index, self.net.columns) for each in limits)
            return lower, upper
        lower, upper = limits[..., 0]
        return pd.Series(lower, index, name="lower"), pd.Series(upper, index, name="upper")

    @property
    def _margins(self) -> np.ndarray:
        return np.column_stack([self.total, self.net])

    def _limits(self, level: float, n_boot: int, mesh: Mesh | None) -> np.ndarray:
        """The (2, T, 1 + k) limits of the total and of each net."""
        options = draw_options(level, n_boot, mesh)
        if (level, n_boot) in self._drawn:
            return self._drawn[level, n_boot].copy()
        rows, values = np.flatnonzero(self.total.notna()), self._margins
        limits = np.full((2, *values.shape), np.nan)
        if len(rows):
            limits[:, rows] = limits_at(self._paths, self._measure, values, rows, options)
        limits[..., 0] = limits[..., 0].clip(0, 100)
        self._drawn[level, n_boot] = limits
        return limits.copy()

    def change(
        self,
        before: Any,
        after: Any,
        level: float = 0.95,
        *,
        what: str = "total",
        n_boot: int = DRAWS,
        mesh: Mesh | None = None,
    ) -> pd.DataFrame:
        """Estimate the average connectedness over one period less that over another.

        The arguments that are not listed here are those of `Responses.change`.

        Args:
            what: "total" or "net".

        Returns:
            A frame of `estimate`, `lower` and `upper`, for `after` less `before`, in percentage
            points. It has the one row "total", or a row for each series' net.
        """
        require_choice("what", what, ("total", "net"))
        options = draw_options(level, n_boot, mesh)
        found = change(self._paths, self._measure, self._margins, (before, after), options)
        return found[1:].set_axis(self.net.columns) if what == "net" else found[:1].set_axis([what])

    def to_frame(self, pairs: bool = False) -> pd.DataFrame:
        """Arrange the measures as a tidy table.

        Args:
            pairs: Whether to have a row for each pair of series, and not for each series.

        Returns:
            T * k rows of `date`, `series`, `to`, `from`, `net` and `total`. With `pairs`, T * k * k
            rows of `date`, `receiver`, `giver`, `share` and the pairwise `net`.
        """
        names = self._paths.data.names
        if pairs:
            return self._paths.tidy(
                {"receiver": names, "giver": names}, share=self.table, net=self.pairwise
            )
        frames = {"to": self.to, "from": self.from_, "net": self.net}
        total = self.total.repeat(len(names))
        return self._paths.tidy({"series": names}, **frames, total=total)

    def plot(
        self,
        level: float | None = 0.95,
        *,
        n_boot: int | None = None,
        mesh: Mesh | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw the total connectedness, and below it each series' net connectedness.

        Args:
            level: The coverage of the bands, or None for no bands.
            n_boot: The number of draws behind the bands. The default is 999, or fewer for a large
                system. A very large one gets a warning and no bands unless this is given.
            mesh: A `jax.sharding.Mesh`, whose devices then share the draws.
            ax: One matplotlib Axes for the total alone, or k + 1 for the total and each series. By
                default a new figure is made.

        Returns:
            The figure.
        """
        paths, limits = self._paths, None
        if ax is not None:
            connectedness_panels(len(paths.samples), ax)  # refuse it before the long work
        title = f"Total connectedness (%) {self._scope}"
        if level is not None and n_boot is None:
            n_boot = self._quick_draws(level)
        if level is not None and n_boot is not None:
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
            "Bands for a system this large take minutes, so the plot has none. To wait for them, "
            "call plot(n_boot=199). To go without them and this warning, call plot(level=None)."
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
