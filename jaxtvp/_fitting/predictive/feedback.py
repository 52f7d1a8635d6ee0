"""Feedback: errors that move with the regressors' later values, and so bias the slopes.

The bias (Stambaugh, 1999) grows as the window shrinks. The cure is Amihud and Hurvich's (2004):
take out of y the part that goes with the surprises in the regressors over the rows that y spans.
What is left is unrelated to the regressors at any date, so the rest of the package applies to it.
This runs once for a series, on the host, and compiles nothing.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxtvp._base import warn
from jaxtvp._fitting.host_statistics import autocorrelations, pseudo_inverse
from jaxtvp._fitting.predictive.loadings import Residuals, constant_loadings, moving_loadings
from jaxtvp._fitting.predictive.overlap import own_rows
from jaxtvp._fitting.predictive.surprises import Surprises, find_surprises, futures, random_terms
from jaxtvp._inputs import Sample

_DRAWS, _LONGEST_DRAW = 128, 1024  # of the simulation that finds the forecasts' bias
_RECENT = 20_000  # rows that are enough to notice feedback
# The standard deviations above its mean at which Wald's statistic has feedback removed, or noticed.
_REMOVED, _NOTICED = 3, 8
_WAVES = 3  # cosines, in which the regressors' autoregression may change
_MATERIAL = 0.25  # the least bias that is worth notice, in standard errors
_MOSTLY = 0.8  # the share of the rows that a correction must reach to need no warning
_BIAS_DOUBT = 0.6  # near a unit root, the error of a correction has this share of its square


class Feedback(NamedTuple):
    """The part of y that goes with the surprises."""

    terms: list[int]  # the regressors whose surprises are used
    share: float  # of the errors' variance, that they explain
    part: np.ndarray  # (T,): of y; NaN where the regressors' later values are not known
    covariance: np.ndarray  # (p, p): of the error that their forecasts pass on to every date
    unstable: list[tuple[np.ndarray, float]]  # that of each wave in it, with its cycles

    def removed_from(self, sample: Sample) -> Sample:
        """A row whose part is not known stays noisier than the others, and so weighs less."""
        weights = sample.weights * np.where(np.isnan(self.part), 1 - self.share, 1)
        return replace(sample, y=sample.y - np.nan_to_num(self.part), weights=weights)


class Diagnosis(NamedTuple):
    """What a horizon implies for a sample.

    The model of drift sees a slope move only as far as its loading was found to. The rest of that
    movement has the covariance `unseen_drift`.
    """

    feedback: Feedback | None = None  # None if chance would explain as much
    unseen_drift: np.ndarray | float = 0.0  # (p, p)
    own_lags: Sequence[int] = ()  # terms made of y's earlier values, whose bias stays
    failure: str = ""  # why feedback could not be measured on most rows


def diagnose(sample: Sample, horizon: int, seed: int) -> Diagnosis:
    """Regressors that are seen every few rows are taken as a table of those rows alone."""
    grid, horizon = own_rows(sample.complete, horizon)
    found = _diagnose(_part(sample, grid), horizon, seed)
    if found.failure:
        warn(found.failure)
    if not found.feedback:
        return found
    part = np.full(len(sample.y), np.nan)
    part[grid] = found.feedback.part
    return found._replace(feedback=found.feedback._replace(part=part))


def _part(sample: Sample, rows: slice) -> Sample:
    arrays = "y", "X", "weights", "complete"
    return replace(sample, **{name: getattr(sample, name)[rows] for name in arrays})


def _failure(sample: Sample, found: Surprises, horizon: int) -> str:
    advice = "Add rows, fill the regressors' gaps, or give a table of their own frequency."
    if not found.measured:
        return (
            "Feedback could not be measured, so any bias from it remains: too few rows have their "
            f"regressors' later values over the horizon. {advice}"
        ) * bool(sample.usable.any())
    share = found.rows.sum() / max(sample.usable[:-horizon].sum(), 1)
    return (
        f"Feedback could be measured on only {share:.0%} of the rows, so any bias from it remains "
        f"in the rest, which lack their regressors' later values over the horizon. {advice}"
    ) * bool(found.terms and share < _MOSTLY)


def _diagnose(sample: Sample, horizon: int, seed: int) -> Diagnosis:
    found = find_surprises(sample, random_terms(sample), horizon)
    failure = _failure(sample, found, horizon)
    if not found.terms:
        return Diagnosis(own_lags=found.own_lags, failure=failure)
    local = Residuals.of(sample, found, horizon)
    moves, variances = moving_loadings(local, horizon)
    loadings = moves + constant_loadings(local.less(moves), _REMOVED)
    # Only the loading on a regressor's mean moves with the slope, and a horizon of 1 has no mean.
    slopes, variances = found.slopes[..., 1:], variances.reshape(len(found.terms), -1)[:, 1:]
    unseen = np.einsum("aqm,qm,bqm->ab", slopes, variances, slopes)
    share = local.explained(loadings)
    feedback = _feedback(sample, found, loadings, share, horizon, seed) if share else None
    return Diagnosis(feedback, unseen, found.own_lags, failure)


def biased_terms(sample: Sample, horizon: int, windows: np.ndarray) -> dict[int, float]:
    """The persistent regressors whose feedback matters, each with its correlation.

    `windows` is the number of rows behind each coefficient's estimate.
    """
    grid, horizon = own_rows(sample.complete, horizon)
    sample, windows = _part(_part(sample, grid), slice(-_RECENT, None)), windows / (grid.step or 1)
    rho = {j: autocorrelations(sample.X[sample.usable, j], 1)[0] for j in random_terms(sample)}
    found = find_surprises(sample, [j for j in rho if rho[j] > 0.5], horizon)
    if not found.terms:
        return {}
    local = Residuals.of(sample, found, horizon)
    loadings = constant_loadings(local, _NOTICED)
    if not (share := local.explained(loadings)):
        return {}
    explained, biased = (found.values.reshape(loadings.shape) * loadings).sum(axis=1), {}
    for j, own in zip(found.terms, found.values[..., 0].T, strict=True):
        correlation = np.corrcoef(explained, own)[0, 1] * share**0.5
        # Kendall's bias over the slope's standard error, which a unit root takes to 1.5.
        size = min((1 + 3 * rho[j]) / np.sqrt(windows[j] * (1 - rho[j] ** 2)), 1.5)
        if abs(correlation) * size > _MATERIAL:
            biased[j] = float(correlation)
    return biased


def _feedback(
    sample: Sample, found: Surprises, loadings: np.ndarray, share: float, horizon: int, seed: int
) -> Feedback:
    """The forecasts behind the surprises have Stambaugh's bias too, which a simulation finds."""
    X = sample.X[found.rows]
    x, solver = X[:, found.terms] - X[:, found.terms].mean(axis=0), pseudo_inverse(X)
    explained = (found.values.reshape(loadings.shape) * loadings).sum(axis=1)
    bias = (x @ _forecast_bias(x, horizon, seed) * loadings).sum(axis=1)
    part, shift = np.full(len(found.rows), np.nan), solver @ bias
    part[found.rows] = explained + bias
    covariance = _passed_on(solver, explained, horizon) + _BIAS_DOUBT * np.outer(shift, shift)
    return Feedback(found.terms, share, part, covariance, _unstable(X, explained))


def _unstable(X: np.ndarray, part: np.ndarray) -> list[tuple[np.ndarray, float]]:
    """The slow waves in the surprises' slopes on X.

    They are chance if the regressors' autoregression is stable, and else belong to y's slopes. No
    sample of the usual length can tell which, so each counts as an error of half its square.
    """
    (rows, p), cycles = X.shape, np.arange(_WAVES + 1) / 2
    waves = 2**0.5 * np.cos(2 * np.pi * np.outer(np.arange(rows) / rows, cycles))
    amplitudes = pseudo_inverse((waves[:, :, None] * X[:, None]).reshape(rows, -1)) @ part
    return [
        (np.outer(a, a) / 2, k) for a, k in zip(amplitudes.reshape(-1, p), cycles, strict=True)
    ][1:]


def _forecast_bias(x: np.ndarray, horizon: int, seed: int) -> np.ndarray:
    """That of least squares of the futures on centred (T, q) x, if it is a first-order VAR."""
    slopes = pseudo_inverse(x[:-1]) @ x[1:]
    return _simulated_bias(x, slopes - _simulated_bias(x, slopes, 1, seed), horizon, seed)


def _simulated_bias(x: np.ndarray, slopes: np.ndarray, horizon: int, seed: int) -> np.ndarray:
    """It falls as 1 / T, so a long sample is simulated short."""
    length, q = min(len(x), max(_LONGEST_DRAW, 8 * horizon)), x.shape[1]
    slopes = slopes / max(abs(np.linalg.eigvals(slopes)).max(), 1)
    shocks = x[1:] - x[:-1] @ slopes
    picks = np.random.default_rng(seed).integers(len(shocks), size=(length + horizon, _DRAWS))
    paths = (shocks - shocks.mean(axis=0))[picks]
    paths[0] = x[0]
    for t in range(1, len(paths)):
        paths[t] += paths[t - 1] @ slopes
    powers = [np.eye(q)]
    for _ in range(horizon):
        powers.append(powers[-1] @ slopes)
    truth = futures(np.array(powers), horizon)[0].reshape(q, -1)
    own = paths[:length].swapaxes(0, 1)
    future = futures(paths, horizon)[:length].reshape(length, _DRAWS, -1).swapaxes(0, 1)
    surprises, centred = future - own @ truth, own - own.mean(axis=1, keepdims=True)
    # The second term has a mean of zero, and takes most of the draws' noise with it.
    usual = pseudo_inverse(own.reshape(-1, q)) @ surprises.reshape(_DRAWS * length, -1)
    return ((pseudo_inverse(centred) @ surprises).mean(axis=0) - usual) * length / len(x)


def _passed_on(solver: np.ndarray, part: np.ndarray, horizon: int) -> np.ndarray:
    """Hodrick's (1992) covariance of `solver @ part`, whose rows each add up `horizon` shocks."""
    total = np.pad(solver, ((0, 0), (horizon, horizon - 1))).cumsum(axis=1)
    squares = np.pad(part**2, (horizon // 2, (horizon - 1) // 2), "edge") / horizon
    pulls = total[:, horizon:] - total[:, :-horizon]
    return pulls * squares @ pulls.T
