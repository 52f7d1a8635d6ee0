"""The model of drift and noise, against dense formulas and other programs."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acovf

from jaxtvp.core._drift.autoregression import Autoregression, fit_autoregression
from jaxtvp.core._drift.error_variance import error_variance
from jaxtvp.core._drift.model import DriftModel
from jaxtvp.core._drift.observed import Observed
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._regression.estimate import local_fit
from jaxtvp.core._regression.kernels import Smoother

pytestmark = pytest.mark.usefixtures("x64")
T = 200
APART = abs(np.subtract.outer(np.arange(T), np.arange(T)))


@pytest.mark.parametrize(
    ("options", "accuracy"),  # polynomials follow an exponential's tail less well
    [
        ({}, 0.1),
        ({"degree": 1, "side": "past"}, 0.1),
        ({"kernel": "exponential", "side": "past"}, 0.15),
    ],
    ids=str,
)
def test_spread_is_near_the_closed_form(options, accuracy):
    y, X, _ = dense.persistent(T, "constant", 0)
    smoother = Smoother(**options)
    design, zeros, ones = prepare(smoother.side, y, X, None), np.zeros((2, T)), np.ones(T)
    correlation = np.array([[1, 0.3], [0.3, 1]])
    Q = design.basis @ correlation @ design.basis.T

    def spread(h, steps, rho, noise):
        errors = Autoregression(jnp.array([1.0, -rho, 0, 0, 0]), 1 / (1 - rho**2), rho, 1.0)
        model = DriftModel(
            Observed.of(design),
            np.eye(2),
            zeros,
            zeros,
            steps,
            correlation,
            np.zeros(2),
            np.ones(2),
            ones,
            float(T),
            errors,
            noise,
            noise,
            None,
            None,
        )
        found = error_variance(local_fit(smoother, design, T * h), model)
        return np.asarray(found.noise + found.bias).T

    for h in np.array([0.07, 0.3]) / smoother.shape.bulk**0.5:
        L = dense.operator(y, X, h, **options)
        # The error is linear in the steps: step k moves rows k onward, and the truth if k <= t.
        moved = np.einsum("tpi,iq->tipq", L, X)
        after = moved[:, ::-1].cumsum(axis=1)[:, ::-1] - np.tri(T)[..., None, None] * np.eye(2)
        exact = np.einsum("tkpq,qr,tkpr->tp", after, Q, after)
        ratio = np.median((spread(h, zeros + 1, 0.0, 0 * ones) / exact)[30:], axis=0)
        assert (ratio > 0.9).all() and (ratio < 1.15).all()  # it errs wide in a short window
        for rho in (-0.5, 0.0, 0.9):
            exact = (L @ (rho**APART / (1 - rho**2)) * L).sum(axis=2)
            ratio = (spread(h, zeros, rho, ones) / exact)[30:]
            assert_allclose(np.median(ratio, axis=0), 1, atol=accuracy if rho else 1e-9)


@pytest.mark.parametrize("taps", [[1, -0.9, 0, 0, 0], [1, -1.2, 0.5, 0, 0], [1, 0, 0, 0, -0.6]])
def test_burg_recovers_an_autoregression_from_its_autocovariances(taps):
    autocovariance = arma_acovf(taps, [1], 5)
    errors = jax.jit(fit_autoregression)(autocovariance[APART[:5, :5]], 1e6)
    assert_allclose(errors.taps, taps, atol=1e-9)
    assert_allclose(
        [errors.variance, errors.persistence],
        [autocovariance[0], autocovariance[1] / autocovariance[0]],
        atol=1e-9,
    )
    shocks = np.random.default_rng(0).normal(size=1000)
    start = np.append(np.sqrt(autocovariance[0]), np.ones(999))
    coloured = jax.jit(Autoregression.colour)(errors, shocks)
    assert_allclose(coloured, lfilter([1], taps, shocks * start), atol=1e-8)
    assert_allclose(jax.jit(Autoregression.whiten)(errors, coloured), shocks, atol=1e-9)
