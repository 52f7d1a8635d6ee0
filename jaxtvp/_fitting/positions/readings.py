"""Each coefficient as a series of noisy readings, one at each position.

With `g_t` a position's sum of `x r`, and `G_t` the window's mean of the positions' `x x'`,
`b_t + G_t^-1 g_t` is the true coefficient plus noise. A shock that the rows of a position share is
part of that noise. So inference on a coefficient is inference on the level of one series.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._fitting.positions.moments import Solved, inverted
from jaxtvp._fitting.positions.posterior import Posterior
from jaxtvp._fitting.positions.windows import window_sums
from jaxtvp._inputs import Sample
from jaxtvp.core._regression.kernels import Smoother

FEWEST_READINGS = 5


class Readings(NamedTuple):
    """Of k coefficients, or of combinations of them, at G positions."""

    values: np.ndarray  # (k, G)
    estimates: np.ndarray  # (k, G)
    seen: np.ndarray  # (G,): whether the position has rows and an estimate
    ticks: np.ndarray  # (G,)

    @staticmethod
    def of(solved: Solved) -> "Readings":
        moments, scores, params = solved.moments, solved.scores, solved.params
        values, filled = params.copy(), moments.mass > 0
        for stage in solved.stages:
            k = len(stage.own)
            inverse = stage.bread if len(stage.gram) == k else inverted(stage.gram[:k, :k])[0]
            total = window_sums(solved.smoother, moments.ticks, filled, stage.width)[0]
            noise = np.einsum("jkg,kg->jg", inverse, scores[stage.own]) * total
            values += np.einsum("ajg,jg->ag", solved.effect_of(stage), noise)
        return Readings(values, params, filled & ~np.isnan(params[0]), moments.ticks)

    @property
    def enough(self) -> bool:
        return bool(self.seen.sum() >= FEWEST_READINGS)

    def combined(self, multipliers: np.ndarray) -> "Readings":
        return self._replace(
            values=multipliers @ self.values, estimates=multipliers @ self.estimates
        )

    def posteriors(self) -> list[Posterior]:
        return [Posterior.of(each[self.seen]) for each in self.values]

    def distances(
        self, posteriors: list[Posterior], smoother: Smoother, widths: np.ndarray
    ) -> np.ndarray:
        """(widths, k): the mean squared distance of an estimate from its posterior mean.

        Given the other coefficients, that estimate is the kernel mean of its readings.
        """
        ticks, series = self.ticks[self.seen], np.vstack([self.values, self.seen])[:, self.seen]
        sums = np.array(
            [window_sums(smoother, ticks - ticks[0], series, each)[0] for each in widths]
        )
        squares = (sums[:, :-1] / sums[:, -1:] - [each.mean for each in posteriors]) ** 2
        return squares[..., len(ticks) // 20 * (smoother.side == "past") :].mean(axis=2)

    def moments(self, posteriors: list[Posterior]) -> tuple[np.ndarray, np.ndarray]:
        """Their (k, G) means and variances."""
        means, variances = zip(*((each.mean, each.variance) for each in posteriors), strict=True)
        return self.spread(means), self.spread(variances)

    def spread(self, values: Iterable[np.ndarray]) -> np.ndarray:
        """(k, G), from k series over the positions that were seen. Equal ticks share a mean."""
        every, ties = np.arange(len(self.seen)), np.cumsum(np.diff(self.ticks, prepend=0) > 0)
        filled = (np.interp(every, every[self.seen], each) for each in values)
        return np.array(
            [np.bincount(ties, each)[ties] / np.bincount(ties)[ties] for each in filled]
        )

    def samples(self) -> list[Sample]:
        """Each series' regression on a constant, with the positions taken as evenly spaced."""
        ones, index = np.ones((len(self.seen), 1)), pd.RangeIndex(len(self.seen))
        labels = "reading", pd.Index(["level"]), index, None, False, None, ""
        return [
            Sample(y, ones, ones[:, 0], self.seen, *labels)
            for y in np.where(self.seen, self.values, np.nan)
        ]
