"""A regression's data, with its labels."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import as_spoken, label_text, runs_text
from jaxtvp._inputs.places import Places

if TYPE_CHECKING:
    from jaxtvp._inputs.formula.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Sample:
    """Our own float64 copy of the data, oldest row first. NaN marks a missing value."""

    y: np.ndarray  # (T,)
    X: np.ndarray  # (T, p)
    weights: np.ndarray  # (T,)
    complete: np.ndarray  # (T,): whether the regressors and the weight are all there
    response: Hashable
    names: pd.Index
    index: pd.Index
    dates: pd.DatetimeIndex | None
    named: bool  # whether the names are the caller's
    recipe: "Recipe | None"
    time_note: str  # a sentence that says which time axis was taken
    constant: tuple[int, ...] = ()  # the columns of X whose coefficients do not vary
    series: str = ""  # which one of a long table this is
    calendar: pd.Index | None = None  # and the labels that it shares with the others
    places: Places | None = None  # if a window is not a number of rows
    origin: np.ndarray | slice | None = None  # what took the rows from the caller's table
    float32: bool = False  # whether a panel's regressors are made from a column in float32
    tested: tuple[np.ndarray, ...] = ()  # responses that the constancy test takes in place of y
    other_errors: tuple[Any, ...] = ()  # that the rows do not show, for `Posterior.with_error`
    instruments: Any = None  # a frame of the first stage's regressors, if X has endogenous ones
    jumps: Any = None  # those that were taken out of y
    steady: bool = False  # whether the weights give the errors' variance, up to one factor
    doubt: float = 1.0  # what weak instruments multiply the posterior's spread by
    ridge: Any = 0.0  # in rows; a backtest may average over a tuple of them

    @property
    def uneven(self) -> Places | None:
        """The places, if the rows' order does not say how far apart they are."""
        return None if self.places is None or self.places.even else self.places

    @property
    def at(self) -> np.ndarray:
        """(T,): the number of each row's date, which is the row's own unless there are places."""
        return self.places.at if self.places else np.arange(len(self.y))

    @property
    def table_rows(self) -> np.ndarray:
        """(T,): each row's place in the caller's table, or -1."""
        if isinstance(self.origin, np.ndarray):
            return self.origin
        return np.arange(len(self.y))[self.origin or slice(None)]

    @property
    def reordered(self) -> bool:
        """Whether the rows are in another order than the caller's."""
        rows = self.table_rows
        return bool((np.diff(rows[rows >= 0]) < 0).any())

    @property
    def along(self) -> pd.Index | None:
        """The variable that the coefficients vary along, if it is not time."""
        return None if self.places is None else self.places.along

    @property
    def title(self) -> str:
        return f"{self.response} ({self.series})" if self.series else str(self.response)

    @property
    def varying(self) -> list[int]:
        return [j for j in range(self.X.shape[1]) if j not in self.constant]

    @property
    def present(self) -> np.ndarray:
        return self.complete & ~np.isnan(self.y)

    @property
    def usable(self) -> np.ndarray:
        return self.present & (self.weights > 0)

    @property
    def time(self) -> pd.Index:
        """The dates if there are any, or else the row labels."""
        return self.index if self.dates is None else self.dates

    def row_text(self, row: Any) -> str:
        """Where a row lies on the axis that the coefficients vary along."""
        if self.along is not None:
            return f"{self.along.name} = {self.along[row]:.4g}"
        return label_text(as_spoken(self.time)[row])

    def runs_text(self, flags: np.ndarray) -> str:
        """The runs of flagged rows on that axis."""
        if self.along is None:
            return runs_text(flags, self.time)
        order = self.along.argsort()
        digits = 3 - int(np.floor(np.log10(self.along.max() - self.along.min())))
        return f"{self.along.name} at {runs_text(flags[order], self.along[order].round(digits))}"

    @property
    def tidy_labels(self) -> dict[str, Any]:
        """The first columns of a table with a row for each date and coefficient."""
        return {
            "date": self.time.to_flat_index().repeat(len(self.names)),
            "term": np.tile(self.names.to_flat_index(), len(self.y)),
            **({} if self.along is None else {"along": self.along.repeat(len(self.names))}),
        }

    def less_constants(self, values: np.ndarray) -> "Sample":
        """The regression on the other columns, given these values of the constant coefficients."""
        y, keep = self.y - self.X[:, self.constant] @ values, self.varying
        return replace(self, y=y, X=self.X[:, keep], names=self.names[keep], constant=())

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        """Label a (T, p) array."""
        return pd.DataFrame(values, self.index, self.names, copy=True)


def complete_rows(X: np.ndarray, weights: np.ndarray, places: Places | None) -> np.ndarray:
    return ~np.isnan(np.einsum("np->n", X) + weights) & (places is None or places.at >= 0)


class Panel(NamedTuple):
    """A long table as one regression."""

    rows: Sample  # in the table's order; it has no recipe if the formula has lags
    index: pd.Index  # of the positions
    dates: pd.DatetimeIndex | None
    units: np.ndarray | None  # of the rows, from 0
    lagged: bool  # whether the formula has a lag of the response
    steps: np.ndarray  # each row's date, in the steps that its lags count
