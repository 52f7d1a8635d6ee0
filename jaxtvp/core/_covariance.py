"""Covariances of the estimate: sandwich, stationary, and robust to autocorrelation."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_choice, require_count
from jaxtvp._engine import (
    Window,
    dot,
    invert,
    jit_public,
    matmul,
    matvec,
    outer_triangle,
    ratio,
    scan,
    take,
    window_sum,
)
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import SMOOTHER_ARGS, Fit, fit_at, moment_matrix
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother

KINDS = ("sandwich", "stationary", "hac")


@jit_public(*SMOOTHER_ARGS, "kind", "lags")
def covariance(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    kind: str = "sandwich",
    *,
    lags: int | None = None,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Array:
    """The (T, p, p) covariance of `estimate(y, X, h).params`, NaN where that is not valid.

    `kind` is "sandwich", "stationary" or "hac". For "hac", `lags` is the last lag with a positive
    Bartlett weight; the default is `floor(4 (T / 100)**(2/9))`.

    >>> core.covariance(np.arange(50.0), np.ones((50, 1)), 0.2, kind="hac", lags=2).shape
    (50, 1, 1)
    """
    require_choice("kind", kind, KINDS)
    job = Job.of(y, X, weights, Smoother(kernel, degree, side))
    fit = fit_at(job, width := job.width(h))
    return covariances(job, width, fit, kind, lags)


def covariances(
    job: Job, width: Array, fit: Fit, kind: str = "sandwich", lags: int | None = None
) -> Array:
    """The (T, p, p) matrices."""
    lags = hac_lags(kind, lags, job.rows)
    return _covariances(job.smoother, kind, lags, job.design, width, fit, job.rows)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _covariances(
    smoother: Smoother, kind: str, lags: int, design: Design, width: Array, fit: Fit, rows: Array
) -> Array:
    matrix = _covariance(smoother, kind, lags, design, width, fit, rows, _product)
    return jnp.moveaxis(jnp.where(fit.measurable[None, None], matrix, jnp.nan), -1, 0)


def standard_errors(
    job: Job, width: Array, fit: Fit, kind: str = "sandwich", lags: int | None = None
) -> Array:
    """The (T, p) roots of the covariance's diagonal."""
    lags = hac_lags(kind, lags, job.rows)
    return _standard_errors(job.smoother, kind, lags, job.design, width, fit, job.rows)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _standard_errors(
    smoother: Smoother, kind: str, lags: int, design: Design, width: Array, fit: Fit, rows: Array
) -> Array:
    variance = _covariance(smoother, kind, lags, design, width, fit, rows, product_diagonal)
    return jnp.where(fit.measurable[None], jnp.sqrt(jnp.maximum(variance, 0)), jnp.nan).T


def hac_lags(kind: str, lags: int | None, rows: int) -> int:
    """The lags asked for, or Newey and West's rule of thumb."""
    if lags is None:
        return int(4 * (rows / 100) ** (2 / 9)) if kind == "hac" else 0
    if kind != "hac":
        raise ValueError(f"lags belongs to 'hac', not to {kind!r}; drop it or use 'hac'.")
    require_count("lags", lags, 0)
    return lags


Product = Callable[[Array, Array], Array]


def _product(bread: Array, meat: Array) -> Array:
    return matmul(matmul(bread, meat), bread.swapaxes(0, 1))


def product_diagonal(bread: Array, meat: Array) -> Array:
    """The (p, T) diagonal of `bread meat bread'`."""
    return jax.vmap(lambda row: matvec(matvec(meat, row), row))(bread)


def _covariance(
    smoother: Smoother,
    kind: str,
    lags: int,
    design: Design,
    width: Array,
    fit: Fit,
    rows: Array | int,
    product: Product,
) -> Array:
    resid = design.residuals(fit.fitted)
    if kind == "stationary":
        return _stationary(smoother, design, width, resid, rows, product)
    if kind == "hac":
        return product(design.restore(fit.inverse), _hac_meat(smoother, design, width, resid, lags))
    return sandwich(smoother, design, width, fit.inverse, resid**2, product)


def sandwich(
    smoother: Smoother, design: Design, width: Array, inverse: Array, noise: Array, product: Product
) -> Array:
    """`S_t^-1 (sum_i w_ti^2 noise_i x_i x_i') S_t^-1`, where the paper's `noise` is `r_i^2`."""
    return window_sum(
        smoother.window(width, design.length, 2, 2 * smoother.degree),
        lambda rows, noise: outer_triangle(rows[:-2] * rows[-1:], noise),
        [design.rows, noise],
        lambda sums, inverse: product(design.restore(inverse), moment_matrix(sums, len(inverse))),
        [inverse],
    )


def _stationary(
    smoother: Smoother,
    design: Design,
    width: Array,
    resid: Array,
    rows: Array | int,
    product: Product,
) -> Array:
    """`O^-1 M O^-1 / H`, with `O = mean(x x')` and `M = int(K^2) mean(r^2 x x')`.

    The means are over the observed rows, and H shrinks by the share of a window that is missing.
    """
    weighted = design.x * design.weights[None]
    scores = weighted * resid[None]
    bread = invert(dot(weighted, design.x.T)[..., None])[0]
    meat = dot(scores, scores.T)[..., None]
    in_sample = jnp.arange(design.length, dtype=jnp.int32) < jnp.int32(rows)
    thinning = window_sum(
        smoother.window(width, design.length, 1, 0),
        lambda z: z,
        [jnp.stack([in_sample, design.weights > 0]).astype(width.dtype)],
        lambda sums: ratio(sums[0, 0], sums[0, 1]),
    )
    scale = smoother.roughness() * design.observed / width * thinning
    return jax.vmap(jnp.multiply, (None, 0), -1)(
        product(design.restore(bread), meat)[..., 0], scale
    )


def _hac_meat(smoother: Smoother, design: Design, width: Array, resid: Array, lags: int) -> Array:
    """`sum_ij w_ti w_tj k(i - j) s_i s_j'` for the scores s, with Bartlett's weights k."""
    scores = design.x * (design.weights * resid)[None]
    p, n = len(scores), smoother.degree + 1
    reach = smoother.reach(width, design.length)
    last = reach if smoother.side == "both" else 0
    weight = smoother.weight(width, 1, smoother.degree)

    def add_lag(total: Array, lag: Array) -> tuple[Array, None]:
        shift = lag.astype(width.dtype)
        window = Window(
            lambda d: (weight(d)[:, None] * weight(d + shift)[None]).reshape(-1, *d.shape),
            smoother.nodes(2, 2 * smoother.degree),
            smoother.spans(width, -reach, last - lag, lag=lag),
        )
        sums = window_sum(
            window,
            lambda early, late: (early[:, None] * late[None]).reshape(p * p, -1),
            [scores, take(scores, lag, design.length)],
        )
        blocks = sums.reshape(n, n, p, p, -1).swapaxes(1, 2).reshape(total.shape)
        return total + jnp.where(lag == 0, 0.5, 1 - shift / (lags + 1)) * blocks, None

    zero = jnp.zeros((n * p, n * p, design.length), scores.dtype)
    half = scan(add_lag, zero, jnp.arange(min(lags + 1, design.length), dtype=jnp.int32))[0]
    return half + half.swapaxes(0, 1)
