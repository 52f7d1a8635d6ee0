import json
import os
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp._bandwidth import coverage_table
from jaxtvp._engine import SIGNS, Strip, in_numpy, multipliers
from jaxtvp._runtime import Cost
from jaxtvp.core._inference.redraw import Truth, operator_of, pick_dates, redraw, truth_at
from jaxtvp.core._regression.estimate import fit_data
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._selection.algorithm1 import cell_tally

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(3)


def normal_draws(T, count):
    return np.array([jax.random.normal(jax.random.fold_in(KEY, i), (T,)) for i in range(count)]).T


def refits(y, X, truth_h, h, eta):
    """The error and the standard error of every draw, each (T, p, B)."""
    truth, L = dense.estimate(y, X, truth_h), dense.operator(y, X, h)
    fitted = (X * truth).sum(axis=1)
    draws = fitted[:, None] + eta * (y - fitted)[:, None]
    params = L @ draws
    resid = draws - np.einsum("tp,tpb->tb", X, params)
    return params - truth[..., None], np.sqrt(L**2 @ resid**2)


def test_one_draw():
    y, X = dense.sample(100, 2)
    error, _ = refits(y, X, 0.2, 0.2, normal_draws(100, 1))
    draw = core.wild_bootstrap(jax.random.fold_in(KEY, 0), y, X, 0.2)
    assert_allclose(draw, dense.estimate(y, X, 0.2) + error[..., 0], atol=1e-12)


@pytest.mark.parametrize("chunk_size", [None, 7])
@pytest.mark.optimised
def test_coverage_is_algorithm_1_draw_for_draw(chunk_size):
    y, X = dense.sample(300, 2)
    gammas, eta = [-0.33, -0.5, -0.2], normal_draws(300, 30)
    table = core.bootstrap_coverage(KEY, y, X, gammas, 30, 0.9, chunk_size=chunk_size)
    shares = np.full((3, 3, 30), np.nan)
    for i, j in np.argwhere(np.greater_equal.outer(gammas, gammas)):
        error, se = refits(y, X, 300 ** gammas[i], 300 ** gammas[j], eta)
        shares[i, j] = (abs(error) <= norm.ppf(0.95) * se).mean(axis=(0, 1))
    assert_allclose(table.rate, shares.mean(axis=2), atol=1e-12)
    assert_allclose(table.stderr, shares.std(axis=2, ddof=1) / np.sqrt(30), atol=1e-12)


def dense_coverage(y, X, gamma, n_boot, **options):
    """Each date's rate in a cell on the diagonal; zero at a missing row."""
    L = dense.operator(y, X, len(y) ** gamma, **options)
    truth = L @ np.nan_to_num(y)
    fitted = (X * truth).sum(axis=1)[:, None]
    draws = fitted + normal_draws(len(y), n_boot) * np.nan_to_num(y[:, None] - fitted)
    params = L @ draws
    se = np.sqrt(L**2 @ (draws - np.einsum("tp,tpb->tb", X, params)) ** 2)
    inside = abs(params - truth[..., None]) <= norm.ppf(0.975) * se
    return inside.mean(axis=(1, 2)) * np.isfinite(y)


@pytest.mark.filterwarnings("ignore:.*missing values")
@pytest.mark.parametrize(("banded", "degree"), [(True, 0), (False, 1)])
def test_fewer_dates_stand_for_the_others(banded, degree, monkeypatch):
    """A window of 116 rows gets a stride of 6, of which the first turn takes the middle date."""
    if not banded:
        monkeypatch.setattr("jaxtvp._fitting.regression.choose_strip", lambda *_: None)
    y, X = dense.sample(380, 2)
    X[:, 1] += 5
    y[3:200:6], y[300:310] = np.nan, np.nan
    selector = tvp.Bootstrap(candidates=[-0.2], n_boot=20)
    found = tvp.fit(y, X, gamma=selector, c=1, seed=3, degree=degree).selection.coverage.iloc[0, 0]
    rates = dense_coverage(y, X, -0.2, 20, degree=degree)
    groups = [each[np.isfinite(y[each])] for each in np.split(np.arange(380), range(6, 380, 6))]
    picked = sum(len(each) * rates[each[len(each) // 2]] for each in groups if len(each))
    assert_allclose(found, picked / np.isfinite(y).sum(), atol=1e-9)
    assert 0 < abs(found - rates.sum() / np.isfinite(y).sum()) < 0.005


def test_the_turns_weigh_all_counted_dates_alike():
    counted, values = np.random.default_rng(0).random(103) < 0.6, np.zeros((103, 1))
    truth, operator = Truth(None, values, None, counted, None), SimpleNamespace(bread=values)
    picks = [pick_dates(Strip(103, 9, 9, 7), operator, truth, turn) for turn in range(1000)]
    weights = np.mean([np.bincount(each.dates, each.counts, 103) for each in picks], axis=0)
    assert_allclose(weights, counted, atol=0.02)


def test_the_error_of_fewer_dates_vanishes(monkeypatch):
    """If every turn has the same draws, only the dates that it takes can bring it nearer."""
    over_draws = coverage_table.over_draws
    monkeypatch.setattr(coverage_table, "_TURN", 20)
    monkeypatch.setattr(
        coverage_table,
        "over_draws",
        lambda tally, draws, *rest: over_draws(tally, draws._replace(first=0), *rest),
    )
    y, X = dense.sample(380, 2)
    selectors = (tvp.Bootstrap(candidates=[-0.2], n_boot=n_boot) for n_boot in (20, 2000))
    one, many = (tvp.fit(y, X, gamma=each, c=1, seed=3).selection.coverage for each in selectors)
    exact = dense_coverage(y, X, -0.2, 20).mean()
    assert abs(many.iloc[0, 0] - exact) < abs(one.iloc[0, 0] - exact) / 10


def test_a_rate_at_the_threshold_is_counted_at_every_date():
    y, X = dense.sample(380, 2)
    exact = dense_coverage(y, X, -0.2, 20).mean()
    for shift, gamma in ((-1e-6, -0.2), (1e-6, -0.21)):
        selector = tvp.Bootstrap(candidates=[-0.21, -0.2], n_boot=20, tolerance=1 - exact - shift)
        res = tvp.fit(y, X, gamma=selector, c=1, seed=3)
        assert_allclose(res.selection.coverage.loc[-0.2, -0.2], exact, atol=1e-9)
        assert res.bandwidth.gamma == gamma


def test_band_is_the_quantile_of_the_studentised_draws():
    y, X = dense.sample(100, 2)
    error, se = refits(y, X, 0.2, 0.2, normal_draws(100, 2000))
    radius = np.quantile(abs(error) / se, 0.95, axis=2) * dense.standard_errors(y, X, 0.2)
    lower, upper = core.bootstrap_band(KEY, y, X, 0.2, 2000)
    assert_allclose((upper + lower) / 2, dense.estimate(y, X, 0.2), atol=1e-12)
    assert_allclose((upper - lower) / 2, radius, rtol=0.03)  # a third of a step of the ladder


def test_one_very_heavy_row_leaves_the_band_at_its_limit():
    """As a row's weight grows, the fit passes through it, and nothing else changes."""

    def width(weight):
        weights = np.where(np.arange(100) == 40, weight, 1)
        res = tvp.fit(*dense.sample(100, 2), window=8, weights=weights)
        return np.subtract(*res.bands(method="bootstrap", n_boot=200)).to_numpy()[[37, 43]]

    assert_allclose(width(1e12), width(1e7), rtol=0.02)


@pytest.mark.parametrize(
    ("kind", "skew"), [("normal", 0), ("rademacher", 0), ("mammen", 1), (SIGNS, 0)]
)
def test_multiplier_moments(kind, skew):
    eta = np.asarray(multipliers(KEY, np.zeros(10**6), kind))
    assert_allclose([(eta**k).mean() for k in (1, 2, 3)], [0, 1, skew], atol=0.012)
    assert (len(np.unique(eta)) == 2) == (kind != "normal")
    assert max(abs(eta[lag:] @ eta[:-lag]) for lag in range(1, 40)) < 0.005 * len(eta)
    assert_allclose(multipliers(KEY, np.zeros(45), kind), eta[:45])


@pytest.mark.parametrize(
    ("function", "bandwidth"), [(core.bootstrap_coverage, [-0.5]), (core.bootstrap_band, 0.2)]
)
@pytest.mark.slow
def test_memory_does_not_grow_with_the_draws(function, bandwidth):
    few, many = (
        function.lower(KEY, *dense.sample(816, 2), bandwidth, n_boot).compile().memory_analysis()
        for n_boot in (1000, 1_000_000)
    )
    assert many.temp_size_in_bytes <= 1.3 * few.temp_size_in_bytes


def run_workers(devices, processes):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    env = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    env |= {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    env["PYTHONPATH"] = str(Path(dense.__file__).parent)
    command = [sys.executable, Path(__file__).with_name("mesh_worker.py"), address, str(processes)]
    workers = [
        subprocess.Popen([*command, str(rank)], env=env, stdout=subprocess.PIPE, text=True)
        for rank in range(processes)
    ]
    try:
        return [json.loads(w.communicate(timeout=240)[0].splitlines()[-1]) for w in workers]
    finally:
        for worker in workers:
            worker.kill()


@pytest.mark.parametrize(
    ("devices", "processes"), [(4, 1), pytest.param(1, 2, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_a_mesh_gives_the_one_device_results(devices, processes):
    y, X = dense.sample(100, 2)
    table = core.bootstrap_coverage(KEY, y, X, [-0.5, -0.2], 53)
    band = core.bootstrap_band(KEY, y, X, 0.2, 53)
    many = [tvp.fit(k * y + X[:, 1] ** 2, X, gamma=-0.3).params for k in (1, 2, 3)]
    for result in run_workers(devices, processes):
        assert_allclose(result["many"], many, atol=1e-10)
        assert result["devices"] == devices * processes
        assert_allclose(result["table"], table, atol=1e-12)
        assert_allclose(result["fit"], table.rate, atol=1e-12)
        assert_allclose(result["band"], band, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"kernel": "triangular", "degree": 1, "side": "past"}], ids=str
)
def test_banded_matrices_and_window_sums_give_the_same_draws(options):
    y, X = dense.sample(300, 3)
    X[:, 1] += 1e3
    y[[4, 100]] = np.nan
    y, X, weights = 1e4 * X[:, 2] + y, X * [2, 1e9, 1], np.linspace(1, 3, 300)
    used, drawn = (fit_data(y, X, H / 300, weights, Smoother(**options)) for H in (30.5, 60.5))
    eta = normal_draws(300, 5)

    def statistics(strip):
        given = strip and operator_of(strip, None, used), truth_at(used, drawn), eta
        return redraw(strip, used, *given, lambda error, variance, _: error / variance**0.5)

    compiled = partial(jax.jit, static_argnums=0)(statistics)
    expected = compiled(None)[20:]
    assert_allclose(compiled(Strip(300, 40, 40))[20:], expected, atol=1e-3)
    used, drawn = jax.device_get((used, drawn))
    with in_numpy():
        for reach in (31, 130, 200):  # the last holds the whole sample
            assert_allclose(statistics(Strip(300, reach, reach))[20:], expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore:4 of 380 rows")
@pytest.mark.parametrize("gamma", [-0.4, -0.01])
def test_fewer_dates_give_one_table_in_numpy_and_compiled(monkeypatch, gamma):
    y, X = dense.sample(380, 2)
    y[[0, 70, 71, 379]] = np.nan

    def table():
        selector = tvp.Bootstrap(candidates=[gamma], n_boot=20, tolerance=0.6)
        return tvp.fit(y, X, gamma=selector, c=1).selection.coverage

    expected = table()
    monkeypatch.setattr(cell_tally, "cost", Cost.HEAVY)
    assert_allclose(table(), expected, atol=1e-9)
