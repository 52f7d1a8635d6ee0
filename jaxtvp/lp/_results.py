"""What `lp.fit` returns."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._base import keeps_filters, panel_axes
from jaxtvp._inputs import read_period
from jaxtvp._results import (
    Panels,
    Results,
    Section,
    Summary,
    about_sample,
    lay_out,
    plot_horizons,
    plot_map,
)
from jaxtvp.core._working.strength import WEAK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {False: "Response", True: "Cumulative response", "multiplier": "Multiplier"}
_SHOWN = 0.15, 0.5, 0.85  # the default dates of a plot, as shares of the sample


@keeps_filters
class LocalProjections:
    """The responses to a shock, by date and horizon.

    Attributes:
        fits: Each horizon's `Results`, in a list from horizon 0.
    """

    fits: list[Results]

    def __init__(self, fits: list[Results], shock: Hashable, cumulative: Any) -> None:
        self.fits, self._shock, self._sample = fits, shock, fits[0]._sample
        self._term = self._sample.names.get_loc(shock)
        self._horizons = pd.RangeIndex(len(fits), name="horizon")
        self._title = f"{_TITLES[cumulative]} of {self._sample.response} to {shock}"

    @cached_property
    def params(self) -> pd.DataFrame:
        """The responses, with a row for each date and a column for each horizon."""
        return self._by_date([res.params for res in self.fits])

    @property
    def first_stage(self) -> pd.DataFrame:
        """The least F statistic of any first stage, shaped like `params`; NaN if there is none."""
        least = [res.first_stage.min(axis=1) for res in self.fits]
        return pd.DataFrame(np.transpose(least), self._sample.index, self._horizons, dtype=float)

    def bands(self, *band: Any, **options: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The lower and the upper limits, each shaped like `params`.

        Args:
            *band: The band's level, method and so on, as for `Results.bands`.
            **options: The same, by name.
        """
        lower, upper = zip(*(res.bands(*band, **options) for res in self.fits), strict=True)
        return self._by_date(lower), self._by_date(upper)

    def average(self, period: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The average response over a period, with a row for each horizon.

        Args:
            period: As for `Results.average`, whose columns the table has.
            level: The intervals' coverage.
        """
        return self._by_horizon(lambda res: res.average(period, level=level))

    def change(self, before: Any, after: Any, level: float = 0.95) -> pd.DataFrame:
        """The average response over `after`, less that over `before`, with a row for each horizon.

        Args:
            before: A period, as for `Results.average`.
            after: Another.
            level: The intervals' coverage.
        """
        return self._by_horizon(lambda res: res.change(before, after, level=level))

    def to_frame(self, *band: Any, **options: Any) -> pd.DataFrame:
        """A tidy table of the responses: the shock's rows of `Results.to_frame`, and `horizon`.

        Args:
            *band: The band's level, method and so on, as for `Results.bands`.
            **options: The same, by name.
        """
        tables = [
            res.to_frame(*band, **options)[self._term :: res.params.shape[1]] for res in self.fits
        ]
        table = pd.concat(tables, keys=self._horizons).sort_index(level=[1, 0])
        table.insert(1, "horizon", table.index.get_level_values(0))
        return table.reset_index(drop=True)

    def summary(self, level: float = 0.95) -> Summary:
        """Each horizon's average response, whether it changes, and its window.

        Args:
            level: The intervals' coverage.
        """
        first, averages = self.fits[0], self.average(level=level)
        table = averages.iloc[:, :3].map("{:.4g}".format).rename(columns={"estimate": "average"})
        table["p, zero"] = averages["pvalue"].map("{:.3f}".format)
        table["verdict"] = [res._verdicts[self._term] for res in self.fits]
        table["window"] = [f"{res.bandwidths['window'].iloc[self._term]:.4g}" for res in self.fits]
        notes: Section = [
            f"The intervals are at {level:.0%}, and 'p, zero' tests that the average is zero. The "
            "verdict is on whether the response changes. Each horizon is judged by itself, so "
            "expect about one false finding in twenty. `fits[n].summary()` has the rest."
        ]
        if first._estimates.working:
            notes.insert(0, first._estimates.working.note)
        if first.first_stage.shape[1]:
            table["median F"] = self.first_stage.median().map("{:.3g}".format)
            table["weak"] = (weak := self.first_stage < WEAK).mean().map("{:.0%}".format)
            notes.append(
                f"'weak' is the share of dates whose first stage has an F under {WEAK:g}."
                + " The instruments are weak there, so the response may be biased towards least "
                "squares. The intervals are widened for that." * bool(weak.any(axis=None))
            )
        about: Section = [*about_sample(self._sample, first._settings, first.valid.to_numpy())]
        return lay_out({self._title: [table, *notes], "Sample": about})

    def plot(self, dates: Any = None, level: float | None = 0.95, *, ax: Any = None) -> "Figure":
        """Draw the response against the horizon, with a line for each of a few dates.

        Args:
            dates: A date or a list of them; with `along`, values of the state. The default is one
                early, one middle and one late.
            level: The coverage of the bands, or None for no bands.
            ax: A matplotlib Axes to draw on; by default a new figure's.
        """
        order = self._order[self.params.notna().all(axis=1).to_numpy()[self._order]]
        if dates is None:
            rows = order[(np.array(_SHOWN) * len(order)).astype(int)]
        else:
            rows = np.array([self._row_of(each) for each in np.atleast_1d(np.array(dates, object))])
        limits = None if level is None else _paired(np.array(self.bands(level))[:, rows])
        weak = (self.first_stage < WEAK).any(axis=1).to_numpy()
        labels = [self._sample.row_text(row) + " (weak)" * int(weak[row]) for row in rows]
        title = self._title + ("" if level is None else f", with {100 * level:g}% bands")
        values = _paired(self.params.to_numpy()[rows])
        return plot_horizons(
            self._panels(ax), self._horizons.to_numpy(), values, limits, labels, title
        )

    def plot_map(self, *, ax: Any = None) -> "Figure":
        """Draw the responses in colour, with the date on one axis and the horizon on the other.

        Args:
            ax: A matplotlib Axes to draw on; by default a new figure's.
        """
        axis = self._sample.time if self._sample.along is None else self._sample.along
        values, horizons = _paired(self.params.to_numpy()[self._order]), self._horizons.to_numpy()
        return plot_map(self._panels(ax), axis[self._order], horizons, values, True, self._title)

    def __repr__(self) -> str:
        return f"<{self._title}: T = {len(self.params)}, horizons 0 to {self._horizons[-1]}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _order(self) -> np.ndarray:
        """The rows, in the order of the axis that the responses vary along."""
        along = self._sample.along
        rows = len(self.params)
        return np.arange(rows) if along is None else along.argsort()[: along.notna().sum()]

    def _row_of(self, date: Any) -> int:
        """The first one from this date on."""
        return int(self._order[read_period(self._sample, (date, None))[self._order]][0])

    def _panels(self, ax: Any) -> Panels:
        names = pd.Index([self._sample.response, self._shock])
        return Panels(names, [0], [1], None if ax is None else panel_axes(ax, 1))

    def _by_date(self, tables: Any) -> pd.DataFrame:
        columns = [table.iloc[:, self._term] for table in tables]
        return pd.DataFrame(np.transpose(columns), self._sample.index, self._horizons)

    def _by_horizon(self, table_of: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        rows = [table_of(res).iloc[self._term] for res in self.fits]
        return pd.DataFrame(rows).set_axis(self._horizons)


def _paired(values: np.ndarray) -> np.ndarray:
    """With the last two axes of a VAR's responses, in which the response is 0 and the shock 1."""
    return np.broadcast_to(values[..., None, None], (*values.shape, 2, 2))
