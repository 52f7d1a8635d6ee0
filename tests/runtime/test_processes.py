"""A first call, and life in other people's processes."""

import gc
import os
import pickle
import re
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace

import dense
import jax
import numpy as np
import pytest
from joblib import Parallel, delayed
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import jaxtvp as tvp
from jaxtvp._base import process
from jaxtvp._read.files import opened, parsing
from jaxtvp._runtime import blas, progress, side_by_side, steps, thread_count

CALLS = {  # each with its budget of programs and of kernels
    "default": (lambda: tvp.fit(*dense.sample(816, 2)).summary(), 2, 60),
    "each": (lambda: tvp.fit(*dense.sample(816, 2), h="each").summary(), 2, 130),
    "var": (lambda: tvp.var.fit(dense.drifting_var(195)[0]).irf(20).bands(), 8, 400),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
@pytest.mark.optimised
def test_a_first_call_compiles_little(name, monkeypatch, caplog):
    """Compile time follows the count of kernels."""
    call, most_programs, most_kernels = CALLS[name]
    monkeypatch.setattr(steps, "PROGRAMS", {})
    monkeypatch.setenv("JAXTVP_CACHE", "off")
    jax.clear_caches()
    jax.config.update("jax_log_compiles", True)
    try:
        call()
    finally:
        jax.config.update("jax_log_compiles", False)
    kernels = sum(len(re.findall(r" fusion\(", each.as_text())) for each in steps.PROGRAMS.values())
    # A compilation is logged even if XLA refuses an option, so count what was handed to it.
    programs = caplog.text.count("Finished jaxpr to MLIR module conversion")
    assert 0 < programs <= most_programs and 0 < kernels <= most_kernels


def test_a_long_wait_says_that_it_is_compiling(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0.6)
    notice = progress._Notice()

    def said(seconds, wanted):
        with notice.shown(wanted):
            time.sleep(seconds)
        return "compiling" in capsys.readouterr().err

    assert not said(0, True) and not said(0.5, None) and said(1, True)


def test_blas_gets_its_threads_back():
    before = threadpool_info()
    tvp.fit(*dense.sample(200, 2), h=0.1).bands()
    assert threadpool_info()[: len(before)] == before


def test_blas_gets_its_threads_back_when_the_first_thread_in_is_the_first_out():
    def counts():
        return {each["num_threads"] for each in blas._libraries().info()}

    original = threadpool_limits(2, "blas")
    try:
        with threadpool_limits(2, "blas"):  # its end lets any thread set a limit again
            pass
        with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
            steps = {first: blas.one_blas_thread(), second: blas.one_blas_thread()}
            for thread, step in steps.items():
                thread.submit(step.__enter__).result()
            assert first.submit(counts).result() == {1}
            for thread, step in steps.items():
                thread.submit(step.__exit__, None, None, None).result()
            assert counts() == first.submit(counts).result() == {2}
    finally:
        original.restore_original_limits()


def test_a_fit_works_without_jit_and_inside_it():
    y, X = dense.sample(100, 2)

    def upper():
        return tvp.fit(y, X, h=0.3).bands(method="bootstrap", n_boot=40)[1].to_numpy()

    expected = upper()
    with jax.disable_jit():
        assert_allclose(upper(), expected, rtol=1e-12)
        assert jax.config.jax_disable_jit
    assert_allclose(jax.jit(lambda a: a * upper())(2.0), 2 * expected, rtol=1e-6)
    with pytest.raises(ValueError, match=r"traced.*jaxtvp\.core"):
        jax.jit(lambda y: tvp.fit(y, X, h=0.3).params.to_numpy())(y)


@pytest.mark.parametrize(
    ("option", "value"), [("jax_random_normal_mode", "high"), ("jax_legacy_random_uniform", False)]
)
def test_the_samplers_settings_change_no_band(option, value, monkeypatch):
    if (usual := jax.config.values.get(option)) is None:
        pytest.skip("this version of JAX has no such option")
    res = tvp.fit(*dense.sample(100, 2), h=0.3)
    kinds = "normal", "mammen"
    expected = [res.bands(method="bootstrap", n_boot=40, multiplier=each) for each in kinds]
    monkeypatch.setattr(steps, "PROGRAMS", {})
    jax.config.update(option, value)
    try:
        found = [res.bands(method="bootstrap", n_boot=40, multiplier=each) for each in kinds]
        assert jax.config.values[option] == value
    finally:
        jax.config.update(option, usual)
    assert_allclose(found, expected, rtol=1e-12)


def test_a_reader_hides_no_warning_of_another_thread():
    with pytest.warns(UserWarning, match="theirs"), parsing("workbook"):
        other = threading.Thread(target=warnings.warn, args=["theirs"])
        other.start()
        other.join()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_threads_keep_to_the_processs_cores():
    cores, own = os.sched_getaffinity(0), partial(side_by_side, os.sched_getaffinity, [0, 0])
    assert own() == [cores] * 2
    os.sched_setaffinity(0, one := {min(cores)})
    try:
        assert thread_count() == 1 and own() == [one] * 2
    finally:
        os.sched_setaffinity(0, cores)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_after_a_fit_is_refused_with_the_remedy():
    script = (
        "import multiprocessing, numpy as np, jaxtvp as tvp\n"
        "def work(): tvp.fit(np.arange(50.0), np.ones(50), h=0.2, dtype='float32')\n"
        "work(); multiprocessing.get_context('fork').Pool(1).apply(work)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=200
    )
    assert "RuntimeError: This process was forked" in done.stderr and "joblib" in done.stderr


def test_a_fork_after_use_of_core_alone_is_refused(monkeypatch):
    y, X = dense.sample(23, 2)
    monkeypatch.setattr(process, "_started_in", 0)
    jax.eval_shape(tvp.core.estimate, y, X, 0.5)
    monkeypatch.setattr(process, "os", SimpleNamespace(getpid=lambda: -1))
    for call in (tvp.fit, tvp.core.cv_loss):
        with pytest.raises(RuntimeError, match="forked"):
            call(y, X, h=0.5)


def test_readers_that_overlap_leave_warnings_and_the_collector_on():
    """The first to start is the first to finish, as two threads may be."""
    before, readers = list(warnings.filters), [ExitStack(), ExitStack()]
    for reader in readers:
        reader.enter_context(opened(__file__))
        reader.enter_context(parsing("workbook"))
    readers[0].close()
    paused = not gc.isenabled()
    readers[1].close()
    assert paused and gc.isenabled() and warnings.filters == before


@pytest.mark.slow
def test_joblib():
    samples = [dense.sample(100, 2, seed) for seed in range(2)]
    expected = [tvp.fit(*each, h="each").bands() for each in samples]
    found = Parallel(2)(delayed(tvp.fit)(*each, h="each") for each in samples)
    assert_allclose([res.bands() for res in found], expected)


def test_one_of_many_results_pickles_alone():
    y, X = dense.sample(200, 2)
    res = tvp.fit_many(y[:, None] + np.arange(8), X, h=0.2)["y3"]
    packed, alone = pickle.dumps(res), tvp.fit(y + 3, X, h=0.2)
    assert len(packed) < 1.2 * len(pickle.dumps(alone))
    assert_allclose(pickle.loads(packed).bands(), alone.bands())
