"""The wild bootstrap of a VAR's responses."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtvp._engine import SIGNED_BINS, Draws, ratio, root, typical_size
from jaxtvp._runtime import draw_chunk, over_draws, step
from jaxtvp.core._regression.local_fit import Fit
from jaxtvp.core._var.estimate import covariance_path, fit_equations, local_mean
from jaxtvp.core._var.impulses import Impulses, impact_matrix, lag_columns, propagate

_BIAS_MEAN, _BIAS_SD, _BIAS_CAP = 1.0, 4.0, 0.7  # set by the simulations of benchmarks/var.py
_PILOT_DRAWS = 32  # which set the scale of each histogram


class _Model(NamedTuple):
    """What draws are made around. n counts the dates that are wanted."""

    fit: Fit
    resid: Array  # (k, T), with what a row's own fit took from it put back
    dates: Array  # (n,)
    slopes: Array  # (k, k lags, n)
    bias: Array  # (horizon + 1, k, k, n): to first order, what smoothing the paths again changes


def response_limits(
    fit: Fit, impulses: Impulses, draws: Draws, Y: Any, dates: Any, level: Any
) -> Array:
    """The lower and upper percentile limits at these dates: (2, dates, horizon + 1, k, k)."""
    model = _model(impulses, fit, Y, dates)
    cells = len(dates) * (impulses.horizon + 1) * len(Y) ** 2
    plan = draws.plan(fit.fitted, max(cells, len(Y) * fit.design.rows.size) // 8 + 1)
    pilot = draw_chunk(plan._replace(chunk=_PILOT_DRAWS, mesh=None), draws.key, 0)
    model, centre, scale = _scales(impulses, model, pilot)
    inputs = impulses, model, centre, scale
    (counts,) = over_draws(_response_counts, draws, plan, "bootstrap", inputs)
    return _limits(counts, centre, scale, fit.design.number(level))


@step("impulses")
def _model(impulses: Impulses, fit: Fit, Y: Array, dates: Array) -> _Model:
    design, window = fit.design, fit.window(1, 0)
    params, resid = fit_equations(fit, Y)
    again = fit_equations(fit, Y - resid)[0]
    resid *= ratio(1, root(1 - fit.leverage))[None]
    sigma = covariance_path(window, resid, design.weights)
    twice = local_mean(window, lambda z: z, sigma.reshape(-1, design.length), design.weights)

    def at_dates(params: Array, sigma: Array) -> tuple[Array, Array]:
        return lag_columns(impulses, params[:, dates].swapaxes(1, 2)), impact_matrix(
            sigma[..., dates]
        )

    paths = at_dates(params, sigma)
    change = jax.tree.map(
        lambda a, b: jnp.nan_to_num(b - a), paths, at_dates(again, twice.reshape(sigma.shape))
    )
    bias = jax.jvp(partial(propagate, impulses), paths, change)[1]
    return _Model(fit, resid, dates, paths[0], bias)


def _draw(impulses: Impulses, model: _Model, eta: Array) -> Array:
    """The responses when row i's part in the coefficients and in Sigma is scaled by `1 + eta_i`.

    Mammen's multipliers keep that positive, and so keep Sigma positive definite. Each draw also
    takes off a random multiple of the model's `bias`.
    """
    fit, resid, dates, slopes, bias = model
    design = fit.design

    def change(resid: Array) -> Array:
        return design.restore(fit.refit(eta * resid)[:, dates])

    slopes += lag_columns(impulses, jax.vmap(change)(resid))
    sigma = covariance_path(fit.window(1, 0), resid, design.weights * (1 + eta))
    normal = jnp.where(design.weights > 0, eta, 0).sum() / jnp.sqrt(design.observed)
    return (
        propagate(impulses, slopes, impact_matrix(sigma[..., dates]))
        - (_BIAS_MEAN + _BIAS_SD * normal) * bias
    )


@step("impulses")
def _scales(impulses: Impulses, model: _Model, eta: Array) -> tuple[_Model, Array, Array]:
    """The model with its bias capped; the draw with no noise; and the noise's typical size.

    Without the cap, one sharp change in the paths would make the bands near it useless.
    """
    noise = partial(_draw, impulses, model._replace(bias=0 * model.bias))
    values = lax.map(noise, jnp.concatenate([0 * eta[:1], eta]))
    scale = typical_size(values[1:] - values[:1])
    bias = jnp.clip(model.bias, -_BIAS_CAP * scale, _BIAS_CAP * scale)
    return model._replace(bias=bias), values[0], scale


@step("impulses")
def _response_counts(
    impulses: Impulses, model: _Model, centre: Array, scale: Array, eta: Array, wanted: Any
) -> Array:
    values = jax.vmap(partial(_draw, impulses, model))(eta)
    return SIGNED_BINS.tally((values - centre[None]) * ratio(1, scale)[None], wanted)


@step()
def _limits(counts: Array, centre: Array, scale: Array, level: Array) -> Array:
    quantiles = jax.vmap(partial(SIGNED_BINS.quantile, counts))(
        jnp.stack([1 - level, 1 + level]) / 2
    )
    return jnp.moveaxis(
        centre[None] + jnp.where(scale[None] > 0, scale[None] * quantiles, 0), -1, 1
    )
