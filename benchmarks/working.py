"""Instruments, families, quantiles and local projections: coverage, size, error and time.

python benchmarks/working.py [--samples 100] [--seed 0] [--match WORD]
python benchmarks/working.py --time
"""

import argparse
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from designs import STILL, ar, sine, walk
from scipy.signal import lfilter
from scipy.special import expit, ndtri
from timing import for_each

import jaxtvp as tvp
from jaxtvp._runtime import on_host
from jaxtvp.core._working.fixed_point import constant_fits
from jaxtvp.core._working.losses import FAMILIES, check_loss

T = 600
U = np.arange(1, T + 1) / T
PATHS = {"constant": STILL, "sine": sine(1, 0.7), "walk": walk(1)}
WINDOWS, DATES = (30, 45, 70, 100, 150, 250, 600), np.arange(12, T, 25)


# A model takes a generator and the slope's movement. It gives the table, the options and the truth.
def binary(rng, moved, level=0.0):
    x, truth = ar(rng, 0.5, T), np.c_[level + 0 * U, 1 + moved]
    y = rng.random(T) < expit(truth[:, 0] + truth[:, 1] * x)
    return {"y": y * 1.0, "x": x}, {"family": "logit"}, truth


def probit(rng, moved):
    """Its latent errors persist, as recessions do."""
    x, truth = ar(rng, 0.8, T), np.c_[0 * U - 0.7, 0.6 + moved / 2]
    y = truth[:, 0] + truth[:, 1] * x + ar(rng, 0.8, T) > 0
    return {"y": y * 1.0, "x": x}, {"family": "probit"}, truth


def counts(rng, moved, level=0.5, shape=1e9):
    x, truth = ar(rng, 0.5, T), np.c_[level + 0 * U, 0.3 + moved / 2]
    mean = np.exp(truth[:, 0] + truth[:, 1] * x) * rng.gamma(shape, 1 / shape, T)
    return {"y": rng.poisson(mean) * 1.0, "x": x}, {"family": "poisson"}, truth


def quantile(rng, moved, tau=0.05, spread=0.0):
    x, z = ar(rng, 0.5, T).clip(-3, 3), ndtri(tau)
    y = (1 + moved) * x + (1 + spread * x) * rng.normal(size=T)
    return {"y": y, "x": x}, {"quantile": tau}, np.c_[z + 0 * U, 1 + moved + spread * z]


def instruments(rng, moved, strength=0.7):
    z, (e, v) = ar(rng, 0.5, 2, T), rng.normal(size=(2, T))
    x, truth = strength * z.sum(axis=0) + 0.7 * e + 0.7 * v, np.c_[1 + 0 * U, 1 + moved]
    return {"y": 1 + truth[:, 1] * x + e, "x": x, "z1": z[0], "z2": z[1]}, {}, truth


MODELS = {
    "logit": binary,
    "logit, a rare event": partial(binary, level=-3.3),
    "probit, persistent": probit,
    "Poisson": counts,
    "Poisson, overdispersed": partial(counts, level=3, shape=4),
    "median": partial(quantile, tau=0.5),
    "5% quantile": quantile,
    "5% quantile, spread in x": partial(quantile, spread=0.25),
    "instruments": instruments,
    "instruments that fade": partial(instruments, strength=np.clip(1.4 - 2 * U, 0, 0.7)),
    "weak instruments": partial(instruments, strength=0.07),
}


def fit(table, options):
    return tvp.fit("y ~ [x ~ z1 + z2]" if "z1" in table else "y ~ x", data=table, **options)


def exact_local(table, options, start):
    """(windows, dates, 2): each date's own weighted likelihood, or its two-stage least squares."""
    kernel = np.maximum(
        1 - ((DATES[:, None] - np.arange(T)) / np.array(WINDOWS)[:, None, None]) ** 2, 0
    )
    kernel, X, y = kernel.reshape(-1, T), np.c_[np.ones(T), table["x"]], table["y"].to_numpy()
    if "z1" in table:
        Z = np.c_[np.ones(T), table[["z1", "z2"]]]
        zz, zx = (np.einsum("wt,ta,tb->wab", kernel, Z, each) for each in (Z, np.c_[X, y]))
        both = zx[..., :2].swapaxes(1, 2) @ np.linalg.solve(zz, zx)
        return np.linalg.solve(both[..., :2], both[..., 2:]).reshape(len(WINDOWS), -1, 2)
    losses = [FAMILIES[options["family"]]] if "family" in options else []
    params = np.tile(start[:, None], len(kernel))
    for loss in losses or [check_loss(options["quantile"], each) for each in (0.3, 0.05, 0.01)]:
        with on_host():
            params = constant_fits(loss, y, X.T, kernel, params, 0.01)
    return params.T.reshape(len(WINDOWS), -1, 2)


def one_sample(model, path, rng):
    columns, options, truth = MODELS[model](rng, PATHS[path](rng, U))
    res = fit(table := pd.DataFrame(columns), options)
    (lower, upper), average = (each.to_numpy() for each in res.bands()), res.average()
    mean, held = truth.mean(axis=0), (lower <= truth) & (truth <= upper)
    found = {
        "band": held.mean(axis=0),
        "average": ((average["lower"] <= mean) & (mean <= average["upper"])).to_numpy(),
        "valid": res.valid.mean(),
        "rejects": res.test_constancy(99).pvalue <= 0.05,
    }
    if "z1" in table:
        found["weak"] = (res.first_stage < 10).mean(axis=None)
    if path != "constant":
        found["mse"] = np.nanmean((res.params.to_numpy() - truth)[DATES] ** 2)
        local = exact_local(table, options, mean)
        found["best"] = ((local - truth[DATES]) ** 2).mean(axis=(1, 2))
    return found


def projection(path, rng, horizon=12):
    """A response that lasts: y keeps 0.9 of itself, and the shock's impact is the path."""
    shock, impact = rng.normal(size=T), 2 + 2 * PATHS[path](rng, U)
    table = pd.DataFrame({"y": lfilter([1], [1, -0.9], impact * shock + rng.normal(size=T))})
    lp = tvp.lp.fit("y ~ s + lag(y)", table.assign(s=shock), shock="s", horizon=horizon)
    res, truth = lp.fits[-1], impact * 0.9**horizon
    (lower, upper), average = (each["s"] for each in res.bands()), res.average().loc["s"]
    return {
        "band": ((lower <= truth) & (truth <= upper))[res.valid].mean(),
        "average": average["lower"] <= truth[1:-horizon].mean() <= average["upper"],
        "rejects": res.test_constancy(99).pvalue <= 0.05,
    }


def timings():
    generators = np.random.default_rng(0).spawn(6)
    for name in ("logit", "Poisson", "5% quantile", "instruments"):
        made = [MODELS[name](rng, PATHS["sine"](rng, U)) for rng in generators]
        tables, options = [pd.DataFrame(each[0]) for each in made], made[0][1]
        calls = [
            lambda table, options=options: fit(table, options).bands(),
            lambda table: tvp.fit("y ~ x", data=table, h="each").bands(),
        ]
        own, plain = for_each(calls, tables)
        print(f"{name}: {own:.2f} s, {own / plain:.1f} times least squares")
    tables = [table[:500] for table in tables]
    for what in ("params", "bands"):

        def call(table, horizon, what=what):
            lp = tvp.lp.fit("y ~ x + lag(y)", table, shock="x", horizon=horizon)
            return lp.bands() if what == "bands" else lp.params

        one, many = for_each([partial(call, horizon=n) for n in (0, 16)], tables)
        print(f"17 horizons' {what}: {many:.2f} s, {many / one:.1f} times one horizon")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--match", default="")
    parser.add_argument("--time", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.time:
        return timings()
    jobs = {name: partial(one_sample, name) for name in MODELS} | {"projection": projection}
    for name, (model, path) in {f"{a}; {b}": (a, b) for a in jobs for b in PATHS}.items():
        if arguments.match in name:
            seeds = np.random.default_rng([arguments.seed, zlib.crc32(name.encode())])
            every = [jobs[model](path, rng) for rng in seeds.spawn(arguments.samples)]
            means = {key: np.mean([each[key] for each in every], axis=0).min() for key in every[0]}
            if "mse" in means:
                means["mse"] /= means.pop("best")
            print(f"{name}: " + ", ".join(f"{k} {v:.2f}" for k, v in means.items()), flush=True)


if __name__ == "__main__":
    main()
