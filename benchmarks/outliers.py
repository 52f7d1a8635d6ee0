"""The error, the coverage and the cost of `robust=True`, over those of the plain fit.

python benchmarks/outliers.py errors cost --samples 100
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from timing import medians

import jaxtvp as tvp

FIRST_SEED = 20_000  # the method's constants were set on lower ones
PATHS = {
    "smooth": lambda rng, u: np.c_[np.sin(2 * np.pi * u), 1 + u],
    "walks": lambda rng, u: 1.5 * rng.normal(size=(len(u), 2)).cumsum(axis=0) / len(u) ** 0.5,
    "break": lambda rng, u: np.c_[3 * (u > 0.6), 1 + 2 * (u > 0.3)],
}
ERRORS = ("normal", "small", "volatile", "t(2.5)", "1% gross in y", "1% gross in x")


def simulate(seed, paths, errors, T=500):
    rng, u = np.random.default_rng(seed), np.arange(T) / T
    X, truth = np.c_[np.ones(T), rng.normal(size=T)], PATHS[paths](rng, u)
    noise = rng.standard_t(2.5, T) if errors == "t(2.5)" else rng.normal(size=T)
    noise *= {"small": 0.2, "volatile": np.where(abs(u - 0.5) < 0.1, 4, 1)}.get(errors, 1)
    y, bad = (X * truth).sum(axis=1) + noise, rng.choice(T, T // 100, replace=False)
    if "gross" in errors:
        (y if errors.endswith("y") else X[:, 1])[bad] += 30 * rng.choice([-1, 1], len(bad))
    return y, X, truth


def errors(samples):
    rows = {}
    for paths in PATHS:
        for kind in ERRORS:
            found = []
            for y, X, truth in (simulate(FIRST_SEED + k, paths, kind) for k in range(samples)):
                own = []
                for robust in (False, True):
                    res = tvp.fit(y, X, h="mse", robust=robust)
                    given = tvp.fit(y, X, h=0.1, robust=robust)
                    past = tvp.backtest(y, X, robust=robust)
                    own.append(
                        [
                            np.mean((r.params - truth)[k:] ** 2)
                            for r, k in ((res, 0), (given, 0), (past, 50))
                        ]
                    )
                lower, upper = res.bands()
                found.append([*own[0], *own[1], np.mean((lower <= truth) & (truth <= upper))])
            mean = np.mean(found, axis=0)
            rows[paths, kind] = [*mean[3:6] / mean[:3], mean[6]]
    return pd.DataFrame(rows, ['h="mse"', "h=0.1", "backtest", "coverage"]).T


def cost(samples):
    """The least of a few warm times."""
    calls = {
        "fit, h=0.1": lambda y, X, **own: tvp.fit(y, X, h=0.1, **own),
        "fit, default": tvp.fit,
        "backtest": tvp.backtest,
        "fit_many of 20, h=0.1": lambda y, X, **own: tvp.fit_many(
            np.tile(y, (20, 1)).T, X, h=0.1, **own
        ),
    }
    rows = {}
    for T in (500, 100_000):
        y, X, _ = simulate(0, "smooth", "t(2.5)", T)
        for name, call in calls.items():
            jobs = [partial(call, y, X, robust=each) for each in (False, True)]
            rows[T, name] = medians(jobs, 5 if T < 10**4 else 1)
    table = pd.DataFrame(rows).T.set_axis(["plain", "robust"], axis=1)
    return table.assign(ratio=table["robust"] / table["plain"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=["errors", "cost"])
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    for job in arguments.jobs:
        table = {"errors": errors, "cost": cost}[job](arguments.samples)
        print(job, table.round(3).to_string(), sep="\n", flush=True)
