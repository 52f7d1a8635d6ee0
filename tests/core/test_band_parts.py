"""The parts of the bands and of the constancy test, each against what it should be."""

import dense
import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import jaxtvp as tvp
from jaxtvp._engine import in_numpy
from jaxtvp.core._inference.constancy import (
    _distances,
    _exceeding,
    _exceeds,
    could_reject,
    fit_null,
)
from jaxtvp.core._regression.design import prepare

FREE = np.ones(2, bool)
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


def test_the_simultaneous_sieve_band_widens_as_the_worst_date_of_white_noise_asks():
    y, X, _ = dense.persistent(T, "constant", 0)
    L = dense.operator(y, X, H)
    errors = L @ np.random.default_rng(1).normal(size=(T, 4000))
    worst = (abs(errors) / np.linalg.norm(L, axis=2)[..., None]).max(axis=0)
    res = tvp.fit(y, X, h=H)
    stretch = (radius(res, 0.95, "sieve", True) / radius(res, 0.95, "sieve")).mean(axis=0)
    assert_allclose(stretch, np.quantile(worst, 0.95, axis=1) / 1.96, rtol=0.1)


def test_the_sieve_band_is_for_the_noise_alone():
    y, X, _ = dense.persistent(T, "constant", 0)
    y, X = y - 1 + 3 * np.sin(np.arange(T) / 16) * X[:, 1], X[:, 1:]
    exact = 1.96 * np.linalg.norm(dense.operator(y, X, H), axis=2)
    assert_allclose(np.median(radius(tvp.fit(y, X, h=H), 0.95, "sieve") / exact, 0), 1, atol=0.2)


def test_the_constancy_test_corrects_the_bias_of_the_residuals_autocorrelation():
    rng, found = np.random.default_rng(0), []
    for _ in range(600):
        x, errors = (lfilter([1], [1, -rho], rng.normal(size=100))[50:] for rho in (0.9, 0.5))
        with in_numpy():
            design = prepare("both", errors, np.c_[np.ones(50), x], None)
            regression = fit_null(design, FREE).regression
            resid = regression.residuals(np.array(design.rows[-2:-1]))
            found.append(regression.errors(resid, 4).persistence)
    assert abs(np.mean(found) - 0.5) < 0.025  # uncorrected, it is 0.42


def test_the_constancy_statistics_match_a_dense_version(x64):
    y, X = dense.sample(256, 2)  # four rows in each of the 64 bins
    X[:, 1] *= np.linspace(0.2, 2, 256)
    with in_numpy():
        null, e = fit_null(prepare("both", y, X, None), FREE), y - X @ np.linalg.lstsq(X, y)[0]
        errors = null.regression.errors(e[None], 4)
        x, e = errors.whiten(X.T[:, None])[:, 0].T, errors.whiten(e[None])[0]
    e = e - x @ np.linalg.lstsq(x, e)[0]
    bins, reach = np.arange(256) // 4, 0.15 * 64
    kernel = np.maximum(1 - ((np.arange(64)[:, None] - bins) / reach) ** 2, 0)
    inverse = np.linalg.inv(np.einsum("nt,ta,tb->nab", kernel, x, x))
    paths = np.einsum("nab,nt,tb,t->na", inverse, kernel, x, e)
    precision = 1 / np.diagonal(inverse, 0, 1, 2)
    spread = (precision * (paths - np.average(paths, 0, precision)) ** 2).sum(axis=0)
    joint = np.sum((x * paths[bins]).sum(axis=1) ** 2)
    assert_allclose(null.statistic, np.append(joint, 0.75 * spread / reach) / np.mean(e**2), 1e-9)


def test_a_constants_error_adds_in_full_to_a_simultaneous_band():
    y, X = dense.sample(T, 2)
    X[:, 1] += 2
    res = tvp.fit(y, X, h=H, constant=0)
    alone = tvp.fit(y - res.params.iloc[0, 0], X[:, 1], h=H)
    passed_on = abs(dense.operator(y, X[:, 1:], H).sum(axis=2)) * 1.959964 * res.bse.iloc[0, 0]
    expected = radius(alone, 0.95, "sandwich", True) + passed_on
    assert_allclose(radius(res, 0.95, "sandwich", True)[:, 1:], expected, rtol=1e-6)


def test_a_draw_that_flips_no_sign_is_the_sample_itself(x64):
    y, X, _ = dense.persistent(T, "constant", 0.8)
    with in_numpy():
        null = fit_null(prepare("both", y, X, None), FREE)
    nudged = (null._replace(statistic=null.statistic * k) for k in (1 - 1e-8, 1 + 1e-8))
    assert [_exceeding(each, np.ones((1, T)), 1).tolist() for each in nudged] == [[1] * 3, [0] * 3]


def test_the_tests_draws_are_the_statistics_of_refitted_samples(x64):
    """Each draw of a batch is made by the textbook's filter, and then tested as a sample is."""
    y, X, _ = dense.persistent(T, "constant", 0.6)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (7, T))
    with in_numpy():
        null = fit_null(prepare("both", y, X, None), FREE)
        shocks = signs * null.innovations
        shocks[:, 0] *= null.errors.variance**0.5
        for k, sample in enumerate(lfilter([1], null.errors.taps[0], shocks)):
            e = sample - X @ np.linalg.lstsq(X, sample)[0]
            own = _distances(null, e[None, None])[0]
            below, above = (null._replace(statistic=own * f) for f in (1 - 1e-8, 1 + 1e-8))
            assert _exceeds(below, signs)[k].all() and not _exceeds(above, signs)[k].any()


def test_a_glance_passes_over_no_sample_that_the_test_rejects():
    pairs = []
    for seed in range(40):
        y, X, truth = dense.persistent(T, "walk", 0.3, seed)
        y -= 0.6 * (X * truth).sum(axis=1)
        with in_numpy():
            glance = could_reject(fit_null(prepare("both", y, X, None), FREE), FREE)
        pairs.append((glance, tvp.fit(y, X, h=H).test_constancy(199).pvalue))
    glance, pvalue = np.transpose(pairs)
    assert (pvalue <= 0.05).sum() > 5 and glance[pvalue <= 0.05].all()
    assert (pvalue > 0.6).any() and not glance[pvalue > 0.6].any()
