"""The engine alone, against convolution."""

from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import fftconvolve, lfilter

from jaxtvp._engine import Window, convolve, in_numpy, lagged, recur, window_sum

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit
def engine(z, width, span):
    window = Window(lambda d: jnp.stack([1 - (d / width) ** 2, d / width]), 3, span[None])
    return window_sum(window, lambda z: z, [z])


@pytest.mark.parametrize("length", [7, 257, 3000, pytest.param(300_001, marks=pytest.mark.slow)])
@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.data())
def test_any_span_is_a_convolution(length, data):
    offset = st.integers(-70, 70) | st.integers(-length, length)
    first, last = data.draw(offset), data.draw(offset)
    z = np.random.default_rng(length).normal(size=(3, length))
    width = max(abs(first), abs(last)) + 0.3
    d = np.arange(-length, length + 1)
    weights = np.stack([1 - (d / width) ** 2, d / width]) * ((first <= d) & (d <= last))
    expected = [fftconvolve(z, w[None, ::-1])[:, length : 2 * length] for w in weights]
    assert_allclose(engine(z, width, np.array([first, last], "int32")), expected, atol=1e-10)


@pytest.mark.parametrize("reach", [3, 40, 1000, 30_000])
def test_a_row_outside_the_window_changes_no_bit(reach):
    z = np.random.default_rng(0).normal(size=(3, 300_001))
    span = np.array([-reach, reach], "int32")
    clean = np.asarray(engine(z, reach + 0.5, span))
    z[:, 70_000] = 1e100
    outside = abs(np.arange(z.shape[1]) - 70_000) > reach
    assert_array_equal(np.asarray(engine(z, reach + 0.5, span))[..., outside], clean[..., outside])


@pytest.mark.parametrize("length", [3, 16, 77])
def test_filters_and_lags_are_scipys_in_numpy_and_in_jax(length):
    rng = np.random.default_rng(length)
    taps, series = (
        np.c_[np.ones(2), rng.uniform(-0.2, 0.2, (2, 4))],
        rng.normal(size=(3, 2, length)),
    )
    white = np.stack([lfilter(taps[r], [1], series[:, r]) for r in range(2)], axis=1)
    shifted = {lag: series @ np.eye(length, k=lag) for lag in (-5, -1, 0, 2, 80)}
    for backend, array in ((in_numpy, np.asarray), (nullcontext, jnp.asarray)):
        with backend():
            assert_allclose(convolve(array(taps), array(series)), white, atol=1e-12)
            assert convolve(array(taps), array(series[:0])).shape == (0, 2, length)
            assert_allclose(recur(array(taps[0]), array(white[:, 0])), series[:, 0], atol=1e-12)
            for lag, expected in shifted.items():
                assert_allclose(lagged(array(series), lag), expected)
