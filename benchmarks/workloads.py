"""The data that speed.py times, and the jobs that it runs in a process of their own."""

import re
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxtvp as tvp
from jaxtvp import simulate
from jaxtvp._runtime import enable_x64

GAMMAS = np.array([-0.5, -0.4, -0.33, -0.2])


def regression(T, p):
    """An intercept and p - 1 AR(1) regressors, with random-walk coefficients, in NumPy."""
    for_errors, *keys = jax.random.split(jax.random.key(0), 2 * p)
    X = np.column_stack([np.ones(T), *(simulate.ar1(key, T) for key in keys[p:])])
    params = np.column_stack([1 + simulate.random_walk(key, T) for key in keys[:p]])
    return np.array(simulate.response(X, params, simulate.iid(for_errors, T)), float), X


def panel():
    y, X = regression(2520, 4)
    return y[:, None] + np.random.default_rng(1).normal(size=(2520, 2000)), X


def long_table():
    """2,000 series of 2,500 business days, sorted, each with its own regressor's values."""
    rng, days = np.random.default_rng(0), pd.bdate_range("2010", periods=2500)
    mkt, noise = rng.normal(size=(2, 2000 * len(days)))
    keys = {"permno": np.arange(10_000, 12_000).repeat(len(days)), "date": np.tile(days, 2000)}
    return pd.DataFrame(keys | {"ret": mkt + noise, "mkt": mkt})


def fit_long_table(table=None, **options):
    data = long_table() if table is None else table
    fits = tvp.fit_many("ret ~ mkt", data=data, by="permno", window=252, side="past", **options)
    return [res.params for res in fits.values()]


def long_fit():
    return tvp.fit(*regression(10**6, 5), h=1e-3).bse


def many_series():
    return [res.params for res in tvp.fit_many(*panel(), h=0.05).values()]


def default(T):
    y, X = regression(int(T), 5)
    for _ in range(2):
        start = time.perf_counter()
        tvp.fit(y, X).summary()
        print(time.perf_counter() - start)


def coverage(n_boot):
    with enable_x64(True):
        arguments = jax.random.key(0), *regression(816, 2), GAMMAS
        run = tvp.core.bootstrap_coverage.lower(*arguments, int(n_boot)).compile()
        start = time.perf_counter()
        jax.block_until_ready(run(*arguments))
        print(time.perf_counter() - start)


def band(n_boot):
    return tvp.fit(*regression(816, 2), h=0.1).bands(method="bootstrap", n_boot=int(n_boot))


def peak_gibibytes():
    """Linux's high-water mark; `resource` would include the parent's, from before the exec."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 2**20


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
    print(peak_gibibytes())
