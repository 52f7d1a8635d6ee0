"""`ridge=` in fit, fit_many and backtest."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp._cli import main


def collinear(T=100, seed=0):
    y, X = dense.sample(T, 2, seed)
    return y, np.c_[X, 3 * X[:, 1], 0 * y]


def test_fit_is_the_dense_ridge_and_says_what_it_cannot_infer():
    y, X = collinear()
    res, expected = tvp.fit(y, X, h=0.2, ridge=5), dense.ridge(y, X, 0.2, 5)
    assert_allclose(res.params, expected, atol=1e-10)
    weights = dense.KERNELS["epanechnikov"]((np.arange(100) - 50) / 20)
    left, total = (weights @ (y - v) ** 2 for v in (X @ expected[50], np.average(y, 0, weights)))
    assert_allclose(res.rsquared[50], 1 - left / total)
    assert np.isfinite(res.bands(method="sandwich")).all()
    with pytest.warns(UserWarning, match="a model that has no ridge"):
        assert "size in rows is 5" in res.summary() and np.isnan(res.bands()).all()
    with pytest.raises(ValueError, match="a model that has no ridge"):
        tvp.fit(y, X, h="each", ridge=5)
    assert np.isfinite(tvp.fit(y, X[:, :2], h=0.2, ridge=5).bands()).all()


def test_auto_shrinks_noise_more_than_signal_in_each_series():
    rng = np.random.default_rng(0)
    X, noise = np.c_[np.ones(120), rng.normal(size=(120, 6))], rng.normal(size=120)
    Y = np.c_[noise, noise + 3 * X.sum(axis=1), np.append(noise[1:], np.nan)]
    with pytest.warns(UserWarning, match="missing values"):
        fits = list(tvp.fit_many(Y, X, h=0.2, ridge="auto").values())
    assert fits[0].ridge > 50 and fits[1].ridge < 1
    assert tvp.fit(noise, X, h=0.2, ridge="auto").ridge == fits[0].ridge
    for y, res in zip(Y.T, fits, strict=True):
        assert_allclose(res.params, dense.ridge(y, X, 0.2, res.ridge), atol=1e-10)


@pytest.mark.parametrize("kernel", ["epanechnikov", "exponential"])
def test_a_backtest_forecasts_with_the_ridge_of_the_row_before(kernel):
    y, X = collinear()
    found = tvp.backtest(y, X, window=20, kernel=kernel, ridge=5).forecast
    params = dense.ridge(y, X, 0.2, 5, kernel, side="past")
    assert_allclose(found[10:], (X[1:] * params[:-1]).sum(axis=1)[9:])


def test_a_backtest_averages_ridges_by_earlier_errors_alone():
    rng = np.random.default_rng(0)
    X, y = np.c_[np.ones(100), rng.normal(size=(100, 3))], rng.normal(size=100)
    auto, light = (tvp.backtest(y, X, window=12, ridge=each).forecast for each in ("auto", 0.3))
    assert ((auto - y)[30:] ** 2).mean() < 0.8 * ((light - y)[30:] ** 2).mean()
    y[70:], X[71:, 1] = 1e6, 1e6
    assert_allclose(tvp.backtest(y, X, window=12, ridge="auto").forecast[:71], auto[:71])


def test_a_features_first_large_value_gives_no_wild_forecast(x64):
    y, X = dense.sample(100, 2)
    X = np.c_[X, np.select([np.arange(100) == 50, np.arange(100) == 55], [1e-4, 1.0])]
    for errors in (
        core.forecast(y, X, 0.2, ridge=1.0).resid,
        y - tvp.backtest(y, X, window=20, ridge=1).forecast,
    ):
        assert abs(errors[55]) < 5


@pytest.mark.slow
def test_256_coefficients_may_outnumber_the_rows():
    y, X = dense.sample(100, 257)
    expected = dense.ridge(y, X[:, :256], 0.5, 10, side="past", dates=[98])[0]
    assert_allclose(tvp.fit(y, X[:, :256], h=0.5, side="past", ridge=10).params.iloc[98], expected)
    assert_allclose(
        tvp.backtest(y, X[:, :256], window=50, ridge=10).forecast[99], X[99, :256] @ expected
    )
    with pytest.raises(ValueError, match="257 coefficients are past the limit"):
        tvp.fit(y, X, h=0.5, ridge=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ridge": -1}, "ridge must be 'auto', or"),
        ({"ridge": "cv"}, "ridge must be 'auto', or"),
        ({"ridge": 1, "constant": "x"}, "does not go with constant="),
        ({"ridge": 1, "along": "x"}, "does not go with along="),
        ({"ridge": 1, "window": "400D"}, "calendar time"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x", data=frame, **options)


def test_the_command_line(tmp_path, capsys):
    y, X = collinear()
    pd.DataFrame({"y": y, "a": X[:, 1], "b": X[:, 2]}).to_csv(
        path := tmp_path / "d.csv", index=False
    )
    main(["fit", str(path), "y ~ a + b", "--h", "0.2", "--ridge", "auto"])
    assert "shrunk by a ridge" in capsys.readouterr().out
