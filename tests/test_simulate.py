import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from jaxtvp import simulate
from jaxtvp._runtime import enable_x64

KEY = jax.random.key(0)


def design(key, size):
    x_key, walk_key, error_key = jax.random.split(key, 3)
    x = simulate.ar1(x_key, 20, rho=size)
    path = (
        simulate.constant(20, size)
        + simulate.smooth(20, jnp.sin)
        + simulate.random_walk(walk_key, 20, size, "lognormal")
        + simulate.breaks(20, [0.5], [0, size])
        + simulate.threshold(x, 0, size)
    )
    return simulate.response(x, path, simulate.garch(error_key, 20, omega=size))


def test_deterministic_paths():
    assert_array_equal(simulate.constant(2, 3), [3, 3])
    assert_array_equal(simulate.smooth(4, jnp.square), [1 / 16, 1 / 4, 9 / 16, 1])
    assert_array_equal(simulate.threshold(np.array([0, 1, 2]), 1, -2), [0, 0, -2])
    assert_array_equal(
        simulate.breaks(100, [0.29, 0.705], [1, 4, -2]), [1] * 29 + [4] * 41 + [-2] * 30
    )


@pytest.mark.parametrize(
    ("innovations", "law"), [("normal", stats.norm()), ("lognormal", stats.lognorm(1))]
)
def test_random_walk_steps_follow_the_standardised_law(x64, innovations, law):
    path = simulate.random_walk(KEY, 10_000, 3.0, innovations)
    steps = np.diff(path, prepend=0) * 100 / 3
    assert stats.kstest(law.mean() + law.std() * steps, law.cdf).pvalue > 0.01


def test_ar1_is_a_filter_with_a_stationary_start(x64):
    shocks = np.array(simulate.iid(KEY, 50))
    shocks[0] /= 0.6
    assert_allclose(simulate.ar1(KEY, 50, 0.8), signal.lfilter([1], [1, -0.8], shocks))


def test_garch_follows_its_recursion(x64):
    errors = np.asarray(simulate.garch(KEY, 50, 0.4, 0.3, 0.5))
    variance = (errors / np.asarray(simulate.iid(KEY, 50))) ** 2
    assert_allclose(variance, np.r_[2, 0.4 + 0.3 * errors[:-1] ** 2 + 0.5 * variance[:-1]])


def test_response_with_one_regressor_or_several():
    X = np.array([[1, 2], [3, 4]])
    assert_array_equal(simulate.response(X, X, np.array([1, -1])), [6, 24])
    assert_array_equal(simulate.response(X[0], X[1], np.array([1, -1])), [4, 7])


@pytest.mark.parametrize(("wide", "dtype"), [(False, "float32"), (True, "float64")])
def test_blocks_compose_under_jit_and_vmap(wide, dtype):
    with enable_x64(wide), jax.numpy_rank_promotion("raise"):
        keys, sizes = jax.random.split(KEY, 2), jnp.array([0.1, 0.5])
        batch = jax.jit(jax.vmap(design))(keys, sizes)
        assert batch.dtype == dtype
        assert_allclose(batch[1], jax.jit(design)(keys[1], 0.5), atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.iid(KEY, 10.0), "positive integer"),
        (lambda: simulate.constant(0, 1), "positive integer"),
        (lambda: simulate.constant(2, np.ones(2)), "scalar"),
        (lambda: simulate.smooth(5, lambda u: 1.0), "one value for each"),
        (lambda: simulate.random_walk(KEY, 5, innovations="t"), "'lognormal'"),
        (lambda: simulate.breaks(100, [30], [0, 1]), "shares"),
        (lambda: simulate.breaks(100, 0.5, [0, 1]), "shares"),
        (lambda: simulate.breaks(100, [0.7, 0.3], [0, 1, 2]), "regime empty"),
        (lambda: simulate.breaks(100, [0.5], [1]), "2 regimes"),
        (lambda: simulate.ar1(KEY, 5, rho=1), "stationary"),
        (lambda: simulate.ar1(KEY, 5, rho=np.float32(1.5)), "stationary"),
        (lambda: simulate.garch(KEY, 5, alpha=0.5), "alpha \\+ beta < 1"),
        (lambda: simulate.response(np.ones((3, 3)), np.ones(3), np.ones(3)), "shapes"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
