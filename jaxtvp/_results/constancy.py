"""The result of the constancy test."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class ConstancyTest:
    """The test that all coefficients are constant. `by_coefficient`, (p, 2), tests each one.

    >>> test = tvp.fit(np.arange(100.0), np.ones(100), h=0.1).test_constancy()
    >>> test.pvalue, list(test.by_coefficient.columns)
    (0.001, ['statistic', 'pvalue'])
    """

    statistic: float
    pvalue: float
    by_coefficient: pd.DataFrame
    n_boot: int
