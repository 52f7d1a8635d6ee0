"""What `fit_many` returns."""

from collections.abc import Callable, Hashable, Mapping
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
        return stacked(self._each(lambda res: res.to_frame(*band, **options)))

    def average(self, *period: Any, **options: Any) -> pd.DataFrame:
        """`Results.average()` of every series, with a row for each series and term.

        Args:
            *period: The period, and perhaps `of` and the level.
            **options: The same, by name.
        """
        return self._joined(lambda res: res.average(*period, **options))

    def change(self, *periods: Any, **options: Any) -> pd.DataFrame:
        """`Results.change()` of every series, with a row for each series and term.

        Args:
            *periods: The two periods, and perhaps `of` and the level.
            **options: The same, by name.
        """
        return self._joined(lambda res: res.change(*periods, **options))

    @property
    def jumps(self) -> pd.DataFrame:
        """`Results.jumps` of every series in one table, with a first column `series`."""
        return stacked(self._each(lambda res: res.jumps))

    def _joined(self, table_of: Callable[[Results], pd.DataFrame]) -> pd.DataFrame:
        table = stacked(self._each(lambda res: table_of(res).rename_axis("term").reset_index()))
        return table.set_index(["series", "term"])

    def _each(self, table_of: Callable[[Results], pd.DataFrame]) -> dict[Hashable, pd.DataFrame]:
        names = track(list(self), "tables", next(iter(self.values()))._settings.progress)
        return {name: table_of(self[name]) for name in names}

    def __repr__(self) -> str:
        return f"<Fits of {len(self):,} series: {listing(map(repr, self))}>"


def stacked(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    """One table under another, after a column `series` of their names."""
    table = pd.concat(tables.values(), ignore_index=True)
    names = pd.Index(list(tables), tupleize_cols=False)
    table.insert(0, "series", names.repeat(np.array([len(each) for each in tables.values()])))
    return table
