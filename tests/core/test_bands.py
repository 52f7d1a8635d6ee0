"""The drift band and the constancy test. benchmarks/inference.py measures them at length."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, t

import jaxtvp as tvp
from jaxtvp import core, simulate
from jaxtvp.core._drift.sandwich import student_stretch

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)


def test_student_quantiles_err_wide():
    dof = np.array([[1.0, 2, 3, 5, 10, 100, 1e6]])
    for level in (0.9, 0.95, 0.99):
        share = (1 + level) / 2
        ratio = norm.ppf(share) * student_stretch(norm.ppf(share), dof[0]) / t.ppf(share, dof[0])
        assert (ratio > 0.995).all() and (ratio[3:] < 1.025).all()


@jax.jit
def walks(scale, garch):
    def one(key):
        keys = jax.random.split(key, 3)
        truth, x = scale * simulate.random_walk(keys[0], 200), simulate.ar1(keys[1], 200)
        errors = jnp.where(garch, simulate.garch(keys[2], 200), simulate.iid(keys[2], 200))
        return truth[:, None], x * truth + errors, x[:, None]

    return jax.vmap(one)(jax.random.split(KEY, 400))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.0, 1.0, 3.0])
def test_drift_band_covers(scale):
    truth, y, X = (a[:150] for a in walks(scale, False))
    bands = [core.drift_band(*sample, 0.15) for sample in zip(y, X, strict=True)]
    lower, upper = np.swapaxes(bands, 0, 1)
    coverage = ((lower <= truth) & (truth <= upper)).mean()
    assert 0.92 <= coverage <= (0.975 if scale else 0.995)


@pytest.mark.slow
def test_simultaneous_band_holds_whole_walks():
    truth, y, X = (a[:100] for a in walks(1.0, False))
    bands = [core.drift_band(*s, 0.15, simultaneous_key=KEY) for s in zip(y, X, strict=True)]
    lower, upper = np.swapaxes(bands, 0, 1)
    assert ((lower <= truth) & (truth <= upper)).all(axis=1).mean() >= 0.9


def test_constancy_size_and_power():
    def rejections(scale, garch):
        _, y, X = walks(scale, garch)
        keys = jax.random.split(jax.random.key(1), len(y))
        tests = [core.constancy_test(*each, 99) for each in zip(keys, y, X, strict=True)]
        return np.mean([test.pvalue <= 0.05 for test in tests], axis=0)

    assert_allclose(rejections(0.0, True), 0.05, atol=0.022)  # two standard errors
    assert (rejections(3.0, False) > 0.95).all()


def test_constancy_names_the_coefficient_that_moves():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(400), rng.normal(size=400)])
    test = tvp.fit(
        1 + np.linspace(0, 2, 400) * X[:, 1] + rng.normal(size=400), X, h=0.2
    ).test_constancy()
    assert test.pvalue == test.by_coefficient["pvalue"]["x1"] == 0.001
    assert test.by_coefficient["pvalue"]["x0"] > 0.05


@pytest.mark.parametrize("options", [{}, {"degree": 1, "side": "past"}], ids=str)
@pytest.mark.slow
def test_units_and_padding_change_nothing(options):
    y, X = dense.sample(300, 2)
    y[[7, 100]] = np.nan
    options = {**options, "weights": np.linspace(1, 3, 300)}
    expected = np.array(core.drift_band(y, X, 0.15, **options))
    with pytest.warns(UserWarning, match="2 of 300"):
        res = tvp.fit(1e-7 * y, X * [3, 1e9], h=0.15, **options)
    assert_allclose(np.array(res.bands()) * [3e7, 1e16], expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.optimised
def test_every_labelled_band_is_the_core_one():
    y, X = dense.sample(200, 2)
    res = tvp.fit(y, X, h=0.15)
    assert_allclose(res.bands(simultaneous=True), core.drift_band(y, X, 0.15, simultaneous_key=KEY))
    assert_allclose(res.bands(0.9, "bootstrap"), core.bootstrap_band(KEY, y, X, 0.15, level=0.9))
    assert_allclose(res.test_constancy().pvalue, core.constancy_test(KEY, y, X).pvalue[0])
    for kind in ("sandwich", "stationary", "hac"):
        lower, upper = res.bands(0.9, kind)
        variance = np.diagonal(core.covariance(y, X, 0.15, kind), axis1=1, axis2=2)
        assert_allclose(upper - lower, 2 * norm.ppf(0.95) * np.sqrt(variance))
        assert lower.attrs["band"] == f"90% pointwise {kind} band"
    assert (res.bands(0.9, "hac", True)[1] > upper).all(axis=None)


def test_an_outlier_leaves_distant_bands_usable():
    y, X = dense.sample(500, 2)
    clean = np.diff(tvp.fit(y, X, h=0.08).bands(), axis=0)[0]
    y[0] = 1e12
    assert_allclose(np.diff(tvp.fit(y, X, h=0.08).bands(), axis=0)[0][200:], clean[200:], rtol=0.25)
