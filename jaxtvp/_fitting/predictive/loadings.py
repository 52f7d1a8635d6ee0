"""The loadings of feedback: the errors' slopes on the surprises in the regressors.

A response that adds up n returns holds each later x times that date's slope. So if the slope
moves, the loading on the surprise in x's mean moves with it. Left in the errors, that part cancels
the drift in y's changes from row to row, which is where a model of persistent errors looks for it.
The other loadings move if the strength of the feedback does.
"""

from typing import NamedTuple

import numpy as np

from jaxtvp._fitting.host_statistics import autocorrelations, pseudo_inverse, residuals
from jaxtvp._fitting.predictive.surprises import Surprises
from jaxtvp._inputs import Sample

_BINS, _COSINES = 128, 32  # a loading's path is a sum of cosines, over bins of rows
_POOLED = 0.2  # the share of the bins behind each one's variance
_WALKS = np.geomspace(1, 1e4, 17)  # its prior variances, over the least that a sample can show
_MOVES = 1.0  # the log of the Bayes factor past which a lone loading is taken to move


class Residuals(NamedTuple):
    """Those of y, and then of the k surprises, on X within each short run of rows.

    Short runs take the drift out. Overlapping rows repeat each other, so slopes are estimated
    from the quasi-differences.
    """

    levels: np.ndarray  # (n, 1 + k)
    differences: np.ndarray  # (n - 1, 1 + k)

    @staticmethod
    def of(sample: Sample, found: Surprises, horizon: int) -> "Residuals":
        X = sample.X[found.rows]
        both = np.column_stack([sample.y[found.rows], found.values.reshape(len(X), -1)])
        levels = _within_runs(X, both, horizon)
        rho = max(autocorrelations(residuals(levels[:, 1:], levels[:, 0]), 1)[0], 0)
        X, both = (each[1:] - rho * each[:-1] for each in (X, both))
        return Residuals(levels, _within_runs(X, both, horizon))

    def less(self, loadings: np.ndarray) -> "Residuals":
        """With the part of y that these (n, k) loadings explain taken out."""
        levels, differences = self.levels.copy(), self.differences.copy()
        levels[:, 0] -= (levels[:, 1:] * loadings).sum(axis=1)
        differences[:, 0] -= (differences[:, 1:] * loadings[1:]).sum(axis=1)
        return Residuals(levels, differences)

    def explained(self, loadings: np.ndarray) -> float:
        """The share of the errors' variance that (n, k) loadings account for."""
        before, after = (np.square(each.levels[:, 0]).sum() for each in (self, self.less(loadings)))
        return float(np.clip(1 - after / before, 0, 0.99))


def _within_runs(X: np.ndarray, columns: np.ndarray, horizon: int) -> np.ndarray:
    rows = len(X)
    count = max(rows // max(40, 8 * X.shape[1], 4 * horizon), 1)
    X, columns = (
        np.pad(each, ((0, -rows % count), (0, 0))).reshape(count, -1, each.shape[1])
        for each in (X, columns)
    )
    return residuals(X, columns).reshape(-1, columns.shape[2])[:rows]


def constant_loadings(found: Residuals, clear: float) -> np.ndarray:
    """(n, k); zero unless Wald's statistic is `clear` standard deviations above its mean."""
    errors, surprises = found.differences[:, 0], found.differences[:, 1:]
    solver = pseudo_inverse(surprises)
    loadings = solver @ errors
    scores = solver * (errors - surprises @ loadings)
    wald = np.square(loadings @ pseudo_inverse(scores.T)).sum()
    chance = len(loadings) + clear * np.sqrt(2 * len(loadings))
    part = found.levels[:, 1:] @ loadings
    agreement, factor = found.levels[:, 0] @ part, 0.0
    if wald > chance and agreement > 0:
        # The last factor keeps slopes that suit the differences alone from adding noise to y.
        factor = (1 - (chance / wald) ** 4) * min(2 * agreement / (part @ part), 1)
    return np.broadcast_to(factor * loadings, found.levels[:, 1:].shape)


def moving_loadings(found: Residuals, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """How the loadings depart from their means, (n, k), and the mean squared error of that, (k,).

    The column with the most evidence goes first, lest its movement pass for another's. A path
    without enough evidence is left at zero, and so counts towards the error.
    """
    surprises = found.differences[:, 1:]
    errors = residuals(surprises, found.differences[:, 0])
    paths, variances = np.zeros(surprises.shape), np.zeros(surprises.shape[1])
    left = np.flatnonzero((surprises.T * errors).any(axis=1)).tolist()
    while left:
        walks = {j: _walk(errors, surprises[:, j], errors, horizon) for j in left}
        best = max(left, key=lambda j: walks[j].evidence)
        if walks[best].evidence < _MOVES + np.log(len(variances)):
            variances[left] = [walks[j].variance + np.mean(walks[j].path ** 2) for j in left]
            break
        # The evidence was weighed as if all were noise. The path can do with what it leaves.
        own = surprises[:, best]
        _, paths[:, best], variances[best] = _walk(
            errors, own, errors - own * walks[best].path, horizon
        )
        errors = errors - own * paths[:, best]
        left.remove(best)
    return np.vstack([paths[:1], paths]), variances


class _Walk(NamedTuple):
    """The posterior of a slope's departures from its mean."""

    evidence: float  # the log of the Bayes factor against a constant slope
    path: np.ndarray  # the mean, on each row
    variance: float  # averaged over the rows


def _walk(y: np.ndarray, x: np.ndarray, noise: np.ndarray, horizon: int) -> _Walk:
    """For y on x, if the slope is a random walk of unknown size and the errors are like `noise`.

    Such a walk is a sum of cosines whose amplitudes fall as 1 / k. Their scores are taken as
    normal, with a sandwich covariance that allows for the overlap.
    """
    rows = len(y)
    edges = np.linspace(0, rows, min(rows, _BINS) + 1).astype(int)
    middles = (edges[1:] + edges[:-1] - 1) / 2
    scores, information, squares = (
        np.add.reduceat(each, edges[:-1]) for each in (x * y, x**2, (x * noise) ** 2)
    )
    near = np.ones(int(_POOLED * len(middles)) | 1)
    squares, nearby = (np.convolve(each, near, "same") for each in (squares, information))
    squares *= information / np.where(nearby > 0, nearby, 1)
    k = np.arange(1, np.clip(rows // max(4 * horizon, 20), 2, _COSINES) + 1)
    basis = np.cos(np.pi * np.outer((middles + 0.5) / rows, k)) / k
    basis -= information @ basis / information.sum()
    repeats = 1 + 2 * autocorrelations(x, horizon) @ autocorrelations(noise, horizon)
    covariance = max(repeats, 1) * (basis.T * squares) @ basis
    covariance += 1e-10 * covariance.trace() * np.eye(len(k))
    white = np.linalg.inv(np.linalg.cholesky(covariance))

    # In these directions, each z is its `gain` times one amplitude, plus standard normal noise.
    left, gain, right = np.linalg.svd(white @ (basis.T * information) @ basis)
    z, basis = left.T @ white @ basis.T @ scores, basis @ right.T
    prior = _WALKS[:, None] / gain[0] ** 2
    variances = prior / (1 + prior * gain**2)
    means = variances * gain * z
    logs = (np.log(variances / prior) + means * gain * z).sum(axis=1) / 2
    total = np.logaddexp.reduce(logs)
    weights, paths = np.exp(logs - total), means @ basis.T
    path = weights @ paths
    variance = (weights @ (variances @ basis.T**2 + (paths - path) ** 2)).mean()
    return _Walk(total - np.log(len(logs)), np.interp(np.arange(rows), middles, path), variance)
