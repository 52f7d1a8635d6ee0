"""Windows in rows, exponential weights, and what a result says of each window."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.regression.rolling import RollingOLS

import jaxtvp as tvp

ROLLING = {"kernel": "uniform", "side": "past"}
masking = pytest.mark.filterwarnings("ignore:.*missing values")


@masking
@pytest.mark.parametrize("columns", ["intercept", "none", "dummies"])
@pytest.mark.parametrize("gaps", [[], [70, 150, 151]])
def test_rolling_ols(columns, gaps):
    y, X = dense.sample(200, 2)
    odd = np.arange(200) % 2
    X = {"intercept": X, "none": X + np.c_[odd, odd], "dummies": np.c_[odd, 1 - odd]}[columns]
    y[gaps] = np.nan
    for n in (7, 29, 60):
        ours, theirs = (
            tvp.fit(y, X, window=n, min_rows=n, **ROLLING),
            RollingOLS(y, X, n, min_nobs=n).fit(),
        )
        assert_allclose(ours.params, theirs.params, atol=1e-10)
        assert_allclose(ours.rsquared, theirs.rsquared, atol=1e-10)
        assert_array_equal(ours.bse.isna(), ours.params.isna())
        assert_array_equal(ours.resid.isna(), ~ours.valid)
        assert ours.bandwidth.window == n


@pytest.mark.parametrize("kernel", ["epanechnikov", "uniform"])
def test_a_window_holds_exactly_its_rows_at_any_length(kernel):
    for T, n in np.random.default_rng(0).integers([100, 2], [256, 45], (40, 2)):
        y = (np.arange(T) == 50).astype(float)
        res = tvp.fit(y, np.ones(T), window=n, kernel=kernel, side="past")
        assert_array_equal(np.flatnonzero(res.params), np.arange(50, 50 + n))


def test_an_exact_window_has_no_standard_error(frame):
    res = tvp.fit("y ~ x", data=frame, window=40, side="past")
    assert res.valid[:3].tolist() == [False, True, True]
    assert res.bse.iloc[:2].isna().all(axis=None) and (res.bse.iloc[2:] > 1e-8).all(axis=None)
    assert res.bands(method="sandwich")[0].iloc[1].isna().all()


def test_a_chosen_bandwidth_allows_for_min_rows():
    y = np.sin(np.arange(200) / 4)
    assert tvp.fit(y, np.ones(200), gamma="cv").bandwidth.window < 10
    assert tvp.fit(y, np.ones(200), gamma="cv", min_rows=50).valid.mean() > 0.5


@pytest.mark.parametrize("side", ["both", "past"])
def test_exponential_half_life(side):
    y, X = dense.sample(500, 2)
    for half_life in (2.5, 40):
        res = tvp.fit(y, X, window=half_life, kernel="exponential", side=side)
        options = {"kernel": "exponential", "side": side}
        assert_allclose(res.params, dense.estimate(y, X, half_life / 500, **options), atol=1e-9)
        assert_allclose(
            res.bse[2:], dense.standard_errors(y, X, half_life / 500, **options)[2:], atol=1e-9
        )


def test_exponential_mean_is_pandas_ewm():
    y = pd.Series(dense.sample(500, 2)[0])
    res = tvp.fit(y, np.ones(500), window=12, kernel="exponential", side="past")
    assert_allclose(res.params.iloc[:, 0], y.ewm(halflife=12).mean(), atol=1e-11)


@pytest.mark.slow
def test_decay_through_weights_is_the_exponential_kernel():
    y, X = dense.sample(8000, 2)
    weights = 2.0 ** (np.arange(-7999, 1) / 10)
    decayed = tvp.fit(y, X, h=2, weights=weights, **ROLLING)
    kernel = tvp.fit(y, X, window=10, kernel="exponential", side="past")
    assert_allclose(decayed.params, kernel.params, atol=1e-8)
    assert_allclose(decayed.bse, kernel.bse, atol=1e-8)


@pytest.mark.parametrize("by_weights", [False, True])
def test_the_band_holds_under_steep_decay(by_weights):
    options = {"window": 5, "kernel": "exponential", "side": "past"}
    if by_weights:
        options = {"h": 2, "weights": 2.0 ** (np.arange(250) / 5), **ROLLING}
    errors, radii = [], []
    for seed in range(20):
        y, X, truth = dense.persistent(250, "walk", 0.5, seed)
        res = tvp.fit(y, X, **options)
        errors.append(abs(res.params - truth)[20:])
        radii.append((res.bands()[1] - res.params)[20:])
    assert np.less(errors, radii).mean() > 0.93
    assert np.mean(radii) < 1.25 * np.quantile(errors, 0.95)


def test_weights_too_light_to_square_give_nan_and_a_warning():
    y, X = dense.sample(1000, 2)
    with pytest.warns(UserWarning, match="kernel='exponential'"):
        res = tvp.fit(y, X, h=2, weights=2.0 ** np.arange(-999.0, 1), **ROLLING)
    assert res.bse[:20].isna().all(axis=None) and (res.bse[100:] > 0).all(axis=None)
    assert not (res.bse == 0).any(axis=None)


def test_weights_that_float32_rounds_to_zero_leave_no_wrong_estimate():
    options = {"window": 40, "weights": 2.0 ** np.arange(-199.0, 1), **ROLLING}
    with pytest.warns(UserWarning):
        short = tvp.fit(*dense.sample(200, 2), dtype="float32", **options)
    assert short.valid[110:].all()
    assert_allclose(
        short.params[short.valid],
        tvp.fit(*dense.sample(200, 2), **options).params[short.valid],
        atol=1e-3,
    )


@pytest.mark.parametrize("degree", [0, 1])
def test_rsquared_is_that_of_each_weighted_regression(degree):
    y, X = dense.sample(200, 2)
    weights = np.linspace(1, 3, 200)
    res = tvp.fit(y + 1e6, X, h=0.2, weights=weights, degree=degree)
    for t in (0, 77, 199):
        u = (np.arange(200) - t) / 40
        w, Z = (
            weights * dense.KERNELS["epanechnikov"](u),
            np.hstack([X, X * u[:, None]][: degree + 1]),
        )
        left = np.linalg.lstsq(Z * w[:, None] ** 0.5, y * w**0.5)[1][0]
        assert_allclose(res.rsquared[t], 1 - left / (w @ (y - w @ y / w.sum()) ** 2), atol=1e-8)


def test_cov_params(frame):
    res = tvp.fit("y ~ x", data=frame, h=0.2)
    covariance = res.cov_params()
    assert_allclose(covariance, dense.covariance(*dense.sample(200, 2), 0.2).reshape(400, 2))
    assert_allclose(covariance.loc[frame.index[9]].loc["x", "x"], res.bse["x"].iloc[9] ** 2)


@masking
def test_contrast(frame):
    res = tvp.fit("y ~ x + lag(x, 2)", data=frame, h=0.2)
    covariance = res.cov_params().to_numpy().reshape(200, 3, 3)
    for text, c, added in [
        ("x + lag(x,2)", [0, 1, 1], 0),
        ("(Intercept - `lag(x, 2)`) / 2 - 1", [0.5, 0, -0.5], -1),
        ({"x": -3}, [0, -3, 0], 0),
        ([1, 2, 3], [1, 2, 3], 0),
    ]:
        table = res.contrast(text, 0.9, "sandwich")
        assert_allclose(table["estimate"], res.params @ c + added)
        assert_allclose(
            table["upper"] - table["estimate"], 1.644853627 * (covariance @ c @ c) ** 0.5
        )
    assert_allclose(res.contrast("-2 * x")["lower"], -2 * res.bands()[1]["x"], atol=1e-8)
    for bad in ("x @ x", "z", "x +", "x - x", [1, 2], {"z": 1}, {"x": "a"}, ["x"] * 3, "x / 0"):
        with pytest.raises(ValueError, match=r"contrast|coefficient"):
            res.contrast(bad)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 10, "h": 0.1}, "either window"),
        ({"window": 10, "gamma": "cv"}, "either window"),
        ({"window": 0}, "number of rows"),
        ({"window": "1Y"}, "number of rows"),
        ({"min_rows": 2.5}, "min_rows must be"),
        ({"window": 20, "min_rows": 21, "side": "past"}, "fullest has 20"),
        ({"gamma": "cv", "min_rows": 500}, "min_rows=500"),
    ],
    ids=str,
)
def test_bad_options(frame, options, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x", data=frame, **options)
