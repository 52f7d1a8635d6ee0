"""What can be asked of a series once its bandwidth is known."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxtvp._fitting.expected import expected_path_errors, gain_from_each
from jaxtvp._fitting.regression import Regression, on_device, varying_part, without_constants
from jaxtvp._fitting.settings import Settings, Shares
from jaxtvp._inputs import Sample, spans_constant
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._drift.model import fit_drift_model, fit_drift_of_each
from jaxtvp.core._inference.bands import BandOptions, band_radius
from jaxtvp.core._inference.constancy import Constancy, constancy
from jaxtvp.core._inference.covariance import covariances, sandwich_errors
from jaxtvp.core._inference.drift_band import pointwise_drift
from jaxtvp.core._regression.design import Design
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


class Estimates:
    """One series at one bandwidth. It holds nothing on the device between calls."""

    def __init__(self, sample: Sample, settings: Settings, h: Shares) -> None:
        self.sample, self.settings, self.h = sample, settings, h
        self._kept: dict[Hashable, Any] = {}
        self._siblings = Siblings([sample], [self._kept])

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
            return Estimates(part, self.settings, min(self.h)).rsquared(whole)
        y, centred = whole.y, spans_constant(whole)
        y = np.where(whole.usable, y - centred * np.median(y[whole.usable][:_LEVEL_ROWS]), 0)
        with on_device([self.sample], self.settings) as regression:
            inputs = regression.design, regression.width(self.h), np.nan_to_num(regression.pad(y))
            return regression.unpad(rsquared(regression.smoother, *inputs, centred))

    def least_squares(self) -> np.ndarray:
        """The constant coefficients, by a solve that the regressors' units do not disturb."""
        sample, usable = self.sample, self.sample.usable
        root = np.sqrt(sample.weights[usable])
        X, y = sample.X[usable] * root[:, None], sample.y[usable] * root
        units = np.maximum(abs(X).max(axis=0, initial=0), np.finfo(float).tiny)
        return np.linalg.lstsq(X / units, y)[0] / units

    def path_errors(self, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (T, p) estimates: each coefficient's expected root mean squared error, and a total.

        The total is over the standardised coefficients.
        """
        return expected_path_errors(self.sample, self.settings, paths)

    def gain_from_each(self, params: np.ndarray) -> float:
        """The share of these (T, p) estimates' total error that `h="each"` is expected to save."""
        return gain_from_each(self.sample, self.settings, params)

    def covariances(self) -> np.ndarray:
        """The (T, p, p) sandwich."""
        with on_device([self.sample], self.settings) as regression:
            regression.require_room(4)
            return regression.unpad(covariances("sandwich", 0, regression.fit(self.h)))

    def standard_errors(self) -> np.ndarray:
        return self._for_siblings("bse", sandwich_errors, 1)[: len(self.sample.y)]

    def radius(self, band: BandOptions) -> np.ndarray:
        """The (T, p) half-width of a band."""
        if self._siblings.samples[1:] and band.method == "drift" and not band.simultaneous:
            level = np.asarray(band.level, self.settings.dtype)
            radius, self._kept["errors"] = self._for_siblings(
                band.level, pointwise_drift, 12, level
            )
            return radius[: len(self.sample.y)]
        if band.mesh is not None:  # which would keep these results from being pickled
            return self._radius(band)
        return self._once(band, lambda: self._radius(band))

    def contrast_radius(self, multipliers: np.ndarray, band: BandOptions) -> np.ndarray:
        """The (T,) half-width for a linear combination of the coefficients."""
        return self._radius(band, multipliers)[:, 0]

    def _radius(self, band: BandOptions, multipliers: Any = None) -> np.ndarray:
        """Of each coefficient, or else with their combination in the first one's place."""
        with on_device([self.sample], self.settings) as regression:
            model = self._model(band, regression.design)
            return self._own_radius(regression, band, regression.fit(self.h), model, multipliers)

    def _model(self, band: BandOptions, design: Design) -> Any:
        """The `DriftModel` that this band needs, if any."""
        if not band.modelled:
            return None
        if isinstance(self.h, tuple):
            return fit_drift_of_each(design)
        model = fit_drift_model(design)
        self._kept["errors"] = jax.device_get(model.errors)
        return model if band.method == "drift" else model.standing_still()

    @staticmethod
    def _own_radius(
        regression: Regression, band: BandOptions, fit: Any, model: Any, multipliers: Any
    ) -> np.ndarray:
        regression.require_room(3, _COUNT_VALUES if band.drawn else 8)
        strip = None
        if multipliers is not None:
            fit = fit.combined(np.vstack([multipliers, np.eye(regression.p)[1:]]))
        elif isinstance(fit, Fit):
            strip = regression.strip(fit.width, band.n_boot)
        return regression.unpad(band_radius(band, fit, model, strip, regression.key))

    def errors(self) -> Autoregression:
        """The model of the errors, which the bandwidth plays no part in."""

        def find() -> Autoregression:
            with on_device([without_constants(self.sample, self.settings)], self.settings) as own:
                return jax.device_get(fit_drift_model(own.design).errors)

        return self._once("errors", find)

    def constancy(self, n_boot: int) -> Constancy:
        """It has NaN for a coefficient that is held constant."""

        def find() -> Constancy:
            with varying_part(self.sample, self.settings) as (regression, held):
                found = constancy(regression.design, regression.key, n_boot, held)
            test = np.full((2, 1 + len(self.sample.names)), np.nan, self.settings.dtype)
            test[:, [0, *np.add(self.sample.varying, 1)]] = jax.device_get(found)
            return Constancy(*test)

        return self._once(("constancy", n_boot), find)

    def _once(self, key: Hashable, find: Callable[[], Any]) -> Any:
        if key not in self._kept:
            self._kept[key] = find()
        return self._kept[key]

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
