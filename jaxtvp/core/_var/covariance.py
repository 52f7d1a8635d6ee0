"""The errors' covariance `Sigma_t`: at one bandwidth, or as volatilities times correlations."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jaxtvp._engine import (
    Window,
    diagonal,
    outer_triangle,
    ratio,
    root,
    symmetric,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._var.matrices import date_by_date


class Errors(NamedTuple):
    """Residuals, and the rows on which they count."""

    smoother: Smoother
    resid: Array  # (k, T)
    weights: Array  # (T,)

    def window(self, width: Array, leave_out: Any = None) -> Window:
        return self.smoother.window(width, len(self.weights), 1, 0, leave_out)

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


class SplitCovariance(NamedTuple):
    """`Sigma_t = D_t R_t D_t`: volatilities and correlations, each over a width of its own."""

    errors: Errors
    scaled: Errors  # divided by their volatilities
    component: Array  # (k, T) or (k, 1): the first principal component of those
    volatility: Array  # a width
    correlation: Array  # a width
    shrinkage: Array  # (T,): the weight of `moving_level` in `R_t`

    def sigma(self) -> Array:
        """(k, k, T)."""
        sd = root(self.errors.variances(self.volatility))
        local = correlation_of(self.scaled.covariance(self.correlation))
        target = moving_level(local, correlation_of(self.scaled.pooled()), self.component)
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


def moving_level(local: Array, pooled: Array, component: Array) -> Array:
    """The `pooled` correlations, but with the variance that `component` has in the `local` ones.

    That variance is one number, which a short window measures well however many the series are.
    """

    def loadings(matrix: Array) -> tuple[Array, Array]:
        each = (matrix * component[None]).sum(axis=1)
        return each, (each * component).sum(axis=0)[None, None]

    k, (each, usual), now = len(local), loadings(pooled), loadings(local)[1]
    common = each[:, None] * each[None] * ratio(1, usual)
    return correlation_of(
        ratio(now, usual) * common + ratio(k - now, k - usual) * (pooled - common)
    )


@step(cost=Cost.SUMS)
def standardise(errors: Errors, width: Array) -> tuple[Errors, Array]:
    """The errors over their volatilities at this width, and their first principal component."""
    scaled = errors._replace(resid=errors.resid * ratio(1, root(errors.variances(width))))
    pooled = xp.moveaxis(correlation_of(scaled.pooled()), -1, 0)
    return scaled, date_by_date(lambda matrix: xp.linalg.eigh(matrix)[1][..., -1], pooled).T


@step(cost=Cost.SUMS)
def sigma_path(split: SplitCovariance) -> Array:
    """`Sigma_t` with the dates first: (T, k, k)."""
    return xp.moveaxis(split.sigma(), -1, 0)
