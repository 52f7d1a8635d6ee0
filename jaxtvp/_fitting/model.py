"""What the model of drift and noise says of a sample, whatever the bandwidth."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxtvp._engine import DRAWS, in_numpy, seeded_key
from jaxtvp._fitting.regression import job_for, on_device
from jaxtvp._fitting.settings import Settings
from jaxtvp._inputs import Sample, beyond_model
from jaxtvp._runtime import padded_length
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._drift.model import fit_version, likelier
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._drift.streams import Noise, to_standard
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._inference.constancy import Constancy, Null, constancy, fit_null
from jaxtvp.core._inference.drift_band import posterior_band, whole_path_quantile
from jaxtvp.core._regression.design import Design
from jaxtvp.core._selection.widths import Problem, Trials

FEWEST_DATES = 5  # that can show the noise
LONG_SAMPLE, _FEW_DRAWS = 20_000, 99


def draws_for(dates: int) -> int:
    """Those of a constancy test that was not asked for, and so must be quick."""
    return DRAWS if dates <= LONG_SAMPLE else _FEW_DRAWS


class Kept:
    """Finds each result once."""

    _kept: dict[Hashable, Any]

    def _once(self, key: Hashable, find: Callable[[], Any]) -> Any:
        if key not in self._kept:
            self._kept[key] = find()
        return self._kept[key]


class Model(Kept):
    """For a series whose rows are one step apart. It holds nothing on the device between calls.

    Its arrays are over the dates, which are padded, and `to_rows` puts them on the sample's rows.
    """

    effects: Hashable = None  # those of a panel
    pools = True  # whether a window's estimate is least squares on all of its rows
    trials: Trials | None = None  # if a search cannot fit the design as it is

    def __init__(self, sample: Sample, settings: Settings) -> None:
        self.sample, self.settings, self._kept = sample, settings, {}
        self.dates = len(sample.y)

    @contextmanager
    def working(self, sample: Sample | None = None) -> Iterator[Design]:
        """The design, of a `sample` like ours if one is given. Steps on it run in this block."""
        with on_device([sample or self.sample], self.settings) as regression:
            regression.require_room(3, 8)
            yield regression.design

    def drawing(self) -> AbstractContextManager[None]:
        """Draws are made in this block."""
        return job_for(self.settings, padded_length(self.dates) * len(self.sample.names))

    def to_rows(self, values: Any) -> np.ndarray:
        return np.asarray(values)[: self.dates]

    def to_dates(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `to_rows`, for (T, k) values."""
        padding = (0, padded_length(self.dates) - self.dates), (0, 0)
        return np.pad(values, padding, constant_values=np.nan)

    def date_of(self, rows: np.ndarray) -> np.ndarray:
        return self.to_rows(np.arange(self.dates))[rows].astype(int)

    def totals(self, weights: np.ndarray) -> Any:
        """Those of (T,) weights at each date."""
        rows = np.flatnonzero(weights)
        return np.bincount(self.date_of(rows), weights[rows], padded_length(self.dates))

    @property
    def free(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.sample.names)), self.sample.constant)

    @property
    def noise(self) -> Noise:
        """Where feedback is removed, an overlap is only persistence.

        Otherwise its errors are large where the slopes are, so their size must not weigh the rows.
        """
        overlap = 0 if self.settings.feedback else self.settings.overlap
        return Noise(self.sample.steady or bool(overlap), np.int32(overlap) if overlap else None)

    def all_free(self) -> "Model":
        """The model that holds no coefficient constant."""
        return self.like(replace(self.sample, constant=())) if self.sample.constant else self

    def like(self, sample: Sample, **settings: Any) -> "Model":
        """The same kind of model, of another sample on the same rows."""
        return type(self)(sample, replace(self.settings, **settings))

    def on_own_rows(self, values: np.ndarray) -> np.ndarray:
        """The results' (T, ...) values on the rows of the model's sample, as a panel's differ."""
        return values

    @property
    def enough(self) -> bool:
        """Whether the rows allow any inference, without the help of a ridge."""
        return not self._once("beyond", lambda: beyond_model(self.sample))

    def posterior(self, separate: bool) -> Posterior:
        """That for one window, or for `separate` ones.

        Only their estimates depend on a regressor's origin, so only their model may. Under a
        horizon it may not, as a persistent predictor's slope would stand in for the level.
        """
        own_origin = separate and not self.settings.horizon

        def find() -> Posterior:
            if cause := beyond_model(self.sample):
                raise ValueError(cause)
            with self.working() as design:
                found = self._version(design, True)
                if own_origin:
                    found = likelier(design, found, self._version(design, False))
            found = jax.device_get(found)
            with in_numpy():
                found, jumps = self._with_other_errors(found), self.sample.jumps
                if jumps is not None:
                    cast = partial(np.asarray, dtype=found.mean.dtype)
                    found = found.with_steps(jax.tree.map(cast, jumps.steps))
                return found if self.sample.doubt == 1 else found.widened(self.sample.doubt)

        return find() if self.settings.many else self._once(own_origin, find)

    def _version(self, design: Design, centred: bool) -> Posterior:
        """The centred one serves both posteriors."""

        def find() -> Posterior:
            return jax.device_get(fit_version(design, self.free, self.noise, np.bool_(centred)))

        return self._once("centred", find) if centred and not self.settings.many else find()

    def _with_other_errors(self, posterior: Posterior) -> Posterior:
        for covariance, cycles in self.sample.other_errors:
            posterior = posterior.with_error(covariance.astype(posterior.mean.dtype), cycles)
        return posterior

    def errors(self) -> Autoregression:
        """Those of the most persistent stream."""

        def find() -> Autoregression:
            return self.posterior(self._kept.get(True) is not None).errors.autoregression

        streams = self._once("errors", find)
        return jax.tree.map(lambda each: each[np.argmax(streams.persistence)], streams)

    def band(self, posterior: Posterior, estimates: np.ndarray, band: BandOptions) -> np.ndarray:
        """The (2, T, k) limits of the default band, around (T, k) estimates."""
        estimates, critical = self.to_dates(estimates), None
        level = np.asarray(band.level, posterior.mean.dtype)
        with in_numpy():
            sides = posterior.extremes((1 - band.level) / (8 if band.simultaneous else 2))
        if band.simultaneous:
            with self.drawing():
                draws, shown = (
                    band.draws(seeded_key(self.settings.seed)),
                    ~np.isnan(estimates[:, 0]),
                )
                critical = np.asarray(whole_path_quantile(sides[0], shown, draws, level))
        with in_numpy():
            around = partial(posterior_band, self.settings.smoother.side)
            limits = around(sides[0], estimates, level, critical)
            if sides[1] is not sides[0]:
                limits = limits.lower, around(sides[1], estimates, level, critical).upper
        return np.array([self.to_rows(each) for each in limits], self.settings.dtype)

    def nulls(self) -> Iterator[Null]:
        samples: list[Any] = [replace(self.sample, y=y) for y in self.sample.tested]
        for sample in samples or [None]:
            with self.working(sample) as design:
                null = fit_null(design, self.free, self.noise)
            yield null

    def constancy(self, n_boot: int) -> Constancy:
        """It has NaN for a coefficient that may not move.

        Where feedback was removed, a coefficient's own movement must show both with and without
        that correction, which can put it on the wrong coefficient.
        """

        def test(null: Null) -> Constancy:
            with self.drawing():
                return jax.device_get(constancy(null, seeded_key(self.settings.seed), n_boot))

        def find() -> Constancy:
            if not self.enough:
                return Constancy(*np.full((2, 1 + len(self.free)), np.nan))
            statistics, pvalues = zip(*map(test, self.nulls()), strict=True)
            pvalue: Any = np.append(pvalues[0][0], np.max(pvalues, axis=0)[1:])
            return Constancy(statistics[0], pvalue)

        return self._once(("constancy", n_boot), find)

    @contextmanager
    def searching(self, posterior: Posterior) -> Iterator[Problem]:
        """The search for the widths nearest to this posterior. Its steps run in this block."""
        with self.working() as design:
            limits = self.settings.min_rows, float(self.settings.horizon or 0)
            yield Problem.of(design, posterior, self.free, *limits)

    def expected_errors(self, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For several (T, p) estimates: each term's expected root mean squared error, and a total.

        They are over the rows that all of them fit. The total is over the coefficients of the
        standardised regressors.
        """
        posterior, past = self.posterior(True), self.settings.smoother.side == "past"
        paths = np.array([self.to_dates(each) for each in paths])
        with self.working() as design:
            design = jax.device_get(design)
        with in_numpy():
            both = np.vstack([np.eye(len(self.free)), to_standard(design)])
            shared = np.isfinite(paths).all(axis=(0, 2)) & (design.by_date(design.weights) > 0)
            shared &= shared.cumsum() > 2 * self.settings.smoother.unknowns(len(self.free)) * past
            variance = np.asarray(posterior.combined(both).variance)[:, shared]
            distances = (paths - posterior.mean.T)[:, shared] @ both.T
            errors = (variance.T + distances**2).sum(axis=1) / shared.sum()
        own, standard = np.split(errors, 2, axis=1)
        return np.sqrt(own), np.sqrt(standard.sum(axis=1))
