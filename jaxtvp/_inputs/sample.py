"""A regression's data, with its labels."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from jaxtvp._inputs.recipe import Recipe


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

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        """Label a (T, p) array."""
        return pd.DataFrame(values, self.index, self.names, copy=True)
