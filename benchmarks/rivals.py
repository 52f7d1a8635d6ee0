"""`h="each"` beside mgcv, a Kalman smoother and a rolling window: the tables of docs/rivals.md.

python benchmarks/rivals.py [--samples 50] [--seed 0] [--match WORD] [--fresh]

mgcv needs `Rscript` on the PATH. The rivals' fits are kept in build/rivals, under a digest of their
data and their code, so a second run fits only ours. --fresh fits and times them all again.
"""

import argparse
import hashlib
import inspect
import os
import shutil
import subprocess
import time
import warnings
import zlib
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from designs import STILL, Design, added, sine, step, walk
from statsmodels.tsa.statespace.mlemodel import MLEModel
from study import mean_and_error

import jaxtvp as tvp

KEPT = Path(__file__).parents[1] / "build" / "rivals"
Z = 1.959964


def transition(rng, u):
    return 1.5 / (1 + np.exp(-12 * (u - rng.uniform(0.3, 0.7))))


def jump(size, first, last):
    return lambda rng, u: step(size, rng.uniform(first, last))(rng, u)


# No constant of the library may be set on these designs.
PATHS = {
    "Constant": (STILL,) * 3,
    "Smooth": (sine(0.6, 0.7), transition, sine(1.7, 0.8)),
    "Walking": (walk(0.8), walk(1.5), walk(2.5)),
    "Jumping": (STILL, jump(1.2, 0.2, 0.8), added(jump(-1.8, 0.15, 0.4), jump(1, 0.6, 0.85))),
}
DESIGNS = {
    f"{name}, {errors}": Design(paths, rho=rho, x_rho=0.6, correlation=0.2)
    for name, paths in PATHS.items()
    for errors, rho in {"white": 0, "persistent": 0.55}.items()
}


class Samples(NamedTuple):
    y: np.ndarray  # (n, T)
    X: np.ndarray  # (n, T, 3), with the intercept first
    truth: np.ndarray  # (n, T, 3)


class Fits(NamedTuple):
    """(n, T, 3) paths and limits of their 95% band, and each sample's CPU time."""

    params: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    seconds: np.ndarray


def draw(name, count, seed):
    design, found = DESIGNS[name], []
    for rng in np.random.default_rng([seed, zlib.crc32(name.encode())]).spawn(count):
        table, truth = design.draw(rng, 1, np.arange(1, design.T + 1) / design.T)
        found.append((table["y"], np.c_[np.ones(design.T), table.filter(like="x")], truth))
    return Samples(*map(np.array, zip(*found, strict=True)))


def normal_band(params, se):
    return params, params - Z * se, params + Z * se


def timed(fit, samples):
    found = []
    for y, X in zip(samples.y, samples.X, strict=True):
        start = time.process_time()
        found.append((*fit(y, X), time.process_time() - start))
    return Fits(*map(np.array, zip(*found, strict=True)))


def ours(samples, **options):
    def fit(y, X):
        res = tvp.fit(y, X, h="each", **options)
        return res.params, *res.bands()

    return timed(fit, samples)


# A smooth with a numeric `by` holds its own level. The intercept's path is the model's constant
# plus its smooth. With a = b = 1, each path is then its own columns of the model matrix.
MGCV = """
model <- y ~ s(t, BASIS) + s(t, by = a, BASIS) + s(t, by = b, BASIS)
rows <- read.csv("stdin", header = FALSE, col.names = c("sample", "t", "y", "a", "b"))
for (d in split(rows, rows$sample)) {
  start <- proc.time()
  fit <- mgcv::gam(model, data = d, method = "REML")
  basis <- predict(fit, data.frame(t = d$t, a = 1, b = 1), type = "lpmatrix")
  paths <- sapply(1:3, function(j) {
    own <- c(if (j == 1) 1, fit$smooth[[j]]$first.para:fit$smooth[[j]]$last.para)
    B <- basis[, own]
    c(B %*% coef(fit)[own], sqrt(rowSums((B %*% fit$Vp[own, own]) * B)))
  })
  cat(sum((proc.time() - start)[1:2]), t(paths), "\\n")
}
"""
THIN_PLATE, FIRST_DIFFERENCE = "k = 40", "k = 40, bs = 'ps', m = c(2, 1)"


def mgcv(samples, basis=THIN_PLATE):
    if not shutil.which("Rscript"):
        raise SystemExit(
            "mgcv needs R, and Rscript is not on the PATH. "
            "Install Debian's r-cran-mgcv, or conda-forge's r-mgcv."
        )
    n, T = samples.y.shape
    rows = pd.DataFrame(
        np.dstack([*np.indices((n, T)), samples.y, samples.X[..., 1:]]).reshape(-1, 5)
    )
    printed = subprocess.check_output(
        ["Rscript", "-e", MGCV.replace("BASIS", basis)],
        input=rows.to_csv(header=False, index=False),
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    numbers = np.array(printed.split(), float).reshape(n, -1)
    return Fits(*normal_band(*numbers[:, 1:].reshape(n, 2, T, 3).swapaxes(0, 1)), numbers[:, 0])


def mgcv_seconds(y, X):
    """R's own warm time for three paths with standard errors. X starts with the intercept."""
    return np.median(mgcv(Samples(np.array([y] * 10), np.array([X] * 10), None)).seconds[1:])


class RandomWalks(MLEModel):
    """The parameters are the walks' sizes over the sample, in standard deviations of the error."""

    def __init__(self, y, X):
        p = X.shape[1]
        super().__init__(y, k_states=p, loglikelihood_burn=p)
        self.initialize_approximate_diffuse(1e4)  # a larger variance spoils the first dates' bands
        self["design"], self["obs_cov"] = X.T[None], np.eye(1)
        self["transition"] = self["selection"] = np.eye(p)
        self.ssm.filter_concentrated = True

    def update(self, params, **options):
        self["state_cov"] = np.diag(super().update(params, **options) ** 2 / self.nobs)


def kalman(samples):
    def fit(y, X):
        model = RandomWalks(y, X)
        start = max(np.outer([0.3, 1, 3, 10], np.ones(X.shape[1])), key=model.loglike)
        sizes = model.fit(start, disp=False, maxiter=200, return_params=True)
        states = model.smooth(sizes, return_ssm=True)
        return normal_band(states.smoothed_state.T, np.sqrt(states.smoothed_state_cov.diagonal()))

    return timed(fit, samples)


def rolling(samples):
    """A centred window, cut short at the ends, of the length with the least true error."""
    T = samples.y.shape[1]

    def fit(y, X, reach):
        def sums(terms):
            total, t = np.insert(terms.cumsum(axis=0), 0, 0, axis=0), np.arange(T)
            return total[np.minimum(t + reach + 1, T)] - total[np.maximum(t - reach, 0)]

        squares = X[:, :, None] * X[:, None]
        bread = np.linalg.inv(sums(squares))
        params = np.einsum("tij,tj->ti", bread, sums(X * y[:, None]))
        meat = sums(squares * ((y - (X * params).sum(axis=1)) ** 2)[:, None, None])
        return normal_band(params, np.sqrt(np.einsum("tij,tjk,tki->ti", bread, meat, bread)))

    reaches = np.geomspace(8, T, 24).round().astype(int)
    tried = (timed(partial(fit, reach=reach), samples) for reach in reaches)
    return min(tried, key=lambda fits: np.mean((fits.params - samples.truth) ** 2))


# Each rival's function and options, and whatever else its fits depend on.
RIVALS = {
    "mgcv": (mgcv, [THIN_PLATE], MGCV),
    "mgcv, differences": (mgcv, [FIRST_DIFFERENCE], MGCV),
    "Kalman": (kalman, [], inspect.getsource(RandomWalks)),
    "Rolling": (rolling, [], ""),
}


def kept(rival, samples, fresh):
    fit, options, code = RIVALS[rival]
    digest = hashlib.sha256(f"{inspect.getsource(fit)}{options}{code}".encode())
    digest.update(np.dstack(samples).round(9).tobytes())
    file = KEPT / f"{digest.hexdigest()[:16]}.npz"
    if fresh or not file.exists():
        KEPT.mkdir(parents=True, exist_ok=True)
        np.savez(file, **fit(samples, *options)._asdict())
    return Fits(**np.load(file))


def scores(name, samples, fresh):
    """For each method, each figure and its Monte Carlo standard error."""
    fits = {"jaxtvp": ours(samples)} | {rival: kept(rival, samples, fresh) for rival in RIVALS}
    if name.startswith("Jumping"):
        fits["`jumps=True`"] = ours(samples, jumps=True)
    truth, found = samples.truth, {}
    own = np.mean((fits["jaxtvp"].params - truth) ** 2, axis=(1, 2))
    for method, (params, lower, upper, seconds) in fits.items():
        error = np.mean((params - truth) ** 2, axis=(1, 2))
        ratio = error.mean() / own.mean()
        found[name, method] = {
            "error": mean_and_error(error),
            "ratio": (ratio, mean_and_error(error - ratio * own)[1] / own.mean()),
            "coverage": mean_and_error(np.mean((lower <= truth) & (truth <= upper), axis=(1, 2))),
            "width": mean_and_error(np.mean(upper - lower, axis=(1, 2))),
            "seconds": np.median(seconds),
        }
    return found


def markdown(cells, text):
    """A row for each design, and a column for each method."""
    designs, methods = (list(dict.fromkeys(each)) for each in zip(*cells, strict=True))
    rows = [["Paths, errors", *methods], ["---"] * (1 + len(methods))] + [
        [
            name,
            *(text(each, cells[name, each]) if (name, each) in cells else "" for each in methods),
        ]
        for name in designs
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def report(cells):
    def error(method, cell):
        if method == "jaxtvp":
            return "{:.4f} ({:.4f})".format(*cell["error"])
        return "{:.2f} ({:.2f})".format(*cell["ratio"])

    print("\nOur mean squared error, and the others' over it (Monte Carlo standard errors)\n")
    print(markdown(cells, error))
    print("\nCoverage of the 95% band, and its mean width\n")
    print(markdown(cells, lambda _, cell: f"{cell['coverage'][0]:.2f}, {cell['width'][0]:.2f}"))
    table = pd.DataFrame(cells).T
    worst = pd.DataFrame(
        {"coverage": table["coverage"].str[1], "width": table["width"].str[1]}, dtype=float
    )
    print(f"\nThe largest standard errors\n\n{worst.groupby(level=1, sort=False).max().round(3)}")
    seconds = table["seconds"].astype(float).groupby(level=1, sort=False).median()
    print(f"\n| | {' | '.join(seconds.index)} |\n|{' --- |' * (1 + len(seconds))}")
    print(f"| CPU seconds | {' | '.join(f'{each:.2g}' for each in seconds)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--match", default="", help="run only the designs whose name has this")
    parser.add_argument("--fresh", action="store_true", help="fit the rivals again")
    arguments, cells = parser.parse_args(), {}
    warnings.simplefilter("ignore", UserWarning)
    for name in (name for name in DESIGNS if arguments.match in name):
        cells |= scores(name, draw(name, arguments.samples, arguments.seed), arguments.fresh)
        print(f"{name}: done", flush=True)
    report(cells)


if __name__ == "__main__":
    main()
