"""How far an estimate is expected to be from the truth, given the data and the model of drift.

That is the posterior variance, plus the squared distance from the posterior mean. It holds however
the estimate was made, so it allows for widths that were chosen from the data.
"""

import numpy as np
from jax import Array

from jaxtvp._engine import dot, einsum, normal_quantile, pick, ratio, root, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._drift.error_variance import ErrorVariance
from jaxtvp.core._drift.model import DriftModel
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.separate import SeparateFit

# These factors were set by the simulations of benchmarks/each.py.
# The posterior takes the size of the drift as known, so its variance is too small for a coefficient
# that moves. That is worse for a slow one, so the coefficient's h is added to this factor.
_MOVING_VARIANCE = 1.25
# The prior gives no weight to an exact constant, so the variance is too large for a coefficient
# that is held constant. It is scaled down, and the variance of its fitted path is scaled up.
_STEADY_VARIANCE, _STEADY_DRIFT = 0.58, 2.2


def posterior_mean(design: Design, model: DriftModel) -> Array:
    """The (p, T) paths in the caller's units, less the design's offset."""
    return design.restore(model.in_design(model.path))


def posterior_variance(design: Design, model: DriftModel) -> Array:
    """(p, T), in the caller's units. Away from the observed rows, the walk goes on unseen."""
    to_caller, observed = dot(design.basis, model.standardiser.T), model.observed
    knots = einsum("ja,abn,jb->jn", to_caller, model.covariance, to_caller)
    dates = xp.arange(design.length, dtype=xp.int32)
    before, after = (
        abs(dates - pick(observed.dates, xp.minimum(observed.rank + k, observed.rows - 1)))
        for k in (0, 1)
    )
    unseen = xp.minimum(before, after).astype(knots.dtype)[None] * model.steps**2
    return xp.maximum(observed.spread(observed.interpolate(knots)), 0) + dot(to_caller**2, unseen)


def mean_over(rows: Array, values: Array) -> Array:
    """The (p,) means of (p, T) values over some rows."""
    return ratio(xp.where(rows[None], values, 0).sum(axis=1), rows.sum(dtype=values.dtype))


@step(cost=Cost.LIGHT)
def expected_errors(design: Design, model: DriftModel, params: Array) -> tuple[Array, Array]:
    """Each coefficient's expected squared error, where the (T, p) `params` are not NaN.

    Also each regressor's variance, or a constant's square, which puts those errors in one unit.
    """
    rows = (design.weights > 0) & xp.isfinite(params).all(axis=1)
    distance = params.T - design.offset[:, None] - posterior_mean(design, model)
    errors = mean_over(rows, posterior_variance(design, model) + distance**2)
    return errors, (xp.diagonal(model.standardiser) * xp.diagonal(design.basis)) ** -2


@step(cost=Cost.LIGHT)
def posterior_error_variance(fit: SeparateFit, model: DriftModel, level: Array) -> ErrorVariance:
    """The variances behind the band. A constant gets the same width at every date."""
    design, rows = fit.design, fit.valid & (fit.design.weights > 0)
    variance, share = posterior_variance(design, model), fit.quickest / design.number(design.dates)
    steady = (share[:, None] == np.inf) & (fit.smoother.side == "both")
    distance = design.restore(fit.params) - posterior_mean(design, model)
    usual = mean_over(rows, distance)[:, None]
    flat = mean_over(rows, _STEADY_VARIANCE * variance + _STEADY_DRIFT * (distance - usual) ** 2)
    moving = (_MOVING_VARIANCE + xp.minimum(share, 1))[:, None] * variance
    variance = xp.where(steady, flat[:, None], moving)
    # A known distance is no random error: a large one need only be added to the half-width.
    distance = abs(xp.where(steady, usual, distance))
    added = (root(variance) + distance / normal_quantile(level)) ** 2 - variance
    dof = model.errors.degrees_of_freedom(design.observed, xp.zeros_like(design.observed))
    return ErrorVariance(variance, xp.minimum(distance**2, added), dof)
