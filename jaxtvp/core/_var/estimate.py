"""A vector autoregression: equations that share their regressors, and their errors' covariance."""

from typing import Any, NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_count
from jaxtvp._engine import (
    jit_public,
    matvec,
    outer_triangle,
    ratio,
    root,
    symmetric,
    vmap,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import with_response
from jaxtvp.core._regression.estimate import coefficients, fit_data
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit
from jaxtvp.core._var.covariance import Errors

_EXACT = 0.01  # a residual with less of its error's variance than this is too near an exact fit


class VarEstimate(NamedTuple):
    """A VAR's paths. Every value is NaN in the first `lags` rows, and where not `valid`."""

    params: Array  #: (T, k, m): each equation's intercept, first lags, second lags, ..., exog
    sigma: Array  #: (T, k, k): the errors' covariance
    resid: Array  #: (T, k): the residuals, which are NaN on a missing row too
    valid: Array  #: (T,): whether the window identifies the coefficients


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
    """Estimate a VAR whose coefficients and error covariance share one bandwidth.

    Args:
        Y: The series, (T, k). A row with NaN in it or in its lags gets no weight.
        h: The bandwidth, a scalar, as a share of the `T - lags` rows that have their lags.
        lags: The number of lags. It is static.
        exog: More regressors for every equation, (T, q), without a constant.
        kernel: The kernel's name, as for `estimate`.
        side: "both", or "past" for the rows up to and including each date.

    Returns:
        A `VarEstimate`, with `m = 1 + k * lags + q` coefficients in each equation.

    >>> Y = np.random.default_rng(0).normal(size=(100, 3))
    >>> found = core.estimate_var(Y, 0.5, lags=2)
    >>> found.params.shape, found.sigma.shape, int(found.valid.sum())
    ((100, 3, 7), (100, 3, 3), 98)
    """
    require_count("lags", lags, 0)
    if xp.asarray(h).ndim:
        raise ValueError(
            "h must be a scalar, since it is also the bandwidth of the errors' covariance; vmap "
            "over several."
        )
    Y = xp.asarray(Y)
    if Y.ndim != 2 or len(Y) <= lags:
        raise ValueError(f"Y must have shape (T, k) with more than {lags} rows, not {Y.shape}.")
    exog = xp.zeros((len(Y), 0), Y.dtype) if exog is None else xp.asarray(exog)
    if exog.ndim != 2 or len(exog) != len(Y):
        raise ValueError(f"exog must have shape ({len(Y)}, q), not {exog.shape}.")
    with jax.numpy_dtype_promotion("standard"):
        X, now = var_regressors(Y, exog, lags), Y[lags:]
        lead = xp.where(xp.isfinite(now).all(axis=1), now[:, 0], xp.nan)
    fit = fit_data(lead, X, h, None, Smoother(kernel, 0, side))
    found = fit_system(fit, fit.design.number(now).T)[0]

    def pad(values: Array) -> Array:
        filler = xp.full((lags, *values.shape[1:]), values.dtype != bool and xp.nan, values.dtype)
        return xp.concatenate([filler, values])

    return jax.tree.map(pad, found)


def var_regressors(Y: Any, exog: Any, lags: int) -> Any:
    """Those of the rows after the first `lags`."""
    earlier = [Y[lags - lag : len(Y) - lag] for lag in range(1, lags + 1)]
    return xp.concatenate([xp.ones_like(Y[lags:, :1]), *earlier, exog[lags:]], axis=1)


@step(cost=Cost.SUMS)
def fit_system(fit: Fit, Y: Array) -> tuple[VarEstimate, Array]:
    """The estimate for the (k, T) responses, and the trace of each equation's hat matrix."""

    def equation(y: Array) -> tuple[Array, Array]:
        own = fit.on(with_response(fit.smoother.side, fit.design, y))  # with the same inverses
        return coefficients(own), own.resid

    design, (params, resid) = fit.design, vmap(equation)(Y)
    sigma = Errors(fit.smoother, resid, design.weights).covariance(fit.width)
    shown = xp.where(fit.valid[None, None], sigma, xp.nan)
    resid = xp.where((fit.valid & (design.weights > 0))[None], resid, xp.nan)
    estimate = VarEstimate(params.swapaxes(0, 1), xp.moveaxis(shown, -1, 0), resid.T, fit.valid)
    return estimate, xp.where(fit.valid, fit.leverage, 0).sum()


@step(cost=Cost.SUMS)
def retained_variance(fit: Fit) -> Array:
    """Each residual's share of its error's variance: the diagonal of `(I - H)(I - H)'`."""
    design = fit.design
    spread = window_sum(
        fit.window(2, 0),
        lambda rows: outer_triangle(rows[:-2] * rows[-1:]),
        [design.rows],
        lambda sums, gain: matvec(matvec(symmetric(sums[0], len(gain)), gain), gain),
        [matvec(fit.inverse, design.x)],
    )
    return xp.where(fit.valid & (design.weights > 0), 1 - 2 * fit.leverage + spread, xp.nan)


@step(cost=Cost.SUMS)
def unbiased_errors(fit: Fit, resid: Array) -> Errors:
    """The (T, k) residuals of `fit_system`, with what the fit took from their variance put back."""
    share = retained_variance(fit)
    used = share > _EXACT
    resid = xp.where(used[None], resid.T * ratio(1, root(share))[None], 0)
    return Errors(fit.smoother, resid, used.astype(resid.dtype))
