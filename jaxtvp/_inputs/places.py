"""Where the rows lie on the axis that the coefficients vary along, if that is not their order."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

DAYS, DATES, ROWS = "days", "dates", "rows"
_DIGITS = 44  # the binary digits of another variable's range that are told apart


class Places(NamedTuple):
    """G positions, in whole ticks from the first, so that distances between them are exact."""

    ticks: np.ndarray  # (G,), ascending
    at: np.ndarray  # (T,): each row's position; -1 if it has none
    tick: float  # the length of one, in the `unit`
    unit: str  # of a window, in words
    along: pd.Index | None = None  # (T,): the variable, if it is not time
    rows: Any = 1  # (T,): the rows that each one stands for, as a panel's date does

    @property
    def extent(self) -> int:
        """The ticks that a bandwidth is a share of."""
        return int(self.ticks[-1]) + 1

    @property
    def even(self) -> bool:
        """Whether single rows are one tick apart, so that their order says it all."""
        plain = self.along is None and np.ndim(self.rows) == 0
        return plain and self.extent == len(self.ticks) == len(self.at)

    @property
    def shared(self) -> bool:
        """Whether some rows have the same position."""
        return int((self.at >= 0).sum()) > len(self.ticks)

    def to_rows(self, values: np.ndarray) -> np.ndarray:
        """The (T, ...) values of each row, from the (..., G) ones of the positions."""
        return np.moveaxis(np.where(self.at >= 0, values[..., self.at], np.nan), -1, 0)


def in_calendar(dates: pd.Index | None) -> Places:
    """The tick is the longest time that divides every step. Plain days ignore clock changes."""
    if not isinstance(dates, pd.DatetimeIndex) or not len(dates):
        raise ValueError(
            "A window in calendar time needs dates, and none were found. Put them in the index, "
            "or name their column with date=; or give the window as a number of rows."
        )
    dates = dates.tz_localize(None) if dates.is_normalized else dates
    stamps, at = np.unique(dates.asi8, return_inverse=True)
    step = int(np.gcd.reduce(np.diff(stamps))) or 1
    day = pd.Timedelta(days=1) // pd.Timedelta(1, dates.unit)
    return Places(stamps // step - stamps[0] // step, at, step / day, DAYS)


def along_variable(values: np.ndarray, name: Hashable, dates: pd.Index | None = None) -> Places:
    """Rows share a position if they share their value and their date, as they may share a shock."""
    order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    if not len(order) or not (spread := values[order[-1]] - values[order[0]]):
        raise ValueError(
            f"{name!r} {'does not vary' if len(order) else 'is missing on every row'}, so the "
            "coefficients cannot vary along it. Give along= another variable, or leave it out to "
            "let them vary over time."
        )
    tick, at = 2.0 ** (np.ceil(np.log2(spread)) - _DIGITS), np.full(len(values), -1)
    ticks = np.rint((values[order] - values[order[0]]) / tick).astype(np.int64)
    first = np.ones(len(order), bool)
    if dates is not None:
        first[1:] = (np.diff(ticks) > 0) | (np.diff(dates.asi8[order]) != 0)
    at[order] = first.cumsum() - 1
    return Places(ticks[first], at, float(tick), f"units of {name}", pd.Index(values, name=name))
