"""Profile least squares, for `y = x' b_t + z' g + e` with coefficients g that do not vary.

With S the map from a response to its kernel fit on x, g is least squares of `(I - S) y` on
`(I - S) z`. The paths are then the kernel fit of `y - z' g`, and the rest of `core` works on that.
Throughout, `held` is z, (q, T), with zeros on the rows that have no weight.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtvp._engine import dot, einsum, invert, lagged, matvec, ratio
from jaxtvp.core._design import Design
from jaxtvp.core._drift import spread_radius
from jaxtvp.core._estimate import Fit, leverage, local_fit, refit
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._motion import Motion
from jaxtvp.core._observed import Observed, without_decay
from jaxtvp.core._spread import Spread

_PILOT_WIDTHS = 8


class Influence(NamedTuple):
    """How g depends on y, and the paths on g."""

    weights: Array  # (q, T): the estimate of g is `weights @ y`
    response: Array  # (q, p, T): the paths fall by this for each unit of g, in the caller's units


class _Profile(NamedTuple):
    estimates: Array  # (q,)
    identified: Array  # (q,)
    solver: Array  # (q, T): least squares on `(I - S) z`
    paths: Array  # (q, p, T): the kernel fit of each z
    resid: Array  # (T,)


def _profile(smoother: Smoother, design: Design, width: Array, fit: Fit, held: Array) -> _Profile:
    paths = jax.vmap(partial(refit, smoother, design, width, fit.inverse))(held)
    left = jnp.where(design.weights[None] > 0, held - matvec(paths, design.x), 0)
    weighted = left * design.weights[None]
    gram = dot(weighted, left.T)
    inverse, identified = invert(gram)
    share = ratio(jnp.diagonal(gram), dot(held**2, design.weights))
    identified &= share > jnp.finfo(share.dtype).eps ** 1.25  # else only rounding is left of z
    solver, resid = dot(inverse, weighted), design.residuals(fit.fitted)
    estimates = dot(solver, resid)
    return _Profile(estimates, identified, solver, paths, resid - dot(estimates, left))


@partial(jax.jit, static_argnums=0)
def constants(smoother: Smoother, design: Design, width: Array, fit: Fit, held: Array) -> Array:
    """The (q,) estimates of g; NaN for one whose regressor the paths can stand in for."""
    profile = _profile(smoother, design, width, fit, held)
    return jnp.where(profile.identified, profile.estimates, jnp.nan)


@jax.jit
def pilot_constants(design: Design, held: Array) -> Array:
    """An estimate of g that needs no bandwidth: that at the best of a few, by GCV."""
    design, smoother = without_decay(design, Observed.of(design))[0], Smoother()
    (first, last), count = design.extent, design.observed
    extent = last - first + 1
    least = (2 * len(design.basis) + 2) * extent / count
    steps = jnp.linspace(0, 1, _PILOT_WIDTHS, dtype=count.dtype)

    def at(width: Array) -> tuple[Array, Array]:
        fit = local_fit(smoother, design, width)
        profile = _profile(smoother, design, width, fit, held)
        free = count - leverage(smoother, design, fit).sum() - len(held)
        usable = profile.identified.all() & (free > 0)
        loss = jnp.where(usable, dot(profile.resid**2, design.weights) / free**2, jnp.inf)
        return loss, profile.estimates

    losses, estimates = lax.map(at, extent * (least / extent) ** steps)
    return estimates[jnp.argmin(losses)]


@partial(jax.jit, static_argnums=0)
def influence(smoother: Smoother, design: Design, width: Array, fit: Fit, held: Array) -> Influence:
    profile = _profile(smoother, design, width, fit, held)

    def residuals(y: Array) -> Array:
        return y - matvec(design.x, refit(smoother, design, width, fit.inverse, y))

    (weights,) = jax.vmap(jax.vjp(residuals, design.y)[1])(profile.solver)
    return Influence(weights, jax.vmap(design.restore)(profile.paths))


@partial(jax.jit, static_argnums=0)
def joint_sandwich(
    smoother: Smoother, design: Design, width: Array, fit: Fit, pull: Influence, own: Array
) -> Array:
    """The (T, p + q, p + q) covariance of the paths and g. `own` is that of the paths, given g."""
    scaled = pull.weights * design.residuals(fit.fitted)[None] ** 2
    constant = dot(scaled, pull.weights.T)
    shared = jax.vmap(lambda y: design.restore(refit(smoother, design, width, fit.inverse, y)))(
        scaled
    )
    across = jnp.moveaxis(shared, -1, 0) - einsum("jk,kat->tja", constant, pull.response)
    paths = own - einsum("jat,tjb->tab", pull.response, across)
    paths -= einsum("jat,jbt->tab", shared, pull.response)
    everywhere = jnp.broadcast_to(constant, (design.length, *constant.shape))
    return jnp.block([[paths, across.swapaxes(1, 2)], [across, everywhere]])


@partial(jax.jit, static_argnums=0)
def bartlett_spread(lags: int, design: Design, fit: Fit, pull: Influence) -> Array:
    """The (T, p + q) standard deviations that g's error gives, from Bartlett's weights."""
    scores = pull.weights * design.residuals(fit.fitted)[None]
    around = sum(((1 - k / (lags + 1)) * lagged(scores, k) for k in range(1, lags + 1)), scores / 2)
    half = dot(around, scores.T)
    return jnp.sqrt(jnp.maximum(_passed_on(pull, half + half.T), 0)).T


@jax.jit
def model_radius(design: Design, motion: Motion, pull: Influence, level: Array) -> Array:
    """The (T, p + q) half-widths that g's error gives, under the model of drift and noise."""
    (shocks,) = jax.vmap(jax.vjp(motion.draw_errors, design.y)[1])(pull.weights)
    count = design.observed
    noise = dot(shocks, shocks.T) * count / jnp.maximum(count - len(shocks), 1)

    # A step of the walk moves every later row.
    x = dot(motion.standardiser, design.x)
    steps = lax.cumsum(pull.weights[:, None] * x[None], axis=2, reverse=True) * motion.steps[None]
    trend = dot(pull.weights, matvec(x, motion.trend))
    bias = einsum("jat,ab,kbt->jk", steps, motion.correlation, steps) + jnp.outer(trend, trend)
    dof = motion.errors.degrees_of_freedom(count, jnp.zeros_like(count))
    return spread_radius(Spread(_passed_on(pull, noise), _passed_on(pull, bias), dof), level, None)


def _passed_on(pull: Influence, covariance: Array) -> Array:
    """The (p + q, T) variances of the paths and of g, from a covariance of g."""
    paths = einsum("jat,jk,kat->at", pull.response, covariance, pull.response)
    return jnp.concatenate(
        [paths, jnp.broadcast_to(jnp.diagonal(covariance)[:, None], pull.weights.shape)]
    )
