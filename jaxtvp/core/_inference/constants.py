"""What the error in constant coefficients g adds to covariances and bands."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtvp._engine import dot, einsum, lagged, matvec, normal_quantile, vmap, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._inference.sieve import sieve_errors, sieve_stretch
from jaxtvp.core._regression.constants import profile_fit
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
def sieve_radius_of_constants(posterior: Posterior, pull: Influence, level: Array) -> Array:
    """The (T, p + q) half-widths that g's error gives, under the model's autoregression."""
    transposed = jax.vjp(partial(sieve_errors, posterior), posterior.scale)[1]
    (shocks,) = vmap(transposed)(pull.weights)
    sd = xp.sqrt(_passed_on(pull, dot(shocks, shocks.T))).T
    return sd * normal_quantile(level) * sieve_stretch(posterior, level)


def _passed_on(pull: Influence, covariance: Array) -> Array:
    """The (p + q, T) variances of the paths and of g, from a covariance of g."""
    paths = einsum("jat,jk,kat->at", pull.response, covariance, pull.response)
    constants = xp.broadcast_to(xp.diagonal(covariance)[:, None], pull.weights.shape)
    return xp.concatenate([paths, constants])
