"""Time `core.forecast_loss` against a dense version, and many responses against `fit_many`.

Arguments, if any, are the numbers of regressors to try.
"""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from timing import race

import jaxtvp as tvp
from jaxtvp import core

T, H, RIDGE, RESPONSES = 1000, 0.2, 1.0, 200


def dense_loss(y, X, h, ridge):
    """A T x T matrix of weights, and one solve for each date."""
    p = X.shape[1]
    u = (jnp.arange(T)[:, None] - 1 - jnp.arange(T)) / (T * h)
    weights = jnp.where(u >= 0, jnp.maximum(1 - u**2, 0), 0)
    gram = (weights @ (X[:, :, None] * X[:, None]).reshape(T, -1)).reshape(T, p, p)
    params = jnp.linalg.solve(gram + ridge * jnp.eye(p), (weights @ (X * y[:, None]))[..., None])
    return ((y - (X * params[..., 0]).sum(axis=1))[2 * p + 10 :] ** 2).mean()


def gradient_of(loss):
    return jax.jit(jax.grad(lambda y, X: loss(y, X, H, ridge=RIDGE), 1))


def main(sizes):
    rng = np.random.default_rng(0)
    gradient_of(dense_loss)(jnp.ones(T), jnp.ones((T, 1)))  # starts the compiler
    for p in sizes:
        y, X = jnp.asarray(rng.normal(size=T)), jnp.asarray(rng.normal(size=(T, p))).at[:, 0].set(1)
        losses = {"forecast_loss": core.forecast_loss, "dense": dense_loss}
        jobs = {name: partial(gradient_of(loss), y, X) for name, loss in losses.items()}
        race(f"The gradient, p = {p}", jobs)

    jax.config.update("jax_enable_x64", True)
    Y, X = rng.normal(size=(T, RESPONSES)), np.c_[np.ones(T), rng.normal(size=(T, 4))]
    calls = {"core.estimate": core.estimate, "fit_many": tvp.fit_many}
    jobs = {name: partial(call, Y, X, h=H) for name, call in calls.items()}
    race(f"{RESPONSES} responses, p = 5", jobs)


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [10, 50, 100, 200])
