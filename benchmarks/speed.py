"""Time jaxtvp beside its peers, in float64, on whatever device JAX finds.

Each job first checks that the answers agree. The peers have only a flat window, so that check
uses the uniform kernel; the timing uses the Epanechnikov, which is more work.
"""

import argparse
import compileall
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import peers
import rivals
from banded import banded_coverage, sparse_coverage
from numpy.testing import assert_allclose
from timing import medians, race, seconds
from workloads import GAMMAS, fit_long_table, long_table, panel, regression

import jaxtvp as tvp
from jaxtvp import core

DATA = """
import numpy as np, pandas as pd
data = pd.DataFrame(np.random.default_rng(0).normal(size=({}, {}))).add_prefix("x")
"""
BARE = "import jax, pandas; jax.jit(lambda x: x + 1)(1.0)"
FIT = DATA + "import jaxtvp; jaxtvp.fit('x0 ~ .', data=data{}).summary()"
NEW_PROCESSES = {
    "default fit and summary, T = 816, p = 2": FIT.format(816, 2, ""),
    "h='each' and summary": FIT.format(816, 2, ", h='each'"),
    "a VAR of 3 series, with impulse bands": DATA.format(195, 3)
    + "import jaxtvp; jaxtvp.var.fit(data).irf(20).bands()",
    "default fit and summary, T = 600, p = 12": FIT.format(600, 12, ""),
    "statsmodels RollingOLS": DATA.format(816, 2)
    + "from statsmodels.regression.rolling import RollingOLS\n"
    "RollingOLS(data.x0, data[['x1']].assign(const=1), 60).fit().bse",
}


def algorithm_1():
    for T, p, rounds in ((816, 2, 9), (2400, 5, 3), (650, 11, 5)):
        y, X = regression(T, p)
        jobs = {
            "jaxtvp": partial(tvp.fit, y, X, gamma=tvp.Bootstrap(n_boot=200), c=1.0),
            "banded NumPy": partial(banded_coverage, y, X, 200, np.random.default_rng(0)),
            "NumPy on fewer dates": partial(sparse_coverage, y, X, 200, np.random.default_rng(0)),
        }
        race(f"fit by Algorithm 1, T = {T}, p = {p}, B = 200", jobs, rounds)
        eta = [
            jax.random.normal(jax.random.fold_in(jax.random.key(0), i), (T,)) for i in range(200)
        ]
        same_draws = SimpleNamespace(normal=lambda size, eta=eta: np.stack(eta, axis=1))
        theirs = banded_coverage(y, X, 200, same_draws)[::-1, ::-1]
        assert_allclose(jobs["jaxtvp"]().selection.coverage, theirs, atol=0.005)
        assert_allclose(sparse_coverage(y, X, 200, same_draws)[::-1, ::-1], theirs, atol=0.005)


def small_fits():
    (y, X), usual = regression(400, 3), regression(816, 2)
    jobs = [lambda: tvp.fit(*usual).summary(), lambda: tvp.fit(y, X, h="each").bands()]
    default, each = medians(jobs, 9)
    print(f"\nThe default fit and summary, T = 816, p = 2: {default:.3f} s")
    print(f"h='each' with its band, T = 400, p = 3: {each:.3f} s")
    if shutil.which("Rscript"):
        print(f"  R's mgcv: {(theirs := rivals.mgcv_seconds(y, X)):.3f} s   {theirs / each:.2f} x")


def many_defaults():
    Y, X = panel()
    windows, rng = np.linspace(50, 1000, 52), np.random.default_rng(0)
    jobs = {
        "jaxtvp, gamma by CV": (1000, partial(tvp.fit_many, Y[:, :1000], X, gamma="cv")),
        "polars-ols, 52 windows": (10, peers.polars_search(Y[:, :10], X, windows)),
        "jaxtvp, default": (16, partial(tvp.fit_many, Y[:, :16], X)),
        "banded NumPy": (2, lambda: [banded_coverage(y, X, 200, rng) for y in Y.T[:2]]),
        "params at h = 0.05": (128, lambda: tvp.fit_many(Y[:, :128], X, h=0.05)),
        "params and bse": (
            128,
            lambda: [r.bse for r in tvp.fit_many(Y[:, :128], X, h=0.05).values()],
        ),
        "params and bands": (
            128,
            lambda: [r.bands() for r in tvp.fit_many(Y[:, :128], X, h=0.05).values()],
        ),
    }
    print("\nfit_many, T = 2,520, p = 4: warm milliseconds for each series")
    warm = medians([job for _, job in jobs.values()], 3)
    for (name, (count, _)), taken in zip(jobs.items(), warm, strict=True):
        print(f"  {name:<42} {1000 * taken / count:8.2f}   ({count} series)")


def cliffs():
    """The same job through `fit` and through `core`, at lengths just above a padded size."""
    print("\nWarm milliseconds through fit and through core")
    key, scales = jax.random.key(0), np.linspace(0.5, 1.5, 21)
    for T, p in ((100, 1), (257, 2), (1025, 5), (641, 30), (16385, 2), (131073, 5)):
        y, X = regression(T, p)
        h = max(T**-0.4, 3 * p / T)
        pairs = {
            "estimate": (partial(tvp.fit, y, X, h=h), partial(core.estimate, y, X, h)),
            "c by CV": (
                partial(tvp.fit, y, X, gamma=-0.2),
                lambda y=y, X=X, T=T: [core.cv_loss(y, X, c * T**-0.2) for c in scales],
            ),
        }
        if T < 2000:
            pairs["band"] = (
                lambda y=y, X=X, h=h: tvp.fit(y, X, h=h).bands(),
                partial(core.drift_band, y, X, h),
            )
            pairs["bootstrap"] = (
                partial(tvp.fit, y, X, gamma=tvp.Bootstrap(n_boot=200), c=1),
                partial(core.bootstrap_coverage, key, y, X, GAMMAS),
            )
        for name, jobs in pairs.items():
            ours, direct = 1000 * np.min([[seconds(job) for job in jobs] for _ in range(3)], axis=0)
            print(
                f"  T = {T:<7} p = {p:<3} {name:<10} {ours:9.1f} {direct:9.1f}",
                flush=True,
            )


def long_default():
    print("\nThe default fit and summary, p = 5, each in a process of its own")
    for T in (10**5, 10**6):
        first, warm, peak = map(
            float, python(Path(__file__).with_name("workloads.py"), "default", T)
        )
        print(f"  T = {T:<9,} first {first:6.1f} s   warm {warm:6.1f} s   peak {peak:.2f} GiB")


def long_fit():
    for p in (2, 5):
        y, X = regression(10**6, p)
        jobs = {
            "jaxtvp": partial(core.estimate, jnp.asarray(y), jnp.asarray(X), 1e-3),
            "polars-ols": peers.polars_rolling(y[:, None], X, 2001),
            "numba running sums": partial(peers.running_sums, y, X, 2001),
        }
        race(f"core.estimate, T = 1e6, H = 1000, p = {p}", jobs, 7)
        flat = core.estimate(y, X, 1000.5e-6, kernel="uniform").params[1000:-1000]
        assert_allclose(flat, peers.polars_params(jobs["polars-ols"]()[0])[2000:], atol=1e-8)
        assert_allclose(flat, jobs["numba running sums"]()[2000:], atol=1e-8)


def standard_errors():
    y, X = regression(10**5, 5)
    theirs = partial(peers.statsmodels_rolling, y, X, 2001)
    jobs = {"jaxtvp": lambda: tvp.fit(y, X, h=0.01).bse, "statsmodels RollingOLS, HC0": theirs}
    # The data's keys are split from seed 0, so at that seed the first draws would repeat them.
    jobs["jaxtvp, the default fit"] = partial(tvp.fit, y, X, seed=1)
    race("fit with bse, T = 1e5, H = 1000, p = 5", jobs, 1)
    flat, (params, bse) = tvp.fit(y, X, h=1000.5e-5, kernel="uniform"), theirs()
    assert_allclose(flat.params[1000:-1000], params[2000:], atol=1e-8)
    # Their residuals are from the window's own fit and ours from each row's, so standard errors
    # are the same job only where one window is the whole sample.
    whole = tvp.fit(y[:2001], X[:2001], h=2, kernel="uniform")
    assert_allclose(whole.bse.iloc[-1], bse[2000], rtol=1e-8)


def many_series():
    Y, X = panel()
    holed = np.where(np.random.default_rng(2).random(Y.shape) < 0.01, np.nan, Y)

    def ours(Y):
        with warnings.catch_warnings(action="ignore"):
            return [res.params for res in tvp.fit_many(Y, X, h=0.05).values()]

    jobs = {
        "jaxtvp": partial(ours, Y),
        "jaxtvp, 1% of each series missing": partial(ours, holed),
        "polars-ols loop": peers.polars_rolling(Y, X, 253),
    }
    race("fit_many, 2,000 series, T = 2,520, H = 126, p = 4", jobs, 3)
    flat = tvp.fit_many(Y, X, h=126.5 / 2520, kernel="uniform")["y1999"].params[126:-126]
    assert_allclose(flat, peers.polars_params(jobs["polars-ols loop"]()[-1])[252:], atol=1e-8)


def by_group():
    table = long_table()
    thinned = table.sample(frac=0.99, random_state=0).sort_values(
        ["date", "permno"], ignore_index=True
    )
    for title, data in (
        ("sorted by series", table),
        ("sorted by date, 1% of rows absent", thinned),
    ):
        jobs = {
            "jaxtvp": partial(fit_long_table, data),
            "polars-ols over groups": peers.polars_groups(data, 252),
        }
        with warnings.catch_warnings(action="ignore"):
            race(f"fit_many(by=), 2,000 series, 5 million rows, window = 252, {title}", jobs)
    theirs = peers.polars_params(peers.polars_groups(table, 252)())[-2000:, ::-1]
    assert_allclose(fit_long_table(table, kernel="uniform")[-1][-2000:], theirs, atol=1e-8)


def scaling(figure):
    jobs = {
        "estimate": core.estimate,
        "cv_loss": core.cv_loss,
        "gradient of cv_loss": jax.jit(jax.grad(core.cv_loss, (0, 1, 2))),
    }
    sizes = [10**3, 10**4, 10**5, 10**6]
    _, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    print("\nTime at T = 1e6 over time at T = 1e5, p = 2")
    for colour, (name, job) in enumerate(jobs.items()):
        for gamma, style in ((-0.5, "-o"), (-0.2, "--s")):
            runs = [partial(job, *map(jnp.asarray, regression(T, 2)), T**gamma) for T in sizes]
            times, label = medians(runs, 7), f"{name}, gamma = {gamma}"
            axes.loglog(sizes, times, style, color=f"C{colour}", markersize=4, label=label)
            print(f"  {label:<36} {times[-1]:.3f} s   {times[-1] / times[-2]:5.1f} x")
    axes.set(xlabel="rows", ylabel="seconds, warm")
    axes.legend(frameon=False, fontsize=8)
    if figure:
        plt.savefig(figure, dpi=110)


def python(*arguments, cache="off"):
    command, env = [sys.executable, *map(str, arguments)], {**os.environ, "JAXTVP_CACHE": cache}
    return subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout.split()


def new_process():
    compileall.compile_dir(Path(tvp.__file__).parent, quiet=1)  # as an install does
    print("\nA whole new process, in bare starts: with an empty cache, and then with its own")
    for name, script in NEW_PROCESSES.items():
        times = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                run = partial(python, "-c", cache=cache)
                times.append([seconds(partial(run, each)) for each in [script, BARE] * 2])
        (empty, later), bare = np.median(times, axis=0)[::2], np.median(np.array(times)[:, 1::2])
        print(
            f"  {name:<42} {empty / bare:5.1f} {later / bare:5.1f}   bare: {bare:.2f} s", flush=True
        )


def memory():
    run = partial(python, Path(__file__).with_name("workloads.py"))
    print("\nPeak memory of a whole process")
    for name in ("long_fit", "many_series", "fit_long_table"):
        print(f"  {name:<26} {float(run(name)[0]):.2f} GiB")
    for n_boot in (1000, 100_000):
        print(f"  band, B = {n_boot:<16,} {float(run('band', n_boot)[0]):.2f} GiB")
        massive(n_boot)


def massive(n_boot=1_000_000):
    taken, peak = map(float, python(Path(__file__).with_name("workloads.py"), "coverage", n_boot))
    speed = f"{taken:.2f} s   {n_boot / taken:,.0f} draws/s"
    print(f"  coverage, B = {n_boot:<12,} {peak:.2f} GiB   {speed}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help="run only these functions of this file")
    parser.add_argument("--figure", help="save the scaling plot here")
    arguments = parser.parse_args()
    jobs = {
        job.__name__: job for job in (algorithm_1, long_fit, standard_errors, many_series, by_group)
    }
    jobs["scaling"] = partial(scaling, arguments.figure)
    jobs |= {
        job.__name__: job
        for job in (small_fits, many_defaults, cliffs, new_process, long_default, memory, massive)
    }
    if unknown := set(arguments.jobs) - set(jobs):
        parser.error(f"unknown job {min(unknown)}; choose from {', '.join(jobs)}")
    jax.config.update("jax_enable_x64", True)
    device = jax.devices()[0]
    print(f"JAX {jax.__version__} on {device.platform} ({device.device_kind}),", end=" ")
    print(f"{platform.machine()}, {os.cpu_count()} cores")
    for name in arguments.jobs or jobs:
        jobs[name]()


if __name__ == "__main__":
    main()
