"""Choose a width for each coefficient: that whose estimate is nearest to its posterior mean.

Given the others, one coefficient's estimate is a kernel regression on one regressor, so every
width of every coefficient can be tried at little cost. A few rounds of that settle the widths.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import (
    dot,
    in_turn,
    lagged,
    matvec,
    only_if,
    product_diagonal,
    ratio,
    running_max,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._drift.model import DriftModel
from jaxtvp.core._drift.observed import Observed
from jaxtvp.core._drift.posterior import (
    expected_errors,
    mean_over,
    posterior_mean,
    posterior_variance,
)
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.estimate import coefficients
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.separate import SeparateFit, separate_fit

_ROUNDS = 3
_STEPS_PER_DOUBLING = 2
# A coefficient is left constant unless letting it move gains this many times a constant's variance.
WORTH_MOVING = 2.0
_PERSISTENT = 4  # errors count as persistent past this ratio of long-run variance to variance
_INTERCEPTS = 5  # widths that are then tried for the intercept
_CLEARLY = 0.8  # one of them is taken if it cuts the expected error to this share


class Search(NamedTuple):
    """What was chosen among the (G,) `candidates`, the last of which is infinite."""

    chosen: Array  # (p,), in rows
    candidates: Array
    distances: Array  # (G, p): mean squares, from the posterior mean; NaN where too narrow


class _Partial(NamedTuple):
    """For each coefficient, (p, T), the regression on one regressor that estimates it."""

    z: Array
    y: Array


def choose_widths(smoother: Smoother, design: Design, model: DriftModel, fewest: Any = 0) -> Search:
    """Search for the widths, of which none may hold under `fewest` rows."""
    narrowest, partials = _narrowest(smoother, design, fewest), _given_the_means(design, model)
    for _ in range(_ROUNDS - 1):
        widths = _nearest(smoother, design, model, partials, narrowest).chosen
        partials = _given_the_fit(separate_fit(smoother, design, widths))
    search = _nearest(smoother, design, model, partials, narrowest)
    return search._replace(chosen=_try_intercepts(smoother, design, model, search))


@step("smoother", cost=Cost.LIGHT)
def _narrowest(smoother: Smoother, design: Design, fewest: Any) -> Array:
    """The (p,) least widths: each holds enough rows, and spans its regressor's longest flat run."""
    observed, (first, last) = Observed.of(design), design.extent
    x, places = observed.close(design.x), xp.arange(design.length, dtype=design.rows.dtype)[None]
    since = places - running_max(xp.where(x != lagged(x, 1), places, 0))
    flat = xp.where(design.constant == 0, observed.only(since).max(axis=1), 0)
    rows = xp.maximum(flat, smoother.unknowns(len(x))) + 2
    rows = xp.maximum(rows / smoother.shape.bulk, fewest / smoother.shape.radius)
    return rows * (last - first + 1) / design.observed


@step(cost=Cost.LIGHT)
def _given_the_means(design: Design, model: DriftModel) -> _Partial:
    """Each of the caller's regressors, and y less the others times their posterior means."""
    x = design.x + design.shifts[:, None] * design.ones_column[None]
    x /= xp.diagonal(design.basis)[:, None]
    mean = posterior_mean(design, model)
    return _Partial(x, design.residuals(matvec(x, mean))[None] + x * mean)


@step(cost=Cost.LIGHT)
def _given_the_fit(fit: SeparateFit) -> _Partial:
    """Each regressor less what the others, at their widths, can stand in for."""
    mixing, inverse = fit.design.restore(fit.mixing), fit.inverse[:, : len(fit.z)]
    z = ratio(matvec(mixing, matvec(inverse, fit.z)), product_diagonal(mixing, inverse))
    return _Partial(z, fit.resid[None] + z * fit.design.restore(fit.params))


@step("smoother", cost=Cost.SUMS)
def _nearest(
    smoother: Smoother, design: Design, model: DriftModel, partials: _Partial, narrowest: Array
) -> Search:
    """For each coefficient, the width at which its partial regression is nearest to its mean."""
    dtype, weights, mean = design.rows.dtype, design.weights, posterior_mean(design, model)
    steps = int(_STEPS_PER_DOUBLING * np.log2(max(design.length * smoother.shape.bulk / 3, 1)))
    shares = np.append(2.0 ** (np.arange(-steps, 1) / _STEPS_PER_DOUBLING), np.inf)
    candidates = xp.asarray(shares, dtype) * design.dates.astype(dtype)
    rows = weights > 0
    if smoother.side == "past":  # the first estimates are wild at any width
        rows &= xp.cumsum(rows, dtype=xp.int32) > 2 * smoother.unknowns(len(mean))

    def terms(z: Array, y: Array, weights: Array) -> Array:
        return xp.concatenate([z * z, z * y]) * weights[None]

    def solve(sums: Array) -> Array:
        zz, zy = xp.split(sums, 2, axis=1)
        share = ratio(zz[1], zz[2]) if smoother.degree else 0  # which takes out the local slope
        return ratio(zy[0] - share * zy[smoother.degree], zz[0] - share * zz[smoother.degree])

    def distance(width: Array) -> Array:
        window = smoother.window(width, design.length, 1, 2 * smoother.degree)
        return mean_over(rows, (window_sum(window, terms, [*partials, weights], solve) - mean) ** 2)

    distances = in_turn(distance, candidates)
    long_run = model.errors.spectrum(xp.zeros(1, dtype)) * mean_over(rows, model.noise[None])
    variance = ratio(long_run, dot(partials.z**2, model.weights))
    variance = xp.minimum(variance, mean_over(rows, posterior_variance(design, model)))
    moving = xp.isfinite(candidates)[:, None]
    allowed = (candidates[:, None] >= narrowest[None]) & xp.isfinite(distances) | ~moving
    penalty = xp.where(moving, WORTH_MOVING * variance[None], 0)
    losses = xp.where(allowed, distances + penalty, xp.inf)
    # An exact fit has no variance, and its distances are rounding.
    chosen = xp.where(variance > 0, candidates[::-1][xp.argmin(losses[::-1], axis=0)], xp.inf)
    return Search(chosen, candidates, xp.where(allowed, distances, xp.nan))


@step("smoother", cost=Cost.SUMS)
def _try_intercepts(smoother: Smoother, design: Design, model: DriftModel, search: Search) -> Array:
    """Under persistent errors, a quicker intercept may be worth its noise to the slopes.

    It takes out the slow swings that they would otherwise be fitted to. No search of one
    coefficient at a time can see that, so a few such fits are judged whole.
    """
    anchor, count = design.constant != 0, len(search.candidates)
    allowed = xp.isfinite(search.distances[:, xp.argmax(anchor)])
    tried = xp.linspace(xp.argmax(allowed), max(count - 4, 0), _INTERCEPTS).astype(xp.int32)
    tried = search.candidates[xp.maximum(tried, xp.argmax(allowed).astype(xp.int32))]

    def error(widths: Array) -> Array:
        params = coefficients(separate_fit(smoother, design, widths))
        return dot(*expected_errors(design, model, params))

    def best(chosen: Array) -> Array:
        every = xp.concatenate([chosen[None], xp.where(anchor[None], tried[:, None], chosen[None])])
        errors = in_turn(error, every)
        k = xp.argmin(errors)
        return xp.where(persistent & (errors[k] < _CLEARLY * errors[0]), every[k], chosen)

    long_run = model.errors.spectrum(xp.zeros(1, tried.dtype))[0] / model.errors.variance
    persistent = anchor.any() & (len(anchor) > 1) & (long_run > _PERSISTENT)
    return only_if(persistent, best, search.chosen)
