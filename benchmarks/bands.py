"""Measure the drift band, the simultaneous band and the constancy test by simulation."""

import argparse
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import pandas as pd
from appendix_d import hump
from persistence import persistent, sieve, size, unseen
from scipy.stats import norm
from study import (
    ERRORS,
    errors,
    gamma_by_bootstrap,
    gamma_by_cv,
    h_by_cv,
    markdown,
    mean_and_error,
    over_samples,
    sample_keys,
)
from tqdm import tqdm

from jaxtvp import core, simulate
from jaxtvp._runtime import enable_x64

PATHS = ("constant", "line and jump", "bump", "sine", "walk", "walk x 3", "mixture")
TRIO = ("constant", "sine", "walk")  # the intercept and two slopes of the design with p = 3
SELECTORS = ("bootstrap, c by CV", "CV, c by CV", "CV, c = 1")


def paths(key, T):
    walk, sine = simulate.random_walk(key, T), simulate.smooth(T, lambda u: jnp.sin(2 * jnp.pi * u))
    jump = simulate.breaks(T, [0.5], [0, 1.5 * T**-0.4])
    line, bump = simulate.smooth(T, lambda u: u), simulate.smooth(T, hump)
    return jnp.stack(
        [simulate.constant(T, 1.0), line + jump, bump, sine, walk, 3 * walk, walk + sine + jump]
    )


def draw(key, T, design, kind):
    """y, X and the true paths. `design` indexes PATHS, or is None for TRIO."""
    for_paths, for_errors, *for_x = jax.random.split(key, 4)
    X = jnp.column_stack([jnp.ones(T), *(simulate.ar1(each, T) for each in for_x)])
    truth = paths(for_paths, T)[
        jnp.array([*map(PATHS.index, TRIO)] if design is None else [design])
    ].T
    X = X[:, -truth.shape[1] :]
    return simulate.response(X, truth, errors(for_errors, T, kind)), X, truth


def sandwich_band(y, X, h, **options):
    params = core.estimate(y, X, h, **options).params
    variance = jnp.diagonal(core.covariance(y, X, h, **options), axis1=1, axis2=2)
    return params - norm.ppf(0.975) * variance**0.5, params + norm.ppf(0.975) * variance**0.5


def judge(band, truth):
    """Coverage, width and Gneiting and Raftery's interval score, over the dates: (3, p)."""
    lower, upper = band
    miss = jnp.maximum(lower - truth, 0) + jnp.maximum(truth - upper, 0)
    scores = jnp.stack(
        [jnp.where(jnp.isnan(miss), jnp.nan, miss == 0), upper - lower, upper - lower + 40 * miss]
    )
    return jnp.nanmean(scores, axis=1)


def bandwidths(key, y, X):
    by_cv = gamma_by_cv(y, X, leave_out=0)
    return jnp.array(
        [h_by_cv(y, X, gamma_by_bootstrap(key, y, X)), h_by_cv(y, X, by_cv), len(y) ** by_cv]
    )


def pointwise_sample(key, T, design, kind):
    """(selectors, 7, p): `judge` of the drift band, of the sandwich, and the reference width."""
    for_sample, for_bootstrap = jax.random.split(key)
    y, X, truth = draw(for_sample, T, design, kind)
    reference = judge(sandwich_band(y, X, T**-0.5), truth)[1:2]

    def both(h):
        drift = core.drift_band(y, X, h)
        return jnp.concatenate(
            [judge(drift, truth), judge(sandwich_band(y, X, h), truth), reference]
        )

    return jax.lax.map(both, bandwidths(for_bootstrap, y, X))


def pointwise(samples):
    rows = []
    cells = list(product((100, 400, 800), [*range(len(PATHS)), None], range(len(ERRORS))))
    for cell, (T, design, kind) in enumerate(tqdm(cells, "pointwise", leave=False, disable=None)):
        mean, stderr = mean_and_error(
            over_samples(pointwise_sample, sample_keys(samples, cell), T, design, kind)
        )
        names = [f"p = 3: {name}" for name in TRIO] if design is None else [PATHS[design]]
        for (s, selector), (j, name) in product(enumerate(SELECTORS), enumerate(names)):
            coverage, width, score, plain, _, plain_score, reference = mean[s, :, j]
            values = coverage, stderr[s, 0, j], width / reference, score, plain, plain_score
            rows.append((name, T, [*ERRORS][kind], selector, *values))
    measures = ["coverage", "se", "width", "score", "sandwich coverage", "sandwich score"]
    return pd.DataFrame(rows, columns=["design", "T", "errors", "selector", *measures])


def simultaneous_sample(key, T, design, kind):
    for_sample, for_bootstrap, for_band = jax.random.split(key, 3)
    y, X, truth = draw(for_sample, T, design, kind)

    def holds(h):
        lower, upper = core.drift_band(y, X, h, simultaneous_key=for_band)
        return ((lower <= truth) & (truth <= upper)).all()

    return holds(h_by_cv(y, X, gamma_by_bootstrap(for_bootstrap, y, X)))[None]


def simultaneous(samples):
    rows = []
    cells = list(product(("constant", "line and jump", "bump", "sine", "walk"), range(len(ERRORS))))
    for cell, (name, kind) in enumerate(tqdm(cells, "simultaneous", leave=False, disable=None)):
        held = over_samples(
            simultaneous_sample, sample_keys(samples, cell), 400, PATHS.index(name), kind
        )
        rows.append((name, [*ERRORS][kind], *with_errors(held)))
    return pd.DataFrame(rows, columns=["design, T = 400", "errors", "holds the path"])


def constancy_sample(key, T, design, kind):
    for_sample, for_test = jax.random.split(key)
    y, X, _ = draw(for_sample, T, design, kind)
    return core.constancy_test(for_test, y, X, 199).pvalue[:1] <= 0.05


def constancy(samples):
    rows = []
    cells = list(product(("constant", "walk"), (100, 400, 800), range(len(ERRORS))))
    for cell, (name, T, kind) in enumerate(tqdm(cells, "constancy", leave=False, disable=None)):
        keys = sample_keys(10 * samples, cell)  # a size of 5% needs more samples to measure
        rejected = over_samples(constancy_sample, keys, T, PATHS.index(name), kind)
        rows.append((name, T, [*ERRORS][kind], with_errors(rejected)[0]))
    return pd.DataFrame(rows, columns=["design", "T", "errors", "rejects at 5%"])


class Departure(NamedTuple):
    """A constant intercept and a slope, and how they depart from the main designs."""

    slope: Callable = lambda walk, u: walk
    judged: Callable = lambda u: u > 0
    x_mean: float = 0.0
    x_rho: float = 0.5
    noise_rho: float = 0.0
    noise_power: int = 0  # the errors are multiplied by x to this power
    missing: float = 0.0  # the share of rows lost; the others then get unequal weights
    h: float | None = None  # by default, gamma by CV and c = 1
    options: tuple = ()

    def __call__(self, key, T):
        for_walk, for_x, for_errors, for_rows = jax.random.split(key, 4)
        u, options = simulate.smooth(T, lambda u: u), dict(self.options)
        truth = jnp.column_stack([jnp.ones(T), self.slope(simulate.random_walk(for_walk, T), u)])
        x = self.x_mean + simulate.ar1(for_x, T, self.x_rho)
        X = jnp.column_stack([jnp.ones(T), x])
        noise = simulate.ar1(for_errors, T, self.noise_rho) * x**self.noise_power
        y = simulate.response(X, truth, noise)
        if self.missing:
            options["weights"] = jax.random.uniform(for_rows, (T,))
            y = jnp.where(options["weights"] < self.missing, jnp.nan, y)
        h = self.h or T ** gamma_by_cv(y, X, 0, **options)
        truth = jnp.where(self.judged(u)[:, None], truth, jnp.nan)
        bands = core.drift_band(y, X, h, **options), sandwich_band(y, X, h, **options)
        return jnp.concatenate([judge(band, truth)[0] for band in bands])


LATE = Departure(lambda walk, u: 5 * jnp.cumsum(jnp.diff(walk, prepend=0) * (u > 0.8)))
BREAK = Departure(lambda walk, u: 3.0 * (u > 0.5))
STRESS = {
    "walk, degree 1": Departure(options=(("degree", 1),)),
    "walk, past only": Departure(options=(("side", "past"),)),
    "walk, Gaussian kernel": Departure(options=(("kernel", "gaussian"),)),
    "walk, h = 0.01": Departure(h=0.01),
    "walk, h = 1": Departure(h=1.0),
    "walk, 30% of rows missing, unequal weights": Departure(missing=0.3),
    "walk, x with autocorrelation 0.95": Departure(x_rho=0.95),
    "walk, x with mean 10": Departure(x_mean=10.0),
    "walk, errors proportional to x": Departure(noise_power=1),
    "walk, errors with autocorrelation 0.5": Departure(noise_rho=0.5),
    "walk x 10": Departure(lambda walk, u: 10 * walk),
    "walk x 5 in the last fifth only": LATE,
    "the same, judged in that fifth": LATE._replace(judged=lambda u: u > 0.8),
    "break of 3": BREAK,
    "the same, judged within 5 rows of it": BREAK._replace(
        judged=lambda u: abs(u - 0.501) < 0.0125
    ),
}


def stress(samples):
    rows = [
        (name, *with_errors(over_samples(STRESS[name], sample_keys(samples, 0), 400)))
        for name in tqdm(STRESS, "stress", leave=False, disable=None)
    ]
    columns = [
        "slope, T = 400",
        "drift: intercept",
        "drift: slope",
        "sandwich: intercept",
        "sandwich: slope",
    ]
    return pd.DataFrame(rows, columns=columns)


def with_errors(values):
    return [
        f"{mean:.3f} ({error:.3f})" for mean, error in zip(*mean_and_error(values), strict=True)
    ]


def main():
    each = persistent, size, sieve, unseen, pointwise, simultaneous, constancy, stress
    parts = {part.__name__: part for part in each}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=parts, action="append", help="default: all")
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--folder", type=Path, help="save each part's table here, as CSV")
    arguments = parser.parse_args()
    for name in arguments.part or parts:
        with enable_x64(True):
            table = parts[name](arguments.samples).round(3)
        print(f"\n{markdown(table)}", flush=True)
        if arguments.folder:
            table.to_csv(arguments.folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
