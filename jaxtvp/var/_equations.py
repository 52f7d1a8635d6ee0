"""The regressions of a VAR, which are responses on the same regressors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import jax
import numpy as np
import pandas as pd

from jaxtvp._engine import in_numpy
from jaxtvp._fitting import Regression, Settings, on_device
from jaxtvp._inputs import Sample, Variables, require_identified, require_room
from jaxtvp.core._var.estimate import var_regressors

MOST_SERIES, MOST_LAGS, MOST_COEFFICIENTS = 200, 100, 200
_SLOW_TO_COMPILE = 24  # coefficients, past which NumPy prepares the design far sooner


def coefficient_count(data: Variables, lags: int) -> int:
    """In each equation."""
    return 1 + lags * len(data.names) + len(data.exog_names)


def shortfall(data: Variables, lags: int) -> str:
    """Why the data cannot bear this many lags, or ""."""
    k, m = len(data.names), coefficient_count(data, lags)
    for count, most, what in ((k, MOST_SERIES, "series"), (lags, MOST_LAGS, "lags")):
        if count > most:
            return f"{count:,} {what} are past the limit of {most}. Use fewer {what}."
    size = f"With {k} series and {lags} lags, each equation has {m} coefficients"
    if m > MOST_COEFFICIENTS:
        return f"{size}, past the limit of {MOST_COEFFICIENTS}. Use fewer lags, series or exog."
    known = ~np.isnan(data.values).any(axis=1)
    rows = 0
    if len(known) > lags:
        runs = np.lib.stride_tricks.sliding_window_view(known, lags + 1).all(axis=1)
        rows = int((runs & ~np.isnan(data.exog[lags:]).any(axis=1)).sum())
    if rows < m + k:
        empty = data.names[np.isnan(data.values).all(axis=0)] if len(known) else []
        fix = (
            f"{empty[0]!r} is missing on every row; drop it."
            if len(empty)
            else "Add rows, or use fewer lags or series."
        )
        return (
            f"Too few rows: {size[0].lower()}{size[1:]}, and with the covariance they need {m + k} "
            f"complete rows. There are {rows}. {fix}"
        )
    return ""


def equations(data: Variables, lags: int, first: int | None = None) -> list[Sample]:
    """A sample for each series, over the rows from `first`; by default all that have lags."""
    if cause := shortfall(data, lags):
        raise ValueError(cause)
    first, timeline = lags if first is None else first, data.timeline
    m, k = coefficient_count(data, lags), len(data.names)
    require_room(len(data.values), m, 2 * k**2, MOST_COEFFICIENTS)
    with in_numpy():
        X = var_regressors(data.values, data.exog, lags)[first - lags :]
    now = data.values[first:]
    terms = [f"{name}.L{lag}" for lag in range(1, lags + 1) for name in data.names]
    names = pd.Index(["Intercept", *terms, *data.exog_names])
    if not names.is_unique:
        raise ValueError(
            f"exog has a column {names[names.duplicated()][0]!r}, which is a term already; drop it."
        )
    complete, weights = ~np.isnan(X.sum(axis=1) + now.sum(axis=1)), np.ones(len(X))
    labels = timeline.index[first:], None if timeline.dates is None else timeline.dates[first:]
    samples = [
        Sample(y, X, weights, complete, name, names, *labels, True, None, timeline.note)
        for name, y in zip(data.names, np.where(complete, now.T, np.nan), strict=True)
    ]
    # A series that the others explain would make Sigma singular. The first check names it best.
    for own in (slice(1), slice(None)):
        columns = pd.Index([*names[own], *data.names])
        require_identified(replace(samples[0], X=np.hstack([X[:, own], now]), names=columns))
    return samples


@contextmanager
def loaded(samples: Sequence[Sample], settings: Settings) -> Iterator[Regression]:
    """The equations on the device."""
    with on_device(samples, settings, MOST_COEFFICIENTS) as regression:
        k = len(samples)
        regression.require_room(2, 3 * k + 8 * k * k // (regression.p + 1))
        if regression.p > _SLOW_TO_COMPILE:
            with in_numpy():
                design = regression.design
            regression.design = jax.device_put(design)
        yield regression


def series_of(regression: Regression) -> np.ndarray:
    """(k, T), padded."""
    return next(regression.batches(len(regression.samples)))
