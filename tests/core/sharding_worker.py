"""Every core function under each way to shard, on four virtual devices. For test_sharding.py."""

import os
import sys

import dense
import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp._runtime import Step, current_job

KEY = jax.random.key(0)
MESH = jax.make_mesh((4,), ("series",), axis_types=(AxisType.Explicit,))
SERIES = PartitionSpec("series")
X = dense.sample(T := 280, 2)[1]
WIDE = dense.sample(T, 48)[1]  # enough columns to be solved in blocks
Y = np.array([dense.sample(T, 2, seed)[0] for seed in range(4)], np.float32)


def filtered(y):
    start = core.update_filter(core.start_filter(2), y[0], X[0], 20.0)[0]
    return jax.lax.scan(lambda s, row: core.update_filter(s, *row, 20.0, 1.0), start, (y, X))[1]


def everything(y):
    var, halves = core.estimate_var(y.reshape(-1, 2), 0.5, 1)[:2], y.reshape(-1, 2)
    return [
        core.estimate(halves, X[::2], 0.2, 1.0).params,
        core.forecast(halves, X.reshape(-1, 2, 2), 0.2).fitted,
        jax.grad(core.forecast_loss)(y, WIDE, 0.5, ridge=20.0),
        filtered(y),
        core.path_draws(KEY, y, X, 2),
        core.connectedness(*var, 1, 2),
        core.estimate(y, X, 0.2).params,
        core.estimate(y, X, np.array([np.inf, 0.2])).params,
        core.covariance(y, X, 0.2, "hac", lags=1),
        jax.grad(core.cv_loss)(y, X, 0.2),
        core.tune_scale(y, X, -0.4).loss,
        core.wild_bootstrap(KEY, y, X, 0.2),
        core.bootstrap_coverage(KEY, y, X, [-0.3], 20, chunk_size=10).rate,
        core.bootstrap_band(KEY, y, X, 0.2, 20).upper,
        core.drift_band(y, X, 0.2).upper,
        core.constancy_test(KEY, y, X, 20).statistic,
        core.impulse_responses(*var, 1, 2),
    ]


def batches():
    placed = jax.device_put(Y, NamedSharding(MESH, SERIES))
    by_hand = jax.shard_map(
        lambda Y: [a[None] for a in everything(Y[0])], mesh=MESH, in_specs=SERIES, out_specs=SERIES
    )
    expected = everything(Y[3])
    for results in (jax.jit(jax.vmap(everything))(placed), jax.jit(by_hand)(placed)):
        for result, alone in zip(results, expected, strict=True):
            assert len(result.addressable_shards[0].data) == 1
            assert_allclose(np.asarray(result)[3], alone, rtol=2e-3, atol=2e-3)


def meshes():
    def table(y, **mesh):
        return np.asarray(core.bootstrap_coverage(KEY, y, X, [-0.3], 20, **mesh).rate)

    expected, alone = table(Y[0]), tvp.fit(Y[0], X, h=0.2).params
    assert_allclose(
        table(jax.device_put(Y[0], NamedSharding(MESH, SERIES)), mesh=MESH), expected, atol=1e-3
    )
    with jax.set_mesh(MESH):
        assert_allclose(table(Y[0], mesh=MESH), expected, atol=1e-3)
        res = tvp.fit(
            Y[0], X, gamma=tvp.Bootstrap(candidates=[-0.3], n_boot=20, mesh=MESH), c=0.2 * T**0.3
        )
    assert_allclose(res.params, alone, atol=1e-9)
    responses = tvp.var.fit(Y[:2].T, 1, 0.3).irf(2)
    assert_allclose(responses.bands(n_boot=50, mesh=MESH), responses.bands(n_boot=50), atol=1e-9)


def layouts():
    def results():
        res = tvp.fit(Y[0], X, gamma=tvp.Bootstrap(n_boot=200))
        return res.selection.coverage, res.params, res.bands()[1], res.test_constancy(200).pvalue

    on_cpu = results()
    os.environ["JAXTVP_LAYOUT"] = "accelerator"
    jax.clear_caches()
    for one, other in zip(on_cpu, results(), strict=True):
        assert_allclose(one, other, atol=1e-5)

    # A stop is a read of the device that follows a launch.
    events, array = [], type(jax.numpy.zeros(1))
    read, launch = array._value.fget, Step.__call__
    array._value = property(lambda self: events.append("read") or read(self))
    Step.__call__ = lambda *args: (current_job() and events.append("launch")) or launch(*args)
    tvp.fit(Y[0], X, gamma=tvp.Bootstrap(n_boot=200))
    assert 2 <= " ".join(events).count("launch read") <= 8


if __name__ == "__main__":
    globals()[sys.argv[1]]()
