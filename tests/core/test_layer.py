"""The ridge, many responses, panels, forecasts and the filter, against dense versions."""

import subprocess
import sys

import chex
import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp._engine import in_numpy, invert

T, KEY = 80, jax.random.key(0)


def panel(units=4, seed=0):
    """Unbalanced, with one date that has no rows at all."""
    y, X = dense.sample(T * units, 3, seed)
    y, X = y.reshape(T, units), X.reshape(T, units, 3) + np.array([0, 5, 0])
    y[:9, 0] = y[30] = X[50:, 1] = np.nan
    return y, X


@pytest.mark.parametrize("options", [{}, {"side": "past", "degree": 1, "kernel": "uniform"}])
def test_ridge_is_penalised_least_squares_in_each_regressors_scale(x64, options):
    y, X = dense.sample(T, 3)
    step = 1.0 * (np.arange(T) < 70)  # constant on the first rows, and ahead of the intercept
    X = np.c_[step, 1e3 * X[:, 1] + 1e4, 0 * y, 2 * X[:, 0], X[:, 2], X[:, 2]]
    y[20], weights = np.nan, np.linspace(5, 50, T)
    found = core.estimate(y, X, 0.1, 3.0, weights=weights, **options)
    expected = dense.ridge(y, X, 0.1, 3.0, weights=weights, **options)
    assert found.valid.all() and not found.params[:, 2].any()
    assert_allclose(found.params[2:], expected[2:], atol=1e-8)


def test_a_ridge_of_zero_is_none_and_a_bad_one_is_nan(x64):
    y, X = dense.sample(T, 2)
    X[40:, 1] = 0
    assert_allclose(core.estimate(y, X, 0.1, 0.0).params, dense.estimate(y, X, 0.1), atol=1e-10)
    for h, ridge in [(0.1, -1.0), (0.1, np.nan), (-0.1, 1.0)]:
        assert not core.estimate(y, X, h, ridge).valid.any()
        assert np.isnan(core.forecast_loss(y, X, h, ridge=ridge))
    y[:20] = np.nan  # no ridge gives the level of an empty window
    assert core.estimate(y, X, 0.1, 1.0).valid.tolist() == [False] * 13 + [True] * 67


@pytest.mark.parametrize("ragged", [False, True])
def test_many_responses_are_each_fitted_as_if_alone(x64, ragged):
    X, weights = dense.sample(T, 2)[1], 1.0 * (np.arange(T) != 9)
    Y = np.column_stack([100 * k + dense.sample(T, 2, k)[0] for k in range(3)])
    Y[5] = X[60, 1] = np.nan
    Y[[11, 40], [0, 2]] += np.nan if ragged else 0
    found = core.estimate(Y, X, 0.2, weights=weights)
    assert found.params.shape == (T, 2, 3) and found.valid.shape == (T, 3)
    for k, y in enumerate(Y.T):
        assert_allclose(found.params[..., k], dense.estimate(y, X, 0.2, weights=weights))
        assert_allclose(found.resid[:, k], dense.residuals(y, X, 0.2, weights=weights))


def test_a_panel_is_pooled(x64):
    y, X = panel()
    weights = np.random.default_rng(0).uniform(1, 2, y.shape)
    found = core.estimate(y, X, 0.1, 2.0, weights=weights)
    expected = dense.ridge(y, X, 0.1, 2.0, weights=weights)
    assert_allclose(found.params, expected, atol=1e-10)
    assert_allclose(found.resid, y - (X * expected[:, None]).sum(axis=2), atol=1e-10)


def test_a_panel_takes_a_bandwidth_for_each_coefficient(x64):
    y, X = panel()
    stage = [dense.ridge(v + 0 * y, X[..., 1:], 0.1, 0.0) for v in (y, X[..., 0])]
    left = [
        v - (X[..., 1:] * b[:, None]).sum(axis=2)
        for v, b in zip((y, 1 + 0 * y), stage, strict=True)
    ]
    level = np.nansum(left[0] * left[1]) / np.nansum(left[1] ** 2)
    expected = np.c_[np.full(T, level), stage[0] - level * stage[1]]
    assert_allclose(core.estimate(y, X, np.array([np.inf, 0.1, 0.1])).params, expected)


def test_forecasts_use_earlier_responses_alone_and_the_loss_is_theirs(x64):
    y, X = panel()
    found = core.forecast(y, X, 0.2, 3, 2.0, 20)
    expected = np.roll(dense.ridge(y, X, 0.2, 2.0, side="past"), 3, axis=0)
    expected[:9] = np.nan  # three units a date reach 20 rows on the seventh
    assert_allclose(found.params, expected, atol=1e-10)
    assert_allclose(found.fitted, (X * expected[:, None]).sum(axis=2), atol=1e-10)
    assert_allclose(core.forecast_loss(y, X, 0.2, 3, 2.0, 20), np.nanmean(found.resid**2))


def test_a_singular_window_keeps_its_row_in_the_loss(x64):
    y, X = dense.sample(T, 2)
    errors = y - (X * np.roll(dense.estimate(y, X, 0.2, side="past"), 1, axis=0)).sum(axis=1)
    assert_allclose(core.forecast_loss(y, np.c_[X, 0 * y], 0.2), np.mean(errors[16:] ** 2))


def test_gradients_of_the_loss_match_differences(x64):
    y, X = panel()
    args, rng = (y, X, np.array(0.1234), np.array(2.0)), np.random.default_rng(0)

    def loss(y, X, h, ridge):
        return core.forecast_loss(y, X, h, ridge=ridge)

    gradients = jax.jit(jax.grad(loss, (0, 1, 2, 3)))(*args)
    for i, gradient in enumerate(gradients):
        move = rng.normal(size=gradient.shape) * (np.arange(3) > 0 if i == 1 else 0.1)
        up, down = (loss(*args[:i], args[i] + e * move, *args[i + 1 :]) for e in (1e-6, -1e-6))
        assert_allclose((gradient * move).sum(), (up - down) / 2e-6, rtol=1e-5)


def test_with_a_ridge_no_features_give_nan_or_a_dead_gradient():
    y, X = (each.astype("float32") for each in dense.sample(T, 3))
    x, late = X[:, 1], np.arange(T) > 50
    both = jax.jit(jax.value_and_grad(lambda X: core.forecast_loss(y, X, 0.1, ridge=1.0)))
    for odd in (
        0 * x,
        1 + 0 * x,
        x,
        late,
        1e-25 * x,
        1e25 * x,
        1e25 * x * late,
        1e-15 * x * late,
        1e6 + x,
        np.exp(20 * x),
    ):
        loss, gradient = both(np.c_[X, odd].astype("float32"))
        assert np.isfinite(loss) and np.isfinite(gradient).all() and gradient[:, 2].any()


def test_a_large_matrix_is_inverted_in_blocks_with_the_same_pivots(x64):
    X = np.random.default_rng(0).normal(size=(3, 90, 53))
    X[1, :, 20], X[2, :, 30] = 0, X[2, :, 2] - X[2, :, 29]
    gram = np.einsum("tia,tib->abt", X, X)
    inverse, identified = jax.jit(invert)(gram)
    assert_allclose(inverse[..., 0], np.linalg.inv(gram[..., 0]), atol=1e-12)
    assert np.argwhere(~np.asarray(identified)).tolist() == [[20, 1], [30, 2]]
    with in_numpy():
        assert_allclose(inverse, invert(gram)[0], atol=1e-12)


@jax.jit
def filtered(y, X, half_life, ridge):
    def update(state, row):
        return core.update_filter(state, *row, half_life, ridge)

    return jax.lax.scan(update, core.start_filter(X.shape[-1]), (y, X))[1]


def test_the_filter_is_the_exponential_fit(x64):
    y, X = panel()
    paths = jax.vmap(filtered, (None, None, 0, 0))(y, X, np.array([5, np.inf]), np.array([2.0, 0]))
    for path, h, ridge in zip(paths, (5 / T, np.inf), (2.0, 0.0), strict=True):
        assert_allclose(path, dense.ridge(y, X, h, ridge, "exponential", side="past"), atol=1e-9)
    y, X = dense.sample(T, 3)
    expected = dense.estimate(y, X[:, 1:], 5 / T, kernel="exponential", side="past")
    assert_allclose(filtered(y, X[:, 1:], 5.0, 0.0), expected, atol=1e-9)


@pytest.mark.parametrize("ridge", [0.0, 2.0])
def test_the_filter_neither_drifts_nor_remembers_an_outlier(x64, ridge):
    y, X = dense.sample(100_000, 3)
    X[:, 1] += 1000
    y[0], X[500, 2], X[600, 1] = 1e15, -1e12, 1e300
    expected = dense.ridge(y[-8000:], X[-8000:], 20 / 8000, ridge, "exponential", dates=[7999])
    assert_allclose(filtered(y, X, 20.0, ridge)[-1], expected[0], rtol=1e-9)


def test_the_filter_compiles_once():
    state, before = core.start_filter(5), core.update_filter._cache_size()
    for t in range(4):
        state, params = core.update_filter(state, 1.0 * t, jnp.arange(5.0), 3.0 + t, 1.0)
    assert core.update_filter._cache_size() == before + 1 and np.isfinite(params).all()


def test_separate_widths_have_a_covariance_and_a_loss(x64):
    (y, X), h, same = dense.sample(T, 2), np.array([np.inf, 0.15]), np.array([0.15, 0.15])
    assert_allclose(core.covariance(y, X, same, "hac", lags=2), dense.covariance(y, X, 0.15, 2))
    assert_allclose(core.covariance(y, X, h, "hac", lags=0), core.covariance(y, X, h))
    assert_allclose(core.cv_loss(y, X, same, side="past"), dense.cv(y, X, 0.15, side="past"))
    moved = y + 5 * (np.arange(T) == T - 1)  # a one-sided prediction does not see its own row
    change = sum(
        core.cv_loss(y + s * (moved - y), X, h, side="past") * c
        for s, c in [(1, 1), (-1, 1), (0, -2)]
    )
    assert_allclose(change, 2 * 25 / (T - 2))


@pytest.mark.slow
def test_separate_widths_have_bands_and_the_posterior_has_draws(x64):
    (y, X), h, same = dense.sample(128, 2), np.array([np.inf, 0.15]), np.array([0.15, 0.15])
    res = tvp.fit(y, X, h=h)
    assert_allclose(core.drift_band(y, X, h), res.bands(), atol=1e-6)
    assert_allclose(*(core.bootstrap_band(KEY, y, X, each, 99) for each in (same, 0.15)), atol=1e-3)
    assert_allclose(*(core.wild_bootstrap(KEY, y, X, each) for each in (same, 0.15)))
    assert_allclose(core.estimate(y, X, same, 3.0).params, dense.ridge(y, X, 0.15, 3.0))
    ours, theirs = (
        np.quantile(each, [0.1, 0.9], axis=0)
        for each in (core.path_draws(KEY, y, X, 4000), res.draws(4000))
    )
    assert_allclose(ours, theirs, atol=0.1 * np.ptp(theirs, axis=0).max())
    assert np.isnan(core.path_draws(KEY, y, X * [1, 0], 4000)).all()


def test_connectedness_is_the_table_of_generalised_shares(x64):
    _, slopes, impact = dense.drifting_var(4)
    params, sigma = np.pad(slopes, ((0, 0), (0, 0), (1, 0))), impact @ impact.swapaxes(1, 2)
    shares = sum((np.linalg.matrix_power(slopes, k) @ sigma) ** 2 for k in range(3))
    shares /= np.diagonal(sigma, 0, 1, 2)[:, None]
    params[0] = shares[0] = np.nan
    table, pull = jax.vjp(lambda params: core.connectedness(params, sigma, 1, 3), params)
    assert_allclose(table, 100 * shares / shares.sum(axis=2, keepdims=True))
    chex.assert_tree_all_finite(pull(jnp.nan_to_num(table)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, X: core.estimate(y, X[:, None], 0.2), "A panel's X has shape"),
        (lambda y, X: core.estimate(y, X, 0.2, np.ones(2)), "ridge must be a scalar"),
        (lambda y, X: core.forecast(y, X, 0.2, 0), "horizon"),
        (lambda y, X: core.forecast(y, X, 0.2, T), "leaves none"),
        (lambda y, X: core.cv_loss(y, X, np.ones(2), criterion="aic"), "one window"),
        (lambda y, X: core.covariance(y, X, np.ones(2), "stationary"), "one window"),
        (lambda y, X: core.estimate_var(X, np.ones(5)), "h must be a scalar"),
        (lambda y, X: core.update_filter(core.start_filter(3), y[0], X[0], 5.0), r"shape \(3,\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(*dense.sample(T, 2))


@pytest.mark.slow
def test_an_exported_program_runs_in_another_process(tmp_path):
    def program(y, X, state):
        return (
            core.forecast(y, X, 0.2, ridge=1.0),
            core.drift_band(y, X, 0.2),
            core.update_filter(state, y[0], X[0], 5.0, 1.0),
        )

    y, X = (each.astype("float32") for each in dense.sample(T, 2))
    exported = jax.export.export(jax.jit(program))(y, X, core.start_filter(2))
    (tmp_path / "program").write_bytes(exported.serialize())
    np.savez(tmp_path / "data", y=y, X=X)
    script = (
        "import jax, numpy as np; from jaxtvp import core; data = np.load('data.npz');"
        "program = jax.export.deserialize(bytearray(open('program', 'rb').read()));"
        "ahead, band, (state, _) = program.call(data['y'], data['X'], core.start_filter(2));"
        "np.savez('found', ahead.params, band.upper, state.mean)"
    )
    if jax.__version_info__ < (0, 10):  # which may not start LAPACK for a program that it loads
        script = f"import jax.numpy as jnp; jnp.linalg.cholesky(jnp.eye(2)); {script}"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    ahead, band, (state, _) = program(y, X, core.start_filter(2))
    with np.load(tmp_path / "found.npz") as found:
        for ours, theirs in zip(
            found.values(), (ahead.params, band.upper, state.mean), strict=True
        ):
            assert_allclose(ours, theirs, atol=1e-4)
