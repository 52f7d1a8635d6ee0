"""The coverage of `Results.forecast`: python benchmarks/intervals.py [samples]"""

import sys
import warnings

import numpy as np
import pandas as pd
from designs import AR4, CONSTANTS, STILL, Design, garch, rising, sine, walk

import jaxtvp as tvp

STEPS = 12
DESIGNS = {
    "constants": Design(CONSTANTS),
    "constants, 60 rows": Design(CONSTANTS, T=60),
    "a sine": Design((STILL, sine(1))),
    "3 walks each": Design((walk(3),) * 2),
    "10 walks each": Design((walk(10),) * 2),
    "walks; errors' rho 0.8": Design((walk(1),) * 2, rho=0.8),
    "t(5) errors of rising variance": Design((STILL, walk(1)), shocks=rising),
    "GARCH errors": Design((STILL, walk(1)), shocks=garch),
    "an AR(4)": Design(**AR4),
    "a panel with common shocks": Design((STILL, walk(1)), "panel", 100, 0.4, common=True),
}


def one_sample(design, rng):
    """At each step: whether the interval holds the response, and its width."""
    T, panel = design.T, design.routes == "panel"
    table = design.draw(rng, design.units if panel else 1, np.arange(1, T + 1) / T)[0]
    old, new = table[table["t"] < T - STEPS], table[table["t"] >= T - STEPS]
    if panel:
        found = tvp.panel.fit("y ~ x1", old, by="unit", date="t").forecast(new)
    else:
        terms = " + ".join(f"lag(y, {k + 1})" for k in range(len(design.lags))) or "x1"
        res = tvp.fit(f"y ~ {terms}", data=old[["y", "x1"]], h="each")
        found = res.forecast(new[["x1"]])
    held = new["y"].between(found["lower"], found["upper"])
    both = pd.DataFrame({"coverage": held, "width": found["upper"] - found["lower"]})
    return both.groupby(new["t"] - T + STEPS + 1).mean()


def main(samples="500"):
    warnings.simplefilter("ignore", UserWarning)
    for name, design in DESIGNS.items():
        every = [one_sample(design, rng) for rng in np.random.default_rng(0).spawn(int(samples))]
        coverage, width = (sum(every) / len(every)).to_numpy().T
        steps = " ".join(f"{each.mean():.3f}" for each in np.split(coverage, [1, 4]))
        print(
            f"{name}: steps 1, 2-4, 5-12: {steps}; last width over first {width[-1] / width[0]:.2f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
