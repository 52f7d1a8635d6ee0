"""Criteria for the bandwidth: cross-validation, GCV, AIC, and the expected error of the paths."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_choice, require_count
from jaxtvp._engine import Window, dot, jit_public
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import SMOOTHER_ARGS, Fit, fit_window, leverage
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._motion import Motion

CRITERIA = ("cv", "gcv", "aic")


@jit_public(*SMOOTHER_ARGS, "leave_out", "criterion")
def cv_loss(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    leave_out: int = 0,
    *,
    criterion: str = "cv",
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Array:
    """The mean squared error of predicting `y_t` without rows `t - leave_out..t + leave_out`.

    With `side="past"` that is the error `leave_out + 1` steps ahead. `criterion` may instead be
    "gcv" or "aic". The mean is over the observed rows that can be predicted, NaN if there is none.

    >>> loss = core.cv_loss(np.array([0.0, 3.0, 0.0]), np.ones((3, 1)), 0.5)
    >>> round(float(loss), 4)
    9.0
    """
    check_criterion(criterion, leave_out)
    job = Job.of(y, X, weights, Smoother(kernel, degree, side))
    everywhere = jnp.ones(job.rows, bool)
    return score(job.smoother, criterion, job.design, job.width(h), leave_out, everywhere)[0]


def check_criterion(criterion: str, leave_out: int) -> None:
    require_choice("criterion", criterion, CRITERIA)
    require_count("leave_out", leave_out, 0)
    if leave_out and criterion != "cv":
        raise ValueError(f"{criterion!r} leaves no rows out; drop leave_out or use 'cv'.")


@partial(jax.jit, static_argnums=(0, 1))
def score(
    smoother: Smoother, criterion: str, design: Design, width: Array, leave_out: Any, among: Array
) -> tuple[Array, Array]:
    """The criterion, and the rows behind it: those `among` the given that this width can score."""
    fit = criterion_fit(smoother, criterion, design, width, leave_out)
    return criterion_value(smoother, criterion, design, fit, among, design.y - fit.fitted)


@partial(jax.jit, static_argnums=(0, 1))
def criterion_fit(
    smoother: Smoother, criterion: str, design: Design, width: Array, leave_out: Any
) -> Fit:
    omit = leave_out if criterion == "cv" else None
    return fit_window(design, smoother.window(width, design.length, 1, 2 * smoother.degree, omit))


def criterion_value(
    smoother: Smoother, criterion: str, design: Design, fit: Fit, among: Array, errors: Array
) -> tuple[Array, Array]:
    mse, scored = _mean_square(design, errors, among & fit.valid)
    if criterion == "cv":
        return mse, scored
    n = scored.sum(dtype=mse.dtype)
    trace = jnp.where(scored, leverage(smoother, design, fit), 0).sum()
    return {"gcv": _gcv, "aic": _aic}[criterion](mse, trace, n), scored


def prediction_error(design: Design, window: Window, among: Array) -> tuple[Array, Array]:
    fit = fit_window(design, window)
    return _mean_square(design, design.y - fit.fitted, among & fit.valid)


def _mean_square(design: Design, errors: Array, rows: Array) -> tuple[Array, Array]:
    weights = jnp.where(rows, design.weights, 0)
    return (weights * jnp.where(rows, errors, 0) ** 2).sum() / weights.sum(), weights > 0


def _gcv(mse: Array, trace: Array, n: Array) -> Array:
    """Craven and Wahba's generalised cross-validation; inf for a fit that interpolates."""
    return jnp.where(n - trace < 0.5, jnp.inf, mse / (1 - trace / n) ** 2)


def _aic(mse: Array, trace: Array, n: Array) -> Array:
    """The corrected AIC of Hurvich, Simonoff and Tsai, less its constant."""
    return jnp.where(n - trace <= 2, jnp.inf, jnp.log(mse) + 2 * (trace + 1) / (n - trace - 2))


@jax.jit
def path_error(design: Design, fit: Fit, motion: Motion, among: Array) -> tuple[Array, Array]:
    """The posterior mean squared error of the paths, less the part that no estimate can avoid.

    It is a sum over the coefficients of the standardised regressors, so units do not matter. The
    second result is the rows behind it, as for `score`.
    """
    rows = among & fit.valid & (design.weights > 0)
    params = dot(jnp.linalg.inv(motion.standardiser).T, fit.params)
    squares = jnp.where(rows[None], params - motion.path, 0) ** 2
    return squares.sum() / rows.sum(dtype=squares.dtype), rows
