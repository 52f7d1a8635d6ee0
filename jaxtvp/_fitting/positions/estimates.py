"""What can be asked of a regression whose rows have positions, once its bandwidth is known."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxtvp._base import warn
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.positions.along import Along
from jaxtvp._fitting.positions.band import ErrorOf
from jaxtvp._fitting.positions.moments import Solved, block_matrix, diagonal
from jaxtvp._fitting.positions.readings import FEWEST_READINGS, Readings
from jaxtvp._fitting.positions.rows import Rows
from jaxtvp._fitting.positions.windows import count_within, offsets_of, window_sums
from jaxtvp._fitting.settings import Settings, Shares
from jaxtvp._inputs import Sample, spans_constant
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._inference.constancy import Constancy

_OTHER_WIDTHS = np.array([1, 0.5, 0.7, 1.5, 2, 4, np.inf])  # times the one in use


def rows_of(sample: Sample) -> Rows:
    assert sample.places is not None
    return Rows(sample) if sample.places.along is None else Along(sample)


class PositionEstimates(Estimates):
    """On the host, in float64. A panel's `sample` has its dates, and its `rows` the data."""

    def __init__(
        self, sample: Sample, settings: Settings, h: Shares, rows: Rows | None = None
    ) -> None:
        super().__init__(sample, settings, h)
        self.rows, self._smoother = rows or rows_of(sample), settings.smoother
        if sample.constant and self._smoother.side == "past":
            raise ValueError(
                "constant= takes the whole sample, which side='past' rules out here. Give that "
                "coefficient an infinite window, as in window={'x': np.inf, ...}: all rows so far."
            )

    @cached_property
    def solved(self) -> Solved:
        return self.rows.solve(self._smoother, self.h)

    @cached_property
    def _readings(self) -> Readings:
        return self.rows.readings(self.solved)

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        assert self.sample.places is not None
        return self.sample.places.to_rows(values).astype(self.settings.dtype)

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        full = self.rows.full_enough(self.settings, np.min(self.h))
        params = self._by_row(np.where(full, self.solved.params, np.nan))
        return params, self._by_row(self.solved.identified) > 0

    def least_squares(self) -> np.ndarray:
        return self.rows.whole.params[:, 0]

    def in_sample(self) -> tuple[np.ndarray, np.ndarray]:
        fitted = self.rows.fitted(self.solved).astype(self.settings.dtype)
        return fitted, (self.rows.sample.y - fitted).astype(fitted.dtype)

    def rsquared(self, whole: Sample | None = None) -> np.ndarray:
        rows, y = self.rows, self.rows.sample.y[self.rows.used]
        centred = spans_constant(rows.sample) or rows.has_effects
        y, resid = y - centred * np.median(y), np.nan_to_num(self.in_sample()[1][rows.used])
        sums = [np.bincount(rows.at, rows.weights * a, rows.count) for a in (1, y, y**2, resid**2)]
        narrowest, *wider = self.solved.stages
        local = window_sums(self._smoother, rows.places.ticks, np.array(sums), narrowest.width)
        mass, first, second, left = local[0]
        if rows.pools and not wider:
            left = narrowest.unexplained
        with np.errstate(all="ignore"):
            return self._by_row(1 - left / (second - centred * first**2 / mass))

    def covariances(self) -> np.ndarray:
        return self._by_row(self._sandwich())

    def _sandwich(self) -> np.ndarray:
        """(p, p, G), with the rows of a position as one cluster."""
        solved, total = self.solved, 0
        moments, scores = solved.moments, solved.scores
        for stage in solved.stages:
            own, degree = scores[stage.own], len(stage.gram) // len(stage.own) - 1
            squares = moments.sums(self._smoother, own[:, None] * own, stage.width, 2, 2 * degree)
            meat = block_matrix(squares)
            bread = np.einsum("ajg,jqg->aqg", solved.effect_of(stage), stage.bread)
            total += np.einsum("aqg,bqg->abg", np.einsum("arg,rqg->aqg", bread, meat), bread)
        offsets = offsets_of(self._smoother, solved.stages[0].width, self.rows.places.extent)
        clusters = count_within(moments.ticks, moments.mass > 0, *offsets)
        return np.where(clusters > 1, total, np.nan)

    def standard_errors(self) -> np.ndarray:
        return self._once("bse", lambda: np.sqrt(np.maximum(diagonal(self.covariances().T).T, 0)))

    def _radius(self, band: BandOptions, multipliers: Any = None) -> np.ndarray:
        multipliers = np.eye(len(self.sample.names)) if multipliers is None else multipliers[None]
        if band.method == "sandwich" and not band.simultaneous:
            variance = (multipliers @ self.covariances() * multipliers).sum(axis=2)
            return (band.normal_quantile * np.sqrt(variance.clip(0))).astype(self.settings.dtype)
        readings = self._readings.combined(multipliers)
        if not readings.enough:
            warn(
                f"The {band.title} is NaN: it judges the noise by how the dates differ, which "
                f"takes {FEWEST_READINGS} of them with an estimate. So does the constancy test."
            )
            return self._by_row(readings.values * np.nan)
        widths = np.where(multipliers != 0, self.rows.widths(self.h), np.inf).min(axis=1)
        if band.method == "drift":
            return self._by_row(self._drift_radius(band, readings, multipliers, widths))
        if len(self.solved.stages) > 1 or self.rows.places.along is not None:
            raise ValueError(
                f"The {band.title} is defined for one window in time, which this fit does not "
                "have. Use the default method='drift', or a pointwise 'sandwich' for noise alone."
            )
        share = widths[0] * self.rows.density / self.rows.count
        settings = replace(self.settings, min_rows=0, many=False)
        own = (Estimates(each, settings, share) for each in readings.samples())
        return self._by_row(np.array([each.radius(band)[:, 0] for each in own]))

    def _drift_radius(
        self, band: BandOptions, readings: Readings, multipliers: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        """That of each series of readings, and the error that such a series cannot show."""
        rows, smoother, radii = self.rows, self._smoother, []
        shared = self._once("shared", lambda: rows.shared_error(self.solved))
        sandwich = self._sandwich() if isinstance(rows, Along) else None
        for one, each, width in zip(np.eye(len(widths)), multipliers, widths, strict=True):
            own = readings.combined(one[None])
            error = ErrorOf(own, width * smoother.shape.bulk * rows.density)
            if isinstance(rows, Along):
                variance = np.einsum("a,abg,b->g", each, np.asarray(sandwich), each)
                squares = error.along(
                    smoother, width, variance, rows.inflation(own, self.settings, width)
                )
            else:
                squares = error.in_time(rows.hidden)
            if width == np.inf and smoother.side == "both":  # a constant has one band
                squares[:] = squares[own.seen].mean()
            squares *= error.critical_value(band, rows.hidden, self.settings.seed) ** 2
            radii.append(np.sqrt(squares + band.normal_quantile**2 * max(each @ shared @ each, 0)))
        return np.array(radii)

    def path_errors(self, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        readings = self._readings
        if not readings.enough:
            return np.full(paths.shape[::2], np.nan), np.full(len(paths), np.nan)
        means, variances = map(self._by_row, readings.moments(readings.posteriors()))
        errors = np.nanmean(variances + (paths - means) ** 2, axis=1)
        return np.sqrt(errors), np.sqrt(errors @ np.diag(self.rows.standardiser) ** 2)

    def gain_from_each(self, params: np.ndarray) -> float:
        readings, widths = self._readings, self.solved.stages[0].width * _OTHER_WIDTHS
        posteriors = readings.posteriors()
        errors = readings.distances(posteriors, self._smoother, widths)
        errors += [each.variance.mean() for each in posteriors]
        errors = (errors * np.diag(self.rows.standardiser) ** 2)[:, self.sample.varying]
        ours, least = errors[0].sum(), errors.min(axis=0).sum()
        return float(1 - np.sqrt(least / ours)) if ours else 0.0

    def errors(self) -> Autoregression:
        """Those of the most persistent of the coefficients' readings, in the order of time."""

        def find() -> Autoregression:
            readings = self._readings
            if isinstance(self.rows, Along):
                order = self.rows.in_time
                noise = (readings.values - readings.estimates)[:, order]
                readings = Readings(noise, noise, readings.seen[order], order)
            each = readings.posteriors() if readings.enough else []
            rho: Any = np.max([posterior.persistence for posterior in each] or 0.0)
            taps: Any = np.array([1, -rho])
            return Autoregression(taps, 1 / (1 - rho**2), rho, rho * 0 + 1)

        return self._once("errors", find)

    def constancy(self, n_boot: int) -> Constancy:
        """The coefficients' tests are joined by Simes's rule."""

        def find() -> Constancy:
            statistic, pvalue = self.rows.constancy(self.settings, n_boot)
            statistic[list(self.sample.constant)] = pvalue[list(self.sample.constant)] = np.nan
            ordered = np.sort(pvalue[self.sample.varying])
            joint = (ordered * len(ordered) / np.arange(1, len(ordered) + 1)).min()
            total = statistic[self.sample.varying].sum()
            return Constancy(*np.column_stack([[total, joint], [statistic, pvalue]]))

        return self._once(("constancy", n_boot), find)
