"""The engine alone, against convolution."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import fftconvolve

from jaxtvp._engine import Window, window_sum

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
