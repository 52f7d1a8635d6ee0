"""A vector autoregression: equations that share their regressors, and their errors' covariance."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtvp._base import require_count
from jaxtvp._engine import (
    Window,
    jit_public,
    outer_triangle,
    ratio,
    symmetric,
    vmap,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import Design, with_response
from jaxtvp.core._regression.estimate import coefficients, fit_data
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit, local_fit


class VarEstimate(NamedTuple):
    """A VAR's paths. Every value is NaN in the first `lags` rows, and where not `valid`."""

    params: Array  #: (T, k, m): each equation's intercept, first lags, second lags, ..., exog
    sigma: Array  #: (T, k, k): the errors' covariance
    resid: Array  #: (T, k); NaN on a missing row too
    valid: Array  #: (T,)


@jit_public("lags", "kernel", "side")
def estimate_var(
    Y: ArrayLike,
    h: ArrayLike,
    lags: int = 2,
    *,
    exog: ArrayLike | None = None,
    kernel: str = "epanechnikov",
    side: str = "both",
) -> VarEstimate:
    """Regress each column of Y (T, k) on an intercept, the `lags` rows before and `exog` (T, q).

    h is a share of the `T - lags` rows that have their lags.

    >>> Y = np.random.default_rng(0).normal(size=(100, 3))
    >>> found = core.estimate_var(Y, 0.5, lags=2)
    >>> found.params.shape, found.sigma.shape, int(found.valid.sum())
    ((100, 3, 7), (100, 3, 3), 98)
    """
    require_count("lags", lags, 0)
    Y = xp.asarray(Y)
    if Y.ndim != 2 or len(Y) <= lags:
        raise ValueError(f"Y must have shape (T, k) with more than {lags} rows, not {Y.shape}.")
    exog = xp.zeros((len(Y), 0), Y.dtype) if exog is None else xp.asarray(exog)
    if exog.ndim != 2 or len(exog) != len(Y):
        raise ValueError(f"exog must have shape ({len(Y)}, q), not {exog.shape}.")
    with jax.numpy_dtype_promotion("standard"):
        X, now = var_regressors(Y, exog, lags, xp), Y[lags:]
        lead = xp.where(xp.isfinite(now).all(axis=1), now[:, 0], xp.nan)
    fit = fit_data(lead, X, h, None, Smoother(kernel, 0, side))
    found = fit_system(fit, fit.design.number(now).T)[0]

    def pad(values: Array) -> Array:
        filler = xp.full((lags, *values.shape[1:]), values.dtype != bool and xp.nan, values.dtype)
        return xp.concatenate([filler, values])

    return jax.tree.map(pad, found)


def var_regressors(Y: Any, exog: Any, lags: int, library: Any) -> Any:
    """Those of the rows after the first `lags`, by NumPy or by JAX."""
    earlier = [Y[lags - lag : len(Y) - lag] for lag in range(1, lags + 1)]
    return library.concatenate([library.ones_like(Y[lags:, :1]), *earlier, exog[lags:]], axis=1)


@step(cost=Cost.SEARCH)
def fit_system(fit: Fit, Y: Array) -> tuple[VarEstimate, Array]:
    """The estimate for the (k, T) responses, and the trace of each equation's hat matrix."""
    design, (params, resid) = fit.design, fit_equations(fit, Y)
    sigma = covariance_path(fit.window(1, 0), resid, design.weights)
    shown = xp.where(fit.valid[None, None], sigma, xp.nan)
    resid = xp.where((fit.valid & (design.weights > 0))[None], resid, xp.nan)
    estimate = VarEstimate(params.swapaxes(0, 1), xp.moveaxis(shown, -1, 0), resid.T, fit.valid)
    return estimate, xp.where(fit.valid, fit.leverage, 0).sum()


def fit_equations(fit: Fit, Y: Array, leave_out: Any = None) -> tuple[Array, Array]:
    """Each response's coefficients, (k, T, m), and residuals, (k, T), from one set of inverses."""

    def one(y: Array) -> tuple[Array, Array]:
        own = fit.on(with_response(fit.smoother.side, fit.design, y), leave_out)
        return coefficients(own), own.resid

    return vmap(one)(Y)


def covariance_path(window: Window, resid: Array, weights: Array) -> Array:
    """`Sigma_t`, (k, k, T): the kernel-weighted mean of `r_i r_i'`."""
    return symmetric(local_mean(window, outer_triangle, resid, weights), len(resid))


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


@step("smoother")
def system_losses(
    smoother: Smoother, design: Design, Y: Array, width: Array, leave_out: Any, among: Array
) -> Array:
    """Each row's `log det Sigma + e' Sigma^-1 e`, with the coefficients and Sigma from other rows.

    That is minus twice its Gaussian log density, so a series' units only add a constant. The
    `leave_out` rows on each side are not used either. Errors count on the rows `among` the given,
    and a row that cannot be predicted is NaN.
    """
    fit = local_fit(smoother, design, width, leave_out)
    errors = fit_equations(fit, Y, leave_out)[1]
    used = among & fit.valid & (design.weights > 0)
    errors = xp.where(used[None], errors, 0)
    window = fit.window(1, 0, leave_out)
    sigma = covariance_path(window, errors, used.astype(errors.dtype))
    factor = lax.linalg.cholesky(xp.moveaxis(sigma, -1, 0))
    white = lax.linalg.triangular_solve(factor, errors.T[..., None], left_side=True, lower=True)
    losses = (2 * xp.log(xp.diagonal(factor, 0, 1, 2)) + white[..., 0] ** 2).sum(axis=1)
    return xp.where(used & xp.isfinite(losses), losses, xp.nan)
