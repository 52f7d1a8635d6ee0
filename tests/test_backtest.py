import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxtvp as tvp

HALF_LIVES = [*(6 * 2 ** (np.arange(13) / 2)), np.inf]


def exponential_forecasts(y, X, half_life):
    """By the textbook recursion; y may have a column for each series."""
    S, v, forecasts = 0, 0, np.full(y.shape, np.nan)
    for t, x in enumerate(X):
        if t > 2 * len(x):
            forecasts[t] = x @ np.linalg.solve(S, v)
        S, v = (
            0.5 ** (1 / half_life) * old + np.multiply.outer(x, new)
            for old, new in ((S, x), (v, y[t]))
        )
    return forecasts


def test_the_default_weighs_half_lives_by_their_errors_so_far(frame):
    y, X = dense.sample(200, 2)
    each = np.array([exponential_forecasts(y, X, half_life) for half_life in HALF_LIVES])[:, 5:]
    past = np.cumsum((y[5:] - each) ** 2, axis=1)[:, :-1]
    weights = np.c_[np.ones(14), past ** (-0.05 * np.arange(1, 195))]
    bt = tvp.backtest("y ~ x", data=frame[::-1])
    assert bt.forecast[:5].isna().all() and bt.forecast.index.equals(frame.index)
    assert_allclose(bt.forecast[5:], (weights * each).sum(axis=0) / weights.sum(axis=0), atol=1e-10)
    assert_allclose(bt.forecast, (bt.params * X).sum(axis=1, skipna=False), atol=1e-10)
    assert_allclose(bt.error, frame["y"] - bt.forecast)


@pytest.mark.parametrize("kernel", ["uniform", "exponential"])
def test_a_fixed_rule_is_the_one_sided_fit_a_row_later(frame, kernel):
    options = {"data": frame, "window": 30, "kernel": kernel, "min_rows": 10}
    expected = tvp.fit("y ~ x", side="past", **options).params.shift()
    assert_allclose(tvp.backtest("y ~ x", **options).params, expected, atol=1e-10)


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(
    row=st.integers(6, 199),
    value=st.sampled_from([np.nan, 0, -1e9]),
    fixed=st.booleans(),
    cut=st.booleans(),
)
def test_no_later_row_moves_a_forecast(row, value, fixed, cut):
    y, X = dense.sample(200, 2)
    options = {"window": 30, "kernel": "uniform"} if fixed else {}
    before = tvp.backtest(y, X, **options).forecast
    y[row:], X[row + 1 :, 1] = value, value
    end = row + 1 if cut else 200
    after = tvp.backtest(y[:end], X[:end], **options).forecast
    assert_allclose(after[: row + 1], before[: row + 1], atol=1e-9 * (row < 18), rtol=0)


def test_a_category_that_comes_later_moves_nothing(frame):
    data = frame.assign(g=np.where(np.arange(200) < 120, "b", "a"))
    early, whole = (tvp.backtest("y ~ x + g", data=part) for part in (data[:120], data))
    assert_allclose(whole.forecast[:120], early.forecast, atol=1e-9)
    assert whole.forecast[120:].isna().tolist() == [True] + [False] * 79


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ center(x)",
        "y ~ I(x / x.std())",
        "y ~ lag(x, -1)",
        "y ~ x.rank()",
        "y ~ z.bfill()",
        "y ~ x.rolling(3, center=True).mean()",
        "scale(y) ~ x",
        "y ~ bs(x, df=4)",
        "y ~ C(x > x.median())",
    ],
)
def test_a_term_that_sees_the_future_is_refused(frame, formula):
    with pytest.raises(ValueError, match="sees the future"):
        tvp.backtest(formula, data=frame.assign(z=frame["x"].mask(np.arange(200) == 77)))


def test_terms_that_look_back_are_taken(frame):
    for formula in (
        "y ~ I(x - x.expanding().mean())",
        "y ~ lag(y).ewm(5).mean()",
        "y ~ C(x > 0)",
        "I(y - x) ~ x",
    ):
        assert tvp.backtest(formula, data=frame).forecast[20:].notna().all()
    for formula in ("y ~ y.rolling(3).mean()", "I(y - x) ~ y.diff()", "y ~ lag(y, 0)"):
        with pytest.raises(ValueError, match="row that is to be forecast"):
            tvp.backtest(formula, data=frame)


def test_tables_equal_separate_backtests(frame):
    Y = pd.DataFrame({f"s{i}": dense.sample(200, 2, i)[0] for i in range(6)}, frame.index)
    Y.iloc[:30, 1] = np.nan
    X = frame[["x"]].assign(one=1.0)
    long = Y.stack().dropna().rename_axis(["date", "id"]).rename("y").reset_index("id").join(X)
    for bt in (tvp.backtest(Y, X), tvp.backtest("y ~ x + one - 1", data=long, by="id")):
        for name in ("s1", "s5"):
            alone = tvp.backtest(Y[name], X)
            assert_allclose(bt.error[name], alone.error, atol=1e-10)
            assert_allclose(bt.params[name], alone.params, atol=1e-10)
            assert_allclose(bt.compare().loc[name], alone.compare(), atol=1e-8)
        assert "of 6" in bt.summary() and bt.to_frame()["series"].nunique() == 6


def test_the_comparison(frame):
    y, X = dense.sample(200, 2)
    bt = tvp.backtest("y ~ x", data=frame)
    table, figure = bt.compare().loc["y"], bt.plot()
    for line, (rival, h) in zip(
        figure.axes[0].lines, {"expanding": 2, "rolling 60": 0.3}.items(), strict=False
    ):
        theirs = dense.residuals(y, X, h, kernel="uniform", side="past", leave_out=0)[60:] ** 2
        saved = theirs - bt.error.to_numpy()[60:] ** 2
        test = sm.OLS(saved, np.ones(140)).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
        gain = saved.sum() / theirs.sum()
        assert_allclose(
            table.loc[rival, ["gain", "statistic", "pvalue"]], [gain, *test.tvalues, *test.pvalues]
        )
        assert_allclose(line.get_ydata()[-1], 100 * gain)
        assert f"{gain:.2%}" in bt.summary() and f"{test.pvalues[0]:.3f}" in bt.summary()
    plt.close(figure)


def test_one_half_life_takes_over_where_it_is_far_the_best():
    rng = np.random.default_rng(0)
    x = 50 + rng.normal(size=1000).cumsum()
    y, X = x + rng.normal(size=1000).cumsum(), np.c_[np.ones(1000), x]
    losses = [np.mean((y - exponential_forecasts(y, X, each))[500:] ** 2) for each in HALF_LIVES]
    assert np.median(losses) > 3 * min(losses)
    assert np.mean(tvp.backtest(y, X).error[500:] ** 2) < 1.05 * min(losses)


@pytest.mark.parametrize("factors", [["Mkt-RF"], ["Mkt-RF", "SMB", "HML"]])
def test_it_beats_tuned_exponential_weights_on_frenchs_portfolios(french_data, factors):
    known = tvp.read_french(french_data / "F-F_Research_Data_Factors.CSV").loc["1952":]
    Y = (
        tvp.read_french(french_data / "25_Portfolios_5x5.CSV")
        .loc["1952":]
        .sub(known["RF"], axis=0)
        .to_numpy()
    )
    X, half = np.c_[np.ones(len(Y)), known[factors]], len(Y) // 2
    losses = np.array([(Y - exponential_forecasts(Y, X, each)) ** 2 for each in HALF_LIVES])
    tuned = losses[losses[:, 60:half].mean(axis=1).argmin(axis=0), half:, range(25)].mean(axis=1)
    assert ((tvp.backtest(Y, X).error[half:] ** 2).mean() / tuned).mean() < 0.99


def test_bad_input(frame):
    with pytest.raises(ValueError, match="needs window="):
        tvp.backtest("y ~ x", data=frame, kernel="uniform")
    with pytest.raises(ValueError, match="no forecast"):
        tvp.backtest("y ~ x", data=frame[:4])
    with pytest.raises(ValueError, match="collinear"):
        tvp.backtest("y ~ x + I(2 * x)", data=frame)


def test_row_weights_and_gaps_count_in_the_errors_that_weigh_the_half_lives():
    y, X = dense.sample(200, 2)
    y += 3 * np.sin(np.arange(200) / 10) * X[:, 1]
    w = np.random.default_rng(1).uniform(0.2, 5, 200) * (np.arange(200) % 17 != 16)
    root = np.sqrt(w + 1e-30)
    each = [exponential_forecasts(y * root, X * root[:, None], life) / root for life in HALF_LIVES]
    each = np.array(each)[:, 5:]
    past, count = np.cumsum(w[5:] * (y[5:] - each) ** 2, axis=1), np.cumsum(w[5:] > 0)
    weights = np.c_[np.ones(14), (past ** (-0.05 * count))[:, :-1]]
    forecast = tvp.backtest(np.where(w > 0, y, np.nan), X, weights=w).forecast
    assert_allclose(forecast[5:], (weights * each).sum(axis=0) / weights.sum(axis=0), atol=1e-9)
