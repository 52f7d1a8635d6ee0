"""Tables 1 to 5 of Nishi's paper: the error and coverage of the estimator, by bandwidth."""

from itertools import product

import jax
import jax.numpy as jnp
from scipy.stats import norm
from study import (
    ERRORS,
    errors,
    gamma_by_bootstrap,
    gamma_by_cv,
    mean_and_error,
    over_samples,
    sample_keys,
)

from jaxtvp import core, simulate

TABLES = ("1", "2", "3", "4", "5")
SIZES = (100, 200, 400, 800)
INNOVATIONS = ("normal", "lognormal")
WALK_GAMMAS = (-0.2, -0.33, -0.5, -0.55, -0.6, -0.7)
JUMP_GAMMAS = (-0.2, -0.33, -0.5)
SHARES = (0.4, 0.45, 0.5, 0.55, 0.6)


def draw(key, T, path, kind):
    for_x, for_errors = jax.random.split(key)
    x = simulate.ar1(for_x, T)
    return simulate.response(x, path, errors(for_errors, T, kind)), x[:, None]


def accuracy(y, X, path, gamma, covariance):
    """At every date, the squared error and whether the 95% interval holds the truth: (2, T)."""
    h = len(y) ** gamma
    squared = (core.estimate(y, X, h).params[:, 0] - path) ** 2
    variance = core.covariance(y, X, h, covariance)[:, 0, 0]
    return jnp.stack([squared, squared <= norm.ppf(0.975) ** 2 * variance])


def by_bandwidth(key, T, path, kind, gammas, covariance):
    """The MSE, and the coverage in the middle, at each of `gammas` and at the two selectors'."""
    for_sample, for_bootstrap = jax.random.split(key)
    y, X = draw(for_sample, T, path, kind)
    chosen = [gamma_by_cv(y, X, leave_out=1), gamma_by_bootstrap(for_bootstrap, y, X)]
    each = jax.lax.map(lambda g: accuracy(y, X, path, g, covariance), jnp.array([*gammas, *chosen]))
    return jnp.column_stack([each[:, 0].mean(axis=1), each[:, 1, T // 2 - 1]])


def random_walk(key, T, innovations, kind):
    for_walk, key = jax.random.split(key)
    paths = jnp.stack([simulate.random_walk(for_walk, T, innovations=name) for name in INNOVATIONS])
    return by_bandwidth(key, T, paths[innovations], kind, WALK_GAMMAS, "stationary")


def line_with_jump(key, T, kind):
    path = simulate.smooth(T, lambda u: u) + simulate.breaks(T, [0.5], [0, 1.5 * T**-0.4])
    return by_bandwidth(key, T, path, kind, JUMP_GAMMAS, "sandwich")


def neglected_break(key, T, alpha, kind):
    for_walk, key = jax.random.split(key)
    path = simulate.random_walk(for_walk, T) + simulate.breaks(T, [0.5], [0, 2]) * T**-alpha
    dates = jnp.array([round(share * T) - 1 for share in SHARES])
    return accuracy(*draw(key, T, path, kind), path, -0.5, "sandwich")[:, dates].T


def cells(table, samples, seed):
    """Yield (row, column, estimate, standard error) for every cell of one of TABLES."""
    number = int(table)
    for T, case in product(SIZES, range(4 if number in (3, 4) else 2)):
        keys = sample_keys(samples, seed, number, T, case)
        if number in (3, 4):
            alpha = (case + 1) / 10
            results = over_samples(neglected_break, keys, T, alpha, number - 3)
            labels = [(f"T={T} alpha={alpha}", f"tau={share}") for share in SHARES]
        elif number == 5:
            results = over_samples(line_with_jump, keys, T, case)
            labels = [
                (f"{[*ERRORS][case]} {g}", f"T={T}") for g in (*JUMP_GAMMAS, "cv", "bootstrap")
            ]
        else:
            results = over_samples(random_walk, keys, T, case, number - 1)
            labels = [
                (f"{INNOVATIONS[case]} {g}", f"T={T}") for g in (*WALK_GAMMAS, "cv", "bootstrap")
            ]
        for (row, column), means, stderrs in zip(labels, *mean_and_error(results), strict=True):
            for measure, mean, stderr in zip(("mse", "coverage"), means, stderrs, strict=True):
                yield row, f"{measure} {column}", mean, stderr
