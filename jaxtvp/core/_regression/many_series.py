"""Steps on a batch of series, which are the first axis."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array

from jaxtvp._engine import vmap
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import prepare, with_response
from jaxtvp.core._regression.estimate import coefficients
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit, local_fit


@step("procedure")
def for_responses(procedure: Callable[..., Any], Y: Array, fit: Fit, *args: Any) -> Any:
    """`procedure(fit, *args)` for each response on the rows of `fit`, whose inverses they share."""
    design_of = partial(with_response, fit.smoother.side, fit.design)
    return jax.vmap(lambda y: procedure(fit.on(design_of(y)), *args))(Y)


@step("smoother", cost=Cost.SUMS)
def estimate_apart(
    smoother: Smoother, Y: Array, X: Array, weights: Array, width: Array, ridge: Any
) -> Array:
    """The (N, T, p) coefficients of series that each have rows of their own.

    X and the weights are the same for all, or else have a first axis of series too.
    """

    def one(y: Array, X: Array, weights: Array) -> Array:
        design = prepare(smoother.side, y, X, weights, None, ridge)
        return coefficients(local_fit(smoother, design, width))

    axis = 0 if X.ndim == 3 else None
    return vmap(one, (0, axis, axis))(Y, X, weights)
