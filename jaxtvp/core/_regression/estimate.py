"""Coefficient paths in the caller's terms, at one bandwidth or at one for each."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import combine, map_rows, only_if, put, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import (
    Design,
    known_columns,
    prepare,
    prepare_panel,
    with_response,
)
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit, local_fit
from jaxtvp.core._regression.separate import SeparateFit, separate_fit

SMOOTHER_ARGS = ("kernel", "degree", "side")
AnyFit = Fit | SeparateFit


class Estimate(NamedTuple):
    """The result of `estimate`. Every value is NaN at a date that is not `valid`.

    With N responses, every field has a last axis of N. In a panel, `fitted` and `resid` have.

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


def for_any_shape(
    work: Callable[[AnyFit, Array], Any],
    smoother: Smoother,
    y: Any,
    X: Any,
    h: Any,
    weights: Any,
    ridge: Any,
) -> Any:
    """`work(fit, y)` for a series or a panel; or for each of many responses, on a last axis."""
    y, X, side = xp.asarray(y), xp.asarray(X), smoother.side
    if X.ndim == 3:
        design = prepare_panel(side, y, X, weights, ridge_of(ridge))
        return work(fit_at(smoother, design, design.width(h)), y)

    def alone(y: Array) -> Any:
        return work(fit_data(y, X, h, weights, smoother, ridge), y)

    if y.ndim != 2 or not y.size:
        return alone(y)
    first, seen = fit_data(y[:, 0], X, h, weights, smoother, ridge), xp.isfinite(y)

    def beside_first(y: Array) -> Any:
        values = first.design.number(xp.where(xp.isfinite(y), y, 0))
        design = with_response(side, first.design, values)
        values -= design.centre * first.design.ones_column  # on rows without weight too
        return work(first.on(design._replace(rows=put(design.rows, -2, values))), y)

    def apart(_: Any) -> Any:
        return map_rows(jax.checkpoint(alone), y.T, first.inverse.size)

    # Responses share their inverses, unless they lack different rows.
    found = only_if((seen != seen[:, :1]).any(), apart, map_rows(beside_first, y.T, 4 * X.size))
    return jax.tree.map(lambda each: xp.moveaxis(each, 0, -1), found)


def ridge_of(ridge: Any) -> Any:
    """None for the default, which is not traced, so that a fit without a ridge pays nothing."""
    if xp.ndim(ridge):
        raise ValueError(
            f"ridge must be a scalar, not of shape {xp.shape(ridge)}; vmap over several."
        )
    return None if isinstance(ridge, float) and not ridge else ridge


def fit_at(smoother: Smoother, design: Design, width: Any, leave_out: Any = None) -> Any:
    """The `Fit` at one half-width, or the `SeparateFit` at one for each coefficient."""
    return (separate_fit if width.ndim else local_fit)(smoother, design, width, leave_out)


def fit_data(y: Any, X: Any, h: Any, weights: Any, smoother: Smoother, ridge: Any = 0.0) -> Any:
    """Prepare the raw arrays of one series, and fit them."""
    design = prepare(smoother.side, y, X, weights, None, ridge_of(ridge))
    return fit_at(smoother, design, design.width(h))


@step(cost=Cost.LIGHT)
def coefficients(fit: AnyFit) -> Array:
    """The caller's (T, p) estimates."""
    return fit.design.coefficients(fit.params, fit.valid)


@step(cost=Cost.LIGHT)
def report(fit: AnyFit, y: ArrayLike, X: ArrayLike, weights: ArrayLike | None) -> Estimate:
    """Express a fit in the terms of the data that the design was prepared from."""
    design, (columns, known) = fit.design, known_columns(xp.asarray(X, fit.fitted.dtype))
    shown = xp.broadcast_to(fit.valid, known.shape) & known
    observed = shown & xp.isfinite(xp.asarray(y)).T
    if weights is not None:
        observed &= xp.isfinite(xp.asarray(weights)).T
    return Estimate(
        coefficients(fit),
        xp.where(shown, fit.fitted + combine(columns, design.offset), xp.nan).T,
        xp.where(observed, design.y - fit.fitted, xp.nan).T,
        fit.valid,
    )


def band_around(fit: AnyFit, radius: Array) -> Band:
    params = coefficients(fit)
    return Band(params - radius, params + radius)
