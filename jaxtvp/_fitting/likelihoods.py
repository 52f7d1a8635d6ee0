"""The working regressions of `family=` and `quantile=`."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtvp._base import label_text, listing, warn
from jaxtvp._fitting.model import Model
from jaxtvp._fitting.occupancy import rows_in_windows
from jaxtvp._fitting.settings import Shares
from jaxtvp._fitting.working import Working
from jaxtvp._inputs import Sample, Unidentified
from jaxtvp._runtime import on_host
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._working.fixed_point import constant_fits
from jaxtvp.core._working.losses import FAMILIES, Loss, check_loss, overdispersion
from jaxtvp.core._working.quantiles import sparsity, spreads

_SEPARATED = 1e-8  # the share of a regressor's information that is left where it separates
_FEWEST_BEYOND = 3  # rows that must be expected beyond a quantile
_FEWEST_VALUES = 10
_EVENTS = 5
_STRETCH = 10  # rows with no event that are worth a warning
_BLUR = 0.55  # the logistic law's scale at a standard deviation of 1


def require_suited(sample: Sample, family: str) -> None:
    """Refuse a response that the family cannot describe."""
    y, binary = np.where(sample.usable, sample.y, 0), family != "poisson"
    if len(odd := np.flatnonzero((y < 0) | (y > 1) & binary)):
        kind = "of 0 or 1, or a share between them" if binary else "that is not negative"
        raise ValueError(
            f"family={family!r} takes a response {kind}, but {sample.title!r} is {y[odd[0]]:g} at "
            f"row {label_text(sample.time[odd[0]])}. Recode it, or choose another family."
        )


class _OfLoss(Working):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        given, self._used = self.given, self.given.usable
        self._y = np.where(self._used, given.y, 0)
        with on_host():
            design = prepare("both", given.y, given.X, given.weights)
        self._x, self._basis = np.asarray(design.x) * self._used, np.asarray(design.basis)
        self._weights = np.where(self._used, given.weights / given.weights[self._used].mean(), 0)

    def _constant(self, loss: Loss, near: np.ndarray) -> np.ndarray:
        """The index of the constant fit, from a start `near` it."""
        with on_host():
            start = np.linalg.lstsq(self._x.T, near * self._used)[0][:, None]
            return constant_fits(loss, self._y, self._x, self._weights[None], start)[:, 0] @ self._x

    def _sample(self, response: Any, weights: Any) -> Sample:
        y = np.where(np.isnan(self.given.y), np.nan, response)
        return replace(self.given, y=y, weights=weights * self.given.weights, steady=True)


class Family(_OfLoss):
    """Fisher's scoring. The model estimates the errors' variance, so it allows overdispersion."""

    def __init__(self, model: Model, name: str) -> None:
        require_suited(model.sample, name)
        super().__init__(model)
        if not self._y.any() or (name != "poisson" and (self._y[self._used] == 1).all()):
            raise Unidentified(
                f"{self.given.title!r} is {self._y.max():g} on every row, so family={name!r} has "
                "no events to tell from the other rows."
            )
        self.name = name
        self._average = np.average(self._y, weights=self._weights)
        with on_host():
            self._events = self._used.sum() * float(self._loss.events(self._average))
        self._seen: Any = 1.0  # the share of the rows that a date's window could hold
        if model.settings.smoother.side == "past":
            at = self.given.at
            self._seen = np.bincount(at, self._used).cumsum()[at] / self._used.sum()
        near = np.log(self._y + self._average / 2) * (name == "poisson")
        self.start = self.guess = self._constant(self._loss, near)
        self.longest = self._loss.longest
        with on_host():
            information = self._loss.scoring(self._y, self.start)[1] * self._weights
        self.scale = max(information[self._used].mean() ** 0.5, 0.5)
        self._require_overlap(information / max(min(self._average, 1), information.mean()))
        spoken = "Poisson" if name == "poisson" else name
        self.note = f"The coefficients are those of a {spoken} model's index."

    @property
    def _loss(self) -> Loss:
        return FAMILIES[self.name]

    def _require_overlap(self, information: Any) -> None:
        half = np.linalg.inv(np.linalg.qr((self._x * self._weights**0.5).T, mode="r"))
        values, vectors = np.linalg.eigh(half.T @ (self._x * information) @ self._x.T @ half)
        if values[0] < _SEPARATED:
            sizes = abs(self._basis @ half @ vectors[:, values < _SEPARATED]).max(axis=1)
            sizes *= self.loads[self._used].std(axis=0)
            names = listing(map(repr, self.given.names[sizes > 1e-3 * sizes.max()]))
            raise Unidentified(
                f"The data have separation: some values of {names} predict {self.given.title!r} "
                "perfectly, so a coefficient would be infinite. Drop or merge those terms."
            )

    def mean(self, index: Any) -> Any:
        with on_host():
            return self._loss.mean(index)

    def regression(self, state: np.ndarray, share: float | None = None) -> Sample:
        y, loss = self._y, self._loss
        with on_host():
            if share is not None:
                events = np.minimum(share, self._seen) * self._events
                y = loss.tempered(y, loss.mean(self.start), events, share)
            response, weights = loss.working(y, state)
        if share is None and self.name == "poisson":  # as the negative binomial's variance has it
            weights = weights / (1 + weights * overdispersion(y[self._used], weights[self._used]))
        return self._sample(response, weights)

    def widened(self, h: Shares) -> Shares:
        """A run of events can pass for drift, so a window must expect a few for each term."""
        moving = np.isfinite(np.broadcast_to(h, len(self.given.varying))).sum()
        bulk = self._plain.settings.smoother.shape.bulk
        least = float(_EVENTS * (1 + moving) / self._events / (2 * bulk))
        return tuple(np.maximum(h, least).tolist()) if isinstance(h, tuple) else max(h, least)

    def review(self, labels: Sample, h: Shares) -> None:
        settings, outcomes = self._plain.settings, {"above 0": self._y > 0}
        rows = rows_in_windows(self.given, settings, np.min(h))
        outcomes |= {"below 1": self._y < 1} if self.name != "poisson" else {}
        for text, flags in outcomes.items():
            events = rows_in_windows(self.given, settings, np.min(h), flags)
            empty = self.on_dates((events == 0) & (rows >= _STRETCH))
            if empty.any():
                warn(
                    f"There are no events in the windows at {labels.runs_text(empty)}, where "
                    f"{self.given.response!r} is never {text}. The path there rests on half an "
                    "event's worth of belief in the constant fit. A wider window would not."
                )


class Quantile(_OfLoss):
    """A step on the check loss, with the errors' density in place of its curvature."""

    tolerance, _offset = 0.02, 0.0

    def __init__(self, model: Model, tau: float) -> None:
        super().__init__(model)
        used, self._tau = self._used, tau
        if (beyond := used.sum() * min(tau, 1 - tau)) < _FEWEST_BEYOND:
            raise Unidentified(
                f"Only {beyond:.1f} of the {used.sum():,} rows are expected beyond the quantile "
                f"{tau:g}. It takes {_FEWEST_BEYOND}: add rows, or choose one nearer to 0.5."
            )
        if len(np.unique(self._y[used])) < _FEWEST_VALUES:
            raise Unidentified(
                f"{self.given.title!r} takes under {_FEWEST_VALUES} values, and quantile= needs a "
                "continuous response. For events or counts, use family=."
            )
        centre = self.posterior_state(model) if model.enough else 0 * self._y
        resid, self._spread = (self._y - centre)[used], np.ones(len(used))
        with on_host():
            self._spread[used] = spreads(resid, self._x[:, used], self.given.at[used])
        self.guess = centre + self._spread * np.quantile(resid / self._spread[used], tau) * used
        self._measure(self.guess)
        self.start = self._constant(check_loss(tau, self._blur(1.0)), self.guess)
        self.note = f"The coefficients are those of the {tau:g} quantile of {self.given.response}."

    def posterior_state(self, model: Model) -> np.ndarray:
        """A path that takes up rows lies too near the median, which a farther level offsets."""
        if model.sample.steady:
            at, x = self.given.at[self._used], (self.loads * self.scale[:, None])[self._used]
            with on_host():
                leverage = np.mean(model.posterior(False).variance_at(at, x))
            tau = self._tau
            self._offset = np.clip(leverage * (tau - 0.5), -tau, 1 - tau) / 2
        return super().posterior_state(model)

    def _measure(self, state: np.ndarray) -> None:
        """The density at this state, and with it a row's standard error."""
        resid = ((self._y - state) / self._spread)[self._used]
        if not (inverse := sparsity(resid, self._tau)) > 1e-9 * abs(resid).max():
            raise Unidentified(
                f"Too many rows of {self.given.title!r} lie exactly on its {self._tau:g} quantile, "
                "as with counts or a perfect fit. quantile= needs a continuous response."
            )
        self._density = 1 / (inverse * self._spread)
        self.scale = self._density / (self._tau * (1 - self._tau)) ** 0.5
        self.longest = 2 / float(np.median(self.scale[self._used]))

    def _blur(self, rows: float) -> np.ndarray:
        """A standard error of the quantile of so many rows."""
        return _BLUR / self.scale / max(rows, 1) ** 0.5

    def _window_blur(self, share: float) -> np.ndarray:
        """That of a window, which vanishes as it comes to hold all the rows."""
        return self._blur(share * self._used.sum()) * max((1 - share) ** 0.5, 0.03)

    def begin(self, share: float) -> np.ndarray:
        if share <= 0.99:
            return super().begin(share)
        index = self.start
        for blur in np.geomspace(self._blur(1.0), self._window_blur(share), 5)[1:]:
            index = self._constant(check_loss(self._tau, blur), index)
        return index

    def regression(self, state: np.ndarray, share: float | None = None) -> Sample:
        """The model weighs rows by their information. The estimates keep to the check loss."""
        if share is None:
            tau, blur = self._tau + self._offset, self._blur(self._used.sum())
        else:
            tau, blur = self._tau, self._window_blur(share)
        with on_host():
            response, weights = check_loss(tau, blur, self._density).working(self._y, state)
        weights = weights / np.median(weights[self._used])
        return self._sample(response, weights**2 if share is None else weights)
