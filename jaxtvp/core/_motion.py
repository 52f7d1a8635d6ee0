"""How the coefficients move: each as a smooth trend plus a random walk, measured on a pilot fit."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxtvp._engine import States, diagonal, kalman_filter, matvec, ratio, window_sum
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import Fit, leverage
from jaxtvp.core._kernels import Smoother

PILOT = Smoother()
_MOST_STEPS = 2048  # the filter sees a longer sample in bins of rows
_TREND_DEGREE = 4
_TREND_SIZES = (0, 3, 10, 30, 100)  # equally likely, in standard errors of a constant coefficient


class Motion(NamedTuple):
    """What the drift band needs to know of the data, whatever the bandwidth."""

    increments: Array  # (p, p): the covariance Q of the walk's steps, in the design's units
    doubt: Array  # (p,): the posterior variance of each step variance, over its squared mean
    trend: Array  # (p, T)
    noise: Array  # (T,): the local variance of a row of weight 1
    influence: Array  # (p, T): up to scale, each row's share in each coefficient's variance


def pilot_width(observed: Any, p: int) -> Any:
    """The rate that suits a random walk, with some rows more for each coefficient."""
    return observed**0.5 + 3 * p


@jax.jit
def measure_motion(design: Design, pilot: Fit, width: Array) -> Motion:
    """Measure one coefficient at a time, with the others partialled out by the `pilot`."""
    weights, resid = design.weights, design.residuals(pilot.fitted)
    seen = weights > 0
    kept = jnp.where(seen, jnp.maximum(1 - leverage(PILOT, design, pilot), 0), 0)
    noise = window_sum(
        PILOT.window(2 * width, design.length, 1, 0),
        lambda z: z,
        [jnp.stack([weights * resid**2, kept])],
        lambda sums: ratio(sums[0, 0], sums[0, 1]),
    )

    # By Frisch and Waugh, `resid + partial * params` is `partial * b_t` plus noise.
    direction = matvec(pilot.inverse, design.x)
    partial = ratio(direction, diagonal(pilot.inverse))
    trust = ratio(weights, noise)[None]
    precision, pull = trust * partial**2, trust * partial * resid[None]
    dispersion = _dispersion(precision, pull, kept)[:, None]
    evidence = ratio(precision, dispersion), ratio(pull + precision * pilot.params, dispersion)
    variance, doubt, trend = lax.map(lambda each: _walk_and_trend(design, *each), evidence)

    # The walks are taken to be correlated as the pilot's steps are.
    moved = (pilot.valid & seen)[1:] & pilot.valid[:-1]
    steps = jnp.where(moved[None], jnp.diff(pilot.params), 0)
    together = jnp.matmul(steps, steps.T, precision="highest")
    size = _root(ratio(variance, diagonal(together)))
    influence = (design.restore(direction) * weights[None]) ** 2
    influence = ratio(influence, influence.max(axis=1, keepdims=True))
    return Motion(together * jnp.outer(size, size), doubt, trend, noise, influence)


def _dispersion(precision: Array, pull: Array, kept: Array) -> Array:
    """The variance of the noise in `pull` over `precision`; not 1 if it depends on the regressors.

    Drift that the pilot missed would pass for noise, but it persists from one row to the next,
    so the products of neighbours measure it and it is taken off.
    """

    def neighbours(values: Array) -> Array:
        return (values[:, 1:] * values[:, :-1]).sum(axis=1)

    square = (pull**2).sum(axis=1)
    missed = ratio(neighbours(pull), neighbours(precision)) * (precision**2).sum(axis=1)
    plain = ratio(square, (precision * kept[None]).sum(axis=1))
    return jnp.clip(ratio(square - missed, precision.sum(axis=1)), plain / 10, plain)


def _walk_and_trend(design: Design, precision: Array, score: Array) -> tuple[Array, ...]:
    """The posterior of one coefficient's step variance, flat a priori in its root, and its trend.

    Each row observes the coefficient as `score / precision`, with variance `1 / precision`.
    """
    dtype, observed = score.dtype, design.observed
    rows = 1 << ((design.length - 1) // _MOST_STEPS).bit_length()
    typical = precision.sum() / observed
    score -= precision * ratio(score.sum(), precision.sum())
    binned = jnp.pad(jnp.stack([precision, score]), ((0, 0), (0, -design.length % rows)))
    precision, score = binned.reshape(2, -1, rows).sum(axis=-1)
    y, x = ratio(score, _root(precision)), _root(ratio(precision, typical))
    dates = jnp.arange(design.length, dtype=dtype)
    X = (x[None] * _trend_basis(dates[::rows] + (rows - 1) / 2, design)).T

    # From a walk that the whole sample cannot see, to one that swamps the noise of a single row.
    powers = jnp.linspace(0, 1, 48 if rows == 1 else 128, dtype=dtype)
    step_sd = 0.3 / observed * (30 * observed) ** powers
    level = np.arange(_TREND_DEGREE + 1) == 0

    def run(step_sd: Array, trend_size: Array) -> tuple[Array, Array]:
        spread = jnp.where(level, float(jnp.finfo(dtype).eps) ** -0.5, trend_size**2 / observed)
        prior = States(jnp.zeros_like(spread), jnp.diag(spread))
        drift = jnp.where(level, rows * step_sd**2, 0)
        likelihood, states = kalman_filter(y, X, 1.0, drift, prior)
        moments = jnp.stack([step_sd**2, (step_sd**2 * observed) ** 2])
        return likelihood + jnp.log(step_sd), jnp.append(moments, states.mean[-1, 1:])

    grid = jnp.meshgrid(step_sd, jnp.array(_TREND_SIZES, dtype))
    log_posterior, values = jax.vmap(run)(*(axis.ravel() for axis in grid))
    mean = (jax.nn.softmax(log_posterior)[:, None] * values).sum(axis=0)
    trend = (mean[2:, None] * _trend_basis(dates, design)[1:]).sum(axis=0)
    doubt = jnp.maximum(mean[1] / (mean[0] * observed) ** 2 - 1, 0)
    return ratio(mean[0], typical), doubt, ratio(trend, _root(typical))


def _trend_basis(dates: Array, design: Design) -> Array:
    """Legendre polynomials over the observed dates, with a root mean square of 1 / degree."""
    first, last = design.extent
    u = jnp.clip(2 * ratio(dates - first, last - first) - 1, -1, 1)
    legendre = [jnp.ones_like(u), u]
    for k in range(1, _TREND_DEGREE):
        legendre.append(((2 * k + 1) * u * legendre[k] - k * legendre[k - 1]) / (k + 1))
    return jnp.stack([each * (2 * k + 1) ** 0.5 / max(k, 1) for k, each in enumerate(legendre)])


def _root(square: Array) -> Array:
    """A square root whose derivative at zero is zero."""
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)
