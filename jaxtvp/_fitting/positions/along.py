"""Coefficients that vary along another variable, while the errors persist over time.

In that variable's order the persistence cannot be seen, so the band and the test take it from the
rows' order in time.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from jaxtvp._fitting.positions.moments import inverted
from jaxtvp._fitting.positions.readings import Readings
from jaxtvp._fitting.positions.rows import Rows
from jaxtvp._fitting.settings import Settings

_BINS = 64  # of the variable's values, in the test
_ROWS_EACH = 2  # for each unknown: a window with no more is too sparse


class Along(Rows):
    def fewest(self, settings: Settings) -> int:
        return _ROWS_EACH * settings.smoother.unknowns(len(self.sample.varying)) + 1

    @cached_property
    def in_time(self) -> np.ndarray:
        """The positions that have rows, in the order of time."""
        return pd.unique(self.at)

    def _lags(self, settings: Settings) -> int:
        """The positions, in that order, over which errors may be correlated."""
        return int(2 * len(self.in_time) ** (1 / 3)) + 2 * settings.overlap

    def inflation(self, own: Readings, settings: Settings, width: float) -> float:
        """Newey and West's ratio, in which two rows count as far as they share a window."""
        noise = np.nan_to_num(own.values - own.estimates)[0, self.in_time]
        values = self.places.ticks[self.in_time] / (width * settings.smoother.shape.bulk)
        lags, added = self._lags(settings), 0.0
        for lag in range(1, lags + 1):
            shared = np.exp(-1.25 * (values[lag:] - values[:-lag]) ** 2)
            added += 2 * (1 - lag / (lags + 1)) * (noise[lag:] * noise[:-lag]) @ shared
        return 1 + max(added, 0) / (noise @ noise or 1)

    def constancy(self, settings: Settings, n_boot: int) -> tuple[np.ndarray, np.ndarray]:
        """Nyblom's statistic in the variable's order, against draws that flip runs of rows."""
        solved, at, ticks = self.whole, self.in_time, self.places.ticks
        bins = ticks.searchsorted(ticks[at]) * _BINS // self.count  # equal values share one
        blocks = np.arange(len(at)) // self._lags(settings)
        scores = np.zeros((blocks[-1] + 1, _BINS, len(self.sample.names)))
        np.add.at(scores, (blocks, bins), solved.scores[:, at].T)
        grams = np.zeros((_BINS, *[scores.shape[2]] * 2))
        np.add.at(grams, bins, self.moments.products[:-1, :-1, at].T)
        inverse = inverted(grams.sum(axis=0)[..., None])[0][..., 0]
        # Each run's cumulative scores, less what refitting the constants would take from them.
        sums = scores.cumsum(axis=1)
        sums -= np.einsum("bjk,nk->nbj", grams.cumsum(axis=0), sums[:, -1] @ inverse)
        sums = sums @ (self.moments.to_caller[:-1, :-1] @ inverse).T
        signs = np.random.default_rng(settings.seed).choice([-1.0, 1.0], (n_boot + 1, len(sums)))
        signs[0] = 1
        sizes = (sums**2).sum(axis=(0, 1))
        drawn = (np.tensordot(signs, sums, 1) ** 2).sum(axis=1) / np.where(sizes > 0, sizes, 1)
        return drawn[0], (drawn >= drawn[0]).mean(axis=0)
