import dense
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp import core

pytestmark = pytest.mark.usefixtures("x64")


def assert_beats_the_grids(y, X, gamma):
    def loss(c):
        return float(core.cv_loss(y, X, c * len(y) ** gamma))

    tuned = core.tune_scale(y, X, gamma)
    assert tuned.converged and tuned.at_bound == (tuned.c in (0.5, 1.5))
    assert_allclose(tuned.loss, loss(float(tuned.c)), rtol=1e-12)
    assert tuned.loss <= min(map(loss, np.linspace(0.5, 1.5, 21))) * (1 + 1e-12)
    assert tuned.loss <= min(map(loss, np.linspace(0.5, 1.5, 1000))) * 1.0002


@pytest.mark.parametrize("gamma", [-0.33, -0.5])
@pytest.mark.parametrize("series", ["VmG", "G", "V"])
@pytest.mark.slow
def test_capm(capm, series, gamma):
    assert_beats_the_grids(capm[series].to_numpy(), np.c_[np.ones(816), capm["mkt"]], gamma)


@pytest.mark.parametrize("seed", range(10))
def test_simulated(seed):
    assert_beats_the_grids(*dense.sample(100, 2, seed), [-0.33, -0.5][seed % 2])


def test_c_is_differentiable_in_the_data():
    def scale(y, X):
        return core.tune_scale(y, X, -0.33).c

    gradient, slopes = jax.jit(jax.grad(scale, (0, 1))), []
    for seed in range(6):
        (y, X), (dy, dX) = dense.sample(100, 2, seed), dense.sample(100, 2, 99)
        slopes.append(
            (scale(y + 1e-6 * dy, X + 1e-6 * dX) - scale(y - 1e-6 * dy, X - 1e-6 * dX)) / 2e-6
        )
        by_y, by_X = gradient(y, X)
        assert_allclose(by_y @ dy + (by_X * dX).sum(), slopes[-1], rtol=1e-6, atol=1e-8)
    assert np.count_nonzero(slopes) >= 2


def test_fit_reports_the_tuning():
    y, X = dense.sample(100, 2)
    res = tvp.fit(y, X, gamma=-0.33, c="gradient")
    assert_allclose(res.bandwidth.c, core.tune_scale(y, X, -0.33).c, rtol=1e-9)
    assert res.selection.converged and res.selection.c_curve.idxmin() == res.bandwidth.c
    bounded = tvp.fit(y, X, gamma=-0.33, c=tvp.Gradient(bounds=(4, 5)))
    assert bounded.bandwidth.c == 4 and bounded.selection.at_edge
