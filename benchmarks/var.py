"""The coverage of a VAR's bands, and its speed beside statsmodels.

The timings read usmacro.csv and dy2012.csv from the folder that JAXTVP_DATA names.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from speed import race
from statsmodels.tsa.api import VAR

import jaxtvp as tvp

T = 400
U = np.arange(1, T + 1)[:, None, None] / T
SINE, LINE = np.sin(2 * np.pi * U), 2 * U - 1
IMPACT = [[1, 0], [0.3, 0.8]] + U * [[0.3, 0], [0.2, 0]]
SLOPES = {
    "constant slopes": [[0.4, 0.1], [0.2, 0.3]] + 0 * U,
    "a line": [[0.5, 0.1], [0.2, 0.3]] + LINE * [[0.3, 0], [-0.1, 0]],
    "a sine and lines": [[0.4, 0.1], [0.2, 0.3]]
    + SINE * [[0.25, 0], [0, 0]]
    + LINE * [[0, 0.125], [-0.125, 0.25]],
    "persistent": [[0.8, 0.1], [0.0, 0.7]] + LINE * [[0.1, 0], [0, -0.15]],
}


def coverage(samples):
    """Means over dates, responses and samples. The impact that Cholesky sets to 0 is left out."""
    print(
        "| slopes | h | " + " | ".join(f"horizon {n}" for n in range(5)) + " |\n" + "|---" * 7 + "|"
    )
    for name, slopes in SLOPES.items():
        truth = np.stack([np.linalg.matrix_power(slopes, n) @ IMPACT for n in range(5)], axis=1)
        for h in (None, 0.2):
            held, widths = [], []
            for seed in range(samples):
                Y, shocks = np.zeros((T + 1, 2)), np.random.default_rng(seed).normal(size=(T, 2))
                for t in range(T):
                    Y[t + 1] = slopes[t] @ Y[t] + IMPACT[t] @ shocks[t]
                model = tvp.var.fit(Y[1:], 1, h, seed=seed)
                lower, upper = model.irf(4).bands(n_boot=400)
                inside = ((lower <= truth) & (truth <= upper))[1:].mean(axis=0)
                inside[0, 0, 1] = np.nan
                held.append(np.nanmean(inside, axis=(1, 2)))
                widths.append(model.bandwidth.h)
            cells = [
                f"{mean:.3f} ({sd / samples**0.5:.3f})"
                for mean, sd in zip(np.mean(held, 0), np.std(held, 0), strict=True)
            ]
            print(
                f"| {name} | {h or f'CV, median {np.median(widths):.2f}'} | "
                + " | ".join(cells)
                + " |",
                flush=True,
            )


def rolling_connectedness(values, window, lags=4, horizon=10):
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
        "fit by CV, and bands": lambda: tvp.var.fit(macro, 2).irf(20).bands(),
    }
    race("usmacro.csv, 2 lags, 20 horizons, 999 draws", jobs, 3)

    def ours(**options):
        return tvp.var.fit(volatility, 4, **options).connectedness(10).total

    rolling = {"window": 200, "kernel": "uniform", "side": "past"}
    jobs = {
        "jaxtvp, a window of 200 rows": lambda: ours(**rolling),
        "jaxtvp, h by CV": ours,
        "a loop over statsmodels' VAR": lambda: rolling_connectedness(volatility.to_numpy(), 200),
    }
    race("Connectedness at every date of dy2012.csv, 4 lags, horizon 10", jobs, 3)
    # Their residuals are from the window's own fit and ours from each row's, so the two are the
    # same job only where one window is the whole sample.
    whole = rolling_connectedness(volatility.to_numpy(), len(volatility) - 4)
    assert_allclose(ours(h=2, kernel="uniform").iloc[-1], whole, rtol=1e-8)
    gap = ours(**rolling)[203:] - rolling_connectedness(volatility.to_numpy(), 200)
    print(f"  the two rolling indexes differ by {gap.abs().mean():.2f} points on average")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["coverage", "timings"])
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    if arguments.job == "coverage":
        coverage(arguments.samples)
    elif "JAXTVP_DATA" in os.environ:
        timings(Path(os.environ["JAXTVP_DATA"]))
    else:
        parser.error("set JAXTVP_DATA to the folder of usmacro.csv and dy2012.csv")
