"""The posterior, the band and the tests of rows with positions, against dense versions."""

import numpy as np
import pandas as pd
import pytest
from scipy.fft import dct
from scipy.signal import lfilter

import jaxtvp as tvp
from jaxtvp._fitting.positions import posterior
from jaxtvp._fitting.positions.constancy import movement_test

N = 40


def series(seed, rho=0.3, walk=0.3, n=N):
    steps, shocks = np.random.default_rng(seed).normal(size=(2, n))
    path = walk * steps.cumsum()
    return path, path + lfilter([1], [1, -rho], shocks)


def fit(readings, **options):
    """A panel of one row a date, whose readings are the rows themselves."""
    long = pd.DataFrame({"y": readings, "t": np.arange(len(readings))})
    return tvp.panel.fit("y ~ 1", long, date="t", **options)


def dense_posterior(y):
    """The mixture of Gaussian posteriors, each from N x N covariances and a vague constant."""
    basis, frequency = dct(np.eye(N), norm="ortho", axis=0), np.pi * np.arange(N) / N
    _, signals, _, prior = posterior._spectra(np.ones(N - 1), N)
    logs, means, variances = [], [], []
    for i, j, k in np.ndindex(prior.shape):
        rho = posterior._PERSISTENCE[i]
        noise = basis.T * (1 - rho**2) / abs(1 - rho * np.exp(1j * frequency)) ** 2 @ basis
        total = noise + basis.T * np.append(1e7, signals[i, j, k]) @ basis
        gain = np.linalg.solve(total, noise)
        squares = y @ np.linalg.solve(total, y)
        logs.append(
            np.log(prior[i, j, k]) - (np.linalg.slogdet(total)[1] + (N - 1) * np.log(squares)) / 2
        )
        means.append(y - y @ gain)
        variances.append(np.diag(noise - noise @ gain) * squares / (N - 3))
    weights = np.exp(logs - np.max(logs))
    weights /= weights.sum()
    mean = weights @ means
    still = weights.reshape(prior.shape)[:, 0, 0].sum()
    return mean, weights @ variances, weights @ (means - mean) ** 2, still


def test_the_posterior_is_the_dense_one():
    y = series(0)[1]
    mean, within, between, still = dense_posterior(y)
    ours = posterior.Posterior.of(y)
    np.testing.assert_allclose(ours.mean, mean, atol=1e-4)
    np.testing.assert_allclose(posterior.evidence_of_movement(y[None]), -np.log(still), rtol=1e-4)
    # The models' disagreement is taken one cosine at a time, which keeps its total.
    variance, total = ours.variance / ours.scale, within + between
    assert variance.mean() == pytest.approx(total.mean(), rel=1e-4)
    assert variance[[0, -1]].mean() == pytest.approx(total[[0, -1]].mean(), rel=0.15)


def test_the_band_is_its_formula():
    y = series(1)[1]
    res, own = fit(y, window=10), posterior.Posterior.of(y)
    squares = (res.params["Intercept"].to_numpy() - own.mean) ** 2
    near = np.maximum(1 - (np.subtract.outer(np.arange(N), np.arange(N)) / 20) ** 2, 0)
    moving = np.maximum(own.variance - own.amplitudes[0] / N, 0)
    variance = 1.125 * own.variance + 0.3 * moving + squares + near @ squares / near.sum(axis=1)
    np.testing.assert_allclose(
        (res.bands()[1] - res.params)["Intercept"], 1.959964 * variance**0.5, rtol=1e-6
    )


def test_a_simultaneous_band_is_wider_and_holds_whole_paths():
    held = np.zeros(2)
    for seed in range(20):
        path, y = series(seed, n=100)
        res = fit(y, window=4)
        limits = [np.hstack(res.bands(simultaneous=each, n_boot=199)) for each in (False, True)]
        held += [((low < path) & (path < high)).all() for low, high in np.swapaxes(limits, 1, 2)]
    assert held[0] + 3 < held[1] >= 17


def test_the_band_follows_the_size_of_the_noise():
    path, y = series(2, n=400, walk=0.05)
    res = fit(path + (y - path) * np.repeat([0.3, 3], 200), window=20)
    radius = (res.bands()[1] - res.params)["Intercept"]
    assert radius[250:].mean() > 4 * radius[:150].mean()


def test_the_constancy_test_keeps_its_size_when_the_noise_persists():
    pvalues = [movement_test(series(seed, 0.85, 0)[1], 39, 0)[1] for seed in range(100)]
    assert 0.35 < np.mean(pvalues) < 0.6


def test_the_joint_test_is_that_of_simes():
    rng = np.random.default_rng(0)
    long = pd.DataFrame(rng.normal(size=(400, 3)), columns=["y", "a", "b"]).assign(
        t=np.arange(400) // 10
    )
    test = tvp.panel.fit("y ~ a + b", long, date="t", h=0.3).test_constancy(199)
    assert test.pvalue == pytest.approx(min(np.sort(test.by_coefficient["pvalue"]) * [3, 1.5, 1]))


def test_the_test_along_a_variable_keeps_its_size():
    def pvalue(seed):
        data = pd.DataFrame(np.random.default_rng(seed).normal(size=(200, 2)), columns=["y", "z"])
        return tvp.fit("y ~ 1", data=data, along="z", h=1.0).test_constancy(99).pvalue

    assert 0.4 < np.mean([pvalue(seed) for seed in range(60)]) < 0.6


def test_unit_effects_in_a_narrow_window_leave_the_readings_sharp():
    rng, path = np.random.default_rng(0), series(3)[0]
    x = lfilter([1], [1, -0.6], rng.normal(size=(300, N)))
    unit, t = np.indices(x.shape).reshape(2, -1)
    long = pd.DataFrame({"unit": unit, "t": t, "x": x.ravel(), "y": (x * path).ravel()})
    res = tvp.panel.fit("y ~ x", long, by="unit", date="t", effects="unit", window=2)
    read = res._estimates.inner._readings.values[0]
    assert (read - path).std() < 0.5 * (res.params["x"] - path).std()
