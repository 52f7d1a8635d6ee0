"""Predictive regressions: `horizon` in fits and backtests, and a user's own rivals."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import jaxtvp as tvp
from jaxtvp._fitting.predictive.loadings import Residuals, moving_loadings


def predictive(seed=0, T=250, horizon=6, rho=0.98, correlation=-0.95):
    """y adds up the next returns, which x does not predict."""
    shocks, own = np.random.default_rng(seed).normal(size=(2, 200 + T + horizon))
    returns = pd.Series(correlation * shocks + np.sqrt(1 - correlation**2) * own)
    y, x = returns.rolling(horizon).sum().shift(-horizon), lfilter([1], [1, -rho], shocks)
    return pd.DataFrame({"y": y, "x": x})[200 : 200 + T].reset_index(drop=True)


def arrays(df):
    return df["y"].to_numpy(), np.c_[np.ones(len(df)), df["x"]]


def words(summary):
    return " ".join(summary.split())


@pytest.mark.parametrize("horizon", [1, 6])
def test_the_bias_from_feedback_is_removed(horizon):
    samples = [arrays(predictive(seed, horizon=horizon)) for seed in range(40)]
    plain, ours = (
        np.mean([tvp.fit(*each, h=0.1, horizon=n).params.iloc[:, 1].mean() for each in samples])
        for n in (None, horizon)
    )
    assert plain > 0.08 * horizon and abs(ours) < plain / 5


def test_a_constant_slope_gets_stambaughs_correction_and_its_error():
    """The closed form is for a predictor well short of a unit root."""
    y, X = arrays(predictive(T=1000, horizon=1, rho=0.8))
    ols, ar = sm.OLS(y, X).fit(), sm.OLS(X[1:, 1], X[:-1]).fit()
    bias = 0.95 * (1 + 3 * ar.params[1]) / len(y)
    res = tvp.fit(y, X, h=1e3, horizon=1)
    assert_allclose(ols.params[1] - res.params.iloc[0, 1], bias, rtol=0.2)
    assert_allclose(res.bse.iloc[0], ols.bse, rtol=0.1)


def test_the_band_of_a_constant_slope_is_as_wide_as_the_overlap_makes_it():
    y, X = arrays(predictive(T=1000, rho=0.8))
    sd = np.linalg.norm(np.convolve(np.linalg.pinv(X)[1], np.ones(6)))
    res = tvp.fit(y, X, h=1e3, horizon=6)
    assert_allclose(
        res.bands(method="hac")[1].iloc[0, 1] - res.params.iloc[0, 1], 1.96 * sd, rtol=0.15
    )


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(-50, 50), st.sampled_from([1e-6, 1, 1e5]), st.booleans())
def test_units_do_not_matter(shift, scale, robust):
    y, X = arrays(predictive())
    one, other = (
        tvp.fit(*each, h=0.2, horizon=6, robust=robust)
        for each in ((y, X), (3 * y + shift, X * [1, scale] + [0, shift * scale]))
    )
    for table in ("params", "bse"):
        assert_allclose(
            getattr(other, table).iloc[:, 1] * scale, 3 * getattr(one, table).iloc[:, 1], atol=1e-6
        )


@pytest.mark.filterwarnings("ignore:.*missing values")
@pytest.mark.parametrize("formula", ["x ~ lag(x)", "x.diff() ~ lag(x)", "y ~ t + I(t % 4 == 0)"])
def test_lagged_responses_trends_and_dummies_have_no_feedback(formula):
    df = predictive(horizon=1).assign(t=np.arange(250) ** 1.0)
    plain, ours = (tvp.fit(formula, data=df, date=False, h=0.2, horizon=n) for n in (None, 1))
    assert ours.params.equals(plain.params)


@pytest.mark.filterwarnings("ignore:.*missing values")
@pytest.mark.parametrize("horizon", [1, 2, 3])
def test_a_predictor_may_come_with_its_own_lags(horizon):
    df = predictive(horizon=horizon)
    res = tvp.fit("y ~ x + lag(x) + lag(x, 2)", data=df, h=0.3, horizon=horizon)
    assert abs(res.contrast([0, 1, 1, 1])["estimate"]).max() < 0.1 * horizon
    assert "feedback is removed" in words(res.summary())


def test_results_are_in_terms_of_the_data_as_given():
    df = predictive()
    res = pickle.loads(pickle.dumps(tvp.fit("y ~ x", data=df, h="each", horizon=6)))
    assert_allclose(
        res.fittedvalues, res.params["Intercept"] + res.params["x"] * df["x"], atol=1e-9
    )
    assert_allclose(res.fittedvalues + res.resid, df["y"], atol=1e-9)
    assert_allclose(res.contrast("x")["upper"], res.bands()[1]["x"])
    assert_allclose(res.cov_params().xs("x", level="term")["x"], res.bse["x"] ** 2)
    assert_allclose(res.rsquared.mean(), 1 - res.resid.var() / df["y"].var(), atol=0.1)


def test_many_series_get_what_each_would():
    df = predictive().assign(other=predictive(1)["y"])
    fits = tvp.fit_many(df[["y", "other"]], X := arrays(df)[1], horizon=6, robust=True)
    for name, res in fits.items():
        alone = tvp.fit(df[name], X, horizon=6, robust=True)
        assert_allclose(res.bands(), alone.bands(), atol=1e-8)


def test_selectors_and_bands_allow_for_the_overlap_or_say_that_they_do_not():
    y, X = arrays(predictive(correlation=0))
    chosen = tvp.fit(y, X, horizon=6, gamma="cv", c=1)
    by_hand = tvp.fit(y, X, gamma=tvp.CV(leave_out=5), c=1)
    assert_allclose(chosen.selection.gamma_curve, by_hand.selection.gamma_curve)
    assert tvp.fit(y, X, horizon=6).bandwidth == tvp.fit(y, X, h="mse").bandwidth
    with pytest.raises(ValueError, match="uncorrelated"):
        tvp.fit(y, X, horizon=6, gamma="bootstrap")
    with pytest.warns(UserWarning, match="too narrow for overlapping"):
        chosen.bands(method="sandwich")
    with pytest.warns(UserWarning, match="later rows still move"):
        tvp.fit(*arrays(predictive()), h=0.2, side="past", horizon=6)


def test_the_constancy_test_keeps_its_size():
    samples = [arrays(predictive(seed, horizon=12, rho=0.99)) for seed in range(20)]
    plain, ours = (
        sum(tvp.fit(*each, h=0.2, horizon=n).test_constancy(99).pvalue <= 0.05 for each in samples)
        for n in (None, 12)
    )
    assert ours <= 3 and plain >= 8


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_the_constancy_test_takes_three_rows_of_a_horizon_or_those_that_there_are():
    y, X = predictive(horizon=12)["y"], np.ones(250)
    for observed, tested in ((1, 4), (5, 5)):
        given, by_hand = (y.where(y.index % step == 0) for step in (observed, tested))
        ours, plain = tvp.fit(given, X, h=0.2, horizon=12), tvp.fit(by_hand, X, h=0.2)
        assert ours.test_constancy(99).statistic == plain.test_constancy(99).statistic


def moving(seed, size, correlation, T=500):
    """y adds up 12 returns whose slope on x is a wave. The result is y, X and the slope of y."""
    shocks, own = np.random.default_rng(seed).normal(size=(2, T + 12))
    x, slopes = lfilter([1], [1, -0.95], shocks), size * np.sin(np.arange(T + 12) * 2 * np.pi / T)
    noise = correlation * shocks + np.sqrt(1 - correlation**2) * own
    ahead = np.add.outer(np.arange(T), np.arange(12))
    y = ((slopes * x)[ahead] + noise[ahead + 1]).sum(axis=1)
    return y, np.c_[np.ones(T), x[:T]], slopes[ahead] @ 0.95 ** np.arange(12)


def test_a_slope_that_moves_is_followed_through_the_overlap():
    errors = []
    for y, X, truth in (moving(seed, 0.15, -0.9) for seed in range(4)):
        res = tvp.fit(y, X, horizon=12)
        errors.append(res.params.iloc[:, 1] - truth)
        assert res.test_constancy(99).pvalue <= 0.05
    assert np.mean(np.square(errors)) < truth.var() / 4


def test_the_band_allows_for_movement_that_the_overlap_hides():
    covered = {None: [], 12: []}
    for y, X, truth in (moving(seed, 0.1, 0) for seed in range(10)):
        for horizon, found in covered.items():
            lower, upper = (each.iloc[:, 1] for each in tvp.fit(y, X, h=1, horizon=horizon).bands())
            found.append((lower <= truth) & (truth <= upper))
    assert np.mean(covered[None]) < 0.7 and 0.85 < np.mean(covered[12]) < 0.99


@pytest.mark.parametrize("overlap", [1, 6])
def test_a_walking_loading_is_found_with_about_the_error_that_is_claimed(overlap):
    errors, claimed, sizes = [], [], []
    for rng in map(np.random.default_rng, range(60)):
        x, noise = lfilter(np.ones(overlap), overlap**0.5, rng.normal(size=(2, 1000)))
        walk = 0.04 * rng.normal(size=1000).cumsum()
        both = np.c_[walk * x + noise, x]
        path, variance = moving_loadings(Residuals(both, both), overlap)
        errors.append(np.var(path[1:, 0] - walk))
        claimed.append(variance)
        sizes.append(walk.var())
    assert np.mean(errors) < np.mean(sizes) / 3
    assert 0.55 < np.mean(claimed) / np.mean(errors) < 1  # it leaves out the fastest cosines


def test_a_loading_that_is_constant_is_seldom_taken_to_move():
    draws = lfilter(np.ones(6), 1, np.random.default_rng(0).normal(size=(60, 500, 3)), axis=1)
    assert np.mean([moving_loadings(Residuals(d, d), 6)[0].any() for d in draws]) < 0.15


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_a_fit_warns_of_regressors_that_are_not_yet_known_or_are_the_responses_past():
    df = predictive(correlation=1)
    with pytest.warns(UserWarning, match=r"could not be used to forecast.*lag\(y, 6\)"):
        tvp.fit("y ~ lag(y)", data=df, h=0.3, horizon=6)
    for term in ("x", "lag(y, 6)"):
        with pytest.warns(UserWarning, match="own past is among the regressors"):
            res = tvp.fit(f"y ~ {term}", data=df, h=0.3, horizon=6)
        assert f"regressors ({term})" in words(res.summary())
        assert "No feedback" not in res.summary()


@pytest.mark.parametrize("horizon", [1, 6])
def test_the_summary_names_feedback_and_its_remedy(horizon):
    def summary(df, **options):
        return words(tvp.fit("y ~ x", data=df, h=0.15, **options).summary())

    df = predictive(horizon=horizon)
    assert f"horizon={horizon} removes the bias" in summary(df)
    assert "feedback is removed" in summary(df, horizon=horizon)
    for harmless in ({"correlation": 0}, {"rho": 0.1}):
        assert "foretell" not in summary(predictive(horizon=horizon, **harmless))


def test_the_summary_is_quiet_on_real_series(capm, french_data):
    macro = pd.read_csv(french_data / "usmacro.csv")
    for formula, data in (("VmG ~ mkt", capm), ("V ~ mkt", capm), ("tbi ~ inf + une", macro)):
        assert "horizon" not in tvp.fit(formula, data=data, h=0.1).summary()


@pytest.mark.parametrize("call", [tvp.fit, tvp.fit_many, tvp.backtest])
@pytest.mark.parametrize("horizon", [0, 1.5, True, "6", 63, 10**9])
def test_a_bad_horizon_is_refused(call, horizon):
    with pytest.raises(ValueError, match=r"horizon must be a positive integer|so 62 here"):
        call(*arrays(predictive()), horizon=horizon)


def test_a_backtest_waits_for_each_response():
    y, X = arrays(predictive())
    bt = tvp.backtest(y, X, horizon=6, window=40, kernel="uniform")
    for t in (50, 249):
        known = slice(t - 45, t - 5)
        assert_allclose(bt.forecast[t], X[t] @ np.linalg.lstsq(X[known], y[known])[0])
    table = bt.compare(40)
    assert abs(table["gain"].iloc[1]) < 1e-12 and table["forecasts"].iloc[0] == 250 - 45
    expanding = [X[t] @ np.linalg.lstsq(X[: t - 5], y[: t - 5])[0] for t in range(45, 250)]
    saved = (y[45:] - expanding) ** 2 - bt.error[45:] ** 2
    hac = {"maxlags": 4 + 10, "use_correction": False}
    statistic = sm.OLS(saved, np.ones(205)).fit(cov_type="HAC", cov_kwds=hac).tvalues.item()
    assert_allclose(table["statistic"].iloc[0], statistic)
    assert_allclose(table["pvalue"].iloc[0], 2 * stats.t.sf(abs(statistic), 205 / 15), rtol=0.02)


@pytest.mark.parametrize("robust", [False, True])
def test_no_part_of_the_default_rule_sees_a_response_early(robust):
    y, X = arrays(predictive())
    whole = tvp.backtest(y, X, horizon=6, robust=robust).forecast
    for t in (40, 101, 200):
        other_y, other_X = y + 7.0 * (np.arange(250) > t - 6), X.copy()
        other_X[t + 1 :, 1] *= 50
        changed = tvp.backtest(other_y, other_X, horizon=6, robust=robust).forecast
        assert_allclose(changed[: t + 1], whole[: t + 1], atol=1e-9)
        assert abs(changed[t + 1] - whole[t + 1]) > 1e-6


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_a_backtest_notices_an_overlap_and_refuses_a_recent_lag():
    df = predictive()
    assert "Pass horizon=6" in words(tvp.backtest("y ~ x", data=df).summary())
    assert "leakage" not in tvp.backtest("y ~ x", data=df, horizon=6).summary()
    season = np.sin(np.arange(250) * np.pi / 6) + 0.05 * predictive(horizon=1)["y"]
    for y in (df["x"], season, predictive(horizon=1)["y"]):
        assert "leakage" not in tvp.backtest(y, np.c_[np.ones(250), np.arange(250) % 3]).summary()
    with pytest.raises(ValueError, match="lag"):
        tvp.backtest("y ~ lag(y, 5)", data=df, horizon=6)


def test_rivals_are_lined_up_by_label_and_scored_on_their_own_rows(frame):
    bt, mine = tvp.backtest("y ~ x", data=frame), frame["x"][:99:-1]
    table = bt.compare(rivals={"mine": mine, "same": bt.forecast.to_numpy()}).droplevel(0)
    assert table[:2].equals(bt.compare().droplevel(0)) and table.loc["same", "gain"] == 0
    expected = 100, np.mean(bt.error[100:] ** 2), ((frame["y"] - mine) ** 2).mean()
    assert_allclose(table.loc["mine", ["forecasts", "mse", "rival_mse"]], expected)
    assert "mine" in bt.summary(rivals={"mine": mine})
    line = bt.plot(rivals={"mine": mine}).axes[0].lines[2]
    assert_allclose(line.get_ydata()[-1], 100 * table.loc["mine", "gain"])
    for rivals, message in [
        (mine, "takes a dict"),
        ({"expanding": mine}, "another name"),
        ({"a": np.zeros(3)}, "200 rows"),
        ({"a": mine.reset_index(drop=True)}, "shares no label"),
        ({"a": frame["x"][:5]}, "no forecast on a row"),
    ]:
        with pytest.raises(ValueError, match=message):
            bt.compare(rivals=rivals)


def test_rivals_of_a_table_are_matched_by_column(frame):
    bt = tvp.backtest(frame, np.ones(200))
    gains = bt.compare(rivals={"same": bt.forecast[["x", "y"]]}).xs("same", level="rival")["gain"]
    assert gains.tolist() == [0, 0]
    with pytest.raises(ValueError, match="no column for the series 'x'"):
        bt.compare(rivals={"one": bt.forecast["y"]})


def with_feedback(rows=900):
    shocks, own = np.random.default_rng(3).normal(size=(2, rows + 12))
    returns, x = pd.Series(-0.95 * shocks + 0.3 * own), pd.Series(shocks).ewm(alpha=0.01).mean()
    return pd.DataFrame({"y": returns.rolling(12).sum().shift(-12), "x": 100 * x})[:rows]


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_a_predictor_seen_every_third_row_gives_what_a_quarterly_table_does():
    table = with_feedback()
    monthly = tvp.fit("y ~ x", data=table.assign(x=table["x"][2::3]), horizon=12, window=120)
    quarterly = tvp.fit("y ~ x", data=table[2::3], horizon=4, window=40)
    np.testing.assert_allclose(monthly.params[2::3], quarterly.params, atol=1e-9)
    assert "feedback is removed" in " ".join(monthly.summary().split())


@pytest.mark.filterwarnings("ignore:.*missing values")
@pytest.mark.parametrize("seen", [0.3, 0.7])
def test_feedback_that_could_not_be_measured_is_not_reported_as_absent(seen):
    table = with_feedback()
    table["x"] = table["x"].where(np.random.default_rng(0).random(900) < seen)
    with pytest.warns(UserWarning, match="Feedback could .* bias from it remains"):
        text = " ".join(tvp.fit("y ~ x", data=table, horizon=12, h=0.2).summary().split())
    assert "bias from it remains" in text and "No feedback" not in text


def test_the_last_rows_keep_their_feedback_and_weigh_as_their_variance_says():
    y, X, _ = moving(0, 0, -0.9)
    sample = tvp.fit(y, X, h=0.3, horizon=12)._estimates.inner.sample
    weights, resid = sample.weights, sample.y - X @ np.linalg.lstsq(X, sample.y)[0]
    assert (weights[:-12] == 1).all()
    assert_allclose(weights[-12:], resid[:-12].var() / y.var(), rtol=0.25)
