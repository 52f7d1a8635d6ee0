"""The result of the constancy test."""

from dataclasses import dataclass

import pandas as pd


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
