import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.tsa.statespace.mlemodel import MLEModel

import jaxtvp as tvp
from jaxtvp.bayes._kalman import States, kalman_filter, kalman_smoother


def state_space(y, X, noise, drift, start_sd=32.0):
    p = X.shape[1]
    model = MLEModel(y, k_states=p)
    model["design"], model["obs_cov"], model["state_cov"] = X.T[None], [[noise]], np.diag(drift)
    model["transition"] = model["selection"] = np.eye(p)
    model.ssm.initialize_known(np.zeros(p), start_sd**2 * np.eye(p) + np.diag(drift))
    return model.ssm.smooth()


def test_filter_and_smoother_match_statsmodels(x64):
    y, X = dense.sample(80, 3)
    y[[10, 11]] = np.nan
    drift = np.array([0.01, 0.2, 0.0])
    theirs = state_space(y, X, 1.3, drift)
    seen = ~np.isnan(y)
    prior = States(np.zeros(3), 32.0**2 * np.eye(3))
    likelihood, filtered = kalman_filter(np.nan_to_num(y), X * seen[:, None], 1.3, drift, prior)
    smoothed = kalman_smoother(filtered, drift)
    assert_allclose(likelihood, theirs.llf, rtol=1e-10)
    assert_allclose(filtered.mean, theirs.filtered_state.T, atol=1e-9)
    assert_allclose(smoothed.mean, theirs.smoothed_state.T, atol=1e-8)
    assert_allclose(smoothed.cov, theirs.smoothed_state_cov.transpose(2, 0, 1), atol=1e-7)


@pytest.mark.slow
def test_posterior_matches_quadrature():
    y, X = dense.sample(60, 1)
    grid = [(d, s) for d in np.geomspace(0.005, 2, 30) for s in np.geomspace(0.5, 2, 20)]
    runs = [state_space(y, X, s**2, [d**2]) for d, s in grid]
    drift, noise = np.transpose(grid)
    weights = np.exp([run.llf for run in runs]) * drift**2 * np.exp(-3 * drift) * noise**2
    weights /= weights.sum()
    means = np.array([run.smoothed_state[0] for run in runs])
    sds = np.sqrt([run.smoothed_state_cov[0, 0] for run in runs])

    posterior = tvp.bayes.fit(y, X, drift_shape=2, drift_rate=3)
    assert_allclose(posterior.params["x0"], weights @ means, atol=0.02)
    assert_allclose(posterior.diagnostics["mean"], weights @ grid, rtol=0.05)
    assert (posterior.diagnostics["r_hat"] < 1.02).all() and (
        posterior.diagnostics["ess"] > 300
    ).all()
    for limit, share in zip(posterior.bands(0.9), (0.05, 0.95), strict=True):
        assert_allclose(weights @ norm.cdf(limit["x0"], means, sds), share, atol=0.01)


@pytest.mark.parametrize("option", [{"drift_shape": 0}, {"chains": 0}, {"start_sd": -1}], ids=str)
def test_bad_options(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        tvp.bayes.fit(*dense.sample(60, 1), **option)
