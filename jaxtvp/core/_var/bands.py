"""The wild bootstrap of what a VAR implies: its responses, or its connectedness."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtvp._engine import (
    SIGNED_BINS,
    Draws,
    in_turn,
    ratio,
    root,
    typical_size,
    uses_numpy,
    vmap,
    xp,
)
from jaxtvp._runtime import Cost, draw_chunk, over_draws, step
from jaxtvp.core._regression.local_fit import Fit
from jaxtvp.core._var.covariance import Errors, PlainCovariance, SplitCovariance, local_mean
from jaxtvp.core._var.estimate import fit_equations
from jaxtvp.core._var.impulses import Impulses, lag_columns
from jaxtvp.core._var.matrices import impact_matrix

_PILOT_DRAWS = 32  # which set the scale of each histogram
_NUDGE = 1e-6  # the step of a central difference
_NEAR = np.linspace(-1.5, 1.5, 9)  # in the narrowest width: the dates whose biases are pooled


class Allowance(NamedTuple):
    """A draw takes off a normal multiple of the bias, which is capped in units of the noise."""

    mean: float
    sd: float
    cap: float


# Set by simulations, on the designs that docs/var-method.md names.
_SMOOTHED_TWICE, _NARROWED = Allowance(1.0, 4.0, 0.7), Allowance(0.0, 2.0, 1.7)


class Model(NamedTuple):
    """What draws are made around."""

    fit: Fit
    covariance: PlainCovariance | SplitCovariance
    params: Array  # (k, m, T)
    sigma: Array  # (k, k, T)
    other: tuple[Array, Array]  # the same two, with another amount of smoothing
    allowance: Allowance
    near: Array | None = None  # offsets, if the bias is a root mean square over so many dates


class _AtDates(NamedTuple):
    """A model at the n dates that are wanted."""

    fit: Fit
    covariance: PlainCovariance | SplitCovariance
    dates: Array  # (n,)
    slopes: Array  # (k, k lags, n)
    bias: Array  # (..., n): to first order, the distance to the other paths
    allowance: Allowance


@step(cost=Cost.SEARCH)
def plain_model(fit: Fit, Y: Array) -> Model:
    """The bias shows in what smoothing the paths a second time changes."""
    params, resid = fit_equations(fit, Y)
    again, weights = fit_equations(fit, Y - resid)[0], fit.design.weights
    left = 1 - fit.leverage  # on a row that is fitted exactly, only rounding is left
    left = xp.where(left > float(xp.finfo(left.dtype).eps) ** 0.5, left, 0)
    errors = Errors(fit.smoother, resid * ratio(1, root(left))[None], weights)
    sigma = errors.covariance(fit.width)
    twice = local_mean(fit.window(1, 0), lambda z: z, sigma.reshape(-1, len(weights)), weights)
    return Model(
        fit,
        PlainCovariance(errors, fit.width),
        params.swapaxes(1, 2),
        sigma,
        (again.swapaxes(1, 2), twice.reshape(sigma.shape)),
        _SMOOTHED_TWICE,
    )


@step(cost=Cost.SEARCH)
def split_model(
    fit: Fit, narrow: Fit, Y: Array, split: SplitCovariance, quick: SplitCovariance
) -> Model:
    """The bias shows in the distance from paths in `narrow` and `quick` windows.

    Smoothing twice would not do: a window as wide as the sample finds no drift to smooth. The
    distance is noisy, and at one date alone would pinch the band wherever it passes through zero.
    """
    params, other = (fit_equations(each, Y)[0].swapaxes(1, 2) for each in (fit, narrow))
    width = xp.stack([narrow.width, quick.volatility, quick.correlation]).min()
    near = xp.asarray(_NEAR - _NEAR[-1] * (fit.smoother.side == "past"), width.dtype) * width
    others = other, quick.sigma()
    return Model(fit, split, params, split.sigma(), others, _NARROWED, near.astype(xp.int32))


def quantiles(model: Model, measure: Impulses, draws: Draws, dates: Any, level: float) -> Array:
    """The (4, dates, ...) lower limit, upper limit and median of the draws, and their centre."""
    fit, k = model.fit, len(model.params)
    held = len(dates) * (measure.horizon + 1) * k * k
    plan = draws.plan(fit.fitted, max(held, k * fit.design.rows.size) // 8 + 1)
    pilot = [
        draw_chunk(plan._replace(mesh=None), draws.key, first)
        for first in range(0, _PILOT_DRAWS, plan.chunk)
    ]
    local, centre, scale = _scales(measure, model, dates, np.concatenate(pilot)[:_PILOT_DRAWS])
    (counts,) = over_draws(_counts, draws, plan, "bootstrap", (measure, local, centre, scale))
    shares = fit.design.number([(1 - level) / 2, (1 + level) / 2, 0.5])
    return _quantiles(counts, centre, scale, shares)


@step("measure", cost=Cost.SEARCH)
def _scales(
    measure: Impulses, model: Model, dates: Array, eta: Array
) -> tuple[_AtDates, Array, Array]:
    """The model at these dates; the draw with no noise; and the noise's typical size.

    Without a cap on the bias, one sharp change in the paths would make the bands near it useless.
    """
    if model.near is None:
        bias, bias_share = _bias(measure, model, dates), 1
    else:
        assert isinstance(model.covariance, SplitCovariance)
        around = xp.clip(dates[None] + model.near[:, None], 0, model.fit.design.dates - 1)
        bias = root(xp.nanmean(in_turn(partial(_bias, measure, model), around) ** 2, axis=0))
        bias_share = measure.bias_share(len(model.params), model.covariance.shrinkage[dates])
    slopes = lag_columns(measure, model.params[..., dates])
    local = _AtDates(model.fit, model.covariance, dates, slopes, 0 * bias, model.allowance)
    values = in_turn(partial(_draw, measure, local), xp.concatenate([0 * eta[:1], eta]))
    scale = typical_size(values[1:] - values[:1])
    cap = model.allowance.cap * scale
    return local._replace(bias=xp.clip(bias, -cap, cap) * bias_share), values[0], scale


def _bias(measure: Impulses, model: Model, dates: Array) -> Array:
    """The measure's derivative on the way to the other paths."""
    paths, other = (
        (lag_columns(measure, params[..., dates]), impact_matrix(sigma[..., dates]))
        for params, sigma in ((model.params, model.sigma), model.other)
    )
    change = tuple(xp.nan_to_num(b - a) for a, b in zip(paths, other, strict=True))
    if not uses_numpy():
        return jax.jvp(measure.of, paths, change)[1]
    up, down = (
        measure.of(*(a + nudge * b for a, b in zip(paths, change, strict=True)))
        for nudge in (_NUDGE, -_NUDGE)
    )
    return (up - down) / (2 * _NUDGE)


def _draw(measure: Impulses, model: _AtDates, eta: Array) -> Array:
    """The measure when row i's part in the coefficients and in Sigma is scaled by `1 + eta_i`.

    Mammen's multipliers keep that positive, and so keep Sigma positive definite.
    """
    fit, covariance, dates, slopes, bias, allowance = model
    design = fit.design

    def change(resid: Array) -> Array:
        return design.restore(fit.refit(eta * resid)[:, dates])

    slopes = slopes + lag_columns(measure, vmap(change)(covariance.errors.resid))
    factor = impact_matrix(covariance.sigma(1 + eta)[..., dates])
    normal = xp.where(design.weights > 0, eta, 0).sum() / xp.sqrt(design.observed)
    return measure.of(slopes, factor) - (allowance.mean + allowance.sd * normal) * bias


@step("measure")
def _counts(
    measure: Impulses, model: _AtDates, centre: Array, scale: Array, eta: Array, wanted: Any
) -> Array:
    values = jax.vmap(partial(_draw, measure, model))(eta)
    return SIGNED_BINS.tally((values - centre[None]) * ratio(1, scale)[None], wanted)


@step()
def _quantiles(counts: Array, centre: Array, scale: Array, shares: Array) -> Array:
    found = jax.vmap(partial(SIGNED_BINS.quantile, counts))(shares)
    found = centre[None] + jnp.where(scale[None] > 0, scale[None] * found, 0)
    return jnp.moveaxis(jnp.concatenate([found, centre[None]]), -1, 1)
