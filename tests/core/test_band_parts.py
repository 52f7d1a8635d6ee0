"""The parts of the bands and of the constancy test, each against what it should be."""

import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import jaxtvp as tvp
from jaxtvp._engine import in_numpy
from jaxtvp.core._drift.drift_size import Evidence, allowing_for_reversion, posterior_sizes
from jaxtvp.core._inference.constancy import _fit_null
from jaxtvp.core._regression.design import prepare

T, H = 200, 0.1


def radius(res, *band, **options):
    return (res.bands(*band, **options)[1] - res.params).to_numpy()


def test_the_simultaneous_sandwich_band_is_the_quantile_of_the_worst_date(x64):
    y, X = dense.sample(T, 2)
    key, se = jax.random.key(0), dense.standard_errors(y, X, H)
    eta = jax.vmap(lambda i: jax.random.normal(jax.random.fold_in(key, i), (T,)))(np.arange(999))
    errors = dense.operator(y, X, H) @ (np.asarray(eta) * dense.residuals(y, X, H)).T
    worst = np.quantile((abs(errors) / se[..., None]).max(axis=0), 0.95, axis=1)
    assert_allclose(radius(tvp.fit(y, X, h=H), 0.95, "sandwich", True), worst * se, rtol=0.02)


@pytest.mark.parametrize(("method", "most"), [("sieve", 1.1), ("drift", 1.3)])  # a walk adds to it
def test_the_simultaneous_band_widens_as_the_worst_date_of_white_noise_asks(method, most):
    y, X, _ = dense.persistent(T, "constant", 0)
    L = dense.operator(y, X, H)
    errors = L @ np.random.default_rng(1).normal(size=(T, 4000))
    worst = (abs(errors) / np.linalg.norm(L, axis=2)[..., None]).max(axis=0)
    res = tvp.fit(y, X, h=H)
    stretch = (radius(res, 0.95, method, True) / radius(res, 0.95, method)).mean(axis=0)
    share = stretch / (np.quantile(worst, 0.95, axis=1) / 1.96)
    assert (share > 0.9).all() and (share < most).all()


def test_the_sieve_band_is_for_the_noise_alone():
    y, X, _ = dense.persistent(T, "constant", 0)
    y, X = y - 1 + 3 * np.sin(np.arange(T) / 16) * X[:, 1], X[:, 1:]
    exact = 1.96 * np.linalg.norm(dense.operator(y, X, H), axis=2)
    assert_allclose(np.median(radius(tvp.fit(y, X, h=H), 0.95, "sieve") / exact, 0), 1, atol=0.2)


def test_walks_that_move_together_widen_their_sum_and_narrow_their_difference():
    rng = np.random.default_rng(0)
    X, walk = rng.normal(size=(T, 2)), 0.3 * rng.normal(size=T).cumsum()
    res = tvp.fit(walk * X.sum(axis=1) + 0.2 * rng.normal(size=T), X, h=H)
    total, gap = (res.contrast(each).eval("upper - lower").mean() for each in ([1, 1], [1, -1]))
    assert total > 1.5 * gap


def test_the_constancy_test_corrects_the_bias_of_the_residuals_autocorrelation():
    rng, found = np.random.default_rng(0), []
    for _ in range(600):
        x, errors = (lfilter([1], [1, -rho], rng.normal(size=100))[50:] for rho in (0.9, 0.5))
        with in_numpy():
            design = prepare("both", errors, np.c_[np.ones(50), x], None)
            found.append(_fit_null(design, None).errors.persistence)
    assert abs(np.mean(found) - 0.5) < 0.025  # uncorrected, it is 0.42


@pytest.mark.parametrize(("corner", "raised"), [(0, False), (12, True)])
def test_the_walk_is_raised_only_for_a_path_that_reverts_to_a_mean(corner, raised):
    k, precision = np.arange(1.0, 48)[None], np.full((1, 47), 1000.0)
    squares = 20 / (np.pi**2 * (k**2 + corner**2)) + 1 / precision
    inputs = Evidence(k, np.ones_like(k), precision, squares * precision**2), *[precision[:, 0]] * 2
    with in_numpy():
        plain, ours = (
            each(*inputs, np.float64(4000), False).walk[0]
            for each in (posterior_sizes, allowing_for_reversion)
        )
    assert 1.1 * plain < ours < 20 if raised else ours == plain == pytest.approx(20, rel=0.15)
