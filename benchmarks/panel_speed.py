"""The time and memory of panels, calendar windows and along=.

python benchmarks/panel_speed.py times
python benchmarks/panel_speed.py large|sparse [unit|both]    # one job, with its peak memory
"""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from timing import race

import jaxtvp as tvp

NAMES = ["a", "b", "c", "d"]
FORMULA = f"y ~ {' + '.join(NAMES)}"


def table(units, dates, life):
    """Each unit has a run of `life` months. The first slope is a sine."""
    rng = np.random.default_rng(0)
    month = (rng.integers(0, dates - life + 1, (units, 1)) + np.arange(life)).ravel()
    long = pd.DataFrame({name: rng.normal(size=len(month)) for name in [*NAMES, "y"]})
    long["y"] += np.sin(month / dates * 6) * long["a"] + 0.5 * long["b"]
    months = pd.date_range("1980-01", periods=dates, freq="MS")[month]
    return long.assign(firm=np.arange(units).repeat(life), month=months)


def ours(long, effects=None):
    return tvp.panel.fit(FORMULA, long, by="firm", date="month", effects=effects).bands()


def times():
    from linearmodels import FamaMacBeth

    long = table(5000, 400, 400)
    indexed = long.set_index(["firm", "month"]).assign(one=1.0)
    y, X = indexed["y"], indexed[["one", *NAMES]]
    jobs = {
        "pooled": lambda: ours(long),
        "unit effects": lambda: ours(long, "unit"),
        "both effects": lambda: ours(long, "both"),
        "linearmodels' FamaMacBeth": lambda: FamaMacBeth(y, X).fit(),
    }
    for rows in (100_000, 1_000_000):
        data, rng = long.iloc[:rows][["y", "a", "b"]], np.random.default_rng(1)
        stamps = data.set_axis(pd.to_datetime(np.sort(rng.integers(0, 10**17, rows))))
        jobs[f"along, {rows:,} rows"] = lambda d=data: tvp.fit("y ~ a", data=d, along="b").bands()
        jobs[f"90D, {rows:,}"] = lambda d=stamps: tvp.fit("y ~ a", data=d, window="90D").bands()
    race("A default fit with its band", jobs, 3)


def one_job(shape, effects=None):
    long = table(*{"large": (50_000, 400, 400), "sparse": (100_000, 2000, 12)}[shape])
    start = time.perf_counter()
    ours(long, effects)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{len(long):,} rows, a table of {long.memory_usage().sum() / 2**30:.2f} GiB:", end=" ")
    print(f"{time.perf_counter() - start:.1f} s, with a peak of {peak:.2f} GiB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    times() if sys.argv[1] == "times" else one_job(*sys.argv[1:])
