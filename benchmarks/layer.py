"""Time `core.forecast_loss` against a dense version, and many responses against `fit_many`.

Times are processor seconds. Arguments, if any, are the numbers of regressors to try.
"""

import sys
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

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


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = jax.block_until_ready(work())
        times.append(time.process_time() - start)
    return min(times), result


def compiled_gradient(loss, y, X):
    jax.clear_caches()
    return jax.jit(jax.grad(lambda y, X: loss(y, X, H, ridge=RIDGE), 1)).lower(y, X).compile()


def main(sizes):
    rng = np.random.default_rng(0)
    compiled_gradient(dense_loss, jnp.ones(T), jnp.ones((T, 1)))  # starts the compiler
    print("   p   compile   dense      warm     dense")
    for p in sizes:
        y, X = jnp.asarray(rng.normal(size=T)), jnp.asarray(rng.normal(size=(T, p))).at[:, 0].set(1)
        cold, warm = [], []
        for loss in (core.forecast_loss, dense_loss):
            taken, gradient = seconds(partial(compiled_gradient, loss, y, X))
            cold.append(taken)
            warm.append(seconds(partial(gradient, y, X), 2 + 200 // p)[0])
        print(f"{p:4} {cold[0]:9.2f} {cold[1]:7.2f} {warm[0]:9.4f} {warm[1]:9.4f}", flush=True)

    jax.config.update("jax_enable_x64", True)
    Y, X = rng.normal(size=(T, RESPONSES)), np.c_[np.ones(T), rng.normal(size=(T, 4))]
    ours, many = (seconds(partial(f, Y, X, h=H), 5)[0] for f in (core.estimate, tvp.fit_many))
    print(f"{RESPONSES} responses, p = 5: core.estimate {ours:.4f}, fit_many {many:.4f}")


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [10, 50, 100, 200])
