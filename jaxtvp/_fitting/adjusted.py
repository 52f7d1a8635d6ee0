"""What `horizon` and `robust` do to a sample before it is fitted, and to the results afterwards."""

from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from jaxtvp._base import listing, warn
from jaxtvp._engine import in_numpy
from jaxtvp._fitting.constants import estimates_of
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.jumps import jump_part, jump_paths
from jaxtvp._fitting.model import Model
from jaxtvp._fitting.predictive.feedback import Diagnosis, Feedback, diagnose
from jaxtvp._fitting.predictive.overlap import thinned
from jaxtvp._fitting.robust import limited
from jaxtvp._fitting.settings import Settings
from jaxtvp._fitting.working import Working
from jaxtvp._inputs import Sample, refuse_hindsight
from jaxtvp.core._inference.bands import BandOptions

_SUSPECT = 0.25  # a row that keeps less of its weight says nothing of the regressors' course


class Adjustment(NamedTuple):
    """A sample as it was `given`, and as it is `fitted`. They have the same rows and terms."""

    given: Sample
    fitted: Sample
    diagnosis: Diagnosis = Diagnosis()

    @property
    def feedback(self) -> Feedback | None:
        return self.diagnosis.feedback


def adjust(sample: Sample, settings: Settings) -> Adjustment:
    """Feedback is measured without the outliers, and they are then judged without it."""
    fitted = limited(sample, settings) if settings.robust else sample
    dates = sample.dates if sample.places else None
    if settings.horizon and dates is not None and not dates.is_unique:
        raise ValueError(
            "horizon= counts rows, so each row needs a date of its own. Average the rows of each "
            "date, or leave horizon out."
        )
    if not (settings.horizon and settings.feedback):
        return Adjustment(sample, fitted)
    suspect = fitted.weights < _SUSPECT * sample.weights
    X, complete = np.where(suspect[:, None], np.nan, sample.X), sample.complete & ~suspect
    diagnosis = diagnose(replace(fitted, X=X, complete=complete), settings.horizon, settings.seed)
    _warn_of_regressors(sample, diagnosis, settings.horizon)
    errors = [(diagnosis.unseen_drift, 1.0)] if np.any(diagnosis.unseen_drift) else []
    rows, responses = fitted.usable, [fitted.y]
    if feedback := diagnosis.feedback:
        fitted = feedback.removed_from(sample)
        fitted = limited(fitted, settings) if settings.robust else fitted
        rows, responses = fitted.usable & ~np.isnan(feedback.part), [fitted.y, *responses]
        errors += [(feedback.covariance, 0.0), *feedback.unstable]
    # The test leaves out the rows that still hold their feedback, and most that overlap.
    rows = thinned(rows, settings.horizon, len(sample.names))
    tested = tuple(np.where(rows, y, np.nan) for y in responses)
    return Adjustment(sample, replace(fitted, tested=tested, other_errors=tuple(errors)), diagnosis)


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
    """The `Estimates` of the sample that was fitted, in the terms of the one that was given.

    The `final` ones give the paths. Inference rests on the `model`, whose sample differs from
    theirs under a `working` regression, or if it is `without_jumps` of the posterior's sizes.
    """

    def __init__(
        self,
        final: Estimates,
        adjustment: Adjustment,
        working: Working | None = None,
        without_jumps: Model | None = None,
    ) -> None:
        self.final, self.working, self._without_jumps = final, working, without_jumps
        self.sample, self.fitted, self.diagnosis = adjustment
        self.settings, self.feedback = final.settings, adjustment.feedback

    @property
    def model(self) -> Model:
        return self._without_jumps or (self.working or self.final).model

    @cached_property
    def inner(self) -> Estimates:
        """The model's own estimates, at the same bandwidth."""
        if self.model is self.final.model:
            return self.final
        return estimates_of(self.model, self.final.h, self.final.sample)

    def in_sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The fitted values, on the response's scale, and the residuals of a series."""
        if self.working:
            fitted = self.fitted_values()
            return fitted, (self.sample.y - fitted).astype(fitted.dtype)
        (fitted, resid), part = self.final.in_sample(), jump_part(self.final.model)
        resid = resid + (self.sample.y - self.final.sample.y - part)
        return (fitted + part).astype(fitted.dtype), resid.astype(fitted.dtype)

    def fitted_values(self) -> np.ndarray:
        """On the rows of the model's sample."""
        model, working, fitted = self.final.model, self.working, self.final.in_sample()[0]
        index = fitted + jump_part(model)
        if working:  # instruments leave a part of the regressors out of the working regression
            params = model.on_own_rows(self.final.estimate()[0] + jump_paths(model))
            index = working.mean(index + ((working.given.X - model.sample.X) * params).sum(1))
        return index.astype(fitted.dtype)

    def rsquared(self) -> np.ndarray:
        """The part of y that feedback explains is not known beforehand, so it counts as error."""
        if not self.feedback:
            return self.final.rsquared()
        model = self.model
        whole = replace(model.sample, y=model.sample.y + np.nan_to_num(self.feedback.part))
        return estimates_of(model.like(whole), self.final.h).rsquared()

    def covariances(self) -> np.ndarray:
        own = self.final.covariances()
        return own if self._added is None else (own + self._added).astype(own.dtype)

    @cached_property
    def _added(self) -> np.ndarray | None:
        """The covariance from correcting for feedback and for jumps: (p, p), or (T, p, p)."""
        parts = [self.feedback.covariance] if self.feedback else []
        if jumps := self.final.model.sample.jumps:
            with in_numpy():
                halves = jumps.steps.halves
            parts.append(self.final.model.to_rows(np.einsum("ang,bng->gab", halves, halves)))
        return reduce(np.add, parts) if parts else None

    def standard_errors(self) -> np.ndarray:
        return self._widened(self.final.standard_errors(), None)

    def limits(
        self, band: BandOptions, estimates: np.ndarray, multipliers: Any = None
    ) -> np.ndarray:
        """(2, T, k): around the coefficients' `estimates`, or those of one linear combination."""
        if band.method == "drift":
            return self.inner.drift_band(band, estimates, multipliers)
        radius = self._widened(self.final.radius(band, multipliers), band, multipliers)
        return np.array([estimates - radius, estimates + radius])

    def _widened(
        self, own: np.ndarray, band: BandOptions | None, multipliers: Any = None
    ) -> np.ndarray:
        """Standard errors, or a half-width, with the error in the corrections."""
        if (matrix := self._added) is None:
            return own
        multipliers = np.eye(matrix.shape[-1]) if multipliers is None else multipliers[None]
        variance = (multipliers @ matrix * multipliers).sum(axis=-1)
        added = (np.sqrt(abs(variance)) * (band.normal_quantile if band else 1)).astype(own.dtype)
        # That error is the same at every date, so it adds in full to a path's worst.
        return own + added if band and band.simultaneous else np.hypot(own, added)
