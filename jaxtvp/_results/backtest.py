"""What `backtest` returns."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._base import as_spoken, keeps_filters, label_text, require_count
from jaxtvp._fitting import apparent_span
from jaxtvp._inputs import Sample
from jaxtvp._results.accuracy import column_means, diebold_mariano, savings_by_date, scores
from jaxtvp._results.fits import stacked
from jaxtvp._results.plots import plot_savings
from jaxtvp._results.report import Section, Summary, lay_out
from jaxtvp._results.rivals import read_rivals
from jaxtvp.core._working.backtest import forecast_losses

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROLLING = 60  # rows of the rolling rival, where the sample and the coefficients allow
Rivals = Mapping[str, Any] | None


@keeps_filters
class Backtest:
    """Forecasts of each row from the rows before it, as `backtest` returns them.

    For a table of responses, `forecast` and `error` have a column for each series, and the
    columns of `params` are (series, term).
    """

    def __init__(
        self,
        samples: dict[Hashable, Sample],
        found: dict[Hashable, Any],
        table: bool,
        rule: str,
        horizon: int,
        least_squares: Callable[[float], list[np.ndarray]],
        data: Any,
        kind: str | float | None = None,
    ) -> None:
        self._kind, self._score = kind, "loss" if kind else "squared error"
        self._samples, self._found, self._table, self._rule = samples, found, table, rule
        self._least_squares, self._rivals = least_squares, dict[float, np.ndarray]()
        self._lead, self._horizon, self._data = next(iter(samples.values())), horizon, data

    @cached_property
    def forecast(self) -> Any:
        """The (T,) forecasts `x_t' b`; NaN where earlier rows are too few or x is missing."""
        return self._labelled(self._forecasts, "forecast")

    @cached_property
    def error(self) -> Any:
        """The (T,) forecast errors: the response less its forecast."""
        return self._labelled(self._actual - self._forecasts, "error")

    @cached_property
    def params(self) -> pd.DataFrame:
        """The (T, p) coefficients behind each date's forecast, estimated from earlier rows."""
        if not self._table:
            return self._lead.frame(self._found[self._lead.response].params)
        columns = [(name, term) for name, each in self._samples.items() for term in each.names]
        values = self._side_by_side([each.params for each in self._found.values()])
        return pd.DataFrame(
            values, self._index, pd.MultiIndex.from_tuples(columns, names=["series", "term"])
        )

    def to_frame(self) -> pd.DataFrame:
        """A tidy table of `series`, `date`, `term`, `estimate`, `forecast` and `error`."""

        def table(sample: Sample, found: Any) -> pd.DataFrame:
            p = len(sample.names)
            return pd.DataFrame(sample.tidy_labels).assign(
                estimate=found.params.ravel(),
                forecast=found.forecast.repeat(p),
                error=(sample.y - found.forecast).repeat(p),
            )

        return stacked({name: table(own, self._found[name]) for name, own in self._samples.items()})

    def compare(self, rolling: int | None = None, *, rivals: Rivals = None) -> pd.DataFrame:
        """Score each series against expanding and rolling least squares, and your own rivals.

        Args:
            rolling: The rolling rival's window, in rows. By default it is 60, or five for each
                coefficient if that is more, and at most a third of the sample. Scoring starts once
                that window is full.
            rivals: Your own forecasts, as a dict by name. Each is a column's name in the data, or
                shaped like `forecast`. Labels line them up, if they have any. Each is scored on
                the rows where it is not NaN.

        Returns:
            A row for each (series, rival). The columns are the number of `forecasts` scored, their
            `mse`, the `rival_mse`, the `gain` as a share of that, and Diebold and Mariano's
            `statistic` with its two-sided `pvalue`. A positive gain favours this backtest. With a
            family or a quantile, those are of its own `loss` and `rival_loss`, two more columns.
        """
        losses, rows = self._losses(rolling, rivals), {}
        squares = self._losses(rolling, rivals, True) if self._kind else {}
        for k, name in enumerate(self._samples):
            for rival, (ours, theirs) in losses.items():
                scored = ~np.isnan(ours[:, k])
                own = ours[scored, k], theirs[scored, k], self._dates[scored, k]
                rows[name, rival] = row = scores(*own, self._horizon)
                if self._kind:
                    row["loss"], row["rival_loss"] = row["mse"], row["rival_mse"]
                    row["mse"], row["rival_mse"] = column_means(squares[rival][:, scored, k].T)
        index = pd.MultiIndex.from_tuples(list(rows), names=["series", "rival"])
        return pd.DataFrame(list(rows.values()), index)

    def summary(self, rolling: int | None = None, *, rivals: Rivals = None) -> Summary:
        """Describe the backtest and its scores. For several series, it tests their mean gain.

        Args:
            rolling: The rolling rival's window, as for `compare`.
            rivals: Your own forecasts, as for `compare`.

        Returns:
            A string, which a notebook shows as HTML.
        """
        time = as_spoken(self._time)
        what = f"{len(self._samples):,} series" if self._table else self._lead.title
        earlier = "before it" if self._horizon == 1 else f"at least {self._horizon} before it"
        about: Section = [
            f"{len(time):,} rows, {label_text(time[0])} to {label_text(time[-1])}. "
            f"{self._lead.time_note}",
            f"Each row is forecast from its regressors and the rows {earlier}, by {self._rule}.",
        ]
        if missing := sum(int((~each.present).sum()) for each in self._samples.values()):
            about.append(f"Rows with missing values, given no weight: {missing:,}.")
        sections = {f"Backtest of {what}": about}
        if (span := apparent_span(list(self._samples.values()))) > self._horizon:
            sections["Overlapping target"] = [
                f"The target looks overlapping, like a sum over {span} rows. If those rows lie "
                "ahead of the regressors, these forecasts use values that were not yet known, and "
                f"the gains below are leakage. Pass horizon={span}."
            ]
        usual = "constant fits" if self._kind else "least squares"
        title = f"Against {usual}" + " and your rivals" * bool(rivals)
        return lay_out(sections | {title: self._verdict(self._losses(rolling, rivals))})

    def plot(
        self, rolling: int | None = None, *, rivals: Rivals = None, ax: Any = None
    ) -> "Figure":
        """Draw the loss saved up to each date. Each rival's line ends at its gain.

        Args:
            rolling: The rolling rival's window, as for `compare`.
            rivals: Your own forecasts, as for `compare`.
            ax: A matplotlib Axes to draw on; by default a new figure's.

        Returns:
            The figure.
        """
        losses = self._losses(rolling, rivals)
        savings = {rival: savings_by_date(*both) for rival, both in losses.items()}
        what = f"mean of {len(self._samples):,} series" if self._table else self._lead.title
        return plot_savings(self._time, savings, f"Cumulative {self._score} saved, {what}", ax)

    def __repr__(self) -> str:
        return f"<Backtest of {len(self._samples):,} series: T = {len(self._index)}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @cached_property
    def _labels(self) -> list[pd.Index]:
        """Each series' own, or the rows' numbers if labels that repeat cannot line them up."""
        labels = [
            each.index if each.calendar is None else each.calendar
            for each in self._samples.values()
        ]
        if all(each.is_unique for each in labels) or all(each.equals(labels[0]) for each in labels):
            return labels
        return [pd.RangeIndex(len(each)) for each in labels]

    @cached_property
    def _index(self) -> pd.Index:
        return reduce(
            lambda one, other: one if one.equals(other) else one.union(other), self._labels
        )

    @property
    def _time(self) -> pd.Index:
        if isinstance(self._index, pd.PeriodIndex):
            return self._index.to_timestamp()
        return self._lead.time if self._index is self._lead.index else self._index

    @cached_property
    def _places(self) -> list[Any]:
        index = self._index
        return [
            slice(None) if each.equals(index) else index.get_indexer(each) for each in self._labels
        ]

    def _side_by_side(self, arrays: list[np.ndarray]) -> np.ndarray:
        """Each series' column or columns, on the rows of `_index`."""
        arrays = [each.reshape(len(each), -1) for each in arrays]
        edges = np.cumsum([0, *(each.shape[1] for each in arrays)])
        joined = np.full((edges[-1], len(self._index)), np.nan, arrays[0].dtype).T
        for k, (values, rows) in enumerate(zip(arrays, self._places, strict=True)):
            joined[rows, edges[k] : edges[k + 1]] = values
        return joined

    @cached_property
    def _forecasts(self) -> np.ndarray:
        return self._side_by_side([each.forecast for each in self._found.values()])

    @cached_property
    def _dates(self) -> np.ndarray:
        """(T, N): a number for each row's date. Rows may share one under a calendar window."""
        return self._side_by_side([each.at * 1.0 for each in self._samples.values()])

    @cached_property
    def _actual(self) -> np.ndarray:
        return self._side_by_side([each.y for each in self._samples.values()])

    def _labelled(self, values: np.ndarray, name: str) -> Any:
        if self._table:
            return pd.DataFrame(values, self._index, pd.Index(list(self._samples)), copy=True)
        return pd.Series(values[:, 0], self._index, name=name, copy=True)

    def _losses(
        self, rolling: int | None, rivals: Rivals, squares: bool = False
    ) -> dict[str, np.ndarray]:
        """For each rival, our (T, N) losses, or `squares`, and its own; NaN where not scored."""
        samples, kind = list(self._samples.values()), None if squares else self._kind
        if rolling is None:
            longest, p = max(len(each.y) for each in samples), len(self._lead.names)
            rolling = max(min(max(_ROLLING, 5 * p), longest // 3), p + 1)
        require_count("rolling", rolling, len(self._lead.names))
        windows = {"expanding": math.inf, f"rolling {rolling}": rolling}
        rows = self._samples, self._data, self._index, self._side_by_side
        given = read_rivals(rivals, *rows, windows)
        for window in set(windows.values()) - set(self._rivals):
            self._rivals[window] = self._side_by_side(self._least_squares(window))
        start = rolling + self._horizon
        full = [
            np.where(each.usable & (each.usable.cumsum() >= start), each.weights, np.nan)
            for each in samples
        ]
        weights = self._side_by_side(full)
        usual = {name: self._rivals[window] for name, window in windows.items()}
        weights[np.isnan([self._forecasts, *usual.values()]).any(axis=0)] = np.nan

        def against(theirs: np.ndarray) -> np.ndarray:
            shared = np.where(np.isnan(theirs), np.nan, weights)
            losses = forecast_losses(kind, self._actual, np.array([self._forecasts, theirs]))
            return losses * (shared / column_means(shared))

        losses = {name: against(theirs) for name, theirs in (usual | given).items()}
        if unscored := [name for name in given if np.isnan(losses[name]).all()]:
            raise ValueError(f"The rival {unscored[0]!r} has no forecast on a row that is scored.")
        return losses

    def _verdict(self, losses: dict[str, np.ndarray]) -> Section:
        scored = ~np.isnan(losses["expanding"][0])
        if not scored.any():
            return ["No row is left to score once the rolling window is full."]
        rows, shared = {}, self._index is self._labels[0] and not self._index.is_unique
        dates = self._dates[:, 0] if shared or not self._table else np.arange(len(scored))
        name = "loss" if self._kind else "MSE"
        for rival, (ours, theirs) in losses.items():
            savings, own = savings_by_date(ours, theirs), ~np.isnan(ours)
            known = ~np.isnan(savings)
            statistic, pvalue = diebold_mariano(savings[known], dates[known], self._horizon)
            won = (column_means(ours) < column_means(theirs)).sum()
            wins = f"{won:,} of {own.any(axis=0).sum():,}"
            rows[rival] = {
                **({"forecasts": f"{own.sum():,}"} if len(losses) > 2 else {}),
                name: f"{np.nanmean(ours):.5g}",
                f"its {name}": f"{np.nanmean(theirs):.5g}",
                "gain": f"{np.nansum(savings):.2%}",
                **({"series won": wins} if self._table else {}),
                "DM statistic": f"{statistic:.2f}",
                "p-value": f"{pvalue:.3f}",
            }
        first = label_text(as_spoken(self._time)[scored.any(axis=1).argmax()])
        return [
            pd.DataFrame(rows).T,
            f"From {scored.sum():,} forecasts, starting at {first}. 'gain' is the share of the "
            f"rival's {self._score} that is saved{', averaged over the series' * self._table}. A "
            "positive Diebold-Mariano statistic favours this backtest; its two-sided p-value "
            f"allows for autocorrelation{' and for the overlap' * (self._horizon > 1)}.",
        ]
