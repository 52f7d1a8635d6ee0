import math

import numpy as np
import pytest
from pytest import approx

from jaxtvp import theory


def test_the_papers_examples():
    assert theory.admissible_rates(1) == approx((-1, -1 / 3))
    assert theory.admissible_rates(0.5) == (-1, -0.5)
    assert theory.admissible_rates(0.4, "b") == approx((-1, -0.2))
    assert theory.admissible_rates(0.7, "b") == (-1, 0)
    assert theory.admissible_rates(math.inf) == (-1, 0)
    assert theory.admissible_smoothness(-0.5, "b") == (0.25, math.inf)
    assert theory.absorbed_break(800, 800**-0.5) == approx(800**-0.25)


@pytest.mark.parametrize("kind", ["a", "b"])
def test_rates_and_smoothness_are_inverse(kind):
    rng = np.random.default_rng(0)
    for alpha, gamma in zip(rng.exponential(size=200), -rng.random(200), strict=True):
        rate_fits = gamma < theory.admissible_rates(alpha, kind)[1]
        assert rate_fits == (alpha > theory.admissible_smoothness(gamma, kind)[0])


def simulated_errors(rng, T, half_width, scale, noise, mixing):
    """Squared errors of least squares on a window, whose first regressor is a constant."""
    shape = (4000, 2 * half_width + 1, len(mixing))
    X = rng.normal(size=shape)
    X[..., 0] = 1
    X = X @ mixing
    path = scale * rng.normal(size=shape).cumsum(axis=1) / math.sqrt(T)
    y = (X * path).sum(axis=2, keepdims=True) + noise * rng.normal(size=(*shape[:2], 1))
    estimate = np.linalg.solve(X.mT @ X, X.mT @ y)[..., 0]
    return ((estimate - path[:, half_width]) ** 2).sum(axis=1)


@pytest.mark.parametrize("mixing", [np.eye(1), np.array([[1, 0.5], [0, 2]])], ids=["level", "p=2"])
def test_random_walk_mse_and_bandwidth_against_simulation(mixing):
    rng, T = np.random.default_rng(0), 10_000
    model = {"scale": 2.0, "noise": 1.5, "moments": mixing.T @ mixing}
    best = round(T * theory.random_walk_bandwidth(T, **model))
    simulated = []
    for half_width in (best // 2, best, 2 * best):
        errors = simulated_errors(rng, T, half_width, 2.0, 1.5, mixing)
        simulated.append(errors.mean())
        assert theory.random_walk_mse(T, half_width / T, **model) == approx(
            errors.mean(), abs=3 * errors.std() / math.sqrt(len(errors))
        )
    assert np.argmin(simulated) == 1


def test_best_bandwidth_of_the_local_level_model():
    assert theory.random_walk_bandwidth(400, scale=2, noise=3) == approx(math.sqrt(27 / 4) / 20)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.admissible_rates(0), "alpha"),
        (lambda: theory.admissible_rates(math.nan), "alpha"),
        (lambda: theory.admissible_rates(1, "c"), "kind"),
        (lambda: theory.admissible_smoothness(0.33), "gamma"),
        (lambda: theory.absorbed_break(100, -0.5), "h must"),
        (lambda: theory.random_walk_bandwidth(100, scale=0), "scale"),
        (lambda: theory.random_walk_mse(100, 0.1, moments=[1, 2]), "moments"),
        (lambda: theory.random_walk_mse(100, 0.1, moments=[[1, 2], [2, 1]]), "moments"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
