import json
import os
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp._engine import Strip, multipliers
from jaxtvp.core._inference.redraw import redraw, truth_at
from jaxtvp.core._regression.estimate import fit_data
from jaxtvp.core._regression.kernels import Smoother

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


def test_band_is_the_quantile_of_the_studentised_draws():
    y, X = dense.sample(100, 2)
    error, se = refits(y, X, 0.2, 0.2, normal_draws(100, 2000))
    radius = np.quantile(abs(error) / se, 0.95, axis=2) * dense.standard_errors(y, X, 0.2)
    lower, upper = core.bootstrap_band(KEY, y, X, 0.2, 2000)
    assert_allclose((upper + lower) / 2, dense.estimate(y, X, 0.2), atol=1e-12)
    assert_allclose((upper - lower) / 2, radius, rtol=0.03)  # a third of a step of the ladder


@pytest.mark.parametrize(("kind", "skew"), [("normal", 0), ("rademacher", 0), ("mammen", 1)])
def test_multiplier_moments(kind, skew):
    eta = np.asarray(multipliers(KEY, np.zeros(10**6), kind))
    assert_allclose([(eta**k).mean() for k in (1, 2, 3)], [0, 1, skew], atol=0.012)
    assert (len(np.unique(eta)) == 2) == (kind != "normal")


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
    eta = normal_draws(300, 5).T

    @partial(jax.jit, static_argnums=0)
    def statistics(strip):
        truth = truth_at(strip, used, drawn)
        return redraw(strip, used, truth, eta, lambda error, variance, _: error / variance**0.5)

    assert_allclose(statistics(Strip(300, 40, 40))[20:], statistics(None)[20:], atol=1e-3)
