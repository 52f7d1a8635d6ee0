"""A regression in which some coefficients do not vary."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxtvp._device.bands import BandOptions, band_radius, borrow_model
from jaxtvp._device.batch import Batch, explained
from jaxtvp._device.problem import Problem, on_device
from jaxtvp._device.settings import Settings
from jaxtvp._inputs import Sample, with_combination
from jaxtvp.core import Constancy, _steps


def new_batch(sample: Sample, settings: Settings, h: float) -> Batch:
    """A batch of one."""
    return (Profiled if sample.constant else Batch)([sample], settings, h)


def without_constants(sample: Sample, settings: Settings) -> Sample:
    """What a bandwidth is chosen on: the varying part, given constants that need no bandwidth."""
    if not sample.constant:
        return sample
    with _split(sample, settings) as (problem, held):
        return sample.less_constants(
            np.asarray(problem.call(_steps.pilot_constants, problem.design, held))
        )


@contextmanager
def _split(
    sample: Sample, settings: Settings, values: Any = 0.0
) -> Iterator[tuple[Problem, np.ndarray]]:
    """The varying part given these constants, and the (q, T) regressors of the constants."""
    varying = sample.less_constants(np.broadcast_to(values, len(sample.constant)))
    with on_device(varying, settings) as problem:
        held = np.where(sample.usable[:, None], sample.X[:, sample.constant], 0)
        yield problem, np.nan_to_num(problem.pad(held)).T


class Profiled(Batch):
    """A batch of one sample with constant coefficients. Results have a column for every one."""

    @cached_property
    def _constants(self) -> np.ndarray:
        with _split(self.samples[0], self.settings) as (problem, held):
            inputs = problem.design, problem.width(self.h), problem.fit(self.h), held
            return np.asarray(problem.call(_steps.constants, problem.smoother, *inputs))

    @cached_property
    def _varying(self) -> Batch:
        return Batch(
            [self.samples[0].less_constants(np.nan_to_num(self._constants))], self.settings, self.h
        )

    @cached_property
    def _pilot(self) -> Batch:
        return Batch([without_constants(self.samples[0], self.settings)], self.settings, self.h)

    @property
    def _order(self) -> np.ndarray:
        """From the varying coefficients followed by the constant ones, to the caller's order."""
        return np.argsort([*self.samples[0].varying, *self.samples[0].constant])

    def _joined(self, varying: np.ndarray, constant: np.ndarray) -> np.ndarray:
        rest = np.broadcast_to(constant, (*varying.shape[:-1], len(constant)))
        return np.concatenate([varying, rest], axis=-1)[..., self._order]

    def estimate(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        params, identified = self._varying.estimate(0)
        params = self._joined(params, self._constants)
        params[np.isnan(params).any(axis=1)] = np.nan
        return params, self._joined(identified, ~np.isnan(self._constants))

    def in_sample(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        sample, (fitted, resid) = self.samples[0], self._varying.in_sample(0)
        return (fitted + sample.X[:, sample.constant] @ self._constants).astype(fitted.dtype), resid

    def rsquared(self, i: int) -> np.ndarray:
        return explained(self.samples[0], self._varying.samples[0], self.settings, self.h)

    def covariances(self, i: int) -> np.ndarray:
        with self._fitted() as (problem, fit, pull):
            problem.require_room(4, 4 * len(self._order) ** 2 // problem.p)
            width = problem.width(self.h)
            inputs = problem.design, width, fit, pull, _steps.covariances(problem, width, fit)
            matrices = problem.unpad(problem.call(_steps.joint_sandwich, problem.smoother, *inputs))
        return matrices[:, self._order][:, :, self._order]

    def standard_errors(self, i: int) -> np.ndarray:
        if self._bse is None:
            self._bse = [np.sqrt(np.maximum(np.diagonal(self.covariances(0), 0, 1, 2), 0))]
        return self._bse[0]

    def radius(self, i: int, band: BandOptions) -> np.ndarray:
        return self._radius(band, self, np.eye(len(self._order)))

    def contrast_radius(self, i: int, multipliers: np.ndarray, band: BandOptions) -> np.ndarray:
        sample, change, k = with_combination(self.samples[0], multipliers)
        return Profiled([sample], self.settings, self.h)._radius(band, self, change)[:, k]

    def _radius(self, band: BandOptions, source: "Profiled", change: np.ndarray) -> np.ndarray:
        """The paths' own band, widened for the error in the constants. The model is `source`'s."""
        if band.method == "sandwich" and not band.simultaneous:
            return band.normal_quantile * self.standard_errors(0)
        with self._fitted() as (problem, fit, pull):
            if band.modelled:
                varying = self.samples[0].varying
                borrow_model(problem, source._pilot.samples[0], change[np.ix_(varying, varying)])
                motion = problem.motion
                motion = (
                    motion
                    if band.method == "drift"
                    else problem.call(_steps.standing_still, motion)
                )
                added = problem.call(
                    _steps.model_radius, problem.design, motion, pull, problem.number(band.level)
                )
            else:
                lags = _steps.hac_lags(band.method, band.lags, problem.rows)
                added = band.normal_quantile * _steps.bartlett_spread(
                    lags, problem.design, fit, pull
                )
            own = self._joined(band_radius(problem, self.h, band), np.zeros_like(self._constants))
            added = problem.unpad(added)[:, self._order]
        # The constants' error is the same at every date, so it adds in full to a path's worst.
        return own + added if band.simultaneous else np.hypot(own, added)

    def errors(self, i: int) -> _steps.Autoregression:
        return self._pilot.errors(0)

    def constancy(self, i: int, n_boot: int) -> Constancy:
        with _split(self.samples[0], self.settings) as (problem, held):
            test = jax.device_get(_steps.constancy(problem, problem.key, n_boot, held))
        untested = np.full(len(held), np.nan)
        return jax.tree.map(lambda each: np.append(each[0], self._joined(each[1:], untested)), test)

    @contextmanager
    def _fitted(self) -> Iterator[tuple[Problem, _steps.Fit, _steps.Influence]]:
        with _split(self.samples[0], self.settings, self._constants) as (problem, held):
            fit = problem.fit(self.h)
            inputs = problem.design, problem.width(self.h), fit, held
            yield problem, fit, problem.call(_steps.influence, problem.smoother, *inputs)
