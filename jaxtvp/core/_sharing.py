"""Steps on a batch of responses (N, T) with the same regressors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import Array

from jaxtvp._engine import Strip, dot, matvec
from jaxtvp.core._banded import rows_of_estimator, window_weights
from jaxtvp.core._cv import criterion_value
from jaxtvp.core._design import Design, with_response
from jaxtvp.core._estimate import Fit, coefficients, local_fit, refit
from jaxtvp.core._job import Job
from jaxtvp.core._kernels import Smoother


@partial(jax.jit, static_argnums=0)
def sibling(smoother: Smoother, design: Design, y: Array) -> Design:
    """The design of a response that is observed on the same rows."""
    return with_response(design, y, smoother.side)


@partial(jax.jit, static_argnums=0)
def sibling_fit(
    smoother: Smoother, design: Design, width: Array, fit: Fit, y: Any = None, leave_out: Any = None
) -> Fit:
    """The fit of the design's response, or of another centred `y`, with the inverses of `fit`."""
    params = refit(smoother, design, width, fit.inverse, design.y if y is None else y, leave_out)
    return fit._replace(params=params, fitted=matvec(design.x, params))


@partial(jax.jit, static_argnums=(0, 1))
def for_siblings(
    procedure: Callable[..., Any],
    smoother: Smoother,
    Y: Array,
    design: Design,
    width: Array,
    fit: Fit,
    *args: Any,
) -> Any:
    """`procedure(job, width, fit, *args)` for each response. They share the inverses."""

    def one(y: Array) -> Any:
        own = sibling(smoother, design, y)
        return procedure(
            Job(smoother, own), width, sibling_fit(smoother, design, width, fit, own.y), *args
        )

    return jax.vmap(one)(Y)


def paths(job: Job, width: Array, fit: Fit) -> Array:
    """The procedure that gives the (T, p) estimates."""
    return coefficients(job.design, fit)


@partial(jax.jit, static_argnums=0)
def centre_siblings(smoother: Smoother, Y: Array, design: Design) -> Array:
    return jax.vmap(lambda y: sibling(smoother, design, y).y)(Y)


@partial(jax.jit, static_argnums=(0, 1, 2))
def score_siblings(
    smoother: Smoother,
    criterion: str,
    strip: Strip | None,
    Y: Array,
    design: Design,
    width: Array,
    fit: Fit,
    leave_out: Any,
    among: Array,
) -> tuple[Array, Array]:
    """`score` for each centred response, from `criterion_fit`. The rows are the same for all."""
    leave_out = leave_out if criterion == "cv" else None

    def hat(weights: Array, bread: Array, rows: tuple[Array, Array]) -> Array:
        return dot(rows_of_estimator(weights, bread[:, None], rows[0]), rows[1])

    if strip is None:
        fitted = jax.vmap(lambda y: sibling_fit(smoother, design, width, fit, y, leave_out).fitted)(
            Y
        )
    else:
        weight = partial(window_weights, smoother, width, design.length, leave_out)
        bread = matvec(fit.inverse.swapaxes(0, 1), design.x)
        fitted = strip.map(hat, weight, bread.T, ((design.x * design.weights[None]).T, Y.T)).T
    value = partial(criterion_value, smoother, criterion, design, fit, among)
    return jax.vmap(value, out_axes=(0, None))(Y - fitted)


@partial(jax.jit, static_argnums=0)
def estimate_each(smoother: Smoother, Y: Array, X: Array, weights: Array, width: Array) -> Array:
    """The (N, T, p) coefficients of series that each have rows of their own.

    X and the weights are the same for all, or else have a first axis of series too.
    """

    def one(y: Array, X: Array, weights: Array) -> Array:
        job = Job.of(y, X, weights, smoother)
        return paths(job, width, local_fit(smoother, job.design, width))

    axis = 0 if X.ndim == 3 else None
    return jax.vmap(one, (0, axis, axis))(Y, X, weights)
