"""The results' claims: averages, changes, functions of the coefficients, and draws."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import keeps_filters, require_count, require_level, warn
from jaxtvp._engine import DRAWS
from jaxtvp._fitting import Claims, Drawn, linear_claims, path_draws
from jaxtvp._inputs import read_period, require_room
from jaxtvp._results.expressions import Linear, Nonlinear, read_contrast
from jaxtvp._results.paths import WithPaths


@keeps_filters
class WithClaims(WithPaths):
    """The part of `Results` that rests on the joint posterior, and not on the bandwidth."""

    def average(self, period: Any = None, of: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Each coefficient's average over a period, with its interval.

        The estimate is the posterior's, so it need not equal the mean of `params`. Where nothing
        moves it is least squares, with errors that allow for autocorrelation.

        Args:
            period: A date, a (first, last) pair that includes both, or a boolean mask. By default
                it is the sample. Rows with missing values count only if the period has no others.
            of: What to average in the coefficients' place, written as for `contrast`.
            level: The interval's coverage.

        Returns:
            A row for each term, or one for `of`, with the columns `estimate`, `lower`, `upper` and
            `pvalue`, which tests that the average is zero.

        >>> y = np.repeat([1.0, 3.0], 100) + np.random.default_rng(0).normal(size=200) / 2
        >>> tvp.fit(y, np.ones(200), h="each").average((0, 49))["estimate"].round().tolist()
        [1.0]
        """
        return self._claim(self._shares_of(period), of, level)

    def change(self, before: Any, after: Any, of: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Each coefficient's average over `after`, less that over `before`, with its interval.

        Args:
            before: A period, as for `average`.
            after: Another.
            of: What to compare in the coefficients' place, written as for `contrast`.
            level: The interval's coverage.

        Returns:
            A table like that of `average`. Its `pvalue` tests that there was no change.

        >>> y = np.repeat([1.0, 3.0], 100) + np.random.default_rng(0).normal(size=200) / 2
        >>> res = tvp.fit(y, np.ones(200), h="each")
        >>> res.change((0, 89), (110, 199))["estimate"].round().item()
        2.0
        """
        return self._claim(self._shares_of(after) - self._shares_of(before), of, level)

    def draws(self, n: int = DRAWS) -> np.ndarray:
        """Joint draws of all the paths from their posterior, for any other question.

        Args:
            n: The number of draws. They follow from the fit's `seed`.

        Returns:
            An (n, T, p) array, whose last two axes are those of `params`.
        """
        require_count("n", n, 1)
        rows, p = self._params.shape
        require_room(rows, p, 2 * n * p)
        if not self._inferable:
            return np.full((n, *self._params.shape), np.nan)
        return np.concatenate(list(path_draws(self._estimates.inner, n)), dtype=self._params.dtype)

    def _shares_of(self, period: Any) -> np.ndarray:
        rows = read_period(self._sample, period)
        rows = observed if (observed := rows & self._sample.usable).any() else rows
        return rows / rows.sum()

    def _claim(self, weights: np.ndarray, of: Any, level: float) -> pd.DataFrame:
        require_level(level)
        names, estimates = self._sample.names, self._estimates.inner
        function: Linear | Nonlinear = Linear(np.eye(len(names)), 0.0)
        if of is not None:
            function = read_contrast(self._sample, of)
            names = pd.Index([of if isinstance(of, str) else "contrast"])
        if not self._inferable:
            found = Claims(*np.full((4, len(names)), np.nan))
        elif isinstance(function, Linear):
            multipliers = np.atleast_2d(function.multipliers)
            found = linear_claims(estimates, weights, multipliers, function.added, level)
        else:
            found = self._drawn(function, weights, level).claim(weights, level)
        table = pd.DataFrame(found._asdict(), names.copy(), dtype=float)
        table.attrs["level"] = level
        return table

    def _drawn(self, function: Nonlinear, weights: np.ndarray, level: float) -> Drawn:
        """With a warning of the rows with `weights` at which the function has no tidy interval."""
        drawn, rows = Drawn.of(self._estimates.inner, function.on, level, weights), weights != 0
        if (unbounded := drawn.unbounded & rows).any():
            warn(
                f"The denominator may be zero at {self._sample.runs_text(unbounded)}, so the ratio "
                "has no finite limits there. Ask about its numerator and denominator apart."
            )
        if (undefined := np.isnan(drawn.values).any(axis=0) & rows).any():
            warn(
                "The function is not defined for some plausible coefficients at "
                f"{self._sample.runs_text(undefined)}, so its limits there are NaN."
            )
        return drawn
