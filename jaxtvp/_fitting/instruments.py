"""The working regression of instruments: y less what the first stage leaves, on its fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtvp._base import listing
from jaxtvp._fitting.constants import estimates_of
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.model import Model
from jaxtvp._fitting.settings import Shares
from jaxtvp._fitting.working import Working
from jaxtvp._inputs import Sample
from jaxtvp.core._working.strength import WEAK, doubt_of, first_stage_strength, score_persistence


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
        given, used = self.given, self.given.usable
        self.stages, Z = stages, given.instruments.to_numpy()
        excluded, self._X = ~given.instruments.columns.isin(given.names), given.X.copy()
        own = Z[:, excluded] - Z[:, ~excluded] @ _slopes(
            Z[used][:, ~excluded], Z[used][:, excluded]
        )
        at, persistence = given.places.at[used] if given.places else np.flatnonzero(used), []
        self.terms = given.names[~given.names.isin(given.instruments.columns)]
        for stage, j in zip(stages, given.names.get_indexer(self.terms), strict=True):
            path = model.on_own_rows(stage.estimate()[0]).astype(float)
            usual = np.nanmean(path[used], axis=0)
            moves = np.nan_to_num(path - usual)[:, excluded]
            self._X[:, j] = Z @ usual + (own * moves).sum(axis=1)
            scores = (own * (moves + usual[excluded])).sum(axis=1) * stage.in_sample()[1]
            persistence.append(score_persistence(np.nan_to_num(scores[used]), at))
        self._excluded, self._persistence = excluded, persistence
        self.loads = np.where(used[:, None], given.X - self._X, 0)
        constant = _slopes(self._X[used], given.y[used])
        self.start = self.state = self.loads @ constant
        self.scale = 1 / max(
            (given.y - given.X @ constant)[used].std(), np.finfo(float).tiny ** 0.5
        )
        self._doubt = doubt_of(self._strength(stages).mean().min())
        names = (
            listing(list(map(str, a))) for a in (self.terms, given.instruments.columns[excluded])
        )
        self.note = "It is two-stage least squares, with {} instrumented by {}.".format(*names)

    def _strength(self, stages: Sequence[Estimates]) -> pd.DataFrame:
        own = self._excluded
        slopes = np.array([stage.estimate()[0][:, own] for stage in stages], float)
        covariances = np.array([stage.covariances()[:, own][..., own] for stage in stages], float)
        strength = first_stage_strength(slopes, covariances) / self._persistence
        return pd.DataFrame(strength, columns=self.terms)

    def strength_at(self, h: Shares) -> pd.DataFrame:
        """The instruments count only within their term's own window, if that is the narrower."""
        given, stages = self.given, []
        shares = dict(
            zip(given.names[given.varying], np.broadcast_to(h, len(given.varying)), strict=True)
        )
        for stage, term in zip(self.stages, self.terms, strict=True):
            most = np.where(self._excluded, shares.get(term, np.inf), np.inf)
            own = np.minimum(stage.h, most[stage.model.sample.varying])
            same = (own == stage.h).all()
            stages.append(stage if same else estimates_of(stage.model, tuple(own), stage.sample))
        return self._strength(stages)

    def widened(self, h: Shares) -> Shares:
        """With each endogenous term's window doubled until its instruments are strong in it."""
        names = self.given.names[self.given.varying]
        while (
            weak := names.isin(self.terms[self.strength_at(h).mean() < WEAK]) & np.isfinite(h)
        ).any():
            h = tuple(
                np.where(weak, np.where(np.less(h, 0.5), np.multiply(h, 2), np.inf), h).tolist()
            )
        return h

    def review(self, labels: Sample, h: Shares) -> None:
        self.strength = self.strength_at(h)

    def regression(self, state: np.ndarray, share: float | None = None) -> Sample:
        y = self.given.y - state
        return replace(self.given, y=y, X=self._X, instruments=None, doubt=self._doubt)


def _slopes(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    units = np.linalg.norm(X, axis=0).clip(np.finfo(float).tiny)
    return (np.linalg.lstsq(X / units, y)[0].T / units).T
