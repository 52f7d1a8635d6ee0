"""Averages and functions of the paths, with their intervals.

They rest on the posterior that knows the caller's origins, and so do not depend on the bandwidth.
"""

from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from jaxtvp._engine import normal_quantile
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.settings import Settings
from jaxtvp._runtime import on_host
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._inference.claims import movement, weighted_sum
from jaxtvp.core._inference.drift_band import doubted_size, holding

# From (n, T, p) paths to (n, T) values, and to the (n, T) denominators behind them.
Function = Callable[[np.ndarray], tuple[np.ndarray, list[np.ndarray]]]
_DRAWS, _FEWEST_DRAWS = 2000, 200  # behind the interval of a function that is not linear
_CHANGE_STRETCH = 1.1  # for the doubt in a path's size, which shrinks a change towards none
_HELD, _AT_ONCE = 2**26, 2**21  # values


class Claims(NamedTuple):
    """Four (k,) columns of a table. A ratio whose denominator may be zero has infinite limits."""

    estimate: Any
    lower: Any
    upper: Any
    pvalue: Any  # against zero


def linear_claims(
    estimates: Estimates, weights: np.ndarray, multipliers: np.ndarray, added: float, level: float
) -> Claims:
    """For the sums over the rows, with (T,) weights, of (k, p) combinations of the coefficients."""
    with on_host():
        posterior = _posterior(estimates, weights).combined(multipliers)
        totals = estimates.model.totals(weights)
        total, variance = weighted_sum(posterior, totals)
        # What cannot move has no change. Its rounding would otherwise pass for a finding.
        rounding = (100 * np.finfo(posterior.mean.dtype).eps) ** 2 * posterior.variance.max(axis=1)
        still = _is_change(weights) & (variance <= rounding)
        mean = np.where(still, 0, total + added * weights.sum())
        sd = np.where(still, 0, np.sqrt(variance))
        sizes, radius = abs(mean) / sd, normal_quantile(level) * sd
    pvalue = [2 * NormalDist().cdf(-each) for each in sizes.tolist()]
    return Claims(mean, mean - radius, mean + radius, np.array(pvalue))


def _is_change(weights: np.ndarray) -> bool:
    return bool(np.any(weights < 0))


def _posterior(estimates: Estimates, weights: Any = 1.0) -> Posterior:
    """That for a sum over the rows with these weights.

    No sample shows that a path is exactly constant, so no claim about a change rests on that.
    """
    posterior = estimates.model.posterior(True)
    with on_host():
        return posterior.given_movement(_CHANGE_STRETCH) if _is_change(weights) else posterior


def movements(estimates: Estimates, weights: np.ndarray) -> np.ndarray:
    with on_host():
        posterior = _posterior(estimates)
        return np.asarray(movement(posterior, estimates.model.totals(weights)))


def path_draws(estimates: Estimates, count: int, weights: Any = 1.0) -> Iterator[np.ndarray]:
    """Joint draws, some (n, T, p) at a time. More draws start with the same ones."""
    posterior, model = _posterior(estimates, weights), estimates.model
    rng = np.random.default_rng(estimates.settings.seed)
    size = max(_AT_ONCE // posterior.draw_size, 1)
    for done in range(0, count, size):
        normals = rng.standard_normal((min(size, count - done), posterior.draw_size))
        with on_host():
            paths = np.asarray(posterior.mean + posterior.deviation(normals))
        yield model.to_rows(np.moveaxis(paths, 2, 0)).swapaxes(0, 1)


class Drawn(NamedTuple):
    """A function of the paths, in each draw."""

    values: np.ndarray  # (n, T)
    unbounded: np.ndarray  # (T,): where a denominator's own interval holds zero

    @staticmethod
    def of(estimates: Estimates, function: Function, level: float, weights: Any) -> "Drawn":
        rows = len(estimates.sample.y)
        count, parts, positive = int(np.clip(_HELD // rows, _FEWEST_DRAWS, _DRAWS)), [], 0
        for paths in path_draws(estimates, count, weights):
            values, denominators = function(paths)
            parts.append(values)
            positive = positive + (np.reshape(denominators, (-1, len(paths), rows)) > 0).sum(axis=1)
        doubtful = abs(np.divide(positive, count) - 0.5) < level / 2
        return Drawn(np.concatenate(parts), doubtful.any(axis=0))

    def claim(self, weights: np.ndarray, level: float) -> Claims:
        used = weights != 0
        sums = self.values[:, used] @ weights[used]
        middle, lower, upper = np.quantile(sums, [[0.5], [(1 - level) / 2], [(1 + level) / 2]])
        if self.unbounded[used].any():
            return Claims(middle, [-np.inf], [np.inf], [np.nan])
        beyond = min((sums <= 0).sum(), (sums >= 0).sum()) + 0 * middle  # NaN where that is
        return Claims(middle, lower, upper, np.minimum(2 * (beyond + 1) / (len(sums) + 1), 1))

    def band(
        self, settings: Settings, estimate: np.ndarray, level: float, whole: bool
    ) -> np.ndarray:
        """The (2, T) limits around an estimate; for the `whole` path, stretched to hold it."""
        tail = (1 - level) / 2
        middle, lower, upper = np.quantile(self.values, [0.5, tail, 1 - tail], axis=0)
        with on_host():
            if whole:
                far = self.values - middle
                far = np.nan_to_num(np.maximum(far / (upper - middle), far / (lower - middle)))
                worst = far[:, np.isfinite(estimate) & ~self.unbounded].max(axis=1, initial=1)
                normals = np.random.default_rng([settings.seed, 1]).normal(size=len(worst))
                stretch = np.quantile(worst * doubted_size(normals), level)
                lower, upper = middle + stretch * (np.array([lower, upper]) - middle)
            limits = np.array(holding(settings.smoother.side, estimate, lower, upper))
        return np.where(self.unbounded, np.array([[-np.inf], [np.inf]]) + 0 * estimate, limits)
