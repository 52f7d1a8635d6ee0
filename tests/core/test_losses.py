"""`core.estimate` under other losses."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp import core

Y, X = dense.sample(120, 2)
EVENTS = 1.0 * (Y + 2 * np.random.default_rng(0).normal(size=120) > np.median(Y))


def huber(y, f):
    return jnp.where(abs(y - f) < 1, (y - f) ** 2 / 2, abs(y - f) - 0.5)


def test_a_family_is_that_of_fit_and_has_the_fixed_points_gradient(x64):
    y = np.where(np.arange(120) == 7, np.nan, EVENTS)
    found = core.estimate(y, X, 0.3, loss="logit")
    with pytest.warns(UserWarning, match="missing"):
        res = tvp.fit(y, X, h=0.3, family="logit")
    assert_allclose(found.params, res.params, atol=1e-6)
    assert_allclose([found.fitted, found.resid], [res.fittedvalues, res.resid], atol=1e-6)

    def total(X, h):
        return jnp.sin(core.estimate(y, X, h, loss="logit").params).sum()

    move, (by_x, by_h) = (
        np.random.default_rng(1).normal(size=X.shape),
        jax.grad(total, (0, 1))(X, 0.31),
    )
    up, down = (total(X + step * move, 0.31 + step / 10) for step in (1e-4, -1e-4))
    assert_allclose((by_x * move).sum() + by_h / 10, (up - down) / 2e-4, rtol=1e-4)
    assert not core.estimate(2 * y, X, 0.3, loss="logit").valid.any()


def test_a_callers_loss_with_infinite_windows_is_its_minimum(x64):
    y = np.where(np.arange(120) % 30, Y, 50)
    params = core.estimate(y, X, np.full(2, np.inf), loss=huber).params[0]
    assert_allclose(X.T @ np.clip(y - X @ params, -1, 1), 0, atol=1e-6)


@pytest.mark.slow
def test_panels_many_responses_and_float32(x64):
    counts = np.random.default_rng(0).poisson(np.exp(X[:, 1:] / 3), (120, 3)) * 1.0
    flat, rows = np.full(2, np.inf), X[:, None].repeat(3, axis=1)
    pooled = sm.GLM(counts.ravel(), rows.reshape(-1, 2), sm.families.Poisson()).fit()
    assert_allclose(
        core.estimate(counts, rows, flat, loss="poisson").params[0], pooled.params, 1e-6
    )
    each = core.estimate(counts.astype("f4"), X.astype("f4"), 0.3, loss="poisson").params
    assert each.dtype == "f4"
    assert_allclose(
        each[..., 1], tvp.fit(counts[:, 1], X, h=0.3, family="poisson").params, atol=2e-3
    )
    with pytest.raises(ValueError, match="Unknown loss"):
        core.estimate(Y, X, 0.3, loss="gamma")
