"""Criteria for the bandwidth: cross-validation, GCV and AIC."""

from functools import partial
from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_choice, require_count
from jaxtvp._engine import Strip, Window, dot, jit_public, matvec, vmap, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.banded import rows_of_estimator, window_weights
from jaxtvp.core._regression.design import Design, prepare, with_response
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS, fit_at, ridge_of
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit, solve_windows

CRITERIA = ("cv", "gcv", "aic")


@jit_public(*SMOOTHER_ARGS, "leave_out", "criterion")
def cv_loss(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    leave_out: int = 0,
    *,
    criterion: str = "cv",
    ridge: ArrayLike = 0.0,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Array:
    """Score a bandwidth by cross-validation, or by an information criterion. Lower is better.

    Args:
        y: The response, (T,).
        X: The regressors, (T, p).
        h: The bandwidth, as for `estimate`: a scalar, or one for each coefficient.
        leave_out: Row t is predicted without itself and this many rows on each side. With
            `side="past"` that is a forecast `leave_out + 1` steps ahead.
        criterion: "cv" for the mean squared error of those predictions, "gcv" for generalised
            cross-validation, or "aic" for the corrected AIC. Only "cv" takes `leave_out`, or a
            bandwidth for each coefficient.
        ridge: The rows' worth of belief that each slope is zero, described in `jaxtvp.core`.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        A scalar, computed over the observed rows that can be predicted, or NaN if there are none.
        Those rows change with X and h, so train on `forecast_loss` instead.

    >>> loss = core.cv_loss(np.array([0.0, 3.0, 0.0]), np.ones((3, 1)), 0.5)
    >>> round(float(loss), 4)
    9.0
    """
    check_criterion(criterion, leave_out)
    smoother = Smoother(kernel, degree, side)
    design = prepare(side, y, X, weights, None, ridge_of(ridge))
    if (width := design.width(h)).ndim and criterion != "cv":
        raise ValueError(f"{criterion!r} is defined for one window; give a scalar h, or use 'cv'.")
    return score(smoother, criterion, design, width, leave_out, design.in_sample)[0]


def check_criterion(criterion: str, leave_out: int) -> None:
    require_choice("criterion", criterion, CRITERIA)
    require_count("leave_out", leave_out, 0)
    if leave_out and criterion != "cv":
        raise ValueError(f"{criterion!r} leaves no rows out; drop leave_out or use 'cv'.")


@step("smoother", "criterion", cost=Cost.SUMS)
def score(
    smoother: Smoother, criterion: str, design: Design, width: Array, leave_out: Any, among: Array
) -> tuple[Array, Array]:
    """The criterion, and the rows behind it: those `among` the given that this width can score."""
    fit = fit_at(smoother, design, width, leave_out if criterion == "cv" else None)
    return _criterion(criterion, fit, among, design.y - fit.fitted)


@step("side")
def centred(side: str, Y: Array, design: Design) -> Array:
    """(N, T) responses on a design's rows, each as its own design would hold it."""
    return vmap(lambda y: with_response(side, design, y).y)(Y)


@step("criterion", "strip")
def score_responses(
    criterion: str, strip: Strip | None, Y: Array, fit: Fit, leave_out: Any, among: Array
) -> tuple[Array, Array]:
    """`score` for each `centred` response, from a fit that leaves the same rows out."""
    design = fit.design

    def hat(weights: Array, bread: Array, rows: tuple[Array, Array]) -> Array:
        return dot(rows_of_estimator(weights, bread[:, None], rows[0]), rows[1])

    if strip is None:
        fitted = vmap(lambda y: matvec(design.x, fit.refit(y, leave_out)))(Y)
    else:
        weight = window_weights(fit, strip, leave_out)
        bread = matvec(fit.inverse.swapaxes(0, 1), design.x)
        fitted = strip.map(hat, weight, bread.T, ((design.x * design.weights[None]).T, Y.T)).T
    return jax.vmap(partial(_criterion, criterion, fit, among), out_axes=(0, None))(Y - fitted)


def _criterion(criterion: str, fit: Fit, among: Array, errors: Array) -> tuple[Array, Array]:
    mse, scored = _mean_square(fit.design, errors, among & fit.valid)
    if criterion == "cv":
        return mse, scored
    n, trace = scored.sum(dtype=mse.dtype), xp.where(scored, fit.leverage, 0).sum()
    return {"gcv": _gcv, "aic": _aic}[criterion](mse, trace, n), scored


def prediction_error(design: Design, window: Window, added: Array | None, among: Array) -> Array:
    _, fitted, *_, valid = solve_windows(design, window, added)
    return _mean_square(design, design.y - fitted, among & valid)[0]


def _mean_square(design: Design, errors: Array, rows: Array) -> tuple[Array, Array]:
    weights = xp.where(rows, design.weights, 0)
    return (weights * xp.where(rows, errors, 0) ** 2).sum() / weights.sum(), weights > 0


def _gcv(mse: Array, trace: Array, n: Array) -> Array:
    """Craven and Wahba's generalised cross-validation; inf for a fit that interpolates."""
    return xp.where(n - trace < 0.5, xp.inf, mse / (1 - trace / n) ** 2)


def _aic(mse: Array, trace: Array, n: Array) -> Array:
    """The corrected AIC of Hurvich, Simonoff and Tsai, less its constant."""
    return xp.where(n - trace <= 2, xp.inf, xp.log(mse) + 2 * (trace + 1) / (n - trace - 2))
