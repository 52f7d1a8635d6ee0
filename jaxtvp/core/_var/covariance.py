"""The errors' covariance `Sigma_t`: at one bandwidth, or as volatilities times correlations."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jaxtvp._engine import (
    Window,
    cholesky,
    diagonal,
    in_turn,
    outer_triangle,
    ratio,
    root,
    symmetric,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.kernels import Smoother


class Errors(NamedTuple):
    """Residuals, and the rows on which they count."""

    smoother: Smoother
    resid: Array  # (k, T)
    weights: Array  # (T,)

    def window(self, width: Array, leave_out: Any = None) -> Window:
        return self.smoother.window(width, len(self.weights), 1, 0, leave_out)

    def times(self, multipliers: Any) -> "Errors":
        return self._replace(weights=self.weights * multipliers)

    def variances(self, width: Array, leave_out: Any = None) -> Array:
        """(k, T): the kernel-weighted mean of the squares."""
        return local_mean(self.window(width, leave_out), xp.square, self.resid, self.weights)

    def covariance(self, width: Array, leave_out: Any = None) -> Array:
        """(k, k, T): the kernel-weighted mean of `r_i r_i'`."""
        means = local_mean(self.window(width, leave_out), outer_triangle, self.resid, self.weights)
        return symmetric(means, len(self.resid))

    def pooled(self, leave_out: bool = False) -> Array:
        """The sum of `r_i r_i'` over all the rows that a date may see: (k, k, T), or (k, k, 1)."""
        own = self.resid[:, None] * (self.resid * self.weights[None])[None]
        total = own.cumsum(-1) if self.smoother.side == "past" else own.sum(-1, keepdims=True)
        return total - own if leave_out else total


class OneSpeed(NamedTuple):
    """`Sigma_t` as the kernel-weighted mean of the residuals' products."""

    errors: Errors
    width: Array

    def sigma(self, multipliers: Any = 1) -> Array:
        """(k, k, T), with each row's weight multiplied."""
        return self.errors.times(multipliers).covariance(self.width)


class TwoSpeeds(NamedTuple):
    """`Sigma_t = D_t R_t D_t`: volatilities and correlations, each over a width of its own."""

    errors: Errors
    scaled: Errors  # over their volatilities
    factor: Array  # (k, T) or (k, 1): the first principal component of those
    volatility: Array
    correlation: Array
    shrinkage: Array  # (T,): the weight of `moving_level` in `R_t`

    def sigma(self, multipliers: Any = 1) -> Array:
        """(k, k, T), with each row's weight multiplied."""
        sd, scaled = (
            root(self.errors.times(multipliers).variances(self.volatility)),
            self.scaled.times(multipliers),
        )
        local = correlation_of(scaled.covariance(self.correlation))
        target = moving_level(local, correlation_of(scaled.pooled()), self.factor)
        return (local + self.shrinkage[None, None] * (target - local)) * sd[:, None] * sd[None]


def local_mean(
    window: Window, terms: Callable[[Array], Array], rows: Array, weights: Array
) -> Array:
    """The kernel-weighted mean of `terms(rows)`; zero in an empty window."""
    return window_sum(
        window,
        lambda rows, weights: xp.concatenate([terms(rows) * weights[None], weights[None]]),
        [rows, weights],
        lambda sums: sums[0, :-1] * ratio(1, sums[0, -1:]),
    )


def correlation_of(covariance: Array) -> Array:
    scale = ratio(1, root(diagonal(covariance)))
    return covariance * scale[:, None] * scale[None]


def moving_level(local: Array, pooled: Array, factor: Array) -> Array:
    """The `pooled` correlations, with the share of the variance that `factor` has in the `local`.

    That share is one number, which a short window measures well however many the series are.
    """

    def loadings(matrix: Array) -> tuple[Array, Array]:
        each = (matrix * factor[None]).sum(axis=1)
        return each, (each * factor).sum(axis=0)[None, None]

    k, (each, usual), now = len(local), loadings(pooled), loadings(local)[1]
    common = each[:, None] * each[None] * ratio(1, usual)
    return correlation_of(
        ratio(now, usual) * common + ratio(k - now, k - usual) * (pooled - common)
    )


@step(cost=Cost.SUMS)
def standardise(errors: Errors, width: Array) -> tuple[Errors, Array]:
    """The errors over their volatilities at this width, and their first principal component."""
    scaled = errors._replace(resid=errors.resid * ratio(1, root(errors.variances(width))))
    vectors = xp.linalg.eigh(xp.moveaxis(correlation_of(scaled.pooled()), -1, 0))[1]
    return scaled, vectors[..., -1].T


@step(cost=Cost.SUMS)
def sigma_path(speeds: TwoSpeeds) -> Array:
    """(T, k, k)."""
    return xp.moveaxis(speeds.sigma(), -1, 0)


@step(cost=Cost.SUMS)
def volatility_losses(errors: Errors, width: Array) -> Array:
    """Each row's `sum_j log s_j^2 + r_j^2 / s_j^2`, with variances from other rows; or NaN."""
    variances = errors.variances(width, 0)
    losses = (xp.log(variances) + errors.resid**2 / variances).sum(axis=0)
    return xp.where((errors.weights > 0) & xp.isfinite(losses), losses, xp.nan)


@step(cost=Cost.SUMS)
def correlation_losses(scaled: Errors, factor: Array, width: Array, shrinkages: Array) -> Array:
    """For each shrinkage, each row's `log det R + z' R^-1 z`, with R from other rows; or NaN."""
    local = correlation_of(scaled.covariance(width, 0))
    target = moving_level(local, correlation_of(scaled.pooled(leave_out=True)), factor)
    known = (scaled.weights > 0) & (diagonal(local) > 0).all(axis=0)
    local, target = (xp.moveaxis(xp.where(known[None, None], a, 0), -1, 0) for a in (local, target))
    losses = in_turn(lambda s: _deviance(local + s * (target - local), scaled.resid.T), shrinkages)
    return xp.where(known[None], losses, xp.nan)


def _deviance(matrices: Array, z: Array) -> Array:
    """A ridge gives a singular matrix a large loss, where it would have none."""
    ridge = float(xp.finfo(z.dtype).eps) ** 0.5 * xp.eye(z.shape[1], dtype=z.dtype)
    pivots, white = whiten(matrices + ridge[None], z[:, None])
    return (2 * xp.log(pivots) + white[:, 0] ** 2).sum(axis=1)


def whiten(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """For (T, q, q) matrices `L L'` and (T, n, q) vectors z: the diagonal of L, and `L^-1 z`.

    Bordered with the vectors, a matrix has those in the last rows of its Cholesky factor.
    """
    (dates, n, q), dtype = vectors.shape, vectors.dtype
    corner = xp.broadcast_to(xp.eye(n, dtype=dtype) * (xp.finfo(dtype).max / 4), (dates, n, n))
    factor = cholesky(xp.block([[matrices, vectors.swapaxes(1, 2)], [vectors, corner]]))
    return xp.diagonal(factor, 0, 1, 2)[:, :q], factor[:, q:, :q]
