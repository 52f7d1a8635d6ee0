"""The labelled interface to the break search."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxtvp._base import keeps_filters, require_between, require_choice, require_count
from jaxtvp._inputs import Sample, read_sample, require_complete
from jaxtvp._runtime import own_configuration
from jaxtvp.breaks._partition import CRITERIA, best_partitions, select
from jaxtvp.breaks._segments import standardise
from jaxtvp.breaks._sequential import critical_values, sequential_dates


@dataclass(frozen=True, eq=False)
class Breaks:
    """The structural breaks that `detect` found.

    Attributes:
        method: The name of the rule that chose their number.
        dates: For each break, the number of rows before it, so `y[:dates[0]]` is the first regime.
        labels: For each break, the index label of the last row before it.
        params: Each regime's least-squares coefficients, (n_breaks + 1, p), indexed by its first
            and last label. A regime whose regressors are collinear has NaN throughout.
    """

    method: str
    dates: list[int]
    labels: pd.Index
    params: pd.DataFrame

    @property
    def n_breaks(self) -> int:
        """The number of breaks."""
        return len(self.dates)

    def __repr__(self) -> str:
        return f"Breaks by {self.method.upper()}: {self.n_breaks}\n{self.params}"


@keeps_filters
def detect(
    y: Any,
    X: Any = None,
    method: Literal["bic", "lwz", "kt", "seq"] = "bic",
    *,
    data: Any = None,
    date: Any = None,
    trim: float = 0.15,
    max_breaks: int = 5,
) -> Breaks:
    """Find dates at which all coefficients of a regression change, by Bai and Perron's method.

    Coefficients are taken to be constant between breaks. If they also drift, some of the breaks
    found will be spurious, and more of them in longer samples.

    Args:
        y: The response, (T,), or a formula such as "y ~ x". Missing values are an error, but
            the first rows are left out if a lag has no value there.
        X: The regressors, (T, p), used as given: no intercept is added.
        method: The rule for the number of breaks. "bic" (Yao), "lwz" (Liu, Wu and Zidek) and "kt"
            (Kurozumi and Tuvaandorj) are information criteria, applied to the least-squares dates
            for each number. "seq" adds one break at a time while a 5% sup-F test, robust to
            heteroskedasticity and autocorrelation, rejects.
        data: The table that a formula refers to.
        date: The column or index level that holds the time, as for `jaxtvp.fit`.
        trim: The length of the shortest regime, as a share of the sample.
        max_breaks: The most breaks to consider. It is lowered if `trim` leaves no room for them.

    Returns:
        A `Breaks`, with the dates and each regime's coefficients.

    >>> y = np.repeat([0.0, 5.0], [40, 60]) + np.random.default_rng(0).normal(size=100)
    >>> found = tvp.breaks.detect(y, np.ones((100, 1)), method="lwz")
    >>> found.n_breaks, found.dates
    (1, [40])
    """
    require_choice("method", method, (*CRITERIA, "seq"))
    require_between("trim", trim, 0, math.nextafter(0.5, 1), "a share of the sample in (0, 0.5]")
    require_count("max_breaks", max_breaks, 1)
    start, sample = _within_reach(read_sample(y, X, data=data, date=date))
    require_complete(sample)
    with own_configuration("float64"):
        dates = _search(sample.y, sample.X, method, trim, max_breaks)
    edges = np.array([0, *dates, len(sample.y)])
    first, last = sample.index[edges[:-1]], sample.index[edges[1:] - 1]
    params = pd.DataFrame(
        [_regime_params(sample.y[a:b], sample.X[a:b]) for a, b in pairwise(edges)],
        index=pd.MultiIndex.from_arrays([first, last], names=["first", "last"]),
        columns=list(sample.names),
    )
    return Breaks(method, [start + each for each in dates], last[:-1], params)


def _within_reach(sample: Sample) -> tuple[int, Sample]:
    """Without the first and last rows, if only a lag or a lead leaves them incomplete."""
    if (recipe := sample.recipe) is None or sample.present.all():
        return 0, sample
    # What a row lacks by itself, it still lacks when other rows lie on both sides of it.
    around = recipe.table.iloc[np.arange(3 * recipe.rows) % recipe.rows]
    factors = recipe.left.evaluate(around) | recipe.right.evaluate(around)
    lacking = np.any([gaps[recipe.rows : 2 * recipe.rows] for _, gaps in factors.values()], axis=0)
    first, last = np.flatnonzero(sample.present | lacking)[[0, -1]].tolist()
    parts = {name: getattr(sample, name) for name in ("y", "X", "weights", "complete", "index")}
    parts["dates"] = sample.dates
    kept = {name: each[first : last + 1] for name, each in parts.items() if each is not None}
    return first, replace(sample, **kept)


def _search(y: np.ndarray, X: np.ndarray, method: str, trim: float, max_breaks: int) -> list[int]:
    T, p = X.shape
    shortest = math.floor(round(trim * T, 8))
    # Prewhitening spends p more degrees of freedom and one more row.
    needed = 2 * p + 2 if method == "seq" else p + 1
    if shortest < needed:
        raise ValueError(
            f"trim={trim} allows regimes of {shortest} of the {T} rows, but method={method!r} "
            f"needs {needed} for {p} regressors. Raise trim, drop regressors or use more rows."
        )
    max_breaks = min(max_breaks, T // shortest - 1)
    Z = standardise(y, X)
    if method == "seq":
        dates, valid = sequential_dates(Z, shortest, critical_values(trim, p, max_breaks))
        if not valid:
            raise ValueError(
                "method='seq' cannot test a candidate break, as the regressors are collinear on "
                "one side of it. Drop any regressor that is constant for a long stretch, such as "
                "a dummy, or use method='bic'."
            )
    else:
        dates = select(best_partitions(Z, shortest, max_breaks), method, T, p)
    return [date for date in dates.tolist() if date < T]


def _regime_params(y: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Least squares by SVD, which keeps its accuracy beside a regressor with a huge mean."""
    units = np.where(X.any(axis=0), np.abs(X).max(axis=0), 1)
    params, _, rank, _ = np.linalg.lstsq(X / units, y)
    return params / units if rank == len(params) else np.full_like(params, np.nan)
