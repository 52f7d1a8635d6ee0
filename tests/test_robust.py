"""Outliers: the summary names them, and `robust=True` limits them."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxtvp as tvp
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
