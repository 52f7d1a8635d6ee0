"""What `fit_many` returns."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import keeps_filters, listing
from jaxtvp._results.results import Results
from jaxtvp._runtime import track


@keeps_filters
class Fits(dict[Hashable, Results]):
    """A dict from each series' name to its `Results`."""

    def to_frame(self, *band: Any, **options: Any) -> pd.DataFrame:
        """`Results.to_frame()` of every series in one table.

        Args:
            *band: The band's level, method and so on, as for `Results.bands`.
            **options: The same, by name.

        Returns:
            A row for each series, date and coefficient, with a first column `series`.
        """
        names = track(list(self), "tables", next(iter(self.values()))._settings.progress)
        return stacked({name: self[name].to_frame(*band, **options) for name in names})

    def __repr__(self) -> str:
        return f"<Fits of {len(self):,} series: {listing([repr(name) for name in self])}>"


def stacked(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """One table under another, after a column `series` of their names."""
    table = pd.concat(tables.values(), ignore_index=True)
    names = pd.Index(list(tables), tupleize_cols=False)
    table.insert(0, "series", names.repeat(np.array([len(each) for each in tables.values()])))
    return table
