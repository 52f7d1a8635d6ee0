"""A VAR's accuracy, choice of lags, coverage and speed.

The timings read usmacro.csv and dy2012.csv from the folder that JAXTVP_DATA names.
"""

import argparse
import os
import resource
import time
from inspect import signature
from itertools import product
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from timing import race

import jaxtvp as tvp

WINDOWS = (15, 20, 30, 45, 65, 100, 150, 250, 400, 1600)  # among which hindsight chooses
FIRST_SEED = 5000  # the method's constants were set on earlier seeds
DESIGNS = (
    *("crises", "a cycle", "a break", "one sector", "moving slopes", "steady"),
    *("a crash", "wandering", "a new leader", "a handover", "steady, persistent"),
)
TAILS = {"a crash": 5, "steady, persistent": 5}  # the degrees of freedom of Student's errors


def simulate(slopes, sigma, seed, tails=None):
    """From (T, k, k lags) slopes and (T, k, k) covariances, with normal errors or Student's."""
    rng, (T, k, size) = np.random.default_rng(seed), slopes.shape
    shape = T + 50, k
    shocks = (
        rng.standard_t(tails, shape) * (1 - 2 / tails) ** 0.5 if tails else rng.normal(size=shape)
    )
    impact, recent, Y = np.linalg.cholesky(sigma), np.zeros(size), []
    for t, shock in zip(np.arange(-50, T).clip(0), shocks, strict=True):
        Y.append(slopes[t] @ recent + impact[t] @ shock)
        recent = np.concatenate([Y[-1], recent[:-k]])
    return np.array(Y[50:])


def true_margins(slopes, sigma):
    """A VAR(1)'s total and net connectedness at horizon 10."""
    squares = sum((np.linalg.matrix_power(slopes, n) @ sigma) ** 2 for n in range(10))
    table = squares / np.diagonal(sigma, 0, 1, 2)[:, None]
    table *= 100 / table.sum(axis=2, keepdims=True)
    return 100 - np.diagonal(table, 0, 1, 2).mean(axis=1), table.sum(axis=1) - 100


def system(name, k, T=800):
    """The slopes and covariances of a VAR(1)."""
    u, unit = np.arange(T)[:, None, None] / T, np.eye(k)
    slopes, rho, sd = 0.3 * unit + 0.15 / k + 0 * u, 0.3 + 0 * u, np.ones((T, 1, k))
    if name == "crises":
        crisis = (abs(u - 0.3) < 0.03) | (abs(u - 0.72) < 0.04)
        rho, sd = np.where(crisis, 0.7, 0.15), sd + 1.5 * crisis
    elif name == "a cycle":
        rho, sd = 0.4 + 0.3 * np.sin(4 * np.pi * u), np.exp(0.4 * np.sin(6 * u + np.arange(k)))
    elif name == "a break":
        rho = np.where(u < 0.6, 0.2, 0.55)
    elif name == "one sector":
        sector = np.arange(k) < (k + 1) // 2
        stress = np.exp(-(((u - 0.5) / 0.08) ** 2)) * sector
        rho, sd = 0.2 + 0.6 * stress * sector[:, None], 1 + stress
    elif name == "moving slopes":
        slopes = 0.3 * unit + 0.5 * np.sin(np.pi * u) ** 2 * np.roll(unit, 1, axis=0)
    elif name == "a crash":
        stress = (u > 0.45) * np.exp((0.45 - u) / 0.1)
        slopes, rho, sd = slopes + 0.25 * stress / k, 0.25 + 0.5 * stress, sd + 2 * stress
    elif name == "wandering":
        walks = np.random.default_rng(k).normal(size=(3, T, 1, k)).cumsum(axis=1) / T**0.5
        loadings = np.tanh(0.7 + 0.5 * walks[0] + 0.5 * walks[1, ..., :1])
        rho, sd = loadings * loadings.swapaxes(1, 2), np.exp(0.6 * walks[2])
    elif name == "a new leader":
        slopes = slopes + 0.45 * np.outer(1 - unit[0], unit[0]) / (1 + np.exp((0.55 - u) / 0.04))
    elif name == "a handover":
        slopes = slopes + 0.4 * (np.arange(k) > 1)[:, None] * ((1 - u) * unit[0] + u * unit[1])
    elif name == "steady, persistent":
        slopes = 0.7 * unit + 0.1 * np.eye(k, k=-1) + 0 * u
        rho = 0.6 ** abs(np.subtract.outer(np.arange(k), np.arange(k))) + 0 * u
    return slopes, (unit + rho * (1 - unit)) * sd * sd.swapaxes(1, 2)


def show(*cells):
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def accuracy(seeds, series):
    """Root mean squared errors of total connectedness. Hindsight picks a window for each sample."""
    show("design", "series", "default", "rival", "ratio")
    for k, name in product(series, DESIGNS):
        paths, squares, steady = system(name, k), [], name.startswith("steady")
        truth = true_margins(*paths)[0]
        rivals = [{"window": each} for each in WINDOWS if each > 2 * k + 1]
        rivals = [{"h": 2, "kernel": "uniform"}] if steady else rivals
        for seed in range(seeds[0], seeds[0] + len(seeds) * (1 + steady)):  # its ratio is noisier
            Y = simulate(*paths, seed, TAILS.get(name))
            fits = [tvp.var.fit(Y, 1, **options) for options in ({}, *rivals)]
            ours, *others = (((m.connectedness().total - truth) ** 2).mean() for m in fits)
            squares.append([ours, min(others)])
        ours, rival = np.mean(squares, axis=0) ** 0.5
        show(name, k, ours, rival, ours / rival)


def bias(seeds):
    """The mean estimates of variances of 1 and covariances of 0.5, for a VAR(2) of white noise."""
    show("side", "windows", "variance", "covariance")
    narrow = dict.fromkeys(("coefficients", "volatility", "correlation"), 20)
    paths = np.zeros((400, 3, 3)), np.tile(0.5 + 0.5 * np.eye(3), (400, 1, 1))
    for side in ("both", "past"):
        for name, window in (("chosen", None), ("20 each", narrow), ("20 for all", 20)):
            fits = (
                tvp.var.fit(simulate(*paths, seed), 2, side=side, window=window) for seed in seeds
            )
            mean = np.mean([np.nanmean(m.sigma, axis=0) for m in fits], axis=0)
            show(side, name, np.diag(mean).mean(), mean[np.triu_indices(3, 1)].mean())


def lags(seeds):
    """How often each criterion finds the order, for three series and T = 200."""
    show("order", "slopes", "BIC", "AIC")
    u, unit = np.linspace(-1, 1, 200)[:, None, None], np.eye(3)
    designs = {
        (1, "constant"): 0.8 * unit + 0 * u,
        (1, "a line"): (0.6 + 0.25 * u) * unit,
        (1, "a sine"): (0.5 + 0.25 * np.sin(np.pi * u)) * unit,
        (2, "constant"): np.hstack([0.4 * unit, 0.35 * unit]) + 0 * u,
        (2, "a line"): np.hstack([0.5 * unit, -0.4 * unit]) + 0.25 * u * np.eye(3, 6),
        (1, "a cross-effect that grows"): 0.5 * unit + (0.2 + 0.2 * u) * np.eye(3, k=-1),
        (2, "cross-effects and a sine"): np.hstack([0.3 * unit, 0.4 * np.roll(unit, 1, axis=0)])
        + 0.2 * np.sin(np.pi * u) * np.eye(3, 6),
    }
    for (order, name), slopes in designs.items():
        samples = [simulate(slopes, 0.3 + 0.7 * unit + 0 * u, seed) for seed in seeds]
        rates = (
            np.mean([tvp.var.fit(Y, rule, 1.0).lags == order for Y in samples])
            for rule in ("bic", "aic")
        )
        show(order, name, *rates)


def coverage(seeds, h):
    """Of impulse bands: means over dates and responses, less the impact that Cholesky sets to 0."""
    show("slopes", *(f"horizon {n}" for n in range(5)))
    u = np.arange(1, 401)[:, None, None] / 400
    sine, line = np.sin(2 * np.pi * u), 2 * u - 1
    drifting = [[1, 0], [0.3, 0.8]] + u * [[0.3, 0], [0.2, 0]]
    burst = drifting * (1 + 1.5 * np.exp(-(((u - 0.5) / 0.07) ** 2)))
    designs = {
        "constant": [[0.4, 0.1], [0.2, 0.3]] + 0 * u,
        "a line": [[0.5, 0.1], [0.2, 0.3]] + line * [[0.3, 0], [-0.1, 0]],
        "a sine and lines": [[0.4, 0.1], [0.2, 0.3]]
        + sine * [[0.25, 0], [0, 0]]
        + line * [[0, 0.125], [-0.125, 0.25]],
        "persistent": [[0.8, 0.1], [0.0, 0.7]] + line * [[0.1, 0], [0, -0.15]],
        "a burst of volatility": [[0.6, -0.2], [0.3, 0.5]] + 0 * u,
        "a break": [[0.2, 0.1], [0.0, 0.5]] + (u > 0.4) * [[0.4, 0], [0.25, 0]],
    }
    for name, slopes in designs.items():
        impact = burst if name == "a burst of volatility" else drifting
        truth = np.stack([np.linalg.matrix_power(slopes, n) @ impact for n in range(5)], axis=1)
        held = []
        for seed in seeds:
            Y = simulate(slopes, impact @ impact.swapaxes(1, 2), seed)
            lower, upper = tvp.var.fit(Y, 1, h, seed=seed).irf(4).bands(n_boot=200)
            inside = ((lower <= truth) & (truth <= upper))[1:].mean(axis=0)
            inside[0, 0, 1] = np.nan
            held.append(np.nanmean(inside, axis=(1, 2)))
        show(name, *with_errors(held))


def connectedness(seeds, series, designs):
    """The coverage of its bands, and the total's half-width over the 95% quantile of its error.

    The change is the total's, from the first half of the sample to the second.
    """
    show("design", "series", "total", "net", "change", "width")
    for k, name in product(series, designs):
        paths, held, errors, widths = system(name, k), [], [], []
        truth = np.column_stack(true_margins(*paths))[1:]
        rise = truth[399:, 0].mean() - truth[:399, 0].mean()
        for seed in seeds:
            Y = simulate(*paths, seed, TAILS.get(name))
            found = tvp.var.fit(Y, 1, seed=seed).connectedness()
            both = (found.bands(n_boot=200, what=what) for what in ("total", "net"))
            lower, upper = (np.column_stack(each)[1:] for each in zip(*both, strict=True))
            inside = (lower <= truth) & (truth <= upper)
            _, least, most = found.change((0, 399), (400, 799), n_boot=200).iloc[0]
            held.append([inside[:, 0].mean(), inside[:, 1:].mean(), least <= rise <= most])
            errors.append(abs(found.total[1:] - truth[:, 0]))
            widths.append((upper - lower)[:, 0].mean() / 2)
        show(name, k, *with_errors(held), np.mean(widths) / np.quantile(errors, 0.95))


def constant(seeds):
    """Impulse bands' widths over statsmodels', where nothing moves and the slopes are held."""
    from statsmodels.tsa.api import VAR

    horizons = [0, 1, 2, 4, 8]
    show("design", "held", *(f"horizon {n}" for n in horizons), "all", "coverage")
    windows = {"coefficients": {"coefficients": np.inf}, "everything": np.inf}
    for name, (held, window) in product(("steady", "steady, persistent"), windows.items()):
        (slopes, sigma), ratios, inside = system(name, 3, 400), [], []
        truth = [np.linalg.matrix_power(slopes[0], n) for n in range(9)]
        truth = truth @ np.linalg.cholesky(sigma[0])
        for seed in seeds:
            Y = simulate(slopes, sigma, seed)
            lower, upper = tvp.var.fit(Y, 1, window=window, seed=seed).irf(8).bands()
            theirs = 2 * 1.96 * VAR(Y).fit(1).irf(8).stderr(orth=True)
            theirs[truth == 0] = np.nan
            ratios.append((upper - lower)[1:].mean(axis=0) / theirs)
            inside.append(((lower <= truth) & (truth <= upper))[1:, truth != 0].mean())
        each = np.nanmean(ratios, axis=(0, 2, 3))
        show(name, held, *each[horizons], np.nanmean(ratios), np.mean(inside))


def with_errors(rows):
    errors = np.std(rows, axis=0) / len(rows) ** 0.5
    return [f"{a:.3f} ({b:.3f})" for a, b in zip(np.mean(rows, axis=0), errors, strict=True)]


def large(seeds):
    """A first call on 30 series with 4 lags and 2,500 rows."""
    Y, start = simulate(*system("crises", 30, 2500), seeds[0]), time.perf_counter()
    tvp.var.fit(Y, 4).connectedness()
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(
        f"{time.perf_counter() - start:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, "
        f"{usage.ru_maxrss / 2**20:.1f} GiB"
    )


def rolling_connectedness(values, window, lags=4, horizon=10):
    from statsmodels.tsa.api import VAR

    totals = []
    for end in range(window + lags, len(values) + 1):
        found = VAR(values[end - window - lags : end]).fit(lags)
        sigma = found.sigma_u
        squares = ((found.ma_rep(horizon - 1) @ sigma) ** 2).sum(axis=0) / np.diag(sigma)
        totals.append(100 * (1 - np.mean(np.diag(squares) / squares.sum(axis=1))))
    return np.array(totals)


def timings(folder):
    macro, volatility = (tvp.read_table(folder / name) for name in ("usmacro.csv", "dy2012.csv"))
    jobs = {
        "fit at h = 0.3, and bands": lambda: tvp.var.fit(macro, 2, 0.3).irf(20).bands(),
        "the default fit, and bands": lambda: tvp.var.fit(macro, 2).irf(20).bands(),
    }
    race("usmacro.csv, 2 lags, 20 horizons, 999 draws", jobs, 3)

    def ours(**options):
        return tvp.var.fit(volatility, 4, **options).connectedness(10).total

    rolling = {"window": 200, "kernel": "uniform", "side": "past"}
    jobs = {
        "jaxtvp, a window of 200 rows": lambda: ours(**rolling),
        "jaxtvp, the default bandwidths": ours,
        "a loop over statsmodels' VAR": lambda: rolling_connectedness(volatility.to_numpy(), 200),
    }
    race("Connectedness at every date of dy2012.csv, 4 lags, horizon 10", jobs, 3)
    first = volatility.iloc[:2500]
    jobs = {"999 draws": lambda: tvp.var.fit(first, 4).connectedness(10).bands()}
    race("The default fit of its first 2,500 rows, and the bands of connectedness", jobs, 3)
    # Their residuals are from the window's own fit and ours from each row's, so the two are the
    # same job only where one window is the whole sample.
    whole = rolling_connectedness(volatility.to_numpy(), len(volatility) - 4)
    assert_allclose(ours(h=2, kernel="uniform").iloc[-1], whole, rtol=1e-8)
    gap = ours(**rolling)[203:] - rolling_connectedness(volatility.to_numpy(), 200)
    print(f"  the two rolling indexes differ by {gap.abs().mean():.2f} points on average")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    studies = {
        each.__name__: each
        for each in (accuracy, bias, lags, coverage, constant, connectedness, large)
    }
    parser.add_argument("job", choices=[*studies, "timings"])
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--series", type=int, nargs="+", default=[3, 8, 14])
    parser.add_argument("--designs", nargs="+", default=DESIGNS, choices=DESIGNS)
    parser.add_argument("--h", type=float, help="one bandwidth for everything, in `coverage`")
    arguments = parser.parse_args()
    if study := studies.get(arguments.job):
        options = [getattr(arguments, name) for name in list(signature(study).parameters)[1:]]
        study(range(FIRST_SEED, FIRST_SEED + arguments.samples), *options)
    elif "JAXTVP_DATA" in os.environ:
        timings(Path(os.environ["JAXTVP_DATA"]))
    else:
        parser.error("set JAXTVP_DATA to the folder of usmacro.csv and dy2012.csv")
