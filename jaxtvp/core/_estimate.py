"""The kernel estimator: `b_t = S_t^-1 sum_i w_ti x_i y_i`, with `S_t = sum_i w_ti x_i x_i'`."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import (
    Window,
    combine,
    invert,
    jit_public,
    matvec,
    outer_triangle,
    symmetric,
    window_sum,
)
from jaxtvp.core._design import Design, weight_limit
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother

SMOOTHER_ARGS = ("kernel", "degree", "side")


class Estimate(NamedTuple):
    """Coefficient paths. Every value is NaN at a date that is not `valid`."""

    params: Array  #: (T, p)
    fitted: Array  #: (T,); NaN where X is missing
    resid: Array  #: (T,); NaN where y or X is missing
    valid: Array  #: (T,); False where the window cannot identify the coefficients


class Band(NamedTuple):
    """The limits of a confidence band, NaN where the estimate is not valid."""

    lower: Array  #: (T, p)
    upper: Array  #: (T, p)


class Fit(NamedTuple):
    """A local regression on a `Design`, finite at every date. q is p (degree + 1)."""

    params: Array  # (p, T)
    fitted: Array  # (T,): identified even where the coefficients are not
    inverse: Array  # (p, q, T): the rows of the inverse of S_t that give the levels
    identified: Array  # (p, T)
    valid: Array  # (T,)

    @property
    def measurable(self) -> Array:
        """The valid dates whose weights are not so light that their squares underflow."""
        return self.valid & (abs(self.inverse[0, 0]) < weight_limit(self.inverse.dtype))


@jit_public(*SMOOTHER_ARGS)
def estimate(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    *,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Estimate:
    """Estimate the (T, p) coefficients of y (T,) on X (T, p) at bandwidth h, a share of T.

    >>> X = np.ones((5, 1))
    >>> core.estimate(np.arange(5.0), X, 0.3, kernel="uniform").params[:, 0].round(2).tolist()
    [0.5, 1.0, 2.0, 3.0, 3.5]
    """
    job = Job.of(y, X, weights, Smoother(kernel, degree, side))
    return report(job.design, fit_at(job, job.width(h)), y, X, weights)


def fit_at(job: Job, width: Array) -> Fit:
    return job.call(local_fit, job.smoother, job.design, width)


@jax.jit
def coefficients(design: Design, fit: Fit) -> Array:
    return design.coefficients(fit.params, fit.valid)


@jax.jit
def report(
    design: Design, fit: Fit, y: ArrayLike, X: ArrayLike, weights: ArrayLike | None
) -> Estimate:
    """Express a fit in the terms of the data that the design was prepared from."""
    x = jnp.asarray(X, fit.fitted.dtype).T
    known = jnp.isfinite(x)
    level = combine(jnp.where(known, x, 0), design.offset)
    shown = fit.valid & known.all(axis=0)
    observed = shown & jnp.isfinite(jnp.asarray(y))
    if weights is not None:
        observed &= jnp.isfinite(jnp.asarray(weights))
    return Estimate(
        coefficients(design, fit),
        jnp.where(shown, fit.fitted + level, jnp.nan),
        jnp.where(observed, design.y - fit.fitted, jnp.nan),
        fit.valid,
    )


@partial(jax.jit, static_argnums=0)
def local_fit(smoother: Smoother, design: Design, width: Array) -> Fit:
    """Fit every date at the half-width `width`."""
    return fit_window(design, smoother.window(width, design.length, 1, 2 * smoother.degree))


def fit_window(design: Design, window: Window) -> Fit:
    """Form and solve the normal equations of every date."""
    p = len(design.basis)

    def terms(rows: Array) -> Array:
        x, y, weights = rows[:-2], rows[-2], rows[-1]
        return jnp.concatenate([outer_triangle(x, weights), x * (weights * y)[None]])

    def solve(sums: Array, rows: Array) -> Fit:
        inverse, identified = invert(moment_matrix(sums[:, :-p], p))
        params = matvec(inverse[:p], sums[: len(inverse) // p, -p:].reshape(len(inverse), -1))
        fitted = matvec(rows[:p], params)
        identified = identified.reshape(-1, *params.shape).all(axis=0)
        valid = identified.all(axis=0) & jnp.isfinite(fitted)
        return Fit(params, fitted, inverse[:p], identified, valid)

    return window_sum(window, terms, [design.rows], solve, [design.rows])


def moment_matrix(sums: Array, p: int) -> Array:
    """The (q, q, T) matrix whose block (a, b) is the sum of `u**(a + b) x x'`."""
    blocks = [symmetric(triangle, p) for triangle in sums]
    n = (len(sums) + 1) // 2
    return jnp.concatenate([jnp.concatenate(blocks[a : a + n], axis=1) for a in range(n)])


def refit(
    smoother: Smoother,
    design: Design,
    width: Array,
    inverse: Array,
    y: Array,
    leave_out: Any = None,
) -> Array:
    """The (p, T) coefficients of another response, with `S_t` already inverted."""
    return window_sum(
        smoother.window(width, design.length, 1, smoother.degree, leave_out),
        lambda rows, y: rows[:-2] * rows[-1:] * y[None],
        [design.rows, y],
        lambda sums, inverse: matvec(inverse, sums.reshape(inverse.shape[1:])),
        [inverse],
    )


def leverage(smoother: Smoother, design: Design, fit: Fit) -> Array:
    """The weight of `y_t` in its own fitted value."""
    spread = matvec(matvec(fit.inverse[:, : len(design.basis)], design.x), design.x)
    return smoother.shape.profile(0.0) * design.weights * spread


def band_around(design: Design, fit: Fit, radius: Array) -> Band:
    params = coefficients(design, fit)
    return Band(params - radius, params + radius)
