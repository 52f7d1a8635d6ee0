"""A wild-bootstrap test that the coefficients are constant."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import DRAWS, Draws, Plan, invert, matvec, multipliers, ratio, sum_over_draws
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import local_fit, refit
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother

_SMOOTHER = Smoother()
_SHARE = 0.15  # the test's own bandwidth: one chosen from the data would distort its size
_ROUNDING = 1e3  # residuals within this many machine epsilons of y are an exact fit


class Constancy(NamedTuple):
    """Entry 0 tests all coefficients jointly; entries 1..p test each."""

    statistic: Array  #: (1 + p,)
    pvalue: Array  #: (1 + p,)


@partial(jax.jit, static_argnames="n_boot")
def constancy_test(
    key: Array, y: ArrayLike, X: ArrayLike, n_boot: int = DRAWS, *, weights: ArrayLike | None = None
) -> Constancy:
    """Test y (T,) on X (T, p) for constant coefficients, under heteroskedasticity.

    >>> y, X = np.arange(50.0), np.ones((50, 1))
    >>> core.constancy_test(jax.random.key(0), y, X, n_boot=127).pvalue.tolist()
    [0.0078125, 0.0078125]
    """
    return constancy(Job(y, X, weights, _SMOOTHER), key, n_boot)


def constancy(job: Job, key: Array, n_boot: int) -> Constancy:
    """The sample counts as one more draw, which makes the size exact for finite `n_boot`."""
    draws = Draws(key, n_boot, "rademacher")
    statistic, exceeded = job.over_draws(_tally, draws, "constancy test", job.design)
    return Constancy(statistic, (1 + exceeded) / (1 + n_boot))


@partial(jax.jit, static_argnums=0)
def _tally(plan: Plan, design: Design, key: Array, first: Any, stop: Any) -> Array:
    """The distances of the kernel fit from least squares, and how many draws go as far.

    Only the call that includes draw 0 reports the distances, so that calls can be added up.
    """
    x, weights, p = design.x, design.weights, len(design.basis)
    start, end = design.extent
    width = jnp.maximum(_SHARE, 3 * p / design.observed) * (end - start + 1)
    fit = local_fit(_SMOOTHER, design, width)
    weighted = x * weights[None]
    project = partial(jnp.matmul, precision="highest")
    solver = project(invert(project(weighted, x.T))[0], weighted)
    variance = (design.restore(fit.inverse) * design.basis[..., None]).sum(axis=1)
    precision = jnp.where((fit.valid & (weights > 0))[None], ratio(1, variance), 0)

    def detrend(y: Array) -> Array:
        return jnp.where(weights > 0, y - project(project(solver, y), x), 0)

    def distances(resid: Array) -> Array:
        path = refit(_SMOOTHER, design, width, fit.inverse, resid)
        joint = (weights * matvec(x, path) ** 2).sum()
        path = design.restore(path)
        path -= ratio((precision * path).sum(1), precision.sum(1))[:, None]
        each = (precision * path**2).sum(1) / width
        return ratio(jnp.append(joint, each), (weights * resid**2).sum() / design.observed)

    y = jnp.where(weights > 0, design.y, 0)
    resid = detrend(detrend(y))  # twice, to clear the rounding of the first solve
    floor = (_ROUNDING * jnp.finfo(x.dtype).eps) ** 2 * (weights * y**2).sum()
    resid = jnp.where((weights * resid**2).sum() > floor, resid, 0)
    statistic = distances(resid)

    def draw(key: Array) -> Array:
        redrawn = detrend(multipliers(key, resid, plan.multiplier) * resid)
        return (distances(redrawn) >= statistic).astype(x.dtype)

    exceeded = sum_over_draws(draw, key, first, stop, plan)
    tally = jnp.stack([jnp.where(first == 0, statistic, 0), exceeded])
    return jnp.where((weights.sum() > 0) & fit.valid.any(), tally, jnp.nan)
