"""Least squares on stretches of the sample, from their moments."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxtvp._engine import invert, outer_triangle, symmetric


@jax.jit
def standardise(y: ArrayLike, X: ArrayLike) -> Array:
    """Stack orthonormal regressors on the scaled full-sample residual; (p + 1, T).

    This changes every stretch's SSR by one common factor, and removes units and large means.
    """
    basis = jnp.linalg.qr(X).Q.T
    y = jnp.asarray(y)
    y = y / jnp.where(y.any(), jnp.abs(y).max(), 1)
    resid = y - least_squares(basis, y[None])[1][0]
    # The second term keeps the rounding error of an exact fit under the variance floor.
    unit = jnp.sqrt(jnp.mean(resid**2) + jnp.finfo(y.dtype).eps)
    return jnp.concatenate([basis * len(y) ** 0.5, resid[None] / unit])


def variance_floor(dtype: DTypeLike) -> float:
    """The residual variance of standardised data below which a fit counts as exact."""
    return 1e4 * float(jnp.finfo(dtype).eps)


def least_squares(X: Array, Y: Array) -> tuple[Array, Array]:
    """Regress each row of Y (k, T) on X (p, T): slopes (k, p) and fitted values (k, T)."""
    with jax.default_matmul_precision("highest"):
        slopes = Y @ X.T @ invert(X @ X.T)[0]
        return slopes, slopes @ X


def segment_ssr(moments: Array, p: int, rows: Array) -> Array:
    """The SSR of stretches of `rows` rows, from their sums of `outer_triangle(Z)` (k, ...).

    A stretch with collinear regressors is fitted with those that vary independently in it.
    """
    xx, xy, yy = moments[: -p - 1], moments[-p - 1 : -1], moments[-1]
    inverse, _ = invert(symmetric(xx, p))
    explained = (xy[:, None] * inverse * xy[None]).sum(axis=(0, 1))
    return jnp.maximum(yy - explained, variance_floor(yy.dtype) * rows.astype(yy.dtype))


def running_ssr(Z: Array, start: Array | int, stop: Array | int) -> Array:
    """The SSR of rows `start:t` and of rows `t:stop`, for t = 0..T; (2, T + 1)."""
    t = jnp.arange(Z.shape[1] + 1)
    terms = outer_triangle(jnp.where(within(Z, start, stop)[None], Z, 0))
    head = jnp.pad(terms, ((0, 0), (1, 0))).cumsum(axis=1)
    tail = jax.lax.cumsum(jnp.pad(terms, ((0, 0), (0, 1))), axis=1, reverse=True)
    return segment_ssr(jnp.stack([head, tail], 1), len(Z) - 1, jnp.stack([t - start, stop - t]))


def within(Z: Array, start: Array | int, stop: Array | int) -> Array:
    """A (T,) mask of the rows `start:stop`."""
    rows = jnp.arange(Z.shape[1])
    return (start <= rows) & (rows < stop)
