"""Diebold and Yilmaz's connectedness at every date."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxtvp.var._paths import Paths
from jaxtvp.var._plots import plot_connectedness

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Connectedness:
    """Generalised variance shares, in percent. `VarResults.connectedness` makes these.

    Attributes:
        table: (T, k, k): row i has the shares of i's forecast error variance, and adds up to 100.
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

    def __init__(self, paths: Paths, shares: np.ndarray, horizon: int) -> None:
        self._paths, self._horizon, self.table = paths, horizon, 100 * shares
        own = np.diagonal(self.table, 0, 1, 2)
        self.to, self.from_ = (
            pd.DataFrame(self.table.sum(axis) - own, paths.index, paths.data.names)
            for axis in (1, 2)
        )
        self.net, self.pairwise = self.to - self.from_, self.table - self.table.swapaxes(1, 2)
        self.total = self.from_.mean(axis=1).rename("total")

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

    def plot(self) -> "Figure":
        """Draw the total, and below it each series' net."""
        return plot_connectedness(self._paths.time, self.total.to_numpy(), self.net, self._horizon)

    def __repr__(self) -> str:
        return (
            f"<Connectedness at horizon {self._horizon}: a mean total of {self.total.mean():.1f}%>"
        )
