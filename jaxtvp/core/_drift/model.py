"""The model of drift and noise: from a design to the joint posterior of its coefficients."""

from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtvp._engine import dot, in_turn, invert, pick, put, ratio, root, transform, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._drift.fast import Fast
from jaxtvp.core._drift.feedback import overlap_bias, score_bias
from jaxtvp.core._drift.posterior import Posterior, between
from jaxtvp.core._drift.prior import posterior_sizes, wave_shapes
from jaxtvp.core._drift.rounds import Gaussian, bin_rows, bin_weights, fit_rounds, units
from jaxtvp.core._drift.sandwich import Errors, along_a_variable, sandwich, student_stretch
from jaxtvp.core._drift.streams import (
    UNKNOWN,
    Noise,
    Streams,
    bin_kernel,
    clock,
    on_the_clock,
    share_of,
    standardiser,
    streams_of,
)
from jaxtvp.core._regression.design import Design

_CLEARLY = 4.0  # the deviance by which the caller's own origins must beat the regressors' means
_USUAL_Z = 1.96  # the posterior's normal law has Student's quantile here


def fit_posterior(own_origin: bool, design: Design, free: Any, noise: Noise = UNKNOWN) -> Posterior:
    """The posterior, in which only the `free` coefficients may move.

    The coefficients of the centred regressors drift independently, so a regressor's origin does
    not matter. With `own_origin`, the caller's own do instead, if they fit clearly better: a slope
    that drifts then carries the level of y with it.
    """
    version = partial(fit_version, design, free, noise)
    if not own_origin:
        return version(np.True_)
    both = in_turn(version, xp.array([True, False]))  # so that it is compiled once
    return likelier(design, *(jax.tree.map(itemgetter(k), both) for k in (0, 1)))


@step(cost=Cost.LIGHT)
def likelier(design: Design, centred: Posterior, own: Posterior) -> Posterior:
    """The farther an origin is from its regressor's values, the more evidence it takes."""
    to_caller = dot(design.basis, standardiser(design).T)
    far = ((to_caller / xp.diagonal(to_caller)[:, None]) ** 2).sum() - len(to_caller)
    better = own.rounds.deviance < centred.rounds.deviance + 1 - (1 + _CLEARLY) * far / (1 + far)
    # That version starts with a constant intercept, and must not leave its movement to the errors.
    fading = [1 - each.errors.autoregression.persistence[0] for each in (centred, own)]
    better &= fading[1] > fading[0] / 2
    return jax.tree.map(partial(xp.where, better), own, centred)._replace(rounds=centred.rounds)


@step(cost=Cost.LIGHT)
def fit_version(design: Design, free: Array, known: Noise, centred: Any) -> Posterior:
    """The posterior in which the `centred` regressors' coefficients, or the caller's, drift apart.

    The movement is that of generalised least squares. Given the movement, the level is that of
    least squares with a sandwich, which stays right when errors feed back to later regressors.
    """
    streams = streams_of(design, free, centred, known)
    observed, bins, p = streams.observed, streams.observed.bin_of(), len(free)
    constant, streams = less_constant_fit(streams, bins)
    time, away = clock(design, observed)
    places, knots = on_the_clock(observed, time)
    binned = bin_rows(streams, places, knots)
    found = fit_rounds(streams, binned, centred | (design.constant == 0))
    trust = bin_weights(found.noise)
    gram, score = binned.normal_equations(binned.filtered(found.errors, trust))
    inverse, response, value = binned.level(trust)

    def at_knots(amplitudes: Array) -> Array:
        """The (p, knots) paths of (p K,) amplitudes. XLA cannot tile this as a `dot` on a GPU."""
        paths = (amplitudes.reshape(p, 1, -1) * binned.waves[None]).sum(axis=2)
        return paths + (value - dot(response, amplitudes))[:, None]

    # The residuals show how far the model of the errors holds, and what moves too fast for a wave.
    first, x, y = Gaussian.of(gram, score, found.prior), streams.rows[:-1], streams.rows[-1]
    path = between(at_knots(first.mean), bins, share_of(places, bins, knots))
    resid, pull = (
        y - (x * path[:, None]).sum(axis=0),
        transform(inverse, x) * pick(trust, bins)[None],
    )
    noise, kept = (observed.only(pick(each, bins)) for each in (found.noise, found.kept))
    errors = Errors(found.errors, found.errors.whiten(resid) * root(ratio(1, kept)), noise)
    spent = (first.covariance * gram).sum(axis=1).reshape(p, -1).sum(axis=1)
    if known.overlap is not None:
        constant -= overlap_bias(
            streams, pull, resid, xp.where(design.constant != 0, spent, 0).sum()
        )
    if streams.in_time is None:
        level = sandwich(streams, errors, pull)
        bias = score_bias(streams, errors.innovations[0], pick(trust[0], bins), spent)
        constant -= dot(inverse, bias)
    else:
        errors, level = along_a_variable(streams, errors, pull, places)
    plain, excess = units(gram, streams.free), level.excess[:, None]
    unit = plain * level.excess
    fast = Fast.of(streams, binned.highest, pull, resid, level.spectrum * excess, unit)
    evidence = first.evidence(gram, plain)
    evidence = evidence._replace(power=evidence.power / excess)
    sizes = posterior_sizes(wave_shapes(binned.highest, len(score) // p), evidence, fast.bands)

    priors = xp.stack([sizes.centring, sizes.spreading]) * plain[None, :, None]
    (mean, _), (_, half) = in_turn(lambda prior: Gaussian.of(gram, score, prior)[:2], priors)
    stretch = student_stretch(_USUAL_Z, level.dof)
    half = half.reshape(len(half), p, -1) * (root(level.excess) * stretch)[None, :, None]
    shifts = dot(response, half.reshape(len(half), -1).T)  # which leave the level as it is
    quick, left, rate = fast.filtered(streams.dates, sizes.spectrum)
    knot = pick(bins, xp.minimum(observed.rank + (away > 0).astype(bins.dtype), observed.total - 1))
    share, total = share_of(time, knot, knots), left.sum(axis=1, keepdims=True)
    paths = between(at_knots(mean), knot, share) + observed.spread(quick)
    to_caller = dot(design.basis, streams.standardiser.T)
    posterior = Posterior(
        mean=paths + constant[:, None],
        factor=dot(half.swapaxes(0, 1), binned.waves.T) - shifts[..., None],
        knot=knot,
        share=share,
        loadings=xp.eye(p, dtype=y.dtype),
        spectrum=ratio(left, total),
        fast=(total + rate * away[None]) * unit[:, None],
        rate=rate[:, 0] * unit / streams.dates,
        moving=xp.where(streams.free, sizes.moving, 0),
        observed=observed,
        errors=errors,
        scale=streams.scale,
        rounds=found,
    ).with_error(level.covariance * xp.outer(stretch, stretch))
    inexact = (y != 0).any().astype(y.dtype)  # an exact fit has no scale
    paths = transform(to_caller, posterior.mean) + design.offset[:, None]
    return posterior.combined(to_caller * inexact)._replace(mean=paths)


def less_constant_fit(streams: Streams, bins: Array) -> tuple[Array, Streams]:
    """Constant coefficients, and the streams with their residuals in place of y.

    Any would do for the model. These keep a close fit from being lost in rounding, and are
    weighted so that an outlier does not set them.
    """
    rows, (index, inside) = streams.rows, streams.observed.bins()
    squares = xp.where(inside, (pick(rows[-1], index) ** 2).sum(axis=0), 0).sum(axis=1)
    trust = pick(bin_weights(dot(bin_kernel(1.5, rows.dtype), squares)[None]), bins)
    x, y = rows[:-1].reshape(len(rows) - 1, -1), rows[-1].ravel()
    weighted = (rows[:-1] * trust[None]).reshape(x.shape)
    constant = dot(invert(dot(weighted, x.T))[0], dot(weighted, y))
    resid = (y - dot(constant, x)).reshape(rows.shape[1:])
    return constant, streams._replace(rows=put(rows, -1, resid))
