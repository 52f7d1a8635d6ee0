"""Predictive regressions with `horizon=`, beside the same call without it.

python benchmarks/predictive.py paths each tests backtests --samples 100
"""

import argparse

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxtvp as tvp

BURN = 500
FIRST_SEED = 20_000  # the method's constants were set on lower ones
COLUMNS = ["T", "horizon", "rho", "correlation", "slope", "others"]
NULLS = [
    (300, 1, 0.5, -0.95, 0, 0),
    (300, 1, 0.995, -0.95, 0, 0),
    (600, 1, 0.95, 0, 0, 0),
    (300, 6, 0.99, 0, 0, 0),
    (300, 6, 0.95, -0.5, 0, 0),
    (600, 6, 0.995, -0.95, 0, 0),
    (600, 12, 0.5, 0, 0, 0),
    (300, 12, 0.995, -0.95, 0, 0),
    (600, 12, 0.99, -0.95, 0, 0),
    (600, 12, 0.98, -0.8, 0, 1),
]


def wave(u):
    return 0.1 * np.sin(2 * np.pi * u)


def jump(u):
    return 0.25 * (u > 0.5)


# A constant slope, and one that moves.
PREDICTABLE = [(600, n, 0.95, -0.9, slope, 0) for slope in (0.05, wave) for n in (1, 12)]
PREDICTABLE += [(300, 6, 0.9, -0.5, jump, 0), (600, 12, 0.95, 0, wave, 0)]


def simulate(seed, T, horizon, rho, correlation, slope=0.0, others=0):
    """y adds up the next returns, whose slope on the first predictor is `slope`, or `slope(u)`.

    The result is y, X, and the true slope of y. The `others` are as persistent, share half of the
    first one's shocks, and predict nothing.
    """
    rng, rows = np.random.default_rng(seed), BURN + T + horizon
    shocks = rng.normal(size=(rows, 1 + others))
    shocks[:, 1:] = 0.5 * shocks[:, :1] + 0.75**0.5 * shocks[:, 1:]
    x = lfilter([1], [1, -rho], shocks, axis=0)
    noise = correlation * shocks[:, 0] + np.sqrt(1 - correlation**2) * rng.normal(size=rows)
    slopes = slope((np.arange(rows) - BURN) / T) if callable(slope) else np.full(rows, slope)
    ahead = np.add.outer(np.arange(BURN, BURN + T), np.arange(horizon))
    y = (slopes[ahead] * x[ahead, 0] + noise[ahead + 1]).sum(axis=1)
    return y, np.c_[np.ones(T), x[BURN : BURN + T]], slopes[ahead] @ rho ** np.arange(horizon)


def slope_errors(y, X, truth, **options):
    """The mean error, its mean square, the coverage, and the share of dates that exclude zero."""
    res = tvp.fit(y, X, **options)
    error, (lower, upper) = res.params.iloc[:, 1] - truth, (each.iloc[:, 1] for each in res.bands())
    covered = (lower <= truth) & (truth <= upper)
    return [error.mean(), np.mean(error**2), covered.mean(), np.mean(lower * upper > 0)]


def paths(y, X, truth, horizon):
    """At a given bandwidth, with and without `horizon`; and at the default one, with it."""
    plain = tvp.fit(y, X, h=0.15).params.iloc[:, 1] - truth
    given = slope_errors(y, X, truth, h=0.15, horizon=horizon)
    chosen = slope_errors(y, X, truth, horizon=horizon)
    names = ["bias", "mse", "coverage", "excludes 0"]
    found = {"plain bias": plain.mean(), "plain mse": np.mean(plain**2)}
    return found | dict(
        zip(names[:3] + [f"default {each}" for each in names], given[:3] + chosen, strict=True)
    )


def each(y, X, truth, horizon):
    found = slope_errors(y, X, truth, h="each", horizon=horizon)
    return dict(zip(["bias", "mse", "coverage", "excludes 0"], found, strict=True))


def tests(y, X, truth, horizon):
    """Whether constancy is rejected at 5%."""
    fits = {"plain": tvp.fit(y, X, h=0.15), "horizon": tvp.fit(y, X, h=0.15, horizon=horizon)}
    return {name: res.test_constancy(99).pvalue <= 0.05 for name, res in fits.items()}


def backtests(y, X, truth, horizon):
    """The gain over expanding least squares, and whether it is called a win at 5%."""
    found = {}
    for name, own in {"plain": 1, "horizon": horizon}.items():
        row = tvp.backtest(y, X, horizon=own).compare().iloc[0]
        found |= {
            f"{name} gain": row["gain"],
            f"{name} wins": row["gain"] > 0 and row["pvalue"] <= 0.05,
        }
    return found


def table(job, samples):
    rows = {}
    for design in NULLS + PREDICTABLE:
        found = [job(*simulate(FIRST_SEED + k, *design), design[1]) for k in range(samples)]
        rows[tuple(getattr(part, "__name__", str(part)) for part in design)] = pd.DataFrame(
            found
        ).mean()
    return pd.DataFrame(rows).T.rename_axis(COLUMNS)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (paths, each, tests, backtests)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(jobs))
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    for name in arguments.jobs:
        found = table(jobs[name], arguments.samples)
        print(name, found.to_string(float_format="{:.3g}".format), sep="\n", flush=True)
