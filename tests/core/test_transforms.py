"""The core under jit, vmap, grad and export, and in float32."""

import subprocess
import sys

import chex
import dense
import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxtvp import core
from jaxtvp._runtime import enable_x64

KEY = jax.random.key(0)
OUTPUTS = {
    "estimate": lambda y, X, h, w: core.estimate(y, X, h, weights=w).params,
    "covariance": lambda y, X, h, w: core.covariance(y, X, h, weights=w),
    "cv_loss": lambda y, X, h, w: core.cv_loss(y, X, h, weights=w),
    "forecast_loss": lambda y, X, h, w: core.forecast_loss(y, X, h, ridge=w[0], weights=w),
}


def total(output):
    def scalar(*args):
        values = output(*args)
        return jnp.sin(jnp.where(jnp.isnan(values), 0, values)).sum()

    return scalar


@pytest.mark.parametrize("name", OUTPUTS)
def test_gradients_match_differences_beside_masks_and_singular_windows(x64, name):
    rng = np.random.default_rng(0)
    y, X = dense.sample(300, 2)
    y[[3, 50]] = X[70, 1] = np.nan
    X[200:, 1] = 0
    args = (y, X, np.array(0.1234), rng.uniform(0.5, 2, 300))
    moves = [rng.normal(size=a.shape) for a in args]
    moves[1][200:] = 0  # keeps the singular windows singular
    moves[2] /= 100
    f = total(OUTPUTS[name])
    gradients = jax.jit(jax.grad(f, (0, 1, 2, 3)))(*args)
    chex.assert_tree_all_finite(gradients)
    slopes = []
    for i, move in enumerate(moves):
        up, down = (f(*args[:i], args[i] + step * move, *args[i + 1 :]) for step in (1e-6, -1e-6))
        slopes.append((up - down) / 2e-6)
        assert_allclose((gradients[i] * move).sum(), slopes[-1], rtol=1e-6, atol=1e-7)
    assert_allclose(jax.jvp(f, args, tuple(moves))[1], sum(slopes), rtol=1e-6)


@pytest.mark.slow
def test_reverse_mode_through_tiles_is_right_and_linear_in_memory(x64):
    gradient = jax.jit(jax.grad(core.cv_loss, (0, 2)))
    y, X = dense.sample(200_000, 2)
    compiled = gradient.lower(y, X, 0.01).compile()
    by_y, _ = compiled(y, X, 0.01)
    move = np.random.default_rng(1).normal(size=len(y))
    difference = (core.cv_loss(y + move, X, 0.01) - core.cv_loss(y - move, X, 0.01)) / 2
    assert_allclose(by_y @ move, difference, rtol=1e-6)  # exact, as the loss is quadratic in y
    assert compiled.memory_analysis().temp_size_in_bytes < 1000 * len(y)


def test_vmap_over_every_argument(x64):
    samples = [
        (*dense.sample(300, 2, i), h, np.linspace(1, 2 + i, 300)) for i, h in enumerate([0.03, 0.4])
    ]
    batched = jax.vmap(OUTPUTS["covariance"])(*map(np.stack, zip(*samples, strict=True)))
    for (y, X, h, weights), result in zip(samples, batched, strict=True):
        assert_allclose(result, dense.covariance(y, X, h, weights=weights), atol=1e-12)


def test_new_h_or_data_is_not_traced_again():
    chex.clear_trace_counter()
    traced = jax.jit(chex.assert_max_traces(lambda *args: core.estimate(*args).params, n=1))
    results = [traced(*dense.sample(64, 2, seed), h) for seed, h in enumerate((0.1, 0.37, 2.0))]
    assert_allclose(results[1], dense.estimate(*dense.sample(64, 2, 1), 0.37), atol=1e-4)


def everything(y, X, h, w):
    Y, wide, each = jnp.stack([y, w], 1), jnp.tile(X, 25), jnp.stack([h, 2 * h])
    return (
        core.estimate(Y, X, h, h)[:3],
        core.forecast(Y, jnp.stack([X, X], 1), each, 2, h)[:3],
        jax.grad(core.forecast_loss, 1)(y, wide, h, ridge=h),
        core.update_filter(core.start_filter(2, X.dtype), y[0], X[0], h, h),
        core.path_draws(KEY, y, X, 3),
        core.cv_loss(y, X, each),
        core.covariance(y, X, each, "hac"),
        core.connectedness(*core.estimate_var(X, h)[:2], 2),
        [jax.grad(total(output), (0, 1, 2, 3))(y, X, h, w) for output in OUTPUTS.values()],
        core.covariance(y, X, h, "hac", degree=1, side="past", kernel="triangular"),
        core.covariance(y, X, h, "stationary", kernel="gaussian"),
        core.cv_loss(y, X, h, criterion="aic"),
        core.wild_bootstrap(KEY, y, X, h, multiplier="mammen"),
        core.bootstrap_coverage(KEY, y, X, [-0.5, -0.2]),
        core.bootstrap_band(KEY, y, X, h),
        core.drift_band(y, X, h, simultaneous_key=KEY),
        core.constancy_test(KEY, y, X),
        jax.value_and_grad(lambda y: core.tune_scale(y, X, -0.4).c)(y),
        jax.value_and_grad(lambda Y: core.impulse_responses(*core.estimate_var(Y, h)[:2], 2).sum())(
            X
        ),
    )


@pytest.mark.slow
def test_lowers_for_accelerators_at_highest_precision_in_the_dtype_given(x64):
    args = [jax.ShapeDtypeStruct(shape, "float32") for shape in [(300,), (300, 2), (), (300,)]]
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        exported = jax.export.export(jax.jit(everything), platforms=["cuda", "tpu"])(*args)
    assert {str(output.dtype) for output in exported.out_avals} == {"float32"}
    module = exported.mlir_module()
    assert "callback" not in module
    contractions = [line for line in module.splitlines() if "stablehlo.dot_general" in line]
    assert contractions and all("[HIGHEST, HIGHEST]" in line for line in contractions)


@pytest.mark.slow
def test_float32_holds_over_a_million_rows():
    y, X = dense.sample(10**6, 2)
    params = core.estimate(y, X, 1e-3).params
    assert params.dtype == "float32"
    with enable_x64(True):
        assert_allclose(params, core.estimate(y, X, 1e-3).params, atol=1e-3, rtol=0)


def test_importing_the_core_loads_no_tables_or_plots_and_sets_nothing():
    script = (
        "import sys, jax; before = dict(jax.config.values); import jaxtvp.core;"
        "assert not {'pandas', 'matplotlib'} & set(sys.modules);"
        "from jaxtvp import *; assert before.items() <= jax.config.values.items()"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
