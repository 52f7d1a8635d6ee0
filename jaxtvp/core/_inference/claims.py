"""What papers claim, from the joint posterior: averages over dates, and forecasts."""

from typing import Any

from jax import Array

from jaxtvp._engine import (
    convolve,
    dot,
    lagged,
    normal_quantile,
    padded,
    pick,
    ratio,
    recur,
    root,
    segment_sums,
    xp,
)
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._drift.sandwich import student_stretch

_MEMORY = 0.7  # the half-life of the latest variance, in roots of the number of dates
_INDEPENDENT = 20  # errors' worth, below which a sample cannot show that a path is steady
_ORIGINS = 256  # dates that are enough to see how far the paths move in so many steps


def weighted_sum(posterior: Posterior, weights: Array) -> tuple[Array, Array]:
    """The (k,) means and variances of `sum_t weights[t] b_t`."""
    observed, shares = posterior.observed, xp.stack([1 - posterior.share, posterior.share])
    low, high = segment_sums(shares * weights[None], posterior.knot, posterior.factor.shape[2])
    slow = (dot(posterior.factor, low + lagged(high, 1)) ** 2).sum(axis=1)
    # A date with no row shares the fast part of the one before.
    places = segment_sums(weights[None] * root(posterior.fast), observed.rank, len(weights))
    waves = xp.fft.rfft(places, observed.fourier_size)
    fast = (posterior.spectrum * (waves.real**2 + waves.imag**2)).sum(axis=1)
    if (steps := posterior.steps) is not None:
        later, chances = weights[::-1].cumsum()[::-1], xp.diff(steps.done, prepend=0)
        dated = (chances * (later[None] - dot(steps.done, weights)[:, None]) ** 2).sum(axis=1)
        slow += (dot(steps.factor, weights) ** 2).sum(axis=1) + dot(steps.sizes**2, dated)
    return dot(posterior.mean, weights), slow + dot(posterior.loadings**2, fast)


def movement(posterior: Posterior, weights: Array) -> Array:
    """(k,): the root mean square of each path about its average, in standard errors of that.

    It is infinite if the errors last so long that they could hide any movement.
    """
    mean, variance = weighted_sum(posterior, weights)
    squares = dot(posterior.variance + (posterior.mean - mean[:, None]) ** 2, weights)
    independent = posterior.observed.total / posterior.errors.autoregression.inflation[0]
    return xp.where(independent < _INDEPENDENT, xp.inf, root(ratio(squares, variance) - 1))


def drift_variance(posterior: Posterior, x: Any, steps: Any) -> Array:
    """(n,): that of `x' (b[T + steps] - b[T])`, for (n, p) x.

    It is a walk's, or else the paths' own mean square over so many steps, if that is more.
    """
    observed = posterior.observed
    walk = dot(dot(x, posterior.loadings) ** 2, posterior.rate) * steps
    reach = xp.clip(xp.round(steps), 1, xp.maximum(observed.total // 2, 1))[:, None]
    starts = (xp.linspace(0, 1, _ORIGINS)[None] * (observed.total - 1 - reach)).astype(xp.int32)
    path = observed.close(posterior.mean)
    moves = pick(path, starts + reach.astype(xp.int32)) - pick(path, starts)
    return xp.maximum(walk, ((moves * x.T[..., None]).sum(axis=0) ** 2).mean(axis=1))


def latest_variance(squares: Any, level: Any) -> Any:
    """From the (N,) squared errors so far; stretched, as Student's law is, for its own error."""
    weights = 2 ** (-xp.arange(len(squares))[::-1] / xp.maximum(_MEMORY * len(squares) ** 0.5, 8))
    kurtosis = xp.clip(ratio((squares**2).mean(), squares.mean() ** 2), 3, 12)
    dof = weights.sum() ** 2 / (weights**2).sum() * 2 / (kurtosis - 1)
    stretch = student_stretch(normal_quantile(level), xp.maximum(dof, 2))
    return dot(weights, squares) / weights.sum() * stretch**2


def carried_on(errors: Autoregression, last: Any, count: int) -> tuple[Any, Any]:
    """The first stream's autoregression over `count` more steps.

    The results are the (k, count) forecasts of (k, lags) series that follow it, and its impulse.
    """
    taps, lags = errors.taps[0], last.shape[1]
    shocks = padded(convolve(taps[None], last[:, None])[:, 0], 0, count)
    impulse = recur(taps, xp.eye(1, count, dtype=taps.dtype)[0])
    return recur(taps, shocks)[:, lags:], impulse
