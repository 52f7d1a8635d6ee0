"""Coefficient paths in the caller's terms, at one bandwidth or at one for each."""

from typing import Any, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import all_of, combine, jit_public, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import Design, prepare
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit, local_fit
from jaxtvp.core._regression.separate import SeparateFit, separate_fit

SMOOTHER_ARGS = ("kernel", "degree", "side")
AnyFit = Fit | SeparateFit


class Estimate(NamedTuple):
    """The result of `estimate`. Every value is NaN at a date that is not `valid`.

    Attributes:
        params: The coefficients at each date, (T, p).
        fitted: The fitted values, (T,), which are NaN where X is missing.
        resid: The residuals, (T,), which are NaN where y or X is missing.
        valid: Whether the date's window identifies the coefficients, (T,).
    """

    params: Array
    fitted: Array
    resid: Array
    valid: Array


class Band(NamedTuple):
    """A confidence band for the coefficients. It is NaN where their estimate is not valid.

    Attributes:
        lower: The lower limits, (T, p).
        upper: The upper limits, (T, p).
    """

    lower: Array
    upper: Array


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
    """Estimate the coefficients at every date, by kernel-weighted least squares.

    Args:
        y: The response, (T,).
        X: The regressors, (T, p).
        h: The bandwidth, as a share of the sample: a scalar, or (p,) with one for each
            coefficient. An infinite entry makes its coefficient constant, or with `side="past"`
            gives it all the rows so far.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        An `Estimate`, with the (T, p) coefficients, the fitted values and the residuals.

    >>> X = np.ones((5, 1))
    >>> core.estimate(np.arange(5.0), X, 0.3, kernel="uniform").params[:, 0].round(2).tolist()
    [0.5, 1.0, 2.0, 3.0, 3.5]
    """
    design = prepare(side, y, X, weights)
    if xp.shape(widths := design.number(h) * design.length) not in ((), design.shape[:1]):
        raise ValueError(
            f"h must be a scalar, or of shape {design.shape[:1]} with one for each coefficient, "
            f"not of shape {widths.shape}; vmap over several."
        )
    return report(fit_at(Smoother(kernel, degree, side), design, widths), y, X, weights)


def fit_at(smoother: Smoother, design: Design, width: Any) -> Any:
    """The `Fit` at one half-width, or the `SeparateFit` at one for each coefficient."""
    return (separate_fit if width.ndim else local_fit)(smoother, design, width)


def fit_data(y: Any, X: Any, h: Any, weights: Any, smoother: Smoother) -> Fit:
    """Prepare raw arrays, and fit them at one bandwidth."""
    design = prepare(smoother.side, y, X, weights)
    return local_fit(smoother, design, design.width(h))


@step(cost=Cost.LIGHT)
def coefficients(fit: AnyFit) -> Array:
    """The caller's (T, p) estimates."""
    return fit.design.coefficients(fit.params, fit.valid)


@step(cost=Cost.LIGHT)
def report(fit: AnyFit, y: ArrayLike, X: ArrayLike, weights: ArrayLike | None) -> Estimate:
    """Express a fit in the terms of the data that the design was prepared from."""
    design, X = fit.design, xp.asarray(X, fit.fitted.dtype)
    columns = [X[:, j] for j in range(X.shape[1])]
    known = all_of(list(map(xp.isfinite, columns)))
    level = combine([xp.where(known, x, 0) for x in columns], design.offset)
    shown = fit.valid & known
    observed = shown & xp.isfinite(xp.asarray(y))
    if weights is not None:
        observed &= xp.isfinite(xp.asarray(weights))
    return Estimate(
        coefficients(fit),
        xp.where(shown, fit.fitted + level, xp.nan),
        xp.where(observed, design.y - fit.fitted, xp.nan),
        fit.valid,
    )


def band_around(fit: AnyFit, radius: Array) -> Band:
    params = coefficients(fit)
    return Band(params - radius, params + radius)
