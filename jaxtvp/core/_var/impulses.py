"""A VAR's impulse responses and variance decompositions at each date."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_choice, require_count
from jaxtvp._engine import diagonal, jit_public, matmul, scan, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._var.matrices import impact_matrix

KINDS = ("orthogonalised", "generalised")
LONGEST_HORIZON = 10_000


@dataclass(frozen=True)
class Impulses:
    """What to compute at the horizons from 0 to `horizon`.

    `form` is "level", "cumulative", or "shares" of the forecast error's variance. A `unit` shock
    moves its own series by one on impact.
    """

    lags: int
    horizon: int
    kind: str
    form: str = "level"
    unit: bool = False

    def __post_init__(self) -> None:
        require_count("lags", self.lags, 0)
        require_horizon(self.horizon, 0)
        require_choice("kind", self.kind, KINDS)

    def cells(self, k: int) -> int:
        """The values at each date."""
        return (self.horizon + 1) * k * k

    def limits(self, lower: Any, upper: Any, median: Any, centre: Any) -> np.ndarray:
        """An interval, from the draws' quantiles and the value at the posterior's centre."""
        return np.array([lower, upper])

    def of(self, slopes: Array, factor: Array) -> Array:
        return propagate(self, slopes, factor)


def require_horizon(horizon: int, least: int) -> None:
    require_count("horizon", horizon, least)
    if horizon > LONGEST_HORIZON:
        raise ValueError(
            f"A horizon of {horizon:,} rows is past the limit of {LONGEST_HORIZON:,}; shorten it."
        )


@jit_public("lags", "horizon", "kind")
def impulse_responses(
    params: ArrayLike, sigma: ArrayLike, lags: int, horizon: int = 10, kind: str = "orthogonalised"
) -> Array:
    """Compute a VAR's responses to shocks of one standard deviation, at every date.

    Each date's responses hold that date's coefficients fixed over the horizons.

    Args:
        params: The coefficients, (T, k, m), in the order that `estimate_var` gives them.
        sigma: The errors' covariance, (T, k, k).
        lags: The number of lags in `params`. It is static.
        horizon: The last horizon, in rows. It is static.
        kind: "orthogonalised", by the Cholesky factor in the order of the series, or
            "generalised", which no order affects. It is static.

    Returns:
        An array of shape (T, horizon + 1, k, k), whose last two axes are the series that responds
        and the series that is shocked. It is NaN at a date where an input is NaN, or where `sigma`
        is not positive definite.

    >>> params, sigma = np.array([[[0.0, 0.5]]]), np.array([[[4.0]]])
    >>> core.impulse_responses(params, sigma, 1, horizon=2).ravel().tolist()
    [2.0, 1.0, 0.5]
    """
    return checked_responses(Impulses(lags, horizon, kind), params, sigma)


def checked_responses(impulses: Impulses, params: ArrayLike, sigma: ArrayLike) -> Array:
    """`responses`, for a caller's arrays."""
    params, sigma = xp.asarray(params), xp.asarray(sigma)
    if (
        params.ndim != 3
        or sigma.shape != (*params.shape[:2], params.shape[1])
        or params.shape[2] <= impulses.lags * params.shape[1]
    ):
        raise ValueError(
            f"params must have shape (T, k, m) with m > k * lags, and sigma (T, k, k), not "
            f"{params.shape} and {sigma.shape}."
        )
    return responses(impulses, params, sigma)


@step("impulses", cost=Cost.SUMS)
def responses(impulses: Impulses, params: Array, sigma: Array) -> Array:
    """(T, ...) values, NaN where an input is, or where sigma is not positive definite."""
    slopes = xp.moveaxis(params, 0, -1)[:, 1 : 1 + impulses.lags * params.shape[1]]
    return xp.moveaxis(impulses.of(slopes, impact_matrix(xp.moveaxis(sigma, 0, -1))), -1, 0)


def propagate(impulses: Impulses, slopes: Array, factor: Array) -> Array:
    """`Theta_h = sum_l A_l Theta_(h - l)`, (horizon + 1, k, k, T), from Sigma's Cholesky factor."""
    k, identity = len(factor), xp.eye(len(factor), dtype=factor.dtype)[..., None]
    known = xp.isfinite(slopes).all(axis=(0, 1)) & xp.isfinite(factor).all(axis=(0, 1))
    slopes = xp.where(known[None, None], slopes, 0)
    impact = xp.where(known[None, None], factor, identity)
    if impulses.kind == "generalised":
        sigma = matmul(impact, impact.swapaxes(0, 1))
        impact = sigma / xp.sqrt(diagonal(sigma))[None]
    if impulses.unit:
        impact = impact / diagonal(impact)[None]

    def advance(recent: Array, _: Array) -> tuple[Array, Array]:
        now = matmul(slopes, recent)
        return xp.concatenate([now, recent[:-k]]), now

    later = xp.zeros((impulses.horizon, *impact.shape), impact.dtype)
    if impulses.lags and impulses.horizon:
        start = xp.pad(impact, ((0, (impulses.lags - 1) * k), (0, 0), (0, 0)))
        later = scan(advance, start, xp.zeros(impulses.horizon, bool))[1]
    values = xp.concatenate([impact[None], later])
    if impulses.form == "cumulative":
        values = values.cumsum(axis=0)
    elif impulses.form == "shares":
        values = (values**2).cumsum(axis=0)
        values /= values.sum(axis=2, keepdims=True)
    return xp.where(known[None, None, None], values, xp.nan)
