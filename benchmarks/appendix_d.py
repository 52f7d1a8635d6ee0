"""Appendix D of Nishi's paper: what break searches find when two breaks lie on a drifting path."""

from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np

from jaxtvp import simulate
from jaxtvp.breaks._partition import CRITERIA, best_partitions, select
from jaxtvp.breaks._segments import standardise
from jaxtvp.breaks._sequential import critical_values, sequential_dates

TABLES = ("D1", "D2", "D3", "D4")
METHODS = ("seq", *CRITERIA)
BREAKS = (0.3, 0.7)
TRIM = 0.15
MAX_BREAKS = 5
CHUNK = 10


def hump(u):
    return 2 * u + jnp.exp(-16 * (u - 0.5) ** 2)


def waves(u):
    angle = jnp.pi * u
    return (jnp.sin(angle) + jnp.cos(2 * angle) + jnp.sin(3 * angle) + jnp.cos(4 * angle)) / 4


def drifts(key, T):
    """The drift of each table. Indexing these lets the tables share one compiled program."""
    return jnp.stack(
        [
            simulate.smooth(T, hump),
            simulate.smooth(T, waves),
            simulate.random_walk(key, T),
            simulate.random_walk(key, T, innovations="lognormal"),
        ]
    )


def break_dates(key, T, alpha, drift):
    """Each method's dates on one sample; (methods, MAX_BREAKS), padded with T."""
    x_key, drift_key, error_key = jax.random.split(key, 3)
    x = simulate.ar1(x_key, T)
    slope = drifts(drift_key, T)[drift] + T**-alpha * simulate.breaks(T, BREAKS, [0, 4, -2])
    y = simulate.response(x, slope, simulate.iid(error_key, T))
    Z = standardise(y, jnp.column_stack([jnp.ones(T), x]))
    shortest = round(TRIM * T)
    partitions = best_partitions(Z, shortest, MAX_BREAKS)
    sequential, _ = sequential_dates(Z, shortest, critical_values(TRIM, 2, MAX_BREAKS))
    return jnp.stack([sequential, *(select(partitions, name, T, 2) for name in CRITERIA)])


@partial(jax.jit, static_argnames="T")
def experiment(keys, T, alpha, drift):
    return jax.lax.map(lambda key: break_dates(key, T, alpha, drift), keys, batch_size=CHUNK)


def cells(table: str, samples: int, seed: int):
    """Yield (row, column, estimate, standard error) for every cell of one of TABLES."""
    drift = TABLES.index(table)
    for design, (alpha, T) in enumerate(product((0.1, 0.2), (100, 200, 400, 800))):
        key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), drift), design)
        results = np.asarray(experiment(jax.random.split(key, samples), T, alpha, drift))
        for method, dates in zip(METHODS, results.swapaxes(0, 1), strict=True):
            events = {f"breaks={m}": (dates < T).sum(axis=1) == m for m in range(MAX_BREAKS + 1)}
            for share in BREAKS:
                events[f"near {share}"] = (abs(dates - round(share * T)) <= T / 25).any(axis=1)
            for column, event in events.items():
                rate = float(event.mean())
                error = (rate * (1 - rate) / samples) ** 0.5
                yield f"T={T} alpha={alpha} {method}", column, rate, error
