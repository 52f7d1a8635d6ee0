"""The model of drift and noise, part by part, against dense textbook versions."""

import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import block_diag, toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp._engine import in_numpy
from jaxtvp._runtime import steps
from jaxtvp.core._drift import prior
from jaxtvp.core._drift.autoregression import Autoregression, fit_autoregression
from jaxtvp.core._drift.fast import Fast
from jaxtvp.core._drift.model import fit_posterior
from jaxtvp.core._drift.rounds import Gaussian, bin_rows
from jaxtvp.core._drift.sandwich import Errors, sandwich
from jaxtvp.core._drift.streams import BINS, clock, streams_of
from jaxtvp.core._inference.claims import weighted_sum
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._regression.shared import shared_rows

FREE = np.ones(2, bool)


@pytest.fixture
def numpy():
    with in_numpy():
        yield


def first_order(rho):
    taps = np.array([[1, -rho, 0, 0, 0]])
    return Autoregression(taps, *np.array([[1 / (1 - rho**2)], [rho], [1.0]]))


def binned_sample(T, rho=0.0):
    y, X, _ = dense.persistent(T, "walk", rho)
    design = prepare("both", y, X, None)
    streams = streams_of(design, FREE)
    times = clock(design, streams.observed)[0]
    knots = times[np.maximum(streams.observed.starts - 1, 0)]
    return streams, times, knots, bin_rows(streams, times, knots)


@pytest.mark.parametrize("taps", [[1, -0.9, 0, 0, 0], [1, -1.2, 0.5, 0, 0], [1, 0, 0, 0, -0.6]])
def test_burg_recovers_an_autoregression_from_its_autocovariances(x64, taps):
    autocovariance = arma_acovf(taps, [1], 5)
    errors = jax.jit(fit_autoregression)(toeplitz(autocovariance)[None], np.array([1e6]), 1.0)
    expected = [*taps, autocovariance[0], autocovariance[1] / autocovariance[0]]
    assert_allclose(np.hstack([errors.taps[0], *errors[1:3]]), expected, atol=1e-9)
    shocks = np.random.default_rng(0).normal(size=(1, 1000))
    start = np.append(np.sqrt(autocovariance[0]), np.ones(999))
    coloured = jax.jit(Autoregression.colour)(errors, shocks)
    assert_allclose(coloured, lfilter([1], taps, shocks * start), atol=1e-8)
    assert_allclose(jax.jit(Autoregression.whiten)(errors, coloured), shocks, atol=1e-9)


@pytest.mark.parametrize("T", [40, 200])
def test_the_waves_posterior_is_that_of_generalised_least_squares(numpy, T):
    streams, times, knots, binned = binned_sample(T, 0.6)
    waves = np.transpose([np.interp(times, knots, each) for each in binned.waves.T])
    x, y, K = streams.rows[:-1, 0], streams.rows[-1, 0], waves.shape[1]
    Z = np.hstack([each[:, None] * waves for each in x])
    precision = np.linalg.inv(toeplitz(0.6 ** np.arange(T)) / 0.64) / 0.5
    variances = np.outer([0.2, 0.03], 1 / np.arange(1, K) ** 2)
    penalty = np.diag(np.c_[np.zeros(2), 1 / variances].ravel())
    covariance = np.linalg.inv(Z.T @ precision @ Z + penalty)

    trust = np.full((1, BINS), 2.0)
    gram, score = binned.normal_equations(binned.filtered(first_order(0.6), trust))
    found = Gaussian.of(gram, score, variances)
    assert_allclose(found.mean, covariance @ Z.T @ precision @ y, atol=1e-9)
    assert_allclose(found.covariance, covariance, atol=1e-10)
    _, response, value = binned.level(trust)
    assert_allclose(np.c_[response, value], np.linalg.lstsq(x.T, np.c_[Z, y])[0], atol=1e-9)

    # An amplitude's evidence is its estimate when its own prior is flat.
    penalty[3, 3] = 0
    flat = np.linalg.inv(Z.T @ precision @ Z + penalty)
    own = (flat @ Z.T @ precision @ y)[3] / flat[3, 3]
    evidence = found.evidence(gram, np.ones(2))
    assert_allclose([each[0, 2] for each in evidence], [1 / flat[3, 3], own**2], rtol=1e-6)


def test_the_waves_hold_a_parabola_and_a_walks_covariance(numpy):
    u = (np.arange(500) + 0.5) / 500
    waves = prior.waves(u, np.float64(20), 30)
    assert_allclose(waves @ np.linalg.lstsq(waves, (u - 0.2) ** 2)[0], (u - 0.2) ** 2, atol=1e-12)
    assert_allclose((waves[:, -2:] ** 2).mean(axis=0), 1, atol=0.1)
    centring, shape = np.eye(500) - 1 / 500, prior.wave_shapes(np.float64(20), 30)[0]
    walk = centring @ np.minimum.outer(u, u) @ centring
    assert_allclose(waves[:, 1:] * shape @ waves[:, 1:].T, 6 * walk, atol=0.1)


@pytest.mark.parametrize("size", [0, 2, 8])
def test_the_mixture_of_priors_is_that_of_quadrature(numpy, size):
    shapes = prior.wave_shapes(np.float64(27), 30)
    z = np.random.default_rng(size).normal(size=29) * np.sqrt(1 + size**2 * shapes[0])

    def integral(of, odds=prior.KINDS[:, 0], wave=0):
        def term(log, shape):
            variance = np.exp(2 * log) * shape
            kept = variance / (1 + variance)
            likelihood = np.exp((kept * z**2 - np.log1p(variance)).sum() / 2)
            return prior.size_density(np.exp(log)) * likelihood * of(kept[wave])

        parts = [quad(term, np.log(prior.LEAST_SIZE), 8, each, epsrel=1e-4)[0] for each in shapes]
        return odds @ parts

    still = 1 - prior.KINDS[:, 0].sum()
    total = still + integral(lambda kept: 1)
    mean = integral(lambda kept: kept * z[0]) / total
    square = integral(lambda kept: kept + (kept * z[0]) ** 2) / total
    evidence = prior.Evidence(np.ones((1, 29)), z[None] ** 2)
    shrinking = prior.shrinking_prior(shapes, evidence)[0, 0]
    assert shrinking / (1 + shrinking) * z[0] == pytest.approx(mean, rel=0.02)

    none = prior.Bands(np.ones(1), np.zeros(1), *np.ones((3, 1, 1)))
    sizes = prior.posterior_sizes(shapes, evidence, none)
    centre, spread = (each[0, 0] / (1 + each[0, 0]) for each in sizes[:2])
    assert spread == pytest.approx(square - 2 * mean * centre * z[0] + (centre * z[0]) ** 2, 0.02)
    even = np.array([7 / 16, 1 / 16, 1 / 4, 1 / 4])  # half for the rough kinds, half for the smooth
    guess = integral(lambda kept: kept * z[0], even) / integral(lambda kept: 1, even)
    if still / total < 0.3:
        assert centre * z[0] == pytest.approx((1 - still / total) * guess, rel=0.02)
        fast = integral(lambda kept: kept, even, 11) / integral(lambda kept: 1, even)
        kept = sizes.centring[0, 11] / (1 + sizes.centring[0, 11])  # where the kinds differ most
        assert kept == pytest.approx((1 - still / total) * fast, rel=0.02)
    else:
        assert abs(centre * z[0]) < abs(mean)
    assert quad(lambda s: prior.size_density(s) / s, 1.5, np.inf)[0] == pytest.approx(1, abs=0.02)


def test_the_sandwich_is_the_dense_one(numpy):
    streams, rng = binned_sample(150)[0], np.random.default_rng(0)
    pull, noise = rng.normal(size=(2, 1, 150)) + 1, np.linspace(1, 3, 150)[None]
    innovations = rng.normal(size=(1, 150)) * pull[0]
    pull[1] = np.arange(150) == 70  # a dummy, whose one innovation says nothing
    found = sandwich(streams, Errors(first_order(0.0), innovations, noise), pull)
    parts = pull[0, 0] ** 2 * noise[0]
    rows, own = parts.sum() ** 2 / (parts**2).sum() - 1, ((pull[0] * innovations) ** 2).sum()
    blend = (rows * own + 10 * parts.sum()) / (rows + 10)
    assert_allclose(np.diag(found.covariance), [blend, noise[0, 70]])

    ones = np.ones((1, 150))
    found = sandwich(streams, Errors(first_order(0.7), ones, ones), pull)
    covariance = toeplitz(0.7 ** np.arange(150)) / 0.51
    assert_allclose(np.diag(found.covariance), np.diag(pull[:, 0] @ covariance @ pull[:, 0].T))
    turned = pull[0, 0] * np.exp(2j * np.pi * 30 * np.arange(150) / 256)
    assert_allclose(found.spectrum[0, 30], (turned @ covariance @ turned.conj()).real)
    assert found.dof[1] > 2 * found.dof[0]
    # An innovation reaches the later errors only.
    spike = np.where(np.arange(150) == 140, 30.0, 1)[None]
    more = sandwich(streams, Errors(first_order(0.7), spike, ones), pull).covariance[0, 0]
    reach = pull[0, 0, 140:] @ 0.7 ** np.arange(10)
    assert more - found.covariance[0, 0] == pytest.approx(899 * reach**2 * 0.88, rel=0.06)


def test_wieners_filter_keeps_the_signals_share_of_a_fast_wave(numpy):
    streams, T = binned_sample(256)[0], 256
    pull, resid = np.full((2, 1, T), 1 / T), np.cos(2 * np.pi * 60 * np.arange(T) / T)[None]
    streams = streams._replace(rows=np.ones((3, 1, T)))
    fast = Fast.of(streams, np.float64(20), pull, resid, np.full((2, 129), 3e-4), np.ones(2))
    mean, left, _ = fast.filtered(np.float64(T), np.full(fast.bands.power.shape, 1e-4))
    assert_allclose(mean[0], resid[0] / 4, atol=1e-12)
    assert_allclose(left[0, [5, 60]], [0, 2 * 0.75e-4])


def test_draws_averages_and_the_band_have_one_covariance(numpy):
    y, X, truth = dense.persistent(200, "walk", 0.3)
    y = y + 9 * (X * truth).sum(axis=1)
    posterior = fit_posterior(False, prepare("both", y, X + np.array([0, 2]), None), FREE)
    assert (posterior.fast[1] > 0.1 * posterior.variance[1]).all()
    half = posterior.deviation(np.eye(posterior.draw_size))
    # Between knots the band takes a line through their variances, which errs wide.
    share, at_knots = (half**2).sum(axis=0) / posterior.variance, posterior.share == 1
    assert_allclose(share[:, at_knots], 1, atol=0.01)
    assert at_knots.sum() == BINS and (share < 1.01).all() and share.mean() > 0.9
    for weights in (np.eye(200)[77], np.repeat([-1, 0, 2, 0], 50) / 50):
        assert_allclose(weighted_sum(posterior, weights)[1], ((half @ weights) ** 2).sum(0), 0.02)
    x, dates = np.array([[1, -3.0]]), np.array([199])
    assert_allclose(posterior.variance_at(dates, x), posterior.combined(x).variance[:, 199])


@pytest.mark.parametrize("rho", [0, 0.5])
def test_the_posterior_is_near_that_of_a_smoother_which_knows_the_sizes(rho):
    T, rng, distances, ratios = 300, np.random.default_rng(0), [], []
    walk = np.minimum.outer(*[np.arange(T)] * 2) * 9 / T + 1e4
    for _ in range(8):
        X, errors = rng.normal(size=(T, 2)), toeplitz(rho ** np.arange(T))
        path = 3 * rng.normal(size=X.shape).cumsum(axis=0) / T**0.5
        y = (X * path).sum(axis=1) + np.linalg.cholesky(errors) @ rng.normal(size=T)
        Z, before = np.hstack([np.diag(each) for each in X.T]), block_diag(walk, walk)
        gain = np.linalg.solve(Z @ before @ Z.T + errors, Z @ before).T
        variance = np.diag(before - gain @ Z @ before)
        with in_numpy():
            ours = fit_posterior(False, prepare("both", y, X, None), FREE)
            distances.append((ours.mean.ravel() - gain @ y) ** 2 / variance)
            ratios.append(ours.variance.ravel() / variance)
    assert np.mean(distances) < 0.15 and 0.9 < np.mean(ratios) < 1.35


def test_a_dates_rows_keep_its_products_and_means():
    rng = np.random.default_rng(0)
    at, weights = np.repeat([0, 1, 3], [1, 2, 9]), rng.uniform(1, 2, 12)
    columns = np.vstack([np.ones(12), rng.normal(size=(2, 12))])
    rows = shared_rows(columns, weights, at, 4).reshape(4, 4, 4)
    for date in range(4):
        own, ours = columns[:, at == date], rows[:-1, date]
        assert_allclose(ours @ ours.T, own * weights[at == date] @ own.T, atol=1e-12)
        assert_allclose(ours[:, 0] * ours[0, 0], own @ weights[at == date], atol=1e-12)
    assert (rows[:-1] != 0).any(axis=0).sum(axis=1).tolist() == [1, 2, 0, 3]


@pytest.mark.optimised
@pytest.mark.parametrize(
    "options", [{"h": "mse"}, pytest.param({"h": "each", "constant": 2}, marks=pytest.mark.slow)]
)
def test_numpy_and_compiled_steps_agree(monkeypatch, options):
    def results():
        y, X = dense.sample(200, 3)
        res = tvp.fit(y, X + np.array([0, 2, 0]), **options)
        return [res.params, *res.bands(), res.bse], res.test_constancy(99).by_coefficient

    in_numpy = results()
    monkeypatch.setattr(steps, "suits_numpy", lambda cost: False)
    for ours, theirs in zip(results(), in_numpy, strict=True):
        assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.slow
def test_the_bands_gradient_is_that_of_differences(x64):
    y, X, _ = dense.persistent(120, "walk", 0.3)
    move = np.random.default_rng(1).normal(size=120)
    width = jax.jit(jax.value_and_grad(lambda y: core.drift_band(y, X, 0.2).upper.sum()))
    difference = (width(y + 1e-6 * move)[0] - width(y - 1e-6 * move)[0]) / 2e-6
    assert_allclose(width(y)[1] @ move, difference, rtol=1e-4)
