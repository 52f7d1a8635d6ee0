"""What the error in constant coefficients g adds to covariances and bands."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxtvp._engine import dot, einsum, lagged, matvec, vmap, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._drift.error_variance import ErrorVariance
from jaxtvp.core._drift.model import DriftModel
from jaxtvp.core._inference.drift_band import student_radius
from jaxtvp.core._regression.constants import profile_fit
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.local_fit import Fit


class Influence(NamedTuple):
    """How g depends on y, and the paths on g."""

    weights: Array  # (q, T): the estimate of g is `weights @ y`
    response: Array  # (q, p, T): the paths fall by this for each unit of g, in the caller's units

    def combined(self, varying: np.ndarray, constant: np.ndarray) -> "Influence":
        """With this combination of the paths and g in the first path's place."""
        response = np.array(self.response)
        response[:, 0] = varying @ response - constant[:, None]
        return self._replace(response=response)  # type: ignore[arg-type]


@step()
def influence(fit: Fit, held: Array) -> Influence:
    design, profile = fit.design, profile_fit(fit, held)
    transposed = jax.vjp(lambda y: y - matvec(design.x, fit.refit(y)), design.y)[1]
    return Influence(vmap(transposed)(profile.solver)[0], vmap(design.restore)(profile.paths))


@step(cost=Cost.SUMS)
def joint_sandwich(fit: Fit, pull: Influence, own: Array) -> Array:
    """The (T, p + q, p + q) covariance of the paths and g. `own` is that of the paths, given g."""
    scaled = pull.weights * fit.resid[None] ** 2
    constant = dot(scaled, pull.weights.T)
    shared = vmap(lambda y: fit.design.restore(fit.refit(y)))(scaled)
    across = xp.moveaxis(shared, -1, 0) - einsum("jk,kat->tja", constant, pull.response)
    paths = own - einsum("jat,tjb->tab", pull.response, across)
    paths -= einsum("jat,jbt->tab", shared, pull.response)
    everywhere = xp.broadcast_to(constant, (fit.design.length, *constant.shape))
    return xp.block([[paths, across.swapaxes(1, 2)], [across, everywhere]])


@step("lags", cost=Cost.LIGHT)
def bartlett_errors(lags: int, fit: Fit, pull: Influence) -> Array:
    """The (T, p + q) standard deviations that g's error gives, from Bartlett's weights."""
    scores = pull.weights * fit.resid[None]
    around = sum(((1 - k / (lags + 1)) * lagged(scores, k) for k in range(1, lags + 1)), scores / 2)
    half = dot(around, scores.T)
    return xp.sqrt(xp.maximum(_passed_on(pull, half + half.T), 0)).T


@step()
def model_radius(design: Design, model: DriftModel, pull: Influence, level: Array) -> Array:
    """The (T, p + q) half-widths that g's error gives, under the model of drift and noise."""
    (shocks,) = vmap(jax.vjp(model.draw_errors, design.y)[1])(pull.weights)
    count = design.observed
    noise = dot(shocks, shocks.T) * count / xp.maximum(count - len(shocks), 1)

    # A step of the walk moves every later row.
    x = dot(model.standardiser, design.x)
    steps = lax.cumsum(pull.weights[:, None] * x[None], axis=2, reverse=True) * model.steps[None]
    trend = dot(pull.weights, matvec(x, model.trend))
    bias = einsum("jat,ab,kbt->jk", steps, model.correlation, steps) + xp.outer(trend, trend)
    dof = model.errors.degrees_of_freedom(count, xp.zeros_like(count))
    parts = ErrorVariance(_passed_on(pull, noise), _passed_on(pull, bias), dof)
    return student_radius(parts, level, None)


def _passed_on(pull: Influence, covariance: Array) -> Array:
    """The (p + q, T) variances of the paths and of g, from a covariance of g."""
    paths = einsum("jat,jk,kat->at", pull.response, covariance, pull.response)
    constants = xp.broadcast_to(xp.diagonal(covariance)[:, None], pull.weights.shape)
    return xp.concatenate([paths, constants])
