"""The estimates of a regression in which some coefficients do not vary."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.model import Model
from jaxtvp._fitting.positions.estimates import PositionEstimates
from jaxtvp._fitting.positions.rows import Rows
from jaxtvp._fitting.regression import Regression, varying_part
from jaxtvp._fitting.settings import Shares
from jaxtvp._inputs import Sample
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._inference.constants import (
    Influence,
    bartlett_errors,
    influence,
    joint_sandwich,
    sieve_radius_of_constants,
)
from jaxtvp.core._inference.covariance import covariances, hac_lags
from jaxtvp.core._regression.constants import constants
from jaxtvp.core._regression.local_fit import Fit


def estimates_of(model: Model, h: Shares, dates: Sample | None = None) -> Estimates:
    """A panel's results are labelled by its `dates`."""
    if isinstance(model, Rows):
        return PositionEstimates(model, h, dates)
    return (WithConstants if model.sample.constant else Estimates)(model, h)


class WithConstants(Estimates):
    """It runs the same steps on y less the constant part. Results have a column for every term."""

    @cached_property
    def _constants(self) -> np.ndarray:
        with varying_part(self.sample, self.settings) as (regression, held):
            return np.asarray(constants(regression.fit(self.h), held))

    @cached_property
    def _varying(self) -> Estimates:
        varying = self.sample.less_constants(np.nan_to_num(self._constants))
        return Estimates(Model(varying, self.settings), self.h)

    @property
    def _order(self) -> np.ndarray:
        """From the varying coefficients followed by the constant ones, to the caller's order."""
        return np.argsort([*self.sample.varying, *self.sample.constant])

    def _joined(self, varying: np.ndarray, constant: np.ndarray) -> np.ndarray:
        rest = np.broadcast_to(constant, (len(varying), len(constant)))
        return np.hstack([varying, rest])[:, self._order]

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        params, identified = self._varying.estimate()
        params = self._joined(params, self._constants)
        params[np.isnan(params).any(axis=1)] = np.nan
        return params, self._joined(identified, ~np.isnan(self._constants))

    def in_sample(self) -> tuple[np.ndarray, np.ndarray]:
        fitted, resid = self._varying.in_sample()
        constant = self.sample.X[:, self.sample.constant] @ self._constants
        return (fitted + constant).astype(fitted.dtype), resid

    def rsquared(self, whole: Sample | None = None) -> np.ndarray:
        return self._varying.rsquared(self.sample)

    def covariances(self) -> np.ndarray:
        with self._fitted() as (regression, fit, pull):
            regression.require_room(4, 4 * len(self._order) ** 2 // regression.p)
            matrices = regression.unpad(joint_sandwich(fit, pull, covariances("sandwich", 0, fit)))
        return matrices[:, self._order][:, :, self._order]

    def standard_errors(self) -> np.ndarray:
        return self._once(
            "bse", lambda: np.sqrt(np.maximum(np.diagonal(self.covariances(), 0, 1, 2), 0))
        )

    def _radius(self, band: BandOptions, multipliers: Any = None) -> np.ndarray:
        """The paths' own band, widened for the error in the constants."""
        if band.method == "sandwich" and not band.simultaneous:
            if multipliers is None:
                return band.normal_quantile * self.standard_errors()
            variance = self.covariances() @ multipliers @ multipliers
            return band.normal_quantile * np.sqrt(np.maximum(variance, 0))[:, None]
        posterior = self.posterior if band.method == "sieve" else None
        with self._fitted() as (regression, fit, pull):
            order = self._order
            varying = None
            if multipliers is not None:
                varying, held = (
                    multipliers[list(each)] for each in (self.sample.varying, self.sample.constant)
                )
                pull, order = pull.combined(varying, held), np.arange(len(order))
            if posterior:
                added = sieve_radius_of_constants(posterior, pull, regression.number(band.level))
            else:
                lags = hac_lags(band.method, band.lags, regression.rows)
                added = band.normal_quantile * bartlett_errors(lags, fit, pull)
            own = self._own_radius(regression, band, fit, posterior, varying)
        own, added = np.pad(own, ((0, 0), (0, len(self._constants)))), regression.unpad(added)
        # The constants' error is the same at every date, so it adds in full to a path's worst.
        return (own + added if band.simultaneous else np.hypot(own, added))[:, order]

    @contextmanager
    def _fitted(self) -> Iterator[tuple[Regression, Fit, Influence]]:
        with varying_part(self.sample, self.settings, self._constants) as (regression, held):
            fit = regression.fit(self.h)
            yield regression, fit, influence(fit, held)
