"""Forecasts from a one-sided fit, and their loss, to train on."""

from typing import Any

from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_count
from jaxtvp._engine import jit_public, lagged, xp
from jaxtvp.core._regression.estimate import AnyFit, Estimate, for_any_shape, report
from jaxtvp.core._regression.kernels import Smoother

_STATIC = ("horizon", "min_rows", "kernel", "degree")
_SPARE_ROWS = 10


@jit_public(*_STATIC)
def forecast(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    horizon: int = 1,
    ridge: ArrayLike = 0.0,
    min_rows: int | None = None,
    *,
    kernel: str = "epanechnikov",
    degree: int = 0,
    weights: ArrayLike | None = None,
) -> Estimate:
    """Forecast each `y_t` from `x_t`, with the one-sided estimate of `horizon` dates earlier.

    With a ridge, a slope is shrunk further if its `x_t` is over four times as far from its mean as
    all the earlier rows together, so that a feature's first large value gives no wild forecast.

    Args:
        y, X, h, ridge: As for `estimate`, so there may be many responses, or a panel.
        horizon: Date t uses y up to date `t - horizon`. It is static.
        min_rows: The observed rows up to then, in the window or before it, that a forecast needs.
            By default it is ten more than twice the unknowns, or half the rows if that is fewer.
            It is static.
        kernel, degree, weights: The window options, described in `jaxtvp.core`.

    Returns:
        An `Estimate`, whose `fitted` are the forecasts and whose `resid` are their errors. A row
        whose response alone is missing still gets a forecast.

    >>> y, X = np.array([1.0, 3.0, 5.0, 7.0]), np.ones((4, 1))
    >>> core.forecast(y, X, 0.3, min_rows=1, kernel="uniform").fitted.tolist()
    [nan, 1.0, 2.0, 4.0]
    """

    def one(fit: AnyFit, y: Array) -> Estimate:
        return report(_ahead(fit, min_rows)[0], y, X, weights)

    return for_any_shape(one, _smoother(kernel, degree, horizon, y), y, X, h, weights, ridge)


@jit_public(*_STATIC)
def forecast_loss(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    horizon: int = 1,
    ridge: ArrayLike = 0.0,
    min_rows: int | None = None,
    *,
    kernel: str = "epanechnikov",
    degree: int = 0,
    weights: ArrayLike | None = None,
) -> Array:
    """Compute the mean squared error of `forecast`, to train features, `h` or `ridge` on.

    It is over every observed row that has `min_rows` behind it, whatever `h` and the values of X
    are, so nothing gains by making a window singular. Such a window forecasts without the columns
    that it cannot identify.

    Args:
        y, X, h, horizon, ridge, min_rows, kernel, degree, weights: As for `forecast`. The weights
            apply to the squared errors too.

    Returns:
        A scalar, over all the responses or units. It is NaN if no row is scored.

    >>> y, X = np.array([1.0, 3.0, 5.0, 7.0]), np.ones((4, 1))
    >>> float(core.forecast_loss(y, X, 0.3, min_rows=2, kernel="uniform"))
    9.0
    """

    def one(fit: AnyFit, _: Array) -> tuple[Array, Array]:
        fit, enough = _ahead(fit, min_rows)
        scored = xp.where(enough[None], xp.atleast_2d(fit.design.weights), 0)
        errors = xp.where(scored > 0, xp.atleast_2d(fit.resid), 0)
        return (scored * errors**2).sum(), xp.where((fit.width > 0).all(), scored.sum(), xp.nan)

    smoother = _smoother(kernel, degree, horizon, y)
    squares, mass = for_any_shape(one, smoother, y, X, h, weights, ridge)
    return xp.where(xp.asarray(ridge) >= 0, squares.sum() / mass.sum(), xp.nan)


def _smoother(kernel: str, degree: int, horizon: int, y: Any) -> Smoother:
    require_count("horizon", horizon, 1)
    if horizon >= (dates := len(xp.atleast_1d(xp.asarray(y)))):
        raise ValueError(f"horizon={horizon} leaves none of {dates} dates to forecast; lower it.")
    return Smoother(kernel, degree, "past", horizon)


def _ahead(fit: Any, min_rows: int | None) -> tuple[AnyFit, Array]:
    """The fit with each estimate `horizon` dates later, and the dates that have `min_rows`."""
    design, horizon = fit.design, fit.smoother.lead
    if min_rows is None:  # forecasts from very few rows are wild, and would drown out the rest
        unknowns = fit.smoother.unknowns(len(design.basis))
        min_rows = min(2 * unknowns + _SPARE_ROWS, design.weights.size // 2)
    require_count("min_rows", min_rows, 1)
    rows = xp.atleast_2d(design.weights > 0).sum(axis=0, dtype=xp.int32)
    enough, params = lagged(rows.cumsum(), horizon) >= min_rows, lagged(fit.params, horizon)
    valid = lagged(fit.valid, horizon) & enough
    return fit._replace(params=params, fitted=design.predict(params), valid=valid), enough
