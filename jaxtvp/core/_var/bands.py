"""Posterior quantiles of what a VAR implies: its volatilities, responses and connectedness."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtvp._engine import SIGNED_BINS, Draws, in_turn, ratio, typical_size, xp
from jaxtvp._runtime import Cost, draw_chunk, over_draws, step
from jaxtvp.core._var.impulses import Impulses
from jaxtvp.core._var.posterior import VarPosterior, log_variances

_PILOT_DRAWS = 32  # which set the scale of each histogram


class GridPoints(NamedTuple):
    """The points of the posterior's grid that are asked about: each, or their weighted sum."""

    at: Any  # (n,)
    weights: Any = None  # (n,)


def volatility_band(errors: np.ndarray, width: float, z: float) -> np.ndarray:
    """The (2, T, k) limits at z standard deviations of each log variance."""
    logs = log_variances(errors, width)
    ends = [each.mean + np.array([[-z], [z]]) * np.sqrt(each.variance) for each in logs]
    return np.exp(np.stack(ends, axis=-1) / 2)


def quantiles(
    posterior: VarPosterior, measure: Impulses, places: GridPoints, draws: Draws, level: float
) -> Array:
    """The (4, n or 1, ...) lower and upper limits, median, and value at the posterior's centre."""
    like, size = posterior.components, posterior.draw_size
    held = len(places.at) * (measure.horizon + 1) * like.size
    plan = draws.plan(like, max(held, size) // 8 + 1, (size,))
    pilot = [
        draw_chunk(plan._replace(mesh=None), draws.key, first)
        for first in range(0, _PILOT_DRAWS, plan.chunk)
    ]
    centre, scale = _scales(measure, posterior, places, np.concatenate(pilot)[:_PILOT_DRAWS])
    inputs = measure, posterior, places, centre, scale
    (counts,) = over_draws(_counts, draws, plan, "draws", inputs)
    shares = np.array([(1 - level) / 2, (1 + level) / 2, 0.5], like.dtype)
    return _quantiles(counts, centre, scale, shares)


def _draw(measure: Impulses, posterior: VarPosterior, places: GridPoints, normals: Array) -> Array:
    values = measure.of(*posterior.draw(normals, places.at))
    if places.weights is None:
        return values
    return (values * xp.broadcast_to(places.weights, values.shape)).sum(axis=-1, keepdims=True)


@step("measure", cost=Cost.LIGHT)
def _scales(
    measure: Impulses, posterior: VarPosterior, places: GridPoints, normals: Array
) -> tuple[Array, Array]:
    """The value at the posterior's centre, and the typical distance of a draw from it."""
    normals = xp.concatenate([0 * normals[:1], normals])
    values = in_turn(partial(_draw, measure, posterior, places), normals)
    return values[0], typical_size(values[1:] - values[:1])


@step("measure")
def _counts(
    measure: Impulses,
    posterior: VarPosterior,
    places: GridPoints,
    centre: Array,
    scale: Array,
    normals: Array,
    wanted: Any,
) -> Array:
    values = jax.vmap(partial(_draw, measure, posterior, places))(normals)
    return SIGNED_BINS.tally((values - centre[None]) * ratio(1, scale)[None], wanted)


@step()
def _quantiles(counts: Array, centre: Array, scale: Array, shares: Array) -> Array:
    found = jax.vmap(partial(SIGNED_BINS.quantile, counts))(shares)
    found = centre[None] + jnp.where(scale[None] > 0, scale[None] * found, 0)
    return jnp.moveaxis(jnp.concatenate([found, centre[None]]), -1, 1)
