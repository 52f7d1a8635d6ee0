"""JAX's ways to shard, its settings, and the two layouts."""

import os
import subprocess
import sys
from pathlib import Path

import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp._engine import capacity


def run_worker(job, **settings):
    env = {**os.environ, "PYTHONPATH": str(Path(dense.__file__).parent), **settings}
    command = [sys.executable, Path(__file__).with_name("sharding_worker.py"), job]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.slow
@pytest.mark.parametrize("job", ["batches", "meshes"])
def test_on_four_devices(job):
    run_worker(job, JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu")


@pytest.mark.slow
def test_the_accelerators_layout_gives_the_same_results_with_few_reads():
    run_worker("layouts", JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu")


def test_the_callers_settings_change_nothing():
    y, X = dense.sample(200, 2)
    expected = tvp.fit(y, X, seed=3)
    with jax.debug_nans(True), jax.default_prng_impl("rbg"), jax.threefry_partitionable(False):
        res = tvp.fit(y, X, seed=3)
        assert res.summary() == expected.summary()
    assert_array_equal(res.selection.coverage, expected.selection.coverage)


def test_chunks_do_not_change_the_draws_of_an_rbg_key():
    key, (y, X) = jax.random.key(0, impl="rbg"), dense.sample(60, 1)
    one, other = (core.bootstrap_coverage(key, y, X, [-0.3], 6, chunk_size=n).rate for n in (2, 6))
    assert_allclose(one, other, atol=1e-6)


def test_a_float16_bandwidth_does_not_overflow():
    y = np.arange(70_000, dtype=np.float32)
    params = core.estimate(y, np.ones((len(y), 1)), np.float16(0.125), kernel="uniform").params
    assert_allclose(params[0], 70_000 / 16, rtol=1e-4)


def test_sizes_and_the_memory_check_follow_the_device(monkeypatch):
    class Small:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 2**20}

    monkeypatch.setattr(capacity, "default_device", Small)
    assert capacity.layout() == "accelerator" and capacity.sizes().tile == 2**13
    with pytest.raises(ValueError, match="the device has"):
        tvp.fit(*dense.sample(50_000, 2), h=0.1)
    monkeypatch.setenv("JAXTVP_LAYOUT", "gpu")
    with pytest.raises(ValueError, match="JAXTVP_LAYOUT must be one of 'cpu', 'accelerator'"):
        capacity.layout()
