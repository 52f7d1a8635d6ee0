"""The constancy test, and the verdict on whether each coefficient moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxtvp._base import keeps_filters
from jaxtvp._engine import DRAWS, check_draws
from jaxtvp._fitting import Model, draws_for, movements, with_jumps
from jaxtvp._results.claims import WithClaims
from jaxtvp._results.findings import verdicts_of


@dataclass(frozen=True, eq=False)
class ConstancyTest:
    """The test that all coefficients are constant, from `Results.test_constancy`.

    Attributes:
        statistic: The joint statistic, which grows with the paths' distance from least squares.
        pvalue: Its bootstrap p-value.
        by_coefficient: A (p, 2) frame with each coefficient's own `statistic` and `pvalue`.
        n_boot: The number of bootstrap draws.

    >>> test = tvp.fit(np.arange(100.0), np.ones(100), h=0.1).test_constancy()
    >>> test.pvalue, list(test.by_coefficient.columns)
    (0.001, ['statistic', 'pvalue'])
    """

    statistic: float
    pvalue: float
    by_coefficient: pd.DataFrame
    n_boot: int


@keeps_filters
class WithConstancy(WithClaims):
    """The part of `Results` that asks whether the coefficients move."""

    def test_constancy(self, n_boot: int = DRAWS) -> ConstancyTest:
        """Test whether the coefficients vary at all. The result does not depend on the bandwidth.

        A jump counts as variation, whether or not the fit has it.

        Args:
            n_boot: The number of bootstrap draws.

        Returns:
            The joint test, with that of each coefficient in `by_coefficient`.
        """
        check_draws(n_boot, "normal", None)
        return self._test(self._with_jumps, n_boot)

    @cached_property
    def _with_jumps(self) -> Model:
        return with_jumps(self._estimates.model)

    @cached_property
    def _drift_test(self) -> ConstancyTest:
        """That of constancy but for any jumps."""
        return self._test(self._estimates.model, draws_for(len(self._params)))

    def _test(self, model: Model, n_boot: int) -> ConstancyTest:
        statistic, pvalue = model.constancy(n_boot)
        each = pd.DataFrame({"statistic": statistic[1:], "pvalue": pvalue[1:]}, self._sample.names)
        return ConstancyTest(float(statistic[0]), float(pvalue[0]), each, n_boot)

    @cached_property
    def _verdicts(self) -> np.ndarray:
        """Whether each term moves, for the summary and the plot alike."""
        test, p = self._drift_test, self._params.shape[1]
        movement = np.full(p, np.inf)
        if self._inferable:
            movement = movements(self._estimates.inner, self._shares_of(None))
        tracked = np.zeros(p, bool)
        if self.selection._by == "each":
            tracked = (self.params.std() > self.average().eval("upper - lower") / 4).to_numpy()
        held, jumping = (np.isin(range(p), a) for a in (self._sample.constant, self._jumps["term"]))
        return verdicts_of(test, movement, held, tracked, jumping)
