"""Criteria for the bandwidth: cross-validation, GCV and AIC."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_choice, require_count
from jaxtvp._engine import Window
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import SMOOTHER_ARGS, fit_window, leverage, local_fit
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother

CRITERIA = ("cv", "gcv", "aic")


@partial(jax.jit, static_argnames=(*SMOOTHER_ARGS, "leave_out", "criterion"))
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
    job = Job(y, X, weights, Smoother(kernel, degree, side))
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
    if criterion == "cv":
        window = smoother.window(width, design.length, 1, 2 * smoother.degree, leave_out)
        return prediction_error(design, window, among)
    fit = local_fit(smoother, design, width)
    mse, scored = _mean_square(design, fit.fitted, among & fit.valid)
    n = scored.sum(dtype=mse.dtype)
    trace = jnp.where(scored, leverage(smoother, design, fit), 0).sum()
    return {"gcv": _gcv, "aic": _aic}[criterion](mse, trace, n), scored


def prediction_error(design: Design, window: Window, among: Array) -> tuple[Array, Array]:
    fit = fit_window(design, window)
    return _mean_square(design, fit.fitted, among & fit.valid)


def _mean_square(design: Design, fitted: Array, rows: Array) -> tuple[Array, Array]:
    weights = jnp.where(rows, design.weights, 0)
    return (weights * jnp.where(rows, design.y - fitted, 0) ** 2).sum() / weights.sum(), weights > 0


def _gcv(mse: Array, trace: Array, n: Array) -> Array:
    """Craven and Wahba's generalised cross-validation; inf for a fit that interpolates."""
    return jnp.where(n - trace < 0.5, jnp.inf, mse / (1 - trace / n) ** 2)


def _aic(mse: Array, trace: Array, n: Array) -> Array:
    """The corrected AIC of Hurvich, Simonoff and Tsai, less its constant."""
    return jnp.where(n - trace <= 2, jnp.inf, jnp.log(mse) + 2 * (trace + 1) / (n - trace - 2))
