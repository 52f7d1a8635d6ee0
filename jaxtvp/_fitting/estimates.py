"""What can be asked of a series once its bandwidth is known."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtvp._base import warn
from jaxtvp._engine import in_numpy
from jaxtvp._fitting.host_statistics import least_squares
from jaxtvp._fitting.model import FEWEST_DATES, Kept, Model
from jaxtvp._fitting.regression import Regression, on_device
from jaxtvp._fitting.settings import Shares
from jaxtvp._inputs import Sample, beyond_model, spans_constant
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._inference.bands import BandOptions, noise_radius
from jaxtvp.core._inference.covariance import covariances, sandwich_errors
from jaxtvp.core._inference.drift_band import pointwise_drift
from jaxtvp.core._regression.estimate import coefficients, report
from jaxtvp.core._regression.local_fit import Fit
from jaxtvp.core._regression.rsquared import rsquared

_LEVEL_ROWS = 19  # the first rows, whose median takes a large level out of y
_COUNT_VALUES = 128  # memory of a drawn band's counts, for each coefficient and date


class Siblings(NamedTuple):
    """Series with the same rows and bandwidth. What one is asked is found for all, and kept."""

    samples: list[Sample]
    kept: list[dict[Hashable, Any]]
    most: int = 1


class Estimates(Kept):
    """One series at one bandwidth. It holds nothing on the device between calls."""

    def __init__(self, model: Model, h: Shares) -> None:
        self.model, self.sample, self.settings, self.h = model, model.sample, model.settings, h
        self._kept = {}
        self._siblings = Siblings([self.sample], [self._kept])

    @staticmethod
    def join(group: Sequence["Estimates"], most: int) -> None:
        """Let series with the same rows and bandwidth find their errors and bands together."""
        siblings = Siblings([each.sample for each in group], [each._kept for each in group], most)
        for each in group:
            each._siblings = siblings

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_siblings": Siblings([self.sample], [self._kept])}

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The (T, p) coefficients, and which of them are identified."""
        with on_device([self.sample], self.settings) as regression:
            fit = regression.fit(self.h)
            params, identified = jax.device_get((coefficients(fit), fit.identified))
        return regression.unpad(params), regression.unpad(identified.T)

    def in_sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The fitted values and the residuals."""
        with on_device([self.sample], self.settings) as regression:
            found = report(regression.fit(self.h), *regression.data)
            return regression.unpad(found.fitted), regression.unpad(found.resid)

    def rsquared(self, whole: Sample | None = None) -> np.ndarray:
        """That of the `whole` regression, if ours is its varying part."""
        whole = whole or self.sample
        if isinstance(self.h, tuple):  # over the narrowest window, given the other paths
            own, X = np.equal(self.h, min(self.h)), self.sample.X
            y = self.sample.y - (X * self.estimate()[0])[:, ~own].sum(axis=1)
            part = replace(self.sample, y=y, X=X[:, own], names=self.sample.names[own])
            return Estimates(Model(part, self.settings), min(self.h)).rsquared(whole)
        y, centred = whole.y, spans_constant(whole)
        y = np.where(whole.usable, y - centred * np.median(y[whole.usable][:_LEVEL_ROWS]), 0)
        with on_device([self.sample], self.settings) as regression:
            inputs = regression.design, regression.width(self.h), np.nan_to_num(regression.pad(y))
            return regression.unpad(rsquared(regression.smoother, *inputs, centred))

    def least_squares(self) -> np.ndarray:
        """The constant coefficients, by a solve that the regressors' units do not disturb."""
        sample, usable = self.sample, self.sample.usable
        root = np.sqrt(sample.weights[usable])
        return least_squares(sample.X[usable] * root[:, None], sample.y[usable] * root)

    def covariances(self) -> np.ndarray:
        """The (T, p, p) sandwich."""
        with on_device([self.sample], self.settings) as regression:
            regression.require_room(4)
            return regression.unpad(covariances("sandwich", 0, regression.fit(self.h)))

    def standard_errors(self) -> np.ndarray:
        return self._for_siblings("bse", sandwich_errors, 1)[: len(self.sample.y)]

    @property
    def posterior(self) -> Posterior:
        return self.model.posterior(isinstance(self.h, tuple))

    def drift_band(self, band: BandOptions, estimates: np.ndarray, multipliers: Any) -> np.ndarray:
        """The (2, T, k) limits for the coefficients, or for one linear combination of them."""
        if multipliers is not None:
            return self._drift_band(band, estimates, multipliers)
        return self._once_for(band, lambda: self._drift_band(band, estimates, None))

    def _drift_band(self, band: BandOptions, estimates: np.ndarray, multipliers: Any) -> np.ndarray:
        if not self.model.enough:
            warn(
                beyond_model(self.sample)
                or f"The {band.title} is NaN: it judges the noise by how the dates differ, which "
                f"takes {FEWEST_DATES} of them with an estimate. So does the constancy test."
            )
            return np.full((2, *estimates.shape), np.nan, estimates.dtype)
        if multipliers is not None:
            with in_numpy():
                posterior = self.posterior.combined(multipliers[None])
            return self.model.band(posterior, estimates, band)
        alone = band.simultaneous or self.sample.other_errors or self.sample.jumps
        if self._siblings.samples[1:] and not alone:
            level = np.asarray(band.level, self.settings.dtype)
            limits, self.model._kept["errors"] = self._for_siblings(
                band.level, pointwise_drift, 12, level
            )
            return np.array(limits)[:, : len(estimates)] + 0 * estimates
        return self.model.band(self.posterior, estimates, band)

    def radius(self, band: BandOptions, multipliers: Any = None) -> np.ndarray:
        """The (T, k) half-width of a band for noise alone, likewise."""
        if multipliers is not None:
            return self._radius(band, multipliers)[:, :1]
        return self._once_for(band, lambda: self._radius(band))

    def _once_for(self, band: BandOptions, find: Callable[[], np.ndarray]) -> np.ndarray:
        """A mesh in the key would keep these results from being pickled."""
        return find() if band.mesh is not None else self._once(band, find)

    def _radius(self, band: BandOptions, multipliers: Any = None) -> np.ndarray:
        """Of each coefficient, or else with their combination in the first one's place."""
        posterior = self.posterior if band.method == "sieve" else None
        with on_device([self.sample], self.settings) as regression:
            fit = regression.fit(self.h)
            return self._own_radius(regression, band, fit, posterior, multipliers)

    @staticmethod
    def _own_radius(
        regression: Regression, band: BandOptions, fit: Any, posterior: Any, multipliers: Any
    ) -> np.ndarray:
        regression.require_room(3, _COUNT_VALUES if band.drawn else 8)
        strip = None
        if multipliers is not None:
            fit = fit.combined(np.vstack([multipliers, np.eye(regression.p)[1:]]))
        elif isinstance(fit, Fit):
            strip = regression.strip(fit.width, band.n_boot)
        return regression.unpad(noise_radius(band, fit, posterior, strip, regression.key))

    def _for_siblings(self, key: Hashable, procedure: Any, matrices: int, *args: Any) -> Any:
        """`procedure(fit, *args)`, which holds about so many `matrices` for each date."""
        if key not in self._kept:
            samples, kept, most = self._siblings
            with on_device(samples, replace(self.settings, progress=False)) as regression:
                regression.require_room(3, 8)
                values = matrices * regression.p * (regression.p + 1)
                found = regression.each(procedure, self.h, values, most, *args)
            for own, value in zip(kept, found, strict=True):
                own[key] = value
        return self._kept[key]
