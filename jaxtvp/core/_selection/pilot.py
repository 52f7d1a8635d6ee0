"""Constant coefficients that need no bandwidth, so that one can be chosen for the rest."""

from jax import Array

from jaxtvp._engine import dot, in_turn, put, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._drift.streams import Observed, without_decay
from jaxtvp.core._regression.constants import profile_fit
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import local_fit

_PILOT_WIDTHS = 8


@step(cost=Cost.SUMS)
def pilot_constants(design: Design, held: Array) -> Array:
    """The constants at the best of a few widths, by generalised cross-validation."""
    weights = without_decay(design.weights, Observed.of(design.weights > 0))
    design, smoother = design._replace(rows=put(design.rows, -1, weights)), Smoother()
    (first, last), count = design.extent, design.observed
    extent = last - first + 1
    least = (2 * len(design.basis) + 2) * extent / count
    steps = xp.linspace(0, 1, _PILOT_WIDTHS, dtype=count.dtype)

    def at(width: Array) -> tuple[Array, Array]:
        fit = local_fit(smoother, design, width)
        profile = profile_fit(fit, held)
        free = count - fit.leverage.sum() - len(held)
        usable = profile.identified.all() & (free > 0)
        loss = xp.where(usable, dot(profile.resid**2, design.weights) / free**2, xp.inf)
        return loss, profile.estimates

    losses, estimates = in_turn(at, extent * (least / extent) ** steps)
    return estimates[xp.argmin(losses)]
