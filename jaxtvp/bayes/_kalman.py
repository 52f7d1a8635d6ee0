"""The Kalman filter and smoother for `y_t = x_t' b_t + e_t`, where `b_t` is a random walk."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxtvp._engine import dot, einsum, invert, matmul


class States(NamedTuple):
    mean: Array  # (T, p), or (p,) for the prior of b_0
    cov: Array  # (T, p, p), or (p, p)


def kalman_filter(
    y: Array, X: Array, noise: Array | float, drift: Array, prior: States
) -> tuple[Array, States]:
    """The log-likelihood and the filtered states.

    `noise` is the variance of `e_t` and `drift` the (p,) variances of the increments. A row of
    zeros in X carries no information.
    """

    def step(state: States, row: tuple[Array, Array]) -> tuple[States, tuple[Any, ...]]:
        y, x = row
        cov = state.cov + jnp.diag(drift)
        gain = (cov * x[None]).sum(axis=1)
        error, spread = y - (x * state.mean).sum(), (x * gain).sum() + noise
        state = States(state.mean + gain * error / spread, cov - jnp.outer(gain, gain) / spread)
        return state, (state, error, spread)

    _, (filtered, error, spread) = lax.scan(step, prior, (y, X))
    terms = jnp.log(2 * math.pi * spread) + error**2 / spread
    return -jnp.where((X != 0).any(axis=1), terms, 0).sum() / 2, filtered


def kalman_smoother(filtered: States, drift: Array) -> States:
    """The states given the whole sample, by the recursion of Rauch, Tung and Striebel."""
    ahead = filtered.cov + jnp.diag(drift)[None]
    gains = matmul(filtered.cov.transpose(1, 2, 0), invert(ahead.transpose(1, 2, 0))[0])

    def step(later: States, date: tuple[States, Array, Array]) -> tuple[States, States]:
        now, ahead, gain = date
        state = States(
            now.mean + dot(gain, later.mean - now.mean),
            now.cov + einsum("ab,bc,dc->ad", gain, later.cov - ahead, gain),
        )
        return state, state

    beyond = States(filtered.mean[-1], ahead[-1])
    return lax.scan(step, beyond, (filtered, ahead, gains.transpose(2, 0, 1)), reverse=True)[1]
