"""Each row's cross-validated loss, by which a VAR's three bandwidths are chosen."""

from typing import Any

from jax import Array

from jaxtvp._engine import diagonal, in_turn, outer_triangle, symmetric, vmap, window_sum, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import Design, with_response
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._var.covariance import Errors, correlation_of, moving_level
from jaxtvp.core._var.matrices import date_by_date, whiten


@step("smoother", cost=Cost.SUMS)
def left_out_errors(
    smoother: Smoother, design: Design, Y: Array, width: Array, leave_out: Any
) -> Array:
    """The (T, k) errors at coefficients from rows more than `leave_out` away; or NaN.

    They need no inverse of `S_t`, which with many coefficients would take most of the time.
    """
    (k, length), m, eps = Y.shape, len(design.basis), float(xp.finfo(Y.dtype).eps)
    Y = vmap(lambda y: with_response(smoother.side, design, y).y)(Y)

    def terms(x: Array, Y: Array, weights: Array) -> Array:
        products = (Y * weights[None])[:, None] * x[None]
        return xp.concatenate([outer_triangle(x, weights), products.reshape(k * m, -1)])

    def predict(sums: Array, x: Array) -> Array:
        gram = symmetric(sums.T[: -k * m], m).T
        vectors = xp.concatenate([x, sums[..., -k * m :]], -1).reshape(*x.shape[:-1], 1 + k, m)
        squares = xp.diagonal(gram, 0, -2, -1)
        ridge = xp.where(squares > 0, eps * squares, 1)[..., None] * xp.eye(m, dtype=x.dtype)
        pivots, white = whiten(gram + ridge, vectors)
        identified = ((squares > 0) & (pivots**2 > eps**0.75 * squares)).all(-1, keepdims=True)
        return xp.where(identified, (white[..., :1, :] * white[..., 1:, :]).sum(-1), xp.nan)

    fitted = window_sum(
        smoother.window(width, length, 1, 0, leave_out),
        terms,
        [design.x, Y, design.weights],
        lambda sums, x: date_by_date(predict, sums[0].T, x.T).T,
        [design.x],
    )
    return xp.where(design.weights[None] > 0, Y - fitted, xp.nan).T


@step(cost=Cost.SUMS)
def volatility_losses(errors: Errors, width: Array) -> Array:
    """Each row's `sum_j log s_j^2 + r_j^2 / s_j^2`, with variances from other rows; or NaN."""
    variances = errors.variances(width, 0)
    losses = (xp.log(variances) + errors.resid**2 / variances).sum(axis=0)
    return xp.where((errors.weights > 0) & xp.isfinite(losses), losses, xp.nan)


@step(cost=Cost.SUMS)
def correlation_losses(scaled: Errors, component: Array, width: Array, shrinkages: Array) -> Array:
    """For each shrinkage, each row's `log det R + z' R^-1 z`, with R from other rows; or NaN."""
    local = correlation_of(scaled.covariance(width, 0))
    target = moving_level(local, correlation_of(scaled.pooled(leave_out=True)), component)
    known = (scaled.weights > 0) & (diagonal(local) > 0).all(axis=0)
    local, target = (xp.moveaxis(xp.where(known[None, None], a, 0), -1, 0) for a in (local, target))

    def at(shrinkage: Array) -> Array:
        return date_by_date(_deviance, local + shrinkage * (target - local), scaled.resid.T)

    return xp.where(known[None], in_turn(at, shrinkages), xp.nan)


def _deviance(matrix: Array, z: Array) -> Array:
    """A ridge gives a singular matrix a large loss, where it would have none."""
    ridge = float(xp.finfo(z.dtype).eps) ** 0.5 * xp.eye(z.shape[-1], dtype=z.dtype)
    pivots, white = whiten(matrix + ridge, z[..., None, :])
    return (2 * xp.log(pivots) + white[..., 0, :] ** 2).sum(axis=-1)
