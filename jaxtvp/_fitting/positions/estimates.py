"""What can be asked of a regression whose rows have positions, once its bandwidth is known."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._engine import window_sum
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.model import Model
from jaxtvp._fitting.occupancy import count_within, offsets_of
from jaxtvp._fitting.positions.rows import Rows
from jaxtvp._fitting.settings import Shares
from jaxtvp._inputs import Sample, spans_constant
from jaxtvp._runtime import on_host
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._inference.covariance import covariances
from jaxtvp.core._regression.estimate import AnyFit


class PositionEstimates(Estimates):
    """On the host, in float64. A panel's `sample` has its dates, and its `model` the data."""

    model: Rows

    def __init__(self, model: Rows, h: Shares, sample: Sample | None = None) -> None:
        super().__init__(model, h)
        self.sample, self._smoother = sample or model.sample, model.settings.smoother
        self._widths = model.widths(h)
        if self.sample.constant and self._smoother.side == "past":
            raise ValueError(
                "constant= takes the whole sample, which side='past' rules out here. Give that "
                "coefficient an infinite window, as in window={'x': np.inf, ...}: all rows so far."
            )

    @cached_property
    def _fit(self) -> AnyFit:
        with on_host():
            return self.model.fit(self._smoother, self._widths)

    def _by_row(self, values: Any) -> np.ndarray:
        return self.model.to_rows(values).astype(self.settings.dtype)

    def _within(self, counts: np.ndarray, share: float = 1.0) -> np.ndarray:
        """The total of each date's `counts` over this share of the narrowest window."""
        places = self.model.places
        offsets = offsets_of(self._smoother, share * self._widths.min(), places.extent)
        return count_within(places.ticks, counts, *offsets)

    def _window_sums(self, values: np.ndarray) -> np.ndarray:
        """Those of (k, G) values, in the narrowest window."""
        window = self._fit.design.window(self._smoother, self._widths.min(), 1, 0)
        return window_sum(window, lambda same: same, [values])[0]

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        model, fit, shape = self.model, self._fit, self._smoother.shape
        with on_host():
            params = model.params(fit)
        if model.fewest:
            params[self._within(model.counts, shape.bulk / shape.radius) < model.fewest] = np.nan
        if self.settings.min_rows:
            params[self._within(model.counts) < self.settings.min_rows] = np.nan
        return self._by_row(params), self._by_row(fit.identified.T[:: fit.design.depth]) > 0

    def least_squares(self) -> np.ndarray:
        with on_host():
            return self.model.params(self.model.whole)[0]

    def in_sample(self) -> tuple[np.ndarray, np.ndarray]:
        with on_host():
            fitted = np.where(self.model.places.at >= 0, self.model.fitted(self._fit), np.nan)
        fitted = fitted.astype(self.settings.dtype)
        return fitted, (self.model.sample.y - fitted).astype(fitted.dtype)

    def rsquared(self, whole: Sample | None = None) -> np.ndarray:
        model, y = self.model, self.model.sample.y[self.model.used]
        centred = spans_constant(model.sample) or model.effects is not None
        y, resid = y - centred * np.median(y), np.nan_to_num(self.in_sample()[1][model.used])
        sums = [
            np.bincount(model.at, model.weights * a, model.dates) for a in (1, y, y**2, resid**2)
        ]
        with on_host():
            mass, first, second, left = self._window_sums(np.array(sums))
            if model.pools and not self._widths.ndim:
                left = model.unexplained(self._fit)
            return self._by_row(1 - left / (second - centred * first**2 / mass))

    def covariances(self) -> np.ndarray:
        with on_host():
            matrices = covariances("sandwich", 0, self._fit)[:: self._fit.design.depth]
        clusters = self._within(self.model.counts > 0)
        return self._by_row(np.where(clusters[:, None, None] > 1, matrices, np.nan))

    def standard_errors(self) -> np.ndarray:
        return self._once("bse", lambda: np.diagonal(self.covariances(), 0, 1, 2).clip(0) ** 0.5)

    def _radius(self, band: BandOptions, multipliers: Any = None) -> np.ndarray:
        multipliers = np.eye(len(self.sample.names)) if multipliers is None else multipliers[None]
        if band.method == "sandwich" and not band.simultaneous:
            variance = (multipliers @ self.covariances() * multipliers).sum(axis=2)
            return (band.normal_quantile * np.sqrt(variance.clip(0))).astype(self.settings.dtype)
        if self._widths.min() < self._widths.max() or self.model.places.along is not None:
            raise ValueError(
                f"The {band.title} is defined for one window in time, which this fit does not "
                "have. Use the default method='drift', or a pointwise 'sandwich' for noise alone."
            )
        share = self._widths.min() * self.model.density / self.model.dates
        settings, ones = replace(self.settings, min_rows=0, many=False), np.ones(self.model.dates)
        labels = "reading", pd.Index(["level"]), pd.RangeIndex(len(ones)), None, False, None, ""
        samples = (
            Sample(y, ones[:, None], ones, ones > 0, *labels)
            for y in multipliers @ self._readings()
        )
        radii = [Estimates(Model(each, settings), share).radius(band)[:, 0] for each in samples]
        return self._by_row(np.transpose(radii))

    def _readings(self) -> np.ndarray:
        """(p, G): `b_t + G_t^-1 g_t`, which is each coefficient plus noise, or NaN with no rows.

        `g_t` is a date's sum of `x r`, and `G_t` the window's mean of the dates' `x x'`. The bands
        for noise alone are those of these series' levels, with the dates taken as evenly spaced.
        """
        with on_host():
            fit, filled = self.model.steady(self._fit), self.model.counts > 0
            design = fit.design
            level = (
                Rows.fit(self.model, replace(self._smoother, degree=0), self._widths)
                if fit.inverse.shape[1] > len(fit.params)
                else fit
            )
            scores = design.by_date(design.x * design.weights * fit.resid)
            bread = design.restore(level.inverse[..., :: design.depth])
            noise = np.einsum("abg,bg->ag", bread, scores) * self._window_sums(filled[None] * 1.0)
            seen = filled & ~np.isnan(self.model.params(self._fit)[:, 0])
            return np.where(seen, self.model.params(fit).T + noise, np.nan)
