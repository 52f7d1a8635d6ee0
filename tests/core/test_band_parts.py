"""The parts of the bands and of the constancy test, each against what it should be."""

import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import jaxtvp as tvp
from jaxtvp._engine import in_numpy
from jaxtvp.core._drift.autoregression import Autoregression
from jaxtvp.core._drift.drift_size import (
    Evidence,
    allowing_for_reversion,
    posterior_sizes,
    still_raised,
)
from jaxtvp.core._drift.error_variance import error_variance
from jaxtvp.core._drift.model import fit_drift_model
from jaxtvp.core._inference.constancy import _exceeding, _fit_null
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._regression.estimate import fit_data
from jaxtvp.core._regression.kernels import Smoother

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


def test_the_constancy_statistics_match_a_dense_version(x64):
    y, X = dense.sample(256, 2)  # four rows in each of the 64 bins
    X[:, 1] *= np.linspace(0.2, 2, 256)
    with in_numpy():
        null = _fit_null(prepare("both", y, X, None), None)
        x, e = null.errors.whiten(X.T).T, null.errors.whiten(y - X @ np.linalg.lstsq(X, y)[0])
    e = e - x @ np.linalg.lstsq(x, e)[0]
    bins, reach = np.arange(256) // 4, 0.15 * 64
    kernel = np.maximum(1 - ((np.arange(64)[:, None] - bins) / reach) ** 2, 0)
    inverse = np.linalg.inv(np.einsum("nt,ta,tb->nab", kernel, x, x))
    paths = np.einsum("nab,nt,tb,t->na", inverse, kernel, x, e)
    precision = 1 / np.diagonal(inverse, 0, 1, 2)
    spread = (precision * (paths - np.average(paths, 0, precision)) ** 2).sum(axis=0)
    joint = np.sum((x * paths[bins]).sum(axis=1) ** 2)
    assert_allclose(null.statistic, np.append(joint, 0.75 * spread / reach) / np.mean(e**2), 1e-9)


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


def test_that_rise_is_withdrawn_in_a_wide_window():
    from statsmodels.datasets import macrodata

    macro = macrodata.load_pandas().data
    y, growth = np.diff(macro["unemp"]), 400 * np.diff(np.log(macro["realgdp"]))
    lower, upper = tvp.fit(y, np.c_[np.ones(202), growth], h=1.0).bands()
    assert (upper - lower)["x1"].mean() / 2 == pytest.approx(0.07637, abs=1e-5)  # as released
    with in_numpy():
        kept = [still_raised(np.float64(2), np.float64(share)) for share in (0.01, 0.5, 1)]
    assert kept[0] == 2 > kept[1] > kept[2] == 1


def test_a_constants_error_adds_in_full_to_a_simultaneous_band():
    y, X = dense.sample(T, 2)
    X[:, 1] += 2
    res = tvp.fit(y, X, h=H, constant=0)
    alone = tvp.fit(y - res.params.iloc[0, 0], X[:, 1], h=H)
    passed_on = abs(dense.operator(y, X[:, 1:], H).sum(axis=2)) * 1.959964 * res.bse.iloc[0, 0]
    expected = radius(alone, 0.95, "sandwich", True) + passed_on
    assert_allclose(radius(res, 0.95, "sandwich", True)[:, 1:], expected, rtol=1e-6)


def test_the_degrees_of_freedom_are_those_of_the_estimated_long_run_variance():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2000, 1100)))[:, 100:]
    rho = (series[:, 1:] * series[:, :-1]).sum(axis=1) / (series**2).sum(axis=1)
    with in_numpy():
        errors = Autoregression(np.array([1, -0.8, 0, 0, 0]), 1 / 0.36, 0.8, 1.0)
        dof = errors.degrees_of_freedom(1000.0, np.array(0.0))
    assert_allclose(2 / dof, np.var(-2 * np.log(1 - rho)), rtol=0.1)


def test_the_band_widens_in_a_burst_of_drift():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(5):
        x, steps = rng.normal(size=(2, 400))
        path = (steps * np.where(np.arange(400) >= 300, 0.3, 0.01)).cumsum()
        width = radius(tvp.fit(path * x + 0.3 * rng.normal(size=400), x, h=H))[:, 0]
        ratios.append(width[320:360].mean() / width[40:200].mean())
    assert np.mean(ratios) > 1.5


def test_a_trend_adds_the_square_of_its_bias(x64):
    y, X = dense.sample(T, 2)
    with in_numpy():
        fit = fit_data(y + 2 * np.sin(np.arange(T) / 30), X, 0.3, None, Smoother())
        model = fit_drift_model(fit.design)
        bias = error_variance(fit, model._replace(steps=0 * model.steps)).bias
        trend = fit.design.restore(model.in_design(model.trend)).T
    expected = (dense.estimate((X * trend).sum(axis=1), X, 0.3) - trend) ** 2
    assert expected.max() > 0.01
    assert_allclose(bias.T, expected, atol=1e-10)


def test_a_draw_that_flips_no_sign_is_the_sample_itself(x64):
    y, X, _ = dense.persistent(T, "constant", 0.8)
    with in_numpy():
        null = _fit_null(prepare("both", y, X, None), None)
    nudged = (null._replace(statistic=null.statistic * k) for k in (1 - 1e-8, 1 + 1e-8))
    assert [_exceeding(each, np.ones((1, T)), 1).tolist() for each in nudged] == [[1] * 3, [0] * 3]
