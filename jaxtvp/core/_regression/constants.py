"""Profile least squares, for `y = x' b_t + z' g + e` with coefficients g that do not vary.

With S the map from a response to its kernel fit on x, g is least squares of `(I - S) y` on
`(I - S) z`. The paths are then the kernel fit of `y - z' g`, and the rest of `core` works on that.
Throughout, `held` is z, (q, T), with zeros on the rows that have no weight.
"""

from typing import NamedTuple

from jax import Array

from jaxtvp._engine import dot, invert, matvec, ratio, vmap, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.local_fit import Fit


class Profile(NamedTuple):
    estimates: Array  # (q,)
    identified: Array  # (q,)
    solver: Array  # (q, T): maps residuals to g, by least squares on `(I - S) z`
    paths: Array  # (q, p, T): the kernel fit of each z
    resid: Array  # (T,)


def profile_fit(fit: Fit, held: Array) -> Profile:
    design, paths = fit.design, vmap(fit.refit)(held)
    left = xp.where(design.weights[None] > 0, held - matvec(paths, design.x), 0)
    weighted = left * design.weights[None]
    gram = dot(weighted, left.T)
    inverse, identified = invert(gram)
    share = ratio(xp.diagonal(gram), dot(held**2, design.weights))
    identified &= share > xp.finfo(share.dtype).eps ** 1.25  # else only rounding is left of z
    solver, resid = dot(inverse, weighted), fit.resid
    estimates = dot(solver, resid)
    return Profile(estimates, identified, solver, paths, resid - dot(estimates, left))


@step(cost=Cost.SUMS)
def constants(fit: Fit, held: Array) -> Array:
    """The (q,) estimates of g; NaN for one whose regressor the paths can stand in for."""
    profile = profile_fit(fit, held)
    return xp.where(profile.identified, profile.estimates, xp.nan)
