"""A fitted VAR's numbers, and their labels."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtvp._base import as_spoken, label_text
from jaxtvp._fitting import Settings
from jaxtvp._inputs import Sample, Variables, read_period, require_room
from jaxtvp._runtime import on_host, padded_length
from jaxtvp.core._var.covariance import SplitCovariance
from jaxtvp.core._var.estimate import unbiased_errors
from jaxtvp.core._var.impulses import Impulses, responses
from jaxtvp.core._var.posterior import VarPosterior, Windows, fit_var_posterior
from jaxtvp.var._equations import MOST_COEFFICIENTS, loaded

_RESPONSES = 2**22  # that are worked on at one time


@dataclass(frozen=True, eq=False)
class Paths:
    """The arrays cover the rows that have their lags."""

    data: Variables
    lags: int
    samples: list[Sample]  # the equations
    settings: Settings
    h: float  # of the coefficients
    widths: Windows
    split: SplitCovariance | None  # None if h serves the covariance too
    params: np.ndarray  # (rows, k, m)
    sigma: np.ndarray  # (rows, k, k)
    resid: np.ndarray  # (rows, k)

    @property
    def index(self) -> pd.Index:
        return self.data.timeline.index

    @property
    def time(self) -> pd.Index:
        return self.data.timeline.time

    @property
    def labels(self) -> pd.Index:
        """The dates as they are written: a quarter as a quarter."""
        return self.index if isinstance(self.index, pd.PeriodIndex) else as_spoken(self.time)

    @property
    def valid(self) -> np.ndarray:
        return ~np.isnan(self.params[:, 0, 0])

    @property
    def volatility(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.sigma, 0, 1, 2))

    def errors(self) -> np.ndarray:
        """(k, rows): the residuals at their errors' variance; NaN on rows that do not count."""
        with loaded(self.samples, self.settings) as regression:
            found = unbiased_errors(regression.fit(self.h), regression.pad(self.resid))
            resid = regression.unpad(np.asarray(found.resid, float).T).T
        return np.where(self.valid & resid.any(axis=0), resid, np.nan)

    @cached_property
    def posterior(self) -> VarPosterior:
        """That of the slopes and the covariance. Its rows are padded, so draws compile once."""
        extra = (0, padded_length(len(self.valid)) - len(self.valid))
        Y = np.where(self.valid, [sample.y for sample in self.samples], np.nan)
        Y, X, errors = (
            np.pad(each, ((0, 0), extra), constant_values=np.nan)
            for each in (Y, self.samples[0].X.T, self.errors())
        )
        with on_host():
            found = fit_var_posterior(Y, X.T, errors, self.lags, self.widths)
        dtype = self.sigma.dtype
        return jax.tree.map(lambda a: a.astype(dtype if a.dtype.kind == "f" else np.int32), found)

    def largest_roots(self) -> np.ndarray:
        """The largest modulus among the eigenvalues of each date's companion matrix."""
        valid, k = self.valid, len(self.samples)
        roots = np.where(valid, 0.0, np.nan)
        if size := k * self.lags:
            companion = np.tile(np.eye(size, k=-k), (valid.sum(), 1, 1))
            companion[:, :k] = self.params[valid, :, 1 : 1 + size]
            roots[valid] = abs(np.linalg.eigvals(companion)).max(axis=1)
        return roots

    def with_first_rows(self, values: np.ndarray) -> np.ndarray:
        """A copy with the first `lags` rows put back, as NaN."""
        first = np.full((self.lags, *values.shape[1:]), np.nan, values.dtype)
        return np.concatenate([first, values])

    def blocks(self, measure: Impulses, dates: int) -> int:
        """How many blocks these dates need, so that the responses behind the measure fit memory."""
        return -(-dates * (measure.horizon + 1) * len(self.samples) ** 2 // _RESPONSES)

    def responses(self, measure: Impulses) -> np.ndarray:
        """The measure at every date: (T, ...)."""
        rows, k, m = self.params.shape
        require_room(rows, m, 3 * measure.cells(k), MOST_COEFFICIENTS)
        with loaded(self.samples, self.settings) as regression:
            params, sigma = regression.pad(self.params), regression.pad(self.sigma)
            blocks = in_blocks(np.arange(len(params)), self.blocks(measure, len(params)))
            parts = [np.asarray(responses(measure, params[at], sigma[at])) for at in blocks]
        return self.with_first_rows(np.concatenate(parts)[:rows])

    def tidy(self, axes: Mapping[str, Any], **columns: Any) -> pd.DataFrame:
        """A row for each entry of (T, ...) arrays, whose later `axes` have these labels."""
        labels = {"date": self.time.to_flat_index(), **axes}
        shape = [len(each) for each in labels.values()]
        places = np.unravel_index(np.arange(np.prod(shape)), shape)
        table = {
            name: pd.Index(each)[at]
            for (name, each), at in zip(labels.items(), places, strict=True)
        }
        return pd.DataFrame(table | {name: np.ravel(values) for name, values in columns.items()})

    def row_of(self, label: Any) -> int:
        """The row with this label. For a date or a period, the last row in it or before it."""
        time = self.time
        if isinstance(time, pd.DatetimeIndex) and not isinstance(label, int | np.integer):
            try:
                if isinstance(label, str | pd.Period):
                    start, end = pd.Period(label).start_time, pd.Period(label).end_time
                else:
                    start = end = pd.Timestamp(label)
            except (TypeError, ValueError):
                start = end = pd.NaT
            times = time if end.tz else time.tz_localize(None)
            if end >= times[0] and start <= times[-1] + (times[-1] - times[-2]):
                return int((times <= end).sum()) - 1
        elif len(rows := np.flatnonzero(self.index.to_flat_index().isin([label]))):
            return int(rows[-1])
        raise ValueError(
            f"{label!r} is not a date of the sample, which runs from "
            f"{label_text(self.labels[0])} to {label_text(self.labels[-1])}."
        )

    def rows_in(self, period: Any, known: np.ndarray) -> np.ndarray:
        """The (T,) mask of a period's rows that are `known`."""
        timeline = self.data.timeline
        whole = replace(
            self.samples[0], index=timeline.index, dates=timeline.dates, origin=timeline.order
        )
        if not (rows := read_period(whole, period) & known).any():
            raise ValueError("A period has no date with an estimate; choose another, or widen it.")
        return rows

    def columns_of(self, names: Any) -> list[int]:
        """The positions of the series with these names, or of all."""
        known = list(self.data.names)
        listed = known if names is None else names if isinstance(names, list | tuple) else [names]
        if unknown := [name for name in listed if name not in known]:
            raise ValueError(f"Unknown series {unknown[0]!r}; the VAR has {known}.")
        return [known.index(name) for name in listed]


def in_blocks(dates: np.ndarray, count: int) -> list[np.ndarray]:
    """At most `count` blocks of one size. The last is filled up with repeats."""
    size = -(-len(dates) // count)
    size = size if size < 4 else -(-size // 8) * 8  # similar samples then compile once
    starts = range(0, len(dates), size)
    return [np.resize(dates[start : start + size], size).astype(np.int32) for start in starts]
