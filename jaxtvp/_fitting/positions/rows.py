"""A regression whose rows have positions, as a design for `core`. It is worked on in NumPy."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._fitting.model import FEWEST_DATES, Model
from jaxtvp._fitting.regression import job_for
from jaxtvp._fitting.settings import Settings, Shares
from jaxtvp._inputs import DAYS, Places, Sample
from jaxtvp._runtime import on_host, padded_length
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._regression.design import Design, Positions, prepare
from jaxtvp.core._regression.estimate import AnyFit, coefficients, fit_at
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.rsquared import unexplained
from jaxtvp.core._regression.shared import shared_rows
from jaxtvp.core._selection.widths import Problem

_SEARCHED = 2048  # positions that are enough to choose a bandwidth on
_ROWS_EACH = 2  # for each unknown: along a variable, a window with no more is too sparse


def model_of(sample: Sample, settings: Settings) -> Model:
    return (Rows if sample.uneven else Model)(sample, settings)


class Rows(Model):
    """The pooled estimator. Panels derive theirs from it, by changing the rows or their sums."""

    def __init__(self, sample: Sample, settings: Settings) -> None:
        super().__init__(sample, settings)
        assert sample.places is not None
        self.places, usable = sample.places, sample.usable
        self.used = slice(None) if usable.all() else np.flatnonzero(usable)
        self.at, self.dates = self.places.at[self.used], len(self.places.ticks)
        self.counts = np.bincount(self.at, minlength=self.dates)

    @cached_property
    def plain(self) -> Design:
        """The usable rows, centred and scaled, in the sample's order."""
        y, X, weights = (a[self.used] for a in (self.sample.y, self.sample.X, self.sample.weights))
        with on_host():
            return prepare(self.settings.smoother.side, y, X, weights / weights.max(initial=0))

    @property
    def weights(self) -> np.ndarray:
        return np.asarray(self.plain.weights)

    def design_of(self, columns: Any) -> Design:
        """The design whose rows are these (p + 1, n) columns, which are in the units of `plain`."""
        if self.counts.max() > 1:
            rows = shared_rows(columns, self.weights, self.at, self.dates)
        else:
            rows = np.zeros((len(columns) + 1, self.dates))
            rows[:-1, self.at], rows[-1, self.at] = columns, self.weights
        return self.plain._replace(rows=rows, dates=rows.shape[1], positions=self.positions)

    @property
    def positions(self) -> Positions:
        in_time = None
        if self.places.along is not None:
            in_time = np.cumsum(self.counts > 0)[pd.unique(self.at)] - 1
        return Positions(self.places.ticks, self.counts, in_time, _weekends(self.places))

    @cached_property
    def design(self) -> Design:
        return self.design_of(self.plain.rows[:-1])

    @property
    def modelled(self) -> Design:
        """The design that the model sees."""
        return self.design

    @contextmanager
    def working(self, sample: Sample | None = None) -> Iterator[Design]:
        with on_host():
            yield _padded((self.like(sample) if sample else self).modelled)  # type: ignore[attr-defined]

    def drawing(self) -> AbstractContextManager[None]:
        return job_for(replace(self.settings, dtype="float64"), self.design.rows.size)

    def to_rows(self, values: Any) -> np.ndarray:
        return self.places.to_rows(np.moveaxis(np.asarray(values)[: self.dates], 0, -1))

    def to_dates(self, values: np.ndarray) -> np.ndarray:
        placed, dates = self.places.at >= 0, np.full((self.dates, values.shape[1]), np.nan)
        dates[self.places.at[placed]] = values[placed]
        return super().to_dates(dates)

    @property
    def enough(self) -> bool:
        return bool(np.count_nonzero(self.counts) >= FEWEST_DATES)

    @property
    def fewest(self) -> int:
        """The rows that the bulk of a window must hold, whatever `min_rows` is."""
        unknowns = self.settings.smoother.unknowns(len(self.sample.varying))
        return 0 if self.places.along is None else _ROWS_EACH * unknowns + 1

    @contextmanager
    def searching(self, posterior: Posterior) -> Iterator[Problem]:
        design, size = self.modelled, -(-self.dates // _SEARCHED)
        starts = np.arange(0, self.dates, size)
        middles = (starts + np.minimum(starts + size, self.dates)) // 2
        if size > 1:  # each run of positions becomes one, at its middle
            assert design.positions is not None
            runs = np.arange(design.length) // (design.depth * size)
            rows = shared_rows(design.rows[:-1], design.weights, runs, len(starts))
            counts = np.add.reduceat(design.positions.counts, starts)
            design = design._replace(rows=rows, positions=Positions(design.ticks[middles], counts))
            design.ticks[-1] = self.places.ticks[-1]
        limits = max(self.settings.min_rows, self.fewest), float(self.settings.horizon or 0) / size
        posterior = posterior._replace(mean=posterior.mean[:, middles])
        with on_host():
            yield Problem.of(design, posterior, self.free, *limits)

    def widths(self, h: Shares) -> np.ndarray:
        """In ticks, from the h of the coefficients that vary: one for all if it can be, or (p,)."""
        widths = np.full(len(self.sample.names), np.inf)
        widths[self.sample.varying] = np.multiply(h, self.places.extent)
        return widths[0] if widths.min() == widths.max() < np.inf else widths

    @cached_property
    def whole(self) -> AnyFit:
        """Least squares on the whole sample."""
        with on_host():
            return fit_at(Smoother(), self.design, self.widths(np.inf))

    def fit(self, smoother: Smoother, widths: np.ndarray) -> AnyFit:
        """This and the next few methods run `on_host`."""
        return fit_at(smoother, self.design, widths)

    def params(self, fit: AnyFit) -> np.ndarray:
        """(G, p)."""
        return np.asarray(coefficients(fit))[:: fit.design.depth]

    def fitted(self, fit: AnyFit) -> np.ndarray:
        """For each of the sample's rows."""
        return np.einsum("np,np->n", self.sample.X, self.params(fit)[self.places.at])

    def unexplained(self, fit: AnyFit) -> np.ndarray:
        """(G,): the sum of squares that each date's estimate leaves in its own window."""
        return np.asarray(unexplained(fit.smoother, fit.design, fit.width))[:: fit.design.depth]

    def steady(self, fit: AnyFit) -> AnyFit:
        """A fit like this one, whose residuals show the noise at each date."""
        return fit

    @property
    def density(self) -> float:
        """The positions in a tick, where most of them lie."""
        low, high = self.dates // 10, self.dates - 1 - self.dates // 10
        spread = self.places.ticks[high] - self.places.ticks[low]
        return (high - low) / spread if spread else self.dates / self.places.extent


def _weekends(places: Places) -> Any:
    """The ticks before each position that fall on two days of the week which never have a row."""
    days = np.floor(places.ticks * places.tick + 1e-9).astype(int) if places.unit == DAYS else None
    if days is None or places.tick > 1 or days[-1] < 14:
        return 0
    closed = np.bincount(days % 7, minlength=7) == 0
    starts = np.flatnonzero(closed & np.roll(closed, -1))
    return (days - starts[0] + 7) // 7 * int(2 / places.tick) if len(starts) else 0


def _padded(design: Design) -> Design:
    """With empty dates up to one of a few lengths, so that the steps that draw are shared."""
    assert design.positions is not None
    ticks, counts, in_time, idle = design.positions
    more = padded_length(len(ticks)) - len(ticks)
    if in_time is not None:
        in_time = np.append(in_time, np.arange(len(in_time), len(ticks) + more)).astype(np.int32)
    positions = Positions(
        np.pad(ticks, (0, more), "edge"),
        np.pad(counts, (0, more)),
        in_time,
        np.pad(idle + 0 * ticks, (0, more), "edge"),
    )
    rows: Any = np.pad(design.rows, ((0, 0), (0, more * design.depth)))
    return design._replace(rows=rows, positions=positions)
