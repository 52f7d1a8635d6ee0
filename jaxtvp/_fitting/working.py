"""Fit what is not least squares by repeating a weighted regression of a working response."""

from abc import ABC, abstractmethod
from contextvars import copy_context
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxtvp._base import warn
from jaxtvp._fitting.constants import estimates_of
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.jumps import jump_paths
from jaxtvp._fitting.model import Model
from jaxtvp._fitting.settings import Shares
from jaxtvp._inputs import Sample
from jaxtvp._runtime import on_host
from jaxtvp.core._working.fixed_point import settle
from jaxtvp.core._working.losses import window_share

_ROUNDS = 8
_CLOSE = 0.1  # the change in the posterior's state, in a row's standard errors, that ends them
_SETTLED = 0.25  # the most that a path may still change by, in a window's standard errors


class Working(ABC):
    """A regression that depends on a state: one number a row, which is `loads @` its coefficients.

    The model is that of the regression at the posterior's mean, so it does not depend on the
    bandwidth. The estimates are those of the regression at their own state.
    """

    loads: np.ndarray  # (n, p), with zeros on the rows that are not usable
    start: np.ndarray  # (n,): the state of the constant fit
    guess: np.ndarray  # (n,): the one at which the model's rounds start
    scale: Any  # the inverse of a row's standard error, in the state's units
    longest = np.inf  # step of the state
    tolerance = 1e-6  # in a window's standard errors
    note: str  # a sentence on what the coefficients mean
    strength: Any = None  # of the instruments, (T, endogenous terms)

    def __init__(self, model: Model) -> None:
        self.given, self._plain = model.sample, model  # whose kind and settings all others have
        self.loads = np.where(self.given.usable[:, None], self.given.X, 0)

    @abstractmethod
    def regression(self, state: np.ndarray, share: float | None = None) -> Sample:
        """For a window with this `share` of the rows; or else for the model."""

    def mean(self, index: Any) -> Any:
        """From `x'b` to the response's scale."""
        return index

    def begin(self, share: float) -> np.ndarray:
        """The state at which a window's search starts."""
        return self.start if share > 0.99 else self._rounds[1]

    def widened(self, h: Shares) -> Shares:
        """A chosen bandwidth, or a wider one if the regression cannot be trusted at that."""
        return h

    def review(self, labels: Sample, h: Shares) -> None:  # noqa: B027
        """Find what the windows of this h cannot show."""

    def on_dates(self, flags: np.ndarray) -> np.ndarray:
        """The results' rows at whose date a usable row is flagged."""
        counts = np.bincount(self.given.at[flags & self.given.usable], minlength=self._plain.dates)
        return self._plain.to_rows(counts) > 0

    def posterior_state(self, model: Model) -> np.ndarray:
        path = model.to_rows(model.posterior(False).mean.T)
        return np.nansum(self.loads * model.on_own_rows(path), axis=1)

    @property
    def model(self) -> Model:
        return self._rounds[0]

    @cached_property
    def _rounds(self) -> tuple[Model, np.ndarray]:
        """The model, and the state of its posterior."""
        state = self.guess
        for done in range(_ROUNDS):
            model = self._plain.like(self.regression(state))
            if not model.enough:
                break
            step = (self.posterior_state(model) - state).clip(-self.longest, self.longest)
            state = state + step
            if done and np.mean((step * self.scale)[self.given.usable] ** 2) < _CLOSE**2:
                break
        return model, state

    def settled(self, model: Model, h: Shares, labels: Sample | None) -> tuple[Estimates, Any]:
        """The estimates beside the `model`'s jumps; and the dates at which they did not settle."""
        smoother, usable = model.settings.smoother, self.given.usable
        jumps = jump_paths(model)
        jumps = model.on_own_rows(jumps) if np.ndim(jumps) else jumps
        with on_host():
            share = float(window_share(np.asarray(h), smoother.shape.bulk, smoother.side))

        def estimates(state: np.ndarray, **settings: Any) -> Estimates:
            sample = self.regression(state, share)
            y = sample.y - (sample.X * jumps).sum(axis=1)
            sample = replace(sample, y=y, jumps=model.sample.jumps)
            return estimates_of(model.like(sample, **settings), h, labels)

        def update(state: np.ndarray) -> np.ndarray:
            params = estimates(state, dtype="float64", min_rows=0).estimate()[0]
            state = (self.loads * (model.on_own_rows(params) + jumps)).sum(axis=1)
            return np.where(np.isnan(state), self.start, state)

        start, outside = self.begin(share), copy_context()  # where a long fit is compiled
        scale = self.scale * np.sqrt(max(share * usable.sum(), 1))
        with on_host():
            limits = scale, self.tolerance, self.longest
            state, left = settle(lambda each: outside.run(update, each), start, *limits)
        lost, shown = self.on_dates(~(np.asarray(left) <= _SETTLED)), labels or self.given
        if lost.any():
            warn(
                f"The fit did not converge at {shown.runs_text(lost)}, so those dates are NaN, "
                "with `valid` False. The window has too little information there; widen it."
            )
        self.review(shown, h)
        return estimates(np.asarray(state)), lost
