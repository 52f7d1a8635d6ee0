"""Feedback: errors that move with the regressors' later values, and so bias the slopes.

The bias (Stambaugh, 1999) grows as the window shrinks. The cure is Amihud and Hurvich's (2004):
take out of y the part that goes with the surprises in the regressors over the rows that y spans.
What is left is unrelated to the regressors at any date, so the rest of the package applies to it.
This runs once for a series, on the host, and compiles nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxtvp._inputs import Sample

_EXACT = 1e-9  # the share of a variance below which only rounding is left
_OWN_LAG = 1e-4  # a regressor whose future leaves this share of the errors is the response's lag
_DRAWS, _LONGEST_DRAW = 128, 1024
_RECENT = 20_000  # rows that are enough to notice feedback
# The standard deviations above its mean at which Wald's statistic has feedback removed, or noticed.
_REMOVED, _NOTICED = 3, 8
_MATERIAL = 0.25  # the least bias that is worth notice, in standard errors
_BIAS_DOUBT = 0.6  # near a unit root, the error of a correction has this share of its square


class Feedback(NamedTuple):
    """What was found in a sample."""

    terms: list[int]  # the regressors whose surprises are used
    share: float  # of the errors' variance, that they explain
    part: np.ndarray  # (T,): of y; NaN where the regressors' later values are not known
    covariance: np.ndarray  # (p, p): of the error that their forecasts pass on to every date

    def removed_from(self, sample: Sample) -> Sample:
        """A row whose part is not known stays noisier than the others, and so weighs less."""
        weights = sample.weights * np.where(np.isnan(self.part), 1 - self.share, 1)
        return replace(sample, y=sample.y - np.nan_to_num(self.part), weights=weights)


class _Surprises(NamedTuple):
    """On the n `rows` whose future is known: what a whole-sample forecast misses of it."""

    rows: np.ndarray
    terms: list[int]
    values: np.ndarray  # (n, k): one column for each term, or two if the horizon is over 1


def find_feedback(sample: Sample, horizon: int, seed: int) -> Feedback | None:
    """None unless the surprises explain more of the errors than chance would."""
    if not (found := _surprises(sample, _random_terms(sample), horizon)):
        return None
    rows, terms, surprises = found
    X = sample.X[rows]
    loadings, share = _loadings(sample.y[rows], X, surprises, horizon, _REMOVED)
    if not share:
        return None
    # The whole sample's forecasts of the regressors have the same bias, which a simulation finds.
    x, solver = X[:, terms] - X[:, terms].mean(axis=0), least_squares(X)
    bias = x @ _forecast_bias(x, horizon, seed) @ loadings
    part, shift = np.full(len(rows), np.nan), solver @ bias
    part[rows] = surprises @ loadings + bias
    covariance = _passed_on(solver, surprises @ loadings, horizon)
    return Feedback(terms, share, part, covariance + _BIAS_DOUBT * np.outer(shift, shift))


def biased_terms(sample: Sample, horizon: int, windows: np.ndarray) -> dict[int, float]:
    """The persistent regressors whose feedback matters, each with its correlation.

    `windows` is the number of rows behind each coefficient's estimate.
    """
    recent = {name: getattr(sample, name)[-_RECENT:] for name in ("y", "X", "weights", "complete")}
    sample = replace(sample, **recent)
    rho = {j: _autocorrelation(sample.X[sample.usable, j]) for j in _random_terms(sample)}
    if not (found := _surprises(sample, [j for j in rho if rho[j] > 0.5], horizon)):
        return {}
    rows, terms, surprises = found
    loadings, share = _loadings(sample.y[rows], sample.X[rows], surprises, horizon, _NOTICED)
    biased = {}
    for j, own in zip(terms, np.split(surprises, len(terms), axis=1), strict=True) if share else ():
        correlation = np.corrcoef(surprises @ loadings, own[:, 0])[0, 1] * share**0.5
        # Kendall's bias over the slope's standard error, which a unit root takes to 1.5.
        size = min((1 + 3 * rho[j]) / np.sqrt(windows[j] * (1 - rho[j] ** 2)), 1.5)
        if abs(correlation) * size > _MATERIAL:
            biased[j] = float(correlation)
    return biased


def _surprises(sample: Sample, terms: list[int], horizon: int) -> _Surprises | None:
    if not terms:
        return None
    futures = _futures(sample.X[:, terms], horizon)
    rows = sample.usable & np.isfinite(futures).all(axis=(1, 2))
    if rows.sum() < 4 * (sample.X.shape[1] + futures[0].size) + horizon:
        return None
    X, y, futures = sample.X[rows], sample.y[rows], futures[rows]
    solver = least_squares(X)
    surprises = futures - np.tensordot(X, np.tensordot(solver, futures, 1), 1)
    surprises *= surprises.var(axis=0) > _EXACT * futures.var(axis=0)
    if not (kept := _informative(y - X @ (solver @ y), surprises)).any():
        return None
    return _Surprises(
        rows, np.compress(kept, terms).tolist(), surprises[:, kept].reshape(len(y), -1)
    )


def _random_terms(sample: Sample) -> list[int]:
    """All but constants and dummies."""
    X = sample.X[sample.usable]
    between = (X.min(axis=0, initial=np.inf) < X) & (X.max(axis=0, initial=-np.inf) > X)
    return np.flatnonzero(between.any(axis=0)).tolist()


def _futures(x: np.ndarray, horizon: int) -> np.ndarray:
    """For (T, ...) series: the value `horizon` rows on, and the mean of those on the way, if any.

    If x is a first-order autoregression, the surprises in those two span both the sum of its
    shocks and what they add to the later rows' expected y. They are on a new last axis.
    """
    ahead = np.concatenate([x, np.full((horizon, *x.shape[1:]), np.nan)])
    if horizon == 1:
        return ahead[1:, ..., None]
    sums, counts = (
        total[horizon - 1 : -1] - total[:-horizon]
        for total in (np.nancumsum(ahead, axis=0), np.isfinite(ahead).cumsum(axis=0))
    )
    means = sums / np.where(counts >= 0.75 * (horizon - 1), counts, np.nan)
    return np.stack([ahead[horizon:], means], axis=-1)


def least_squares(X: np.ndarray) -> np.ndarray:
    """Least squares on (..., T, p) regressors of any units, as a (..., p, T) matrix."""
    size = abs(X).max(axis=-2, keepdims=True)
    size[size == 0] = 1
    return np.linalg.pinv(X / size, 1e-11) / size.swapaxes(-1, -2)


def _informative(errors: np.ndarray, surprises: np.ndarray) -> np.ndarray:
    """Not a trend, which has no surprises, nor the response's lag, whose surprise is the error."""
    own = surprises.swapaxes(0, 1)
    left = errors - (own @ (least_squares(own) @ errors)[..., None])[..., 0]
    return own.any(axis=(1, 2)) & ((left**2).sum(axis=1) > _OWN_LAG * (errors**2).sum())


def _within_blocks(X: np.ndarray, columns: np.ndarray, horizon: int) -> np.ndarray:
    """The columns' residuals on X in each short run of rows, which takes drift out of them."""
    rows = len(X)
    count = max(rows // max(40, 8 * X.shape[1], 4 * horizon), 1)
    X, columns = (
        np.pad(each, ((0, -rows % count), (0, 0))).reshape(count, -1, each.shape[1])
        for each in (X, columns)
    )
    return (columns - X @ (least_squares(X) @ columns)).reshape(-1, columns.shape[2])[:rows]


def _autocorrelation(series: np.ndarray) -> float:
    series = series - series.mean()
    return series[1:] @ series[:-1] / max(series @ series, np.finfo(float).tiny)


def _loadings(
    y: np.ndarray, X: np.ndarray, surprises: np.ndarray, horizon: int, clear: float
) -> tuple[np.ndarray, float]:
    """The errors' slopes on the surprises, zero if they are not clear, and the share explained.

    Overlapping rows repeat each other, so the slopes come from quasi-differences.
    """
    both = np.column_stack([y, surprises])
    levels = _within_blocks(X, both, horizon)
    errors, controls = levels[:, 0], levels[:, 1:]
    rho = max(_autocorrelation(errors - controls @ (least_squares(controls) @ errors)), 0)
    white = _within_blocks(X[1:] - rho * X[:-1], both[1:] - rho * both[:-1], horizon)
    solver = least_squares(white[:, 1:])
    loadings = solver @ white[:, 0]
    scores = solver * (white[:, 0] - white[:, 1:] @ loadings)
    wald = np.square(loadings @ least_squares(scores.T)).sum()
    chance = len(loadings) + clear * np.sqrt(2 * len(loadings))
    part = controls @ loadings
    if not (wald > chance and errors @ part > 0):
        return 0 * loadings, 0.0
    # The last factor keeps slopes that suit the differences alone from adding noise to y.
    factor = (1 - (chance / wald) ** 4) * min(2 * (errors @ part) / (part @ part), 1)
    share = 1 - np.square(errors - factor * part).sum() / (errors @ errors)
    return factor * loadings, float(np.clip(share, 0, 0.99))


def _forecast_bias(x: np.ndarray, horizon: int, seed: int) -> np.ndarray:
    """That of least squares of the futures on centred (T, q) x, if it is a first-order VAR."""
    slopes = least_squares(x[:-1]) @ x[1:]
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
    truth = _futures(np.array(powers), horizon)[0].reshape(q, -1)
    own = paths[:length].swapaxes(0, 1)
    futures = _futures(paths, horizon)[:length].reshape(length, _DRAWS, -1).swapaxes(0, 1)
    surprises, centred = futures - own @ truth, own - own.mean(axis=1, keepdims=True)
    # The second term has a mean of zero, and takes most of the draws' noise with it.
    usual = least_squares(own.reshape(-1, q)) @ surprises.reshape(_DRAWS * length, -1)
    return ((least_squares(centred) @ surprises).mean(axis=0) - usual) * length / len(x)


def _passed_on(solver: np.ndarray, part: np.ndarray, horizon: int) -> np.ndarray:
    """Hodrick's (1992) covariance of `solver @ part`, whose rows each add up `horizon` shocks."""
    total = np.pad(solver, ((0, 0), (horizon, horizon - 1))).cumsum(axis=1)
    squares = np.pad(part**2, (horizon // 2, (horizon - 1) // 2), "edge") / horizon
    pulls = total[:, horizon:] - total[:, :-horizon]
    return pulls * squares @ pulls.T
