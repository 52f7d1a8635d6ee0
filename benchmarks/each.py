"""The error and the coverage of `h="each"`, and its cost beside `h="mse"`.

python benchmarks/each.py 400 --samples 200
python benchmarks/each.py timings
"""

import argparse
import time
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxtvp as tvp

BURN = 200


def autoregression(rng, rho, T, *columns):
    """With variance 1."""
    shocks = rng.normal(size=(T + BURN, *columns))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks, axis=0)[BURN:]


def simulate(paths, T, seed, rho=0, correlation=0, x_rho=0.5, mean=0, heavy=False):
    """y, X and the true paths. A path is a function of time, or the scale of a random walk."""
    rng, u = np.random.default_rng(seed), np.arange(1, T + 1) / T
    own, shared = autoregression(rng, x_rho, T, len(paths) - 1), autoregression(rng, x_rho, T, 1)
    X = np.c_[np.ones(T), mean + np.sqrt(1 - correlation) * own + np.sqrt(correlation) * shared]
    truth = 1 + np.column_stack(
        [
            each(u) if callable(each) else each * rng.normal(size=T).cumsum() / T**0.5
            for each in paths
        ]
    )
    errors = autoregression(rng, rho, T)
    if heavy:
        errors *= (0.4 + 1.2 * u) * np.sqrt(3 / rng.chisquare(5, T))
    return (X * truth).sum(axis=1) + errors, X, truth


def design(*paths, **options):
    return partial(simulate, paths, **options)


def cycles(count):
    return lambda u: np.sin(2 * np.pi * count * u)


# The method's constants were set on the first six and a few like them, at T = 400, on other seeds.
DESIGNS = {
    "constant intercept, slope 3 x walk": design(0, 3),
    "the same, errors AR 0.6": design(0, 3, rho=0.6),
    "intercept 3 x walk, constant slope on 2 + AR 0.9": design(3, 0, x_rho=0.9, mean=2),
    "six, correlated 0.4, one 3 x walk": design(0, 3, 0, 0, 0, 0, correlation=0.4),
    "a constant, a line, three cycles": design(0, lambda u: u, cycles(3), rho=0.3, correlation=0.4),
    "three walks, correlated 0.3": design(1, 1, 1, correlation=0.3),
    "walks x 0.25, x 0.5 and x 4": design(0.25, 0.5, 4),
    "a constant, a break of 1.5, a constant": design(
        0, lambda u: 1.5 * (u > 0.6), 0, correlation=0.3
    ),
    "t(5) errors of rising variance, slope 2 x walk": design(0, 2, heavy=True),
    "two cycles each": design(cycles(2), cycles(2), cycles(2), rho=0.2),
}


def measure(make, T, samples):
    errors, radii, constant, single = [], [], [], []
    shares = np.geomspace(0.015, 2, 15)
    for seed in range(samples):
        y, X, truth = make(T, seed)
        res = tvp.fit(y, X, h="each")
        errors.append(abs(res.params - truth))
        radii.append(res.bands()[1] - res.params)
        constant.append(np.isinf(res.bandwidths["h"])[np.ptp(truth, axis=0) == 0])
        paths = (tvp.core.estimate(y, X, h).params for h in shares)
        single.append([np.mean((np.asarray(each) - truth) ** 2) for each in paths])
    errors, radii = np.array(errors), np.array(radii)
    coverage = (errors <= radii).mean(axis=(0, 1))
    width = radii.mean(axis=(0, 1)) / np.quantile(errors, 0.95, axis=0).mean(axis=0)
    return {
        "MSE": np.mean(errors**2) / np.nanmin(np.mean(single, axis=0)),
        "least coverage": coverage.min(),
        "mean width": width.mean(),
        "greatest width": width.max(),
        "found constant": np.mean(constant) if np.size(constant) else np.nan,
    }


def whole_paths(samples):
    """The share of samples in which the simultaneous band holds a path, for the worst one."""
    shares = {}
    for name, make in list(DESIGNS.items())[::3]:
        held = []
        for seed in range(samples):
            y, X, truth = make(400, seed)
            lower, upper = tvp.fit(y, X, h="each").bands(simultaneous=True, n_boot=200)
            held.append(((lower <= truth) & (truth <= upper)).all())
        shares[name] = np.mean(held, axis=0).min()
    return pd.Series(shares)


def timings(sizes=((400, 2), (400, 12), (10**5, 2), (10**6, 2))):
    """Warm seconds for a fit and its band."""
    rows = {}
    for T, p in sizes:
        y, X, _ = simulate([0, 3, *[0, 1] * (p // 2 - 1)], T, 0)
        for h in ("mse", "each") * (4 if T < 10**5 else 2):
            start = time.perf_counter()
            tvp.fit(y, X, h=h).bands()
            taken, row = time.perf_counter() - start, rows.setdefault((T, p), {})
            row[h] = min(row.get(h, np.inf), taken)
    return pd.DataFrame(rows).T.eval("ratio = each / mse")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "jobs", nargs="*", default=["200", "400", "1600"], help="T, whole, or timings"
    )
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    for job in arguments.jobs:
        if job == "timings":
            table = timings()
        elif job == "whole":
            table = whole_paths(arguments.samples)
        else:
            table = pd.DataFrame(
                {name: measure(make, int(job), arguments.samples) for name, make in DESIGNS.items()}
            ).T
        print(job, table.round(3).to_string(), sep="\n", flush=True)
