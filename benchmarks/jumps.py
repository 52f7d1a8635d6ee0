"""`jumps=True` beside `h="each"` and `breaks.detect`: error, coverage, false jumps and time.

python benchmarks/jumps.py [--rows 200 400 1600] [--samples 100] [--seed 0] [--match WORD]
python benchmarks/jumps.py --time --rows 400 10000 100000
"""

import argparse
import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from designs import JUMPS
from timing import for_each

import jaxtvp as tvp

NEAR = 10  # rows


def sample(name, T, rng):
    """The table, the true paths, and the (row, term) of each jump."""
    table, truth = JUMPS[name]._replace(T=T).draw(rng, 1, np.arange(1, T + 1) / T)
    steps = np.argwhere(abs(np.diff(truth, axis=0, prepend=truth[:1])) > 0.6)
    return table.drop(columns=["unit", "t"]), truth, steps[: 0 if "no jump" in name else None]


def one_sample(name, T, rng):
    table, truth, steps = sample(name, T, rng)
    res, plain = (tvp.fit("y ~ .", data=table, h="each", jumps=each) for each in (True, False))
    lower, upper = (each.to_numpy() for each in res.bands())
    held, jumps = (lower <= truth) & (truth <= upper), res.jumps
    breaks = len(tvp.breaks.detect("y ~ .", data=table).dates)
    found = {
        "mse": np.mean((res.params.to_numpy() - truth) ** 2),
        "plain mse": np.mean((plain.params.to_numpy() - truth) ** 2),
        "any": len(jumps) > 0,
        "exact": jumps["date"].nunique() == len(set(steps[:, 0])),
        "any break": breaks > 0,
        "exact breaks": breaks == len(set(steps[:, 0])),
        "band": held.mean(),
    }
    each = []
    for row, j in steps:
        own = jumps[(jumps["term"] == res.params.columns[j]) & (abs(jumps["date"] - row) < T / 10)]
        size, near = truth[row, j] - truth[row - 1, j], held[row - NEAR : row + NEAR, j].mean()
        each.append({"near": near, "found": len(own) > 0})
        if len(own):
            each[-1]["date"] = ((own["first"] <= row) & (row <= own["last"])).any()
            each[-1]["size"] = ((own["lower"] <= size) & (size <= own["upper"])).any()
    return found | pd.DataFrame(each).astype(float).mean().to_dict()


def with_band(table, jumps):
    return tvp.fit("y ~ .", data=table, h="each", jumps=jumps).bands()


def timings(rows):
    for T in rows:
        for name in (next(iter(JUMPS)), "no jump: walks"):
            generators = np.random.default_rng(0).spawn(10 if T < 1000 else 1)
            tables = [sample(name, T, rng)[0] for rng in generators]
            plain, own = for_each(
                [partial(with_band, jumps=each) for each in (False, True)], tables
            )
            print(f"{name}, T = {T}: {own:.2f} s, {own / plain:.1f} times", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[200, 400, 1600])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--match", default="")
    parser.add_argument("--time", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if arguments.time:
        return timings(arguments.rows)
    for T in arguments.rows:
        for name in (name for name in JUMPS if arguments.match in name):
            seeds = np.random.default_rng([arguments.seed, zlib.crc32(name.encode())])
            cell = pd.DataFrame(one_sample(name, T, rng) for rng in seeds.spawn(arguments.samples))
            means = cell.astype(float).mean()
            means["mse"] /= means.pop("plain mse")
            figures = ", ".join(f"{key} {value:.2f}" for key, value in means.items())
            print(f"T = {T}; {name}: {figures}", flush=True)


if __name__ == "__main__":
    main()
