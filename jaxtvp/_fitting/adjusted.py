"""What `horizon` and `robust` do to a sample before it is fitted, and to the results afterwards."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxtvp._base import listing, warn
from jaxtvp._fitting.constants import estimates_of
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.predictive.feedback import Diagnosis, Feedback, diagnose
from jaxtvp._fitting.predictive.overlap import thinned
from jaxtvp._fitting.robust import limited
from jaxtvp._fitting.settings import Settings
from jaxtvp._inputs import Sample, refuse_hindsight
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._inference.constancy import Constancy

_SUSPECT = 0.25  # a row that keeps less of its weight says nothing of the regressors' course


class Adjustment(NamedTuple):
    """A sample as it was `given`, and as it is `fitted`. Only y and the weights differ."""

    given: Sample
    fitted: Sample
    diagnosis: Diagnosis = Diagnosis()

    @property
    def feedback(self) -> Feedback | None:
        return self.diagnosis.feedback


def adjust(sample: Sample, settings: Settings) -> Adjustment:
    """Feedback is measured without the outliers, and they are then judged without it."""
    fitted = limited(sample, settings) if settings.robust else sample
    if not settings.horizon:
        return Adjustment(sample, fitted)
    if sample.dates is not None and sample.places and not sample.dates.is_unique:
        raise ValueError(
            "horizon= counts rows, so each row needs a date of its own. Average the rows of each "
            "date, or leave horizon out."
        )
    suspect = fitted.weights < _SUSPECT * sample.weights
    X, complete = np.where(suspect[:, None], np.nan, sample.X), sample.complete & ~suspect
    diagnosis = diagnose(replace(fitted, X=X, complete=complete), settings.horizon, settings.seed)
    _warn_of_regressors(sample, diagnosis, settings.horizon)
    if diagnosis.feedback:
        fitted = diagnosis.feedback.removed_from(sample)
        fitted = limited(fitted, settings) if settings.robust else fitted
    return Adjustment(sample, fitted, diagnosis)


def _warn_of_regressors(sample: Sample, diagnosis: Diagnosis, horizon: int) -> None:
    """A fit describes the past, so a term that a backtest refuses may be meant."""
    try:
        refuse_hindsight(sample, horizon)
    except ValueError as leak:
        warn(f"This formula could not be used to forecast at horizon={horizon}. {leak}")
    if diagnosis.own_lags and horizon > 1:
        names = listing([repr(sample.names[j]) for j in diagnosis.own_lags])
        warn(
            f"The response's own past is among the regressors ({names}). That slope's bias cannot "
            "be removed, and with overlapping rows a chosen bandwidth and the constancy test may "
            "find drift where there is none. Give a wide window, or fit the next row's response "
            "with horizon=1."
        )


class Adjusted:
    """The `Estimates` of the sample that was fitted, in the terms of the one that was given."""

    def __init__(self, estimates: Estimates, adjustment: Adjustment) -> None:
        self.inner = estimates
        self.settings, self.errors = estimates.settings, estimates.errors
        self.sample, self.fitted, self.diagnosis = adjustment
        self.feedback = adjustment.feedback

    def in_sample(self) -> tuple[np.ndarray, np.ndarray]:
        fitted, resid = self.inner.in_sample()
        return fitted, (resid + (self.sample.y - self.fitted.y)).astype(resid.dtype)

    def rsquared(self) -> np.ndarray:
        """The part of y that feedback explains is not known beforehand, so it counts as error."""
        if not self.feedback:
            return self.inner.rsquared()
        whole = replace(self.fitted, y=self.fitted.y + np.nan_to_num(self.feedback.part))
        return estimates_of(whole, self.settings, self.inner.h).rsquared()

    def covariances(self) -> np.ndarray:
        own = self.inner.covariances()
        return (own + self.feedback.covariance).astype(own.dtype) if self.feedback else own

    def standard_errors(self) -> np.ndarray:
        return self._widened(self.inner.standard_errors(), None)

    def radius(self, band: BandOptions) -> np.ndarray:
        return self._widened(self.inner.radius(band), band)

    def contrast_radius(self, multipliers: np.ndarray, band: BandOptions) -> np.ndarray:
        return self._widened(self.inner.contrast_radius(multipliers, band), band, multipliers)

    def _widened(
        self, own: np.ndarray, band: BandOptions | None, multipliers: np.ndarray | None = None
    ) -> np.ndarray:
        """Standard errors, or a band's half-width, with the error that the horizon adds."""
        if not self.settings.horizon:
            return own
        shares = np.zeros(len(self.sample.names))
        if band and band.method == "drift":  # a window misses a walk in proportion to its width
            shares[self.sample.varying] = np.minimum(self.inner.h, 1)
        matrix = self.diagnosis.unseen_drift * np.sqrt(np.outer(shares, shares))
        if self.feedback:
            matrix += self.feedback.covariance
        variance = matrix.diagonal() if multipliers is None else multipliers @ matrix @ multipliers
        added = (np.sqrt(abs(variance)) * (band.normal_quantile if band else 1)).astype(own.dtype)
        # That error is the same at every date, so it adds in full to a path's worst.
        return own + added if band and band.simultaneous else np.hypot(own, added)

    def constancy(self, n_boot: int) -> Constancy:
        """It leaves out the rows that still hold their feedback, and most that overlap."""
        if not self.settings.horizon:
            return self.inner.constancy(n_boot)
        rows = self.fitted.usable
        if self.feedback:
            rows = rows & ~np.isnan(self.feedback.part)
        rows = thinned(rows, self.settings.horizon, len(self.sample.names))
        tested = replace(self.fitted, y=np.where(rows, self.fitted.y, np.nan))
        return estimates_of(tested, self.settings, self.inner.h).constancy(n_boot)
