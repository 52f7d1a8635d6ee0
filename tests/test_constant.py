"""Coefficients that do not vary."""

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp.sklearn import TVPRegressor


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_profile_least_squares_and_its_sandwich():
    y, X = dense.sample(200, 3)
    X[:, 1] += 2
    X[40, 2] = y[90] = np.nan
    weights = np.linspace(1, 2, 200)
    res = tvp.fit(y, X, h=0.15, constant=[0, 2], weights=weights)

    weights[[40, 90]] = 0
    y, (Z, x) = np.nan_to_num(y), (np.nan_to_num(X[:, [0, 2]]), X[:, 1:2])
    L = dense.operator(y, x, 0.15, weights=weights)[:, 0]
    rest = np.eye(200) - x * L
    left = rest @ Z
    A = np.linalg.solve(left.T * weights @ left, left.T * weights @ rest)
    maps = np.stack(np.broadcast_arrays(A[0], L - L @ Z @ A, A[1]), axis=1)
    assert_allclose(res.params, maps @ y, atol=1e-10)
    assert_allclose(res.fittedvalues, (X * (maps @ y)).sum(axis=1), atol=1e-10)
    scores = maps * res.resid.fillna(0).to_numpy()
    assert_allclose(res.cov_params(), (scores @ scores.swapaxes(1, 2)).reshape(600, 3), atol=1e-10)
    c = np.array([1.0, 2, -1])
    table = res.contrast(c, method="sandwich")
    assert_allclose(
        table["upper"] - table["estimate"], 1.959963985 * np.linalg.norm(c @ scores, axis=1)
    )


def test_one_window_over_all_rows_is_least_squares():
    y, X = dense.sample(200, 3)
    res, ols = (
        tvp.fit(y, X, h=2, kernel="uniform", constant=[0, 2]),
        sm.OLS(y, X).fit(cov_type="HC0"),
    )
    assert_allclose([res.params.iloc[5], res.bse.iloc[5]], [ols.params, ols.bse])
    assert_allclose(res.rsquared, ols.rsquared)
    lower, upper = res.bands(method="hac", lags=3)
    hac = sm.OLS(y, X).fit(cov_type="HAC", cov_kwds={"maxlags": 3}).conf_int()
    assert_allclose([lower.iloc[5, [0, 2]], upper.iloc[5, [0, 2]]], hac[[0, 2]].T)


def seasonal(seed, slope):
    rng = np.random.default_rng(seed)
    quarter, x = np.arange(200) % 4, rng.normal(size=200)
    y = 5.0 * quarter + slope * x + 0.3 * rng.normal(size=200)
    return pd.DataFrame({"y": y, "x": x, "q": quarter})


def test_selection_bands_and_test_allow_for_seasonal_dummies():
    data = seasonal(0, slope := np.sin(np.arange(200) / 15))
    res = tvp.fit("y ~ C(q) + x", data=data, constant="C(q)", gamma="cv")
    known = tvp.fit("I(y - 5 * q) ~ x", data=data, gamma="cv")
    assert_allclose(res.bandwidth.h, known.bandwidth.h, rtol=0.11)
    dummies = ["C(q)[T.1]", "C(q)[T.2]", "C(q)[T.3]"]
    assert (res.params[dummies].nunique() == 1).all()
    lower, upper = res.bands()
    assert (lower[dummies] < [5, 10, 15]).all(axis=None) and (upper[dummies] > [5, 10, 15]).all(
        axis=None
    )
    assert ((upper - lower)[dummies] < 0.4).all(axis=None)
    assert ((lower["x"] < slope) & (slope < upper["x"])).mean() > 0.9
    pvalues = res.test_constancy().by_coefficient["pvalue"]
    assert pvalues["x"] < 0.01 and pvalues[dummies].isna().all()
    assert "Constant coefficients" in res.summary()
    still = tvp.fit("y ~ C(q) + x", data=seasonal(0, 1.0), constant="C(q)", h=0.2)
    assert still.test_constancy().pvalue > 0.05


@pytest.mark.parametrize("rho", [0, 0.5])
def test_coverage_beside_a_walk(rho):
    held = []
    for seed in range(100):
        y, X, truth = dense.persistent(250, "walk", rho, seed)
        lower, upper = tvp.fit(y - truth[:, 0], X, h=0.12, constant=0).bands()
        held.append(lower.iloc[0, 0] < 0 < upper.iloc[0, 0])
    assert np.mean(held) >= 0.92


def test_many_series_and_the_regressor():
    y, X = dense.sample(200, 2)
    Y = np.c_[y, y[::-1]]
    for own, res in zip(Y.T, tvp.fit_many(Y, X, constant=0, gamma="cv").values(), strict=True):
        alone = tvp.fit(own, X, constant=0, gamma="cv")
        assert_allclose([res.params, res.bse], [alone.params, alone.bse])
    with pytest.warns(UserWarning, match="later rows"):
        last = tvp.fit(y, X, constant=0, window=50, side="past").params.iloc[-1]
    model = TVPRegressor(window=50, constant="Intercept", min_rows=20).fit(X[:, 1:], y)
    assert_allclose([model.intercept_, *model.coef_], last)


@pytest.mark.parametrize(
    ("constant", "message"),
    [
        ("z", "Unknown coefficient 'z'"),
        (2, "Unknown coefficient 2"),
        (True, "Unknown"),
        (["Intercept", "x"], "every"),
    ],
)
def test_bad_names(frame, constant, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x", data=frame, h=0.2, constant=constant)
    with pytest.raises(ValueError, match=message):
        TVPRegressor(h=0.2, constant=constant).fit(frame[["x"]], frame["y"])
