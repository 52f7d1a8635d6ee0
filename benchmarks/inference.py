"""The default band, the chosen widths, the test and the claims: each design by each route.

python benchmarks/inference.py [GROUP ...] [--samples 100] [--seed 0] [--match WORD] [--csv FILE]
    [--routes ROUTE ...]
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
from designs import GROUPS, ar

import jaxtvp as tvp

PANEL_ROUTES = {
    "panel": {},
    "panel-each": {"h": "each"},
    "unit": {"effects": "unit"},
    "both": {"effects": "both"},
    "fama-macbeth": {"method": "fama-macbeth"},
}


def run(design, route, rng):
    """The results, the true paths of their terms, and the table."""
    T, options = design.T, dict(design.options)
    u = np.arange(1, T + 1) / T
    if route == "along":
        z = ar(rng, 0.9 * design.skewed, T)
        z = 2 * np.expm1(z / 2) if design.skewed else z
        u = (z - z.min()) / np.ptp(z)
    elif route == "irregular":
        u = np.sort(rng.integers(1, 1501, T)) / 1500
    table, truth = design.draw(rng, design.units if route in PANEL_ROUTES else 1, u)
    formula = "y ~ " + " + ".join(table.columns[3:])
    if route in PANEL_ROUTES:
        options |= PANEL_ROUTES[route]
        if "effects" in options:
            table["y"] += rng.normal(size=design.units)[table["unit"]]
        res = tvp.panel.fit(formula, table, by="unit", date="t", **options)
        return res, truth[:, -res.params.shape[1] :], table
    table = table.drop(columns=["unit", "t"])
    if route == "along":
        options["along"] = z
    elif route == "irregular":
        table.index, options["window"] = pd.to_datetime(np.rint(1500 * u), unit="D"), "120D"
    elif route.startswith("calendar"):
        table.index = pd.bdate_range("2000-01-03", periods=T)
        options |= {"window": "90D" if route == "calendar" else "each"}
    elif route != "paper":
        options["h"] = T**-0.35 if route == "fixed" else route
    return tvp.fit(formula, data=table, **options), truth, table


def textbook(table, weights):
    """`weights @` least squares, and its Newey-West standard errors, with a date as one cluster."""
    table = table.dropna()
    X = np.c_[np.ones(len(table)), table.filter(like="x")]
    solver = np.linalg.pinv(X)
    params = solver @ table["y"]
    scores = pd.DataFrame((weights @ solver * (table["y"] - X @ params).to_numpy()).T)
    scores = (scores.groupby(table["t"].to_numpy()).sum() if "t" in table else scores).to_numpy()
    lags = int(4 * (len(scores) / 100) ** (2 / 9))
    around = [(1 - k / (lags + 1)) * (scores[k:] * scores[:-k]).sum(0) for k in range(1, lags + 1)]
    return weights @ params, np.sqrt((scores**2).sum(axis=0) + 2 * sum(around))


def claims(res, truth, table, design):
    """Whether the intervals of the average, and of the halves' difference, hold the truth."""
    late = np.arange(len(truth)) >= len(truth) // 2
    used, terms = res._sample.usable, np.eye(table.filter(like="x").shape[1] + 1)[-truth.shape[1] :]
    average, change = res.average(), res.change(~late, late)
    moved = truth[late & used].mean(axis=0) - truth[~late & used].mean(axis=0)
    halves = (table[late[table["t"]] == k] if "t" in table else table[late == k] for k in (0, 1))
    (first, first_se), (second, second_se) = (textbook(each, terms) for each in halves)
    return {
        "average": (average["lower"] <= (mean := truth[used].mean(axis=0)))
        & (mean <= average["upper"]),
        "average over textbook": average.eval("upper - lower") / 3.92 / textbook(table, terms)[1],
        "change": (change["lower"] <= moved) & (moved <= change["upper"]),
        "change found": change["pvalue"] <= 0.05,
        "split found": abs(second - first) > 1.96 * np.hypot(first_se, second_se),
    }


def one_sample(design, route, rng):
    res, truth, table = run(design, route, rng)
    lower, upper = (each.to_numpy() for each in res.bands())
    valid, p = res.valid.to_numpy(), truth.shape[1]
    found = {
        "coverage": ((lower <= truth) & (truth <= upper))[valid].mean(axis=0),
        "width": (upper - lower)[valid].mean(axis=0),
        "mse": ((res.params.to_numpy() - truth)[valid] ** 2).mean(axis=0),
        "flat": np.isinf(res.bandwidths["h"].to_numpy()),
    }
    if route != "fixed":  # neither the test nor the claims depend on the widths
        found["rejects"] = np.repeat(res.test_constancy(99).pvalue <= 0.05, p)
        found |= claims(res, truth, table, design)
    if design.others:
        for method in ("sandwich", "sieve"):
            low, high = (each.to_numpy() for each in res.bands(method=method))
            found[method] = ((low <= truth) & (truth <= high))[valid].mean(axis=0)
        low, high = (each.to_numpy() for each in res.bands(simultaneous=True))
        found["whole path"] = ((low <= truth) & (truth <= high))[valid].all(axis=0)
    if design.dummy:
        X = np.c_[np.ones(len(table)), table.filter(like="x")]
        variance = np.linalg.lstsq(X, table["y"])[1] / len(X) * np.linalg.inv(X.T @ X).diagonal()
        found["band over textbook"] = np.where(np.arange(p) < p - 1, np.nan, found["width"])
        found["band over textbook"] /= 3.92 * variance[-1] ** 0.5
    if design.lags:
        total = np.eye(p)[1] if design.differences else 1 - np.eye(p)[0]
        width = res.contrast(total).eval("upper - lower").median()
        found["band over textbook"] = np.repeat(width / 3.92 / textbook(table, total[None])[1], p)
    return pd.DataFrame(found, res.params.columns)


def cell(name, design, route, samples, seed):
    """A row for each term. The samples are the same whichever other cells are run."""
    generators = np.random.default_rng([seed, zlib.crc32(name.encode())]).spawn(samples)
    every = pd.concat([one_sample(design, route, rng) for rng in generators]).astype(float)
    terms = every.groupby(level=0, sort=False)
    return terms.mean().assign(**terms.median().filter(like="textbook"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS), help=", ".join(GROUPS))
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--match", default="", help="run only the cells whose name has this")
    parser.add_argument("--routes", nargs="+", help="run only these routes")
    parser.add_argument("--csv", help="save the figures of every term here")
    arguments, cells = parser.parse_args(), {}
    warnings.simplefilter("ignore", UserWarning)
    for group in arguments.groups:
        for name, design in GROUPS[group].items():
            for route in design.routes.split():
                if arguments.match in f"{name} {route}" and route in (arguments.routes or [route]):
                    found = cell(name, design, route, arguments.samples, arguments.seed)
                    cells[group, name, route] = found
                    print(f"{name}, {route}\n{found.round(3).to_string()}\n", flush=True)
    if arguments.csv:
        table = pd.concat(cells, names=["group", "design", "route", "term"])
        table.to_csv(arguments.csv, float_format="%.4g")


if __name__ == "__main__":
    main()
