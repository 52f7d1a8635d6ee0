"""The wild bootstrap of a VAR's responses."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtvp._engine import (
    Draws,
    draw_chunk,
    histogram,
    histogram_quantiles,
    ratio,
    root,
    typical_size,
)
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import leverage, local_fit, refit
from jaxtvp.core._impulses import Impulses, cholesky, lag_columns, propagate
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._var import covariance_path, equations, local_mean

_BIAS_MEAN, _BIAS_SD, _BIAS_CAP = 1.0, 4.0, 0.7  # set by the simulations of benchmarks/var.py
_PILOT_DRAWS = 32  # which set the scale of each histogram


class _Model(NamedTuple):
    """What draws are made around. n counts the dates that are wanted."""

    design: Design
    width: Array
    inverse: Array
    resid: Array  # (k, T), with what a row's own fit took from it put back
    dates: Array  # (n,)
    slopes: Array  # (k, k lags, n)
    bias: Array  # (horizon + 1, k, k, n): to first order, what smoothing the paths again changes


def response_limits(
    job: Job, impulses: Impulses, draws: Draws, Y: Any, width: Array, dates: Any, level: Any
) -> Array:
    """The lower and upper percentile limits at these dates: (2, dates, horizon + 1, k, k)."""
    model = job.call(_model, job.smoother, impulses, job.design, Y, width, dates)
    cells = len(dates) * (impulses.horizon + 1) * len(Y) ** 2
    plan = job.plan(draws, max(cells, len(Y) * job.design.rows.size) // 8 + 1)
    pilot = job.call(draw_chunk, plan._replace(chunk=_PILOT_DRAWS, mesh=None), draws.key, 0)
    model, centre, scale = job.call(_scales, job.smoother, impulses, model, pilot)
    inputs = job.smoother, impulses, model, centre, scale
    counts = job.over_draws(_response_counts, draws, plan, "bootstrap", *inputs)
    return job.call(_limits, counts, centre, scale, job.number(level))


@partial(jax.jit, static_argnums=(0, 1))
def _model(
    smoother: Smoother, impulses: Impulses, design: Design, Y: Array, width: Array, dates: Array
) -> _Model:
    fit, window = local_fit(smoother, design, width), smoother.window(width, design.length, 1, 0)
    params, resid = equations(smoother, design, Y, width, fit)
    again = equations(smoother, design, Y - resid, width, fit)[0]
    resid *= ratio(1, root(1 - leverage(smoother, design, fit)))[None]
    sigma = covariance_path(window, resid, design.weights)
    twice = local_mean(window, lambda z: z, sigma.reshape(-1, design.length), design.weights)

    def at_dates(params: Array, sigma: Array) -> tuple[Array, Array]:
        return lag_columns(impulses, params[:, dates].swapaxes(1, 2)), cholesky(sigma[..., dates])

    paths = at_dates(params, sigma)
    change = jax.tree.map(
        lambda a, b: jnp.nan_to_num(b - a), paths, at_dates(again, twice.reshape(sigma.shape))
    )
    bias = jax.jvp(partial(propagate, impulses), paths, change)[1]
    return _Model(design, width, fit.inverse, resid, dates, paths[0], bias)


def _draw(smoother: Smoother, impulses: Impulses, model: _Model, eta: Array) -> Array:
    """The responses when row i's part in the coefficients and in Sigma is scaled by `1 + eta_i`.

    Mammen's multipliers keep that positive, and so keep Sigma positive definite. Each draw also
    takes off a random multiple of the model's `bias`.
    """
    design, width, inverse, resid, dates, slopes, bias = model

    def change(resid: Array) -> Array:
        return design.restore(refit(smoother, design, width, inverse, eta * resid)[:, dates])

    slopes += lag_columns(impulses, jax.vmap(change)(resid))
    window = smoother.window(width, design.length, 1, 0)
    sigma = covariance_path(window, resid, design.weights * (1 + eta))
    normal = jnp.where(design.weights > 0, eta, 0).sum() / jnp.sqrt(design.observed)
    return (
        propagate(impulses, slopes, cholesky(sigma[..., dates]))
        - (_BIAS_MEAN + _BIAS_SD * normal) * bias
    )


@partial(jax.jit, static_argnums=(0, 1))
def _scales(
    smoother: Smoother, impulses: Impulses, model: _Model, eta: Array
) -> tuple[_Model, Array, Array]:
    """The model with its bias capped; the draw with no noise; and the noise's typical size.

    Without the cap, one sharp change in the paths would make the bands near it useless.
    """
    noise = partial(_draw, smoother, impulses, model._replace(bias=0 * model.bias))
    values = lax.map(noise, jnp.concatenate([0 * eta[:1], eta]))
    scale = typical_size(values[1:] - values[:1])
    bias = jnp.clip(model.bias, -_BIAS_CAP * scale, _BIAS_CAP * scale)
    return model._replace(bias=bias), values[0], scale


@partial(jax.jit, static_argnums=(0, 1))
def _response_counts(
    smoother: Smoother,
    impulses: Impulses,
    model: _Model,
    centre: Array,
    scale: Array,
    eta: Array,
    wanted: Any,
) -> Array:
    values = jax.vmap(partial(_draw, smoother, impulses, model))(eta)
    return histogram((values - centre[None]) * ratio(1, scale)[None], wanted)


@jax.jit
def _limits(counts: Array, centre: Array, scale: Array, level: Array) -> Array:
    quantiles = histogram_quantiles(counts, jnp.stack([1 - level, 1 + level]) / 2)
    return jnp.moveaxis(
        centre[None] + jnp.where(scale[None] > 0, scale[None] * quantiles, 0), -1, 1
    )
