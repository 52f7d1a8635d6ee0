"""The default band and the constancy test of panels, calendar windows, and along a variable.

Usage: python benchmarks/panels.py STUDY [samples] [first seed]

The studies are panels, largest, others, few, each, along, calendar and tests.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxtvp as tvp

PATHS = "constant", "smooth", "walk"
MODELS = {
    "pooled": {},
    "unit": {"effects": "unit"},
    "both": {"effects": "both"},
    "fama-macbeth": {"method": "fama-macbeth"},
}


def ar1(rng, rho, *shape):
    """Stationary along the last axis, with variance 1."""
    shocks = rng.normal(size=shape) * np.sqrt(1 - rho**2)
    shocks[..., 0] /= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks)


def path(rng, kind, u):
    if kind == "walk":
        return 1 + (rng.normal(size=len(u)) * np.sqrt(np.diff(u, prepend=0))).cumsum()
    return 1 + (kind == "smooth") * 0.5 * np.sin(2 * np.pi * (1.2 * u + rng.random()))


def panel(rng, kind, units, dates, model, shocks):
    """With `shocks`, errors persist, and share a factor whose loading goes with the regressor."""
    slope, level = path(rng, kind, np.arange(1, dates + 1) / dates), rng.normal(size=(units, 1))
    x = 0.5 * level + ar1(rng, 0.5, units, dates)
    errors = ar1(rng, 0.4 * shocks, units, dates)
    errors += shocks * (0.5 * ar1(rng, 0.3, dates) + 0.2 * x * ar1(rng, 0.3, dates))
    y = slope * x + errors + level * (model in ("unit", "both"))
    unit, date = np.indices(y.shape).reshape(2, -1)
    long = pd.DataFrame({"unit": unit, "date": date, "y": y.ravel(), "x": x.ravel()})
    return long[(rng.random(len(long)) < 0.9) | (unit < 4)], slope


def score(samples, seed, fit):
    """`fit(rng)` gives results and the true slope. The oracle is the errors' 95% quantile."""
    errors, radii = [], []
    for k in range(samples):
        res, slope = fit(np.random.default_rng(seed + k))
        errors.append(abs(res.params["x"] - slope))
        radii.append((res.bands()[1] - res.params)["x"])
    errors, radii = np.array(errors), np.array(radii)
    # Only a panel's samples have the same dates, at each of which the oracle has its own width.
    oracle = np.nanquantile(errors, 0.95, axis=0 if len(res.resid) > len(slope) else None).mean()
    covered = (errors <= radii)[~np.isnan(errors)].mean()
    return {"coverage": covered, "width": np.nanmean(radii) / oracle}


def panel_cells(sizes, models, **options):
    for (units, dates), model, shocks, kind in product(sizes, models, (0, 1), PATHS):

        def fit(rng, design=(kind, units, dates, model, shocks)):
            long, slope = panel(rng, *design)
            return tvp.panel.fit(
                "y ~ x", long, by="unit", date="date", **MODELS[design[3]], **options
            ), slope

        yield {"units": units, "dates": dates, "model": model, "shocks": shocks, "path": kind}, fit


def along_cells():
    curves = {
        "constant": lambda z: 1 + 0 * z,
        "line": lambda z: z / 3,
        "wave": lambda z: np.sin(1.5 * z),
        "step": lambda z: np.tanh(2 * z),
    }
    for rows, (spread, rho), curve in product(
        (300, 3000), (("normal", 0), ("skewed", 0.9)), curves
    ):

        def fit(rng, rows=rows, spread=spread, rho=rho, curve=curves[curve]):
            z, x = ar1(rng, rho, rows), ar1(rng, 0.5, rows)
            z = z if spread == "normal" else 2 * np.expm1(z / 2)
            data = pd.DataFrame({"y": curve(z) * x + ar1(rng, rho / 2, rows), "x": x, "z": z})
            return tvp.fit("y ~ x", data=data, along="z"), curve(z)

        yield {"rows": rows, "variable": spread, "curve": curve}, fit


def calendar_cells():
    for rows, window, kind in product((400, 4000), ("60D", "240D"), PATHS):

        def fit(rng, rows=rows, window=window, kind=kind):
            days = np.sort(rng.integers(0, 1500, rows))
            slope, x = path(rng, kind, np.arange(1, 1501) / 1500)[days], ar1(rng, 0.5, rows)
            data = pd.DataFrame(
                {"y": slope * x + ar1(rng, 0.3, rows), "x": x}, pd.to_datetime(days, unit="D")
            )
            return tvp.fit("y ~ x", data=data, window=window), slope

        yield {"rows": rows, "window": window, "path": kind}, fit


def rejections(samples, seed, fit):
    tests = (fit(np.random.default_rng(seed + k))[0].test_constancy(99) for k in range(samples))
    return {"rejected": np.mean([test.by_coefficient["pvalue"]["x"] <= 0.05 for test in tests])}


def main(study, samples="100", seed="0"):
    warnings.simplefilter("ignore", UserWarning)
    corners = [(10, 40), (500, 40), (10, 400), (100, 120)]
    cells = {
        "panels": panel_cells(corners, ["pooled", "unit"]),
        "largest": panel_cells([(500, 400)], ["pooled", "unit"]),
        "others": panel_cells([(10, 40), (100, 120)], ["both", "fama-macbeth"]),
        "few": panel_cells([(100, 6), (100, 12), (100, 24)], ["pooled", "unit"]),
        "each": panel_cells(corners[::3], ["pooled", "unit"], h="each"),
        "along": along_cells(),
        "calendar": calendar_cells(),
        "tests": [*panel_cells([(10, 40), (100, 120)], ["pooled", "unit"]), *along_cells()],
    }[study]
    measure, rows = rejections if study == "tests" else score, []
    for k, (labels, fit) in enumerate(cells):
        rows.append(labels | measure(int(samples), int(seed) + 10_000 * k, fit))
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
