"""The working regression of instruments: y less what the first stage leaves, on its fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtvp._base import listing
from jaxtvp._fitting.constants import estimates_of
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.host_statistics import least_squares
from jaxtvp._fitting.model import Model
from jaxtvp._fitting.settings import Shares
from jaxtvp._fitting.working import Working
from jaxtvp._inputs import Sample
from jaxtvp.core._working.strength import WEAK, doubt_of, first_stage_strength, score_persistence

_PEAK = 0.75  # about the weight of a window's own row, times the width of its bulk


def first_stages(model: Model) -> list[Model]:
    """That of each endogenous term, on the rows of the second stage."""
    sample, Z = model.sample, model.sample.instruments
    held = tuple(np.flatnonzero(Z.columns.isin(sample.names[list(sample.constant)])).tolist())
    shared = replace(sample, X=Z.to_numpy(), names=Z.columns, constant=held, instruments=None)
    return [
        model.like(replace(shared, y=np.where(sample.usable, x, np.nan), response=name))
        for name, x in zip(sample.names, sample.X.T, strict=True)
        if name not in Z.columns
    ]


class Instrumented(Working):
    """Only the instruments' own slopes move in the fitted regressors.

    Otherwise a drift in the first stage's other terms would serve as an instrument too.
    """

    def __init__(self, model: Model, stages: Sequence[Estimates]) -> None:
        super().__init__(model)
        given, used, Z = self.given, self.given.usable, self.given.instruments
        self.stages, self.terms = stages, given.names[~given.names.isin(Z.columns)]
        self._excluded = excluded = ~Z.columns.isin(given.names)
        z, w = Z.to_numpy()[:, excluded], Z.to_numpy()[:, ~excluded]
        self._own = z - w @ least_squares(w[used], z[used])
        parts = [(self._signal(each), np.nan_to_num(each.in_sample()[1])) for each in stages]
        scores = (np.nan_to_num(signal * resid)[used] for signal, resid in parts)
        self._persistence = [score_persistence(each, given.at[used]) for each in scores]
        self._strengths: dict[tuple[Shares, ...], pd.DataFrame] = {}
        strength, self._X = self.strength_at(np.inf), given.X.copy()
        for stage, part, (term, each) in zip(stages, parts, strength.items(), strict=True):
            self._X[:, given.names.get_loc(term)] = self._fitted(stage, *part, each.to_numpy())
        self.loads = np.where(used[:, None], given.X - self._X, 0)
        constant = least_squares(self._X[used], given.y[used])
        self.start = self.guess = self.loads @ constant
        self.scale = 1 / max((given.y - given.X @ constant)[used].std(), 1e-150)
        self._doubt = doubt_of(strength.mean().min())
        names = (listing(map(str, each)) for each in (self.terms, Z.columns[excluded]))
        self.note = "It is two-stage least squares, with {} instrumented by {}.".format(*names)

    def _signal(self, stage: Estimates) -> np.ndarray:
        """The instruments' part of its fit. Their mean slopes stand in where a window has none."""
        path = self._plain.on_own_rows(stage.estimate()[0]).astype(float)
        path = np.where(np.isnan(path), np.nanmean(path[self.given.usable], axis=0), path)
        return (self._own * path[:, self._excluded]).sum(axis=1)

    def _fitted(
        self, stage: Estimates, signal: np.ndarray, resid: np.ndarray, strength: np.ndarray
    ) -> np.ndarray:
        """An endogenous regressor's fit. With infinite windows, it is that of least squares.

        A slope is shrunk where it is mostly noise, which would pass for information. And a row's
        own error must not move its fit, which would bias the estimate towards least squares.
        """
        own, excluded, used = self._own, self._excluded, self.given.usable
        real = self._plain.on_own_rows(strength)
        real = 1 - 1 / np.fmax(np.nan_to_num(real, nan=np.inf), 1.01)
        kept = real / real[used].max()
        h = np.full(len(excluded), np.inf)
        h[stage.model.sample.varying] = stage.h
        spent = np.maximum(_PEAK / (self._plain.settings.smoother.shape.bulk * h[excluded]) - 1, 0)
        leverage = np.minimum(own**2 / (own[used] ** 2).sum(axis=0) @ spent, 0.5)
        signal = signal - leverage / (1 - leverage) * resid
        first = stage.model.sample
        X = np.column_stack([first.X[:, ~excluded], kept * signal])
        first = replace(first, X=X, names=pd.RangeIndex(X.shape[1]), constant=())
        return X @ estimates_of(stage.model.like(first), np.inf).least_squares()

    def strength_at(self, h: Shares) -> pd.DataFrame:
        """The instruments count only within their term's own window, if that is the narrower."""
        given, stages, own = self.given, [], self._excluded
        shares = np.full(len(given.names), np.inf)
        shares[given.varying] = h
        for stage, share in zip(self.stages, shares[given.names.isin(self.terms)], strict=True):
            most = np.where(own, share, np.inf)[stage.model.sample.varying]
            if (most < stage.h).any():
                stage = estimates_of(stage.model, tuple(np.minimum(stage.h, most)), stage.sample)
            stages.append(stage)
        if (key := tuple(each.h for each in stages)) not in self._strengths:
            slopes = np.array([each.estimate()[0][:, own] for each in stages], float)
            covariances = np.array([each.covariances()[:, own][..., own] for each in stages], float)
            strength = first_stage_strength(slopes, covariances) / self._persistence
            self._strengths[key] = pd.DataFrame(strength, columns=self.terms)
        return self._strengths[key]

    def widened(self, h: Shares) -> Shares:
        """With each endogenous term's window doubled until its instruments are strong in it."""
        names = self.given.names[self.given.varying]
        while True:
            weak = names.isin(self.terms[self.strength_at(h).mean() < WEAK]) & np.isfinite(h)
            if not weak.any():
                return h
            doubled = np.where(np.less(h, 0.5), np.multiply(h, 2), np.inf)
            h = tuple(np.where(weak, doubled, h).tolist())

    def begin(self, share: float) -> np.ndarray:
        """The fixed point is that of a linear map, so it needs no start from the model."""
        return self.start

    def review(self, labels: Sample, h: Shares) -> None:
        self.strength = self.strength_at(h)

    def regression(self, state: np.ndarray, share: float | None = None) -> Sample:
        y = self.given.y - state
        return replace(self.given, y=y, X=self._X, instruments=None, doubt=self._doubt)
