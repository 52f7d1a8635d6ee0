"""Outliers: the summary names them, and `robust=True` limits them."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp._fitting import limited, read_settings
from jaxtvp._inputs import read_panel
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.sklearn import TVPRegressor

T = 250
WAVE = np.c_[np.zeros(T), 1 + np.sin(np.arange(T) / 60)]


def sample(seed=0, truth=WAVE, noise=lambda rng: rng.normal(size=T)):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(T), rng.normal(size=T)]
    return (X * truth).sum(axis=1) + noise(rng), X


def error_ratio(samples, truth=WAVE, h=0.15):
    plain, robust = (
        np.mean([(tvp.fit(*each, h=h, robust=own).params - truth) ** 2 for each in samples])
        for own in (False, True)
    )
    return robust / plain


@pytest.mark.parametrize(
    ("noise", "most"),
    [
        (lambda rng: rng.normal(size=T), 1.1),
        (lambda rng: rng.standard_t(2.5, T), 0.65),
        (lambda rng: rng.normal(size=T) + 30 * (rng.permutation(T) < 3), 0.3),
    ],
)
def test_the_error_over_that_of_the_plain_fit(noise, most):
    assert error_ratio([sample(seed, noise=noise) for seed in range(20)]) < most


def test_a_break_is_followed_and_a_storm_is_no_outlier():
    truth = np.c_[10.0 * (np.arange(T) > 150), np.ones(T)]
    assert error_ratio([sample(seed, truth) for seed in range(5)], truth, 0.04) < 1.1
    assert tvp.backtest(*sample(0, truth), robust=True).params.iloc[175, 0] > 8
    storm = sample(noise=lambda rng: rng.normal(size=T) * np.where(np.arange(T) > 170, 20, 1))
    assert not re.search(
        r"influence: \d\d", " ".join(tvp.fit(*storm, h=0.2, robust=True).summary().split())
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(60, T - 1), st.sampled_from([-1e9, -999, 40]), st.booleans(), st.booleans())
def test_no_row_can_do_much(row, value, in_x, past):
    (y, X), options = sample(), {"h": 0.2, "robust": True, "side": "past" if past else "both"}
    before = tvp.fit(y, X, **options)
    (X[:, 1] if in_x else y)[row] = value
    after = tvp.fit(y, X, **options)
    assert (abs(after.params - before.params) / before.bse)[60:].max(axis=None) < 2
    assert_allclose((after.fittedvalues + after.resid)[60:], y[60:], atol=1e-5)


def test_a_constant_fit_and_its_standard_error_are_those_of_m_estimation():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(2000), rng.normal(size=2000)]
    y = X.sum(axis=1) + rng.standard_t(2.5, 2000)
    theirs = sm.RLM(y, X, sm.robust.norms.Hampel(1.5, 3, 9)).fit()
    ours = tvp.fit(y, X, h=1e3, robust=True)
    assert_allclose(ours.params.iloc[0], theirs.params, atol=theirs.bse[0] / 2)
    assert_allclose(ours.bse.iloc[0], theirs.bse, rtol=0.08)


def test_the_wild_first_forecasts_of_many_regressors_replace_no_row():
    for rng in map(np.random.default_rng, range(5)):
        y, X = rng.normal(size=T), rng.standard_t(3, (T, 12)).cumsum(axis=0)
        assert tvp.fit(y, X, h=1, side="past", robust=True).resid[100:].std() < 1.1


def test_a_dummy_keeps_its_one_row():
    y, X = sample()
    X, y[100] = np.c_[X, np.arange(T) == 100], y[100] + 50
    res = tvp.fit(y, X, h=0.2, constant=[2], robust=True)
    assert abs(res.params.iloc[0, 2] - 50) < 3
    assert "alone moves" not in tvp.fit(y, X, h=0.2, constant=[2]).summary()


def test_a_backtest_is_robust_and_scores_the_data_as_given():
    y, X = sample()
    clean, y[100] = tvp.backtest(y, X).forecast, 1e4
    bt = tvp.backtest(y, X, robust=True)
    assert abs(bt.forecast - clean)[100:].mean() < 0.15 and bt.error[100] > 9990
    assert abs(TVPRegressor(h=1.0, robust=True).fit(X[:, 1:], y).intercept_) < 0.3


@pytest.mark.parametrize(("column", "side"), [("y", "both"), ("x", "both"), ("y", "past")])
def test_the_summary_names_a_row_and_what_it_does(frame, column, side):
    options = {"data": frame, "h": 0.2, "side": side}
    assert "Outliers" not in tvp.fit("y ~ x", **options).summary()
    frame.loc["2010-01-01", column] = 500
    res = tvp.fit("y ~ x", **options)
    without = tvp.fit("y ~ x", **options, weights=1.0 * (frame.index != "2010-01-01"))
    text = " ".join(res.summary().split())
    term, shift, size = re.search(
        r"2010-01-01 alone moves (\w+) by (\S+), which is (\d+)", text
    ).groups()
    moved = (res.params - without.params).loc["2010-01-01", term]
    assert_allclose(float(shift), moved, rtol=0.01)
    assert_allclose(float(size), abs(moved) / without.bse.loc["2010-01-01", term], rtol=0.25)
    assert text.count("alone moves") == 1 and "robust=True" in text
    assert "(2010-01-01" in tvp.fit("y ~ x", **options, robust=True).summary()


def test_two_bad_rows_do_not_hide_each_other(frame):
    frame.loc[["2010-01-01", "2010-04-01"], "y"] = -999
    assert " ".join(tvp.fit("y ~ x", data=frame, h=0.2).summary().split()).count("alone moves") == 2


def test_robust_is_true_or_false():
    with pytest.raises(ValueError, match="True or False"):
        tvp.fit(*sample(), robust="huber")


@pytest.mark.parametrize("h", [0.05, 0.2, "each"])
def test_okuns_law_is_as_with_no_weight_on_2020(french_data, h):
    data = tvp.read_table(french_data / "us_quarterly.csv")
    data = data.assign(change=data["unemp"].diff())[1:]
    robust, without = (
        tvp.fit("change ~ gdp_growth", data=data, h=h, **own)
        for own in ({"robust": True}, {"weights": 1.0 * (data.index.year != 2020)})
    )
    slopes = [res.params.loc["2015":, "gdp_growth"] for res in (robust, without)]
    assert_allclose(*slopes, atol=0.025)
    assert robust.test_constancy().pvalue > 0.1


@pytest.mark.parametrize(
    ("rows", "in_y", "in_x", "side"),
    [
        (slice(120, 128), 20, 0, "both"),
        (slice(120, 124), 40, 12, "both"),
        (slice(T - 3, T), 999, 0, "both"),
        (slice(120, 124), 999, 0, "past"),
        (slice(120, 123), 0, 20, "past"),
    ],
)
def test_a_run_of_outliers_is_as_if_it_had_no_weight(rows, in_y, in_x, side):
    (y, X), weights = sample(), np.ones(T)
    y[rows], X[rows, 1], weights[rows] = y[rows] + in_y, X[rows, 1] + in_x, 0
    found = tvp.fit(y, X, h=0.15, side=side, robust=True)
    expected = tvp.fit(y, X, h=0.15, side=side, robust=True, weights=weights)
    assert_allclose(found.params[60:], expected.params[60:], atol=0.1)


@pytest.mark.parametrize("precise", [np.arange(T) % 2 == 0, np.arange(T) > 100])
def test_errors_are_judged_in_the_users_weights(precise):
    weights, errors = np.where(precise, 400.0, 1), np.zeros(2)
    for seed in range(20):
        y, X = sample(seed, noise=lambda rng: 5 * rng.normal(size=T) / weights**0.5)
        fits = [tvp.fit(y, X, h=0.15, weights=weights, robust=own) for own in (False, True)]
        errors += [np.mean((res.params - WAVE) ** 2) for res in fits]
    assert errors[1] < 1.1 * errors[0]
    y[200] += 5  # one standard deviation of the other rows, but twenty of its own
    assert "(200" in tvp.fit(y, X, h=0.15, weights=weights, robust=True).summary()


@pytest.mark.parametrize("values", [[0, 1], [1, 0], [0, 7.5]])
def test_a_response_that_is_mostly_one_value_is_left_alone(values):
    y, X = np.take(values, np.random.default_rng(0).random(T) < 0.04), sample()[1]
    with pytest.warns(UserWarning, match="most rows have the same value"):
        res = tvp.fit(y, X, h=0.3, robust=True)
    assert_allclose(res.params, tvp.fit(y, X, h=0.3).params, atol=1e-12)
    assert "cannot limit" in res.summary()


def test_too_few_rows_are_not_reported_as_free_of_outliers():
    with pytest.warns(UserWarning, match="limits nothing"):
        res = tvp.fit(np.array([1, 2, 1, 99, 2, 1.0]), np.ones(6), h=2, robust=True)
    assert "No row lost" not in res.summary()


def test_a_panels_rows_may_come_in_any_order():
    y, X = sample()
    y[100] = 999
    table = pd.DataFrame({"y": y, "x": X[:, 1], "t": np.arange(T) // 5, "id": np.arange(T) % 5})
    table = table.sample(frac=1, random_state=0)
    rows = read_panel("y ~ x", table, None, "mask", date="t", by="id", calendar=False).rows
    found = limited(rows, read_settings(Smoother(), 0, "float64", False, None))
    assert table.index[found.weights == 0].tolist() == [100]


@pytest.mark.parametrize("row", [-1, -3, 100])
def test_the_summary_of_a_var_names_a_row(row):
    quarters = pd.period_range("1960", periods=T, freq="Q")
    Y = pd.DataFrame(np.random.default_rng(0).normal(size=(T, 2)), quarters, ["a", "b"])
    assert "alone moves" not in " ".join(tvp.var.fit(Y).summary().split())
    Y.iloc[row, 1] = 9999
    text = " ".join(tvp.var.fit(Y).summary().split())
    assert re.findall(r"Row (\S+) alone moves", text) == [str(quarters[row])]
