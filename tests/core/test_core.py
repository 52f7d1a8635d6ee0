"""Estimates, covariances and criteria against other programs and the dense versions."""

import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxtvp import core

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("kernel", ["epanechnikov", "triweight", "gaussian"])
@pytest.mark.optimised
def test_tvreg(reference, kernel, degree):
    data = pd.read_csv(reference / "kernel_input.csv")
    y, X = data["y"].to_numpy(), np.column_stack([np.ones(len(data)), data[["x1", "x2"]]])
    options, rows = {"kernel": kernel, "degree": degree}, "kernel == @kernel and degree == @degree"
    for h, theirs in pd.read_csv(reference / "tvreg_params.csv").query(rows).groupby("h"):
        ours = core.estimate(y, X, h, **options).params
        assert_allclose(ours, theirs[["const", "x1", "x2"]], atol=1e-9, rtol=0)
    for row in pd.read_csv(reference / "tvreg_cv.csv").query(rows).itertuples():
        assert abs(core.cv_loss(y, X, row.h, row.leave_out, **options) - row.cv) < 1e-9


@pytest.mark.parametrize(
    ("kernel", "degree", "side"),
    [(kernel, 0, "both") for kernel in dense.KERNELS]
    + [("uniform", 1, "past"), ("triangular", 1, "both"), ("triweight", 0, "past")],
)
@settings(derandomize=True, max_examples=6, deadline=None, database=None)
@given(width=st.floats(4.1, 20) | st.floats(20, 900), seed=st.integers(0, 99))
def test_masked_weighted_fit_is_least_squares(kernel, degree, side, width, seed):
    y, X = dense.sample(300, 2, seed)
    rng = np.random.default_rng(seed)
    y[rng.integers(300, size=8)] = X[rng.integers(300, size=4), 1] = np.nan
    options = {
        "kernel": kernel,
        "degree": degree,
        "side": side,
        "weights": rng.uniform(0.5, 2, 300),
    }
    h = (width + 6 * degree) / 300
    expected = dense.estimate(y, X, h, **options)
    ours = core.estimate(y, X, h, **options)
    assert_allclose(ours.params, expected, rtol=1e-7, atol=1e-9)
    assert_allclose(ours.fitted, (X * expected).sum(axis=1), atol=1e-8)
    assert_allclose(ours.resid, y - ours.fitted, atol=1e-12)
    assert (ours.valid == ~np.isnan(expected[:, 0])).all()


@pytest.mark.parametrize(
    ("T", "p", "h"), [(10, 1, 0.15), (10, 3, 2), (300, 9, 0.1), (330, 30, 0.3)]
)
def test_sizes(T, p, h):
    y, X = dense.sample(T, p)
    assert_allclose(core.estimate(y, X, h).params, dense.estimate(y, X, h), atol=1e-9)


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
@pytest.mark.slow
@pytest.mark.optimised
def test_long_sample_at_scattered_dates(kernel):
    T = 200_003
    y, X = dense.sample(T, 3)
    for h in (1e-4, 0.004, 0.3, 3.0):
        params = core.estimate(y, X, h, kernel=kernel).params
        for t in (0, 1, 777, 50_000, 65_536, T - 1):
            root = np.sqrt(dense.KERNELS[kernel]((np.arange(T) - t) / (T * h)))
            assert_allclose(params[t], np.linalg.lstsq(X * root[:, None], y * root)[0], atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [{}, {"kernel": "triangular", "degree": 1}, {"kernel": "gaussian", "side": "past"}],
    ids=str,
)
def test_covariances_and_cv(options):
    y, X = dense.sample(300, 2)
    X[:, 1] += 7
    y[[5, 100, 101]] = np.nan
    options = {**options, "weights": np.random.default_rng(1).uniform(0.5, 2, 300)}
    for h in (0.033, 0.4):
        sandwich, hac = (dense.covariance(y, X, h, lags, **options) for lags in (0, 3))
        assert_allclose(core.covariance(y, X, h, **options), sandwich, rtol=1e-7, atol=1e-12)
        assert_allclose(core.covariance(y, X, h, "hac", lags=3, **options), hac, 1e-7, 1e-12)
        assert_allclose(core.cv_loss(y, X, h, 2, **options), dense.cv(y, X, h, 2, **options), 1e-9)


@pytest.mark.parametrize(
    ("options", "roughness"),
    [({}, 3 / 5), ({"kernel": "uniform", "degree": 1, "side": "past"}, 4)],
    ids=str,
)
def test_stationary_covariance(options, roughness):
    y, X = dense.sample(120, 2)
    scores = X * np.nan_to_num(dense.residuals(y, X, 0.2, **options))[:, None]
    bread = np.linalg.inv(X.T @ X / 120)
    expected = bread @ (roughness * scores.T @ scores / 120) @ bread / 24
    assert_allclose(core.covariance(y, X, 0.2, "stationary", **options)[60], expected, rtol=1e-9)


def test_the_stationary_covariance_grows_with_the_share_of_a_window_that_is_missing():
    y, X = dense.sample(120, 2)
    y[70:110:2] = np.nan
    kernel = np.maximum(1 - ((np.arange(120) - 90) / 24) ** 2, 0)
    found = core.covariance(y, X, 0.2, "stationary")
    assert_allclose(found[90], found[30] * kernel.sum() / kernel[~np.isnan(y)].sum(), rtol=1e-9)


def test_gcv_and_aic():
    y, X = dense.sample(120, 2)
    trace = np.einsum("tp,tpt->", X, dense.operator(y, X, 0.2))
    mse = np.mean(dense.residuals(y, X, 0.2) ** 2)
    assert_allclose(core.cv_loss(y, X, 0.2, criterion="gcv"), mse / (1 - trace / 120) ** 2)
    aic = np.log(mse) + 2 * (trace + 1) / (120 - trace - 2)
    assert_allclose(core.cv_loss(y, X, 0.2, criterion="aic"), aic)


def test_bad_values_are_flags():
    y, X = dense.sample(120, 2)
    for h in (0.0, -0.1, np.nan, 0.001):
        result = core.estimate(y, X, h)
        assert not result.valid.any() and np.isnan(result.params).all()
        assert np.isnan(core.cv_loss(y, X, h))
    assert not core.estimate(y, X, 0.2, weights=np.where(np.arange(120) == 60, -1.0, 1)).valid[60]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, X: core.estimate(y[:-1], X, 0.2), "shape"),
        (lambda y, X: core.estimate(y, X[:, 0], 0.2), "shape"),
        (lambda y, X: core.estimate(y[:1], X[:1], 0.2), "Too few rows"),
        (lambda y, X: core.estimate(y, X, np.ones(3)), "scalar"),
        (lambda y, X: core.cv_loss(y, X, np.ones(3)), "scalar"),
        (lambda y, X: core.estimate(y, X, 0.2, kernel="box"), "kernel 'box'"),
        (lambda y, X: core.estimate(y, X, 0.2, weights=y[:3]), "weights"),
        (lambda y, X: core.covariance(y, X, 0.2, "robust"), "kind 'robust'"),
        (lambda y, X: core.cv_loss(y, X, 0.2, -1), "leave_out"),
    ],
)
def test_bad_shapes_and_options_raise(call, message):
    with pytest.raises(ValueError, match=message):
        call(*dense.sample(20, 2))
