"""The variance of the estimate's error under the model of drift and noise.

Across one window, a walk and the slowest part of the errors are nearly polynomials with random
coefficients. The estimator's response to those takes one window sum, whatever the bandwidth.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import (
    combine,
    dot,
    map_rows,
    matmul,
    matvec,
    outer_triangle,
    product_diagonal,
    ratio,
    root,
    symmetric,
    transform,
    vmap,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._drift.model import DriftModel
from jaxtvp.core._drift.observed import outlier_factor
from jaxtvp.core._regression.kernels import KERNELS, Smoother
from jaxtvp.core._regression.local_fit import Fit, moment_matrix

_WAVES = np.geomspace(1e-5, 2, 96)  # frequencies, as multiples of the cutoff


class ErrorVariance(NamedTuple):
    """The variance of `estimate - truth`, in the caller's units."""

    noise: Array  # (p, T): from the errors
    bias: Array  # (p, T): from the trend and the walk
    dof: Array  # the degrees of freedom that estimating the autoregression leaves to `noise`


class _Polynomials(NamedTuple):
    """Polynomials by their n coefficients, in a variable that crosses the window from -1 to 1."""

    walk: np.ndarray  # (n, n): independent parts of a walk whose steps add up to 1 over the window
    cutoff: float  # radians across the window, below which a wave counts as one of them
    rough: float  # the variance that they leave
    waves: np.ndarray  # (n, n, waves): the covariance for each of `_WAVES`, with a random phase


@cache
def _polynomials(smoother: Smoother) -> _Polynomials:
    """Cubics; or quintics, where the estimator's weights have more shape."""
    v = (np.arange(256) + 0.5) / 128 - 1
    powers = np.vander(v, 6 if smoother.degree or smoother.shape.radius > 1 else 4, increasing=True)
    fit, offset = np.linalg.pinv(powers), (v - (smoother.side == "past")) / 2
    walk = (np.add.outer(abs(offset), abs(offset)) - abs(np.subtract.outer(offset, offset))) / 2
    parts = np.linalg.cholesky(fit @ walk @ fit.T).T
    rough = np.trace(walk - powers @ fit @ walk) / len(v)
    cutoff = 2 * len(fit) - 1
    waves = fit @ np.exp(1j * np.outer(v / 2, cutoff * _WAVES))
    return _Polynomials(parts, cutoff, float(rough), (waves[:, None] * waves.conj()).real)


@step(cost=Cost.SUMS)
def error_variance(fit: Fit, model: DriftModel) -> ErrorVariance:
    smoother, design, width = fit.smoother, fit.design, fit.width
    model, (first, last) = model.for_window(fit), design.extent
    extent = xp.maximum(last - first + 1, 2)
    reach = width * smoother.shape.bulk
    if smoother.side == "past":
        reach = xp.minimum(reach, model.half_life * KERNELS["exponential"].bulk)
    reach = xp.clip(reach, 2, extent)
    span = reach * (2 if smoother.side == "both" else 1)
    # The autoregression counts observed rows, not dates.
    cutoff = _polynomials(smoother).cutoff / xp.maximum(span * design.observed / extent, 1)

    # What the polynomials leave of the walk is quick to change, and acts as white noise does.
    x = dot(model.standardiser, design.x) * model.steps
    rough = _polynomials(smoother).rough * span * (x * dot(model.correlation, x)).sum(axis=0)
    fast = _fast_noise(fit, model, cutoff, rough)
    slow, walk = _smooth_parts(fit, model, cutoff, span)
    trend = model.in_design(model.trend)
    smoothed = fit.refit(matvec(design.x, trend))

    dof = model.errors.degrees_of_freedom(design.observed, cutoff / 2)
    in_range = fit.measurable[None] == fit.valid[None]  # no squared weight has underflowed
    noise = xp.where(in_range, xp.maximum(fast + slow, fast / 4), xp.nan)
    return ErrorVariance(noise, walk + design.restore(smoothed - trend) ** 2, dof)


def _excess(model: DriftModel, frequency: Array, cutoff: Array) -> Array:
    """The part of the errors' spectrum that is left out to make it flat below `cutoff`."""
    flat = model.errors.spectrum(cutoff[None])
    return (model.errors.spectrum(frequency) - flat) * xp.exp(-((frequency / cutoff) ** 4))


def _fast_noise(fit: Fit, model: DriftModel, cutoff: Array, rough: Array) -> Array:
    """A sandwich in the innovations, with x filtered by the root of the flattened spectrum."""
    design, p, observed = fit.design, len(fit.inverse), model.observed
    size = 2 * observed.fourier_size
    frequency = xp.linspace(0, np.pi, size // 2 + 1, dtype=cutoff.dtype)
    gain = root(model.errors.spectrum(frequency) - _excess(model, frequency, cutoff))

    def filter_one(x: Array) -> Array:
        waves = xp.fft.rfft(observed.close(x * tamed), size)
        filtered = observed.spread(xp.fft.irfft(waves * gain.astype(waves.dtype), size))
        return (filtered + x * (1 - tamed)) * ratio(design.weights, root(model.weights))

    # The filter reaches every row, so neither an outlier nor the weights may go through it.
    tamed = outlier_factor(dot(model.standardiser, design.x))
    filtered = map_rows(filter_one, design.x, size)

    def terms(filtered: Array, squares: Array, rows: Array, rough: Array) -> Array:
        return outer_triangle(filtered, squares) + outer_triangle(rows[:-2] * rows[-1:], rough)

    def finish(sums: Array, inverse: Array) -> Array:
        return xp.maximum(product_diagonal(design.restore(inverse), moment_matrix(sums, p)), 0)

    window = fit.window(2, 2 * fit.smoother.degree)
    rows = [filtered, model.squares, design.rows, rough]
    return window_sum(window, terms, rows, finish, [fit.inverse])


def _smooth_parts(fit: Fit, model: DriftModel, cutoff: Array, span: Array) -> tuple[Array, Array]:
    """The variances from the slow part of the errors, and from the walk."""
    smoother, design = fit.smoother, fit.design
    p, dtype, tables = len(design.basis), cutoff.dtype, _polynomials(smoother)
    n = len(tables.walk)
    frequency = cutoff * xp.asarray(_WAVES, dtype)
    spacing = float(np.log(_WAVES[1] / _WAVES[0]) / np.pi)
    mass = _excess(model, frequency, cutoff) * frequency * spacing
    slow = dot(xp.asarray(tables.waves, dtype), xp.where(frequency < np.pi, mass, 0))
    parts = xp.asarray(tables.walk, dtype) * xp.sqrt(span)
    kernel = smoother.weight(fit.width, 1, smoother.degree)
    window = fit.window(1, n - 1 + smoother.degree)

    def weight(offsets: Array) -> Array:
        v = 2 * offsets[None] / span + int(smoother.side == "past")
        return xp.concatenate([kernel(offsets) * v**m for m in range(n)])

    def terms(rows: Array, noise: Array) -> Array:
        x, weights = rows[:-2], rows[-1]
        return xp.concatenate([outer_triangle(x, weights), x * (weights * root(noise))[None]])

    def walk_variance(response: Array, steps: Array) -> Array:
        """From the (p, p, T) response, whose second axis is the design's coefficient that moves."""
        response = transform(model.standardiser, response.swapaxes(0, 1)) * steps[:, None]
        return combine(transform(model.correlation, response) * response, xp.ones(p, dtype))

    def finish(sums: Array, inverse: Array, steps: Array) -> tuple[Array, Array]:
        bread = design.restore(inverse)
        sums = sums.reshape(n, -1, *sums.shape[1:])
        moved = vmap(matvec, (None, 0))(bread, sums[:, :, -p:].reshape(n, -1, sums.shape[-1]))
        noise = combine(transform(slow, moved) * moved, xp.ones(n, dtype))

        def respond(part: Array) -> Array:
            triangles = combine(sums[:, :, :-p], part)
            moments = xp.concatenate([symmetric(each, p) for each in triangles])
            return walk_variance(matmul(bread, moments), steps)

        return noise, vmap(respond)(parts).sum(axis=0)

    rows, dates = [design.rows, ratio(model.noise, model.weights)], [fit.inverse, model.steps]
    return window_sum(window._replace(weight=weight), terms, rows, finish, dates)
