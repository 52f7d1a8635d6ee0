"""Which formulas a backtest may use."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxtvp._inputs import read_samples, refuse_hindsight

T = 160
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(T, 4)), columns=["y", "x", "mkt", "rf"])
DATA = DATA.assign(
    bill=DATA["rf"] / 20,
    z=DATA["x"].mask(np.isin(np.arange(T), [20, 77, 78, 79, 150])),
    g=np.random.default_rng(1).choice(list("abc"), T),
    date=pd.date_range("2000", periods=T, freq="MS"),
)


def is_honest(formula, horizon=1, data=DATA, **options):
    samples = read_samples(formula, None, data=data, weights=None, missing="mask", **options)
    try:
        for sample in samples.values():
            refuse_hindsight(sample, horizon)
    except ValueError as error:
        assert "sees the future" in str(error) or "row that is to be forecast" in str(error)
        return False
    return True


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lag(y.rolling(3, center=True).mean())",
        "y ~ lag(np.gradient(y))",
        "y ~ lag(y, 1 - 1)",
        "y ~ lag(z.interpolate())",
        "z ~ lag(z.interpolate(limit=1), 1)",
        "y ~ I(y * (x > 1.9))",
        "y ~ C(y > 2)",
        "y ~ lag(g, -1)",
        "y ~ lag(z, -1).isna()",
        "y ~ x.groupby(date.dt.year).transform('mean')",
        "y ~ poly(x, 2)",
        "y ~ cr(x, df=3)",
        "I(rf - y) ~ y",
        "I(bill - y) ~ y",
        "I(bill - y) ~ I(x * y)",
        "I(y - rf) ~ I(mkt - y)",
        "lag(y) ~ lag(y)",
        "y.shift(-1) ~ lag(x, -1)",
    ],
)
def test_a_leak_is_refused(formula):
    assert not is_honest(formula)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ y.rolling(3, closed='left').mean()",
        "y ~ I(y.cumsum() - y)",
        "y ~ lag(y.rolling(3, center=True).mean(), 2)",
        "y ~ lag(y).rolling(9).skew() + z.ffill() + lag(z.interpolate(), 3)",
        "y ~ g:lag(y) + C(date.dt.month) + I(date > '2005-01-01') + np.arange(len(x))",
        "I(y - rf) ~ I(mkt - rf)",
        "I(y - bill) ~ bill",
        "I(bill - y) ~ I(mkt - bill) + lag(y)",
        "I((y > 0) * (x > 1.8)) ~ lag(y) + lag(x)",
        "y.diff() ~ lag(y)",
        "y.shift(-1) ~ y",
    ],
)
def test_an_honest_formula_is_taken(formula):
    assert is_honest(formula)


@pytest.mark.slow
@settings(derandomize=True, max_examples=12, deadline=None, database=None)
@given(st.integers(0, 12), st.integers(1, 12), st.integers(1, 6))
def test_the_horizon_must_cover_the_left_side_and_the_lags_the_rest(lead, window, lag):
    formula = f"y.rolling({window}).sum().shift(-{lead}) ~ x + lag(y, {lag}).rolling(2).mean()"
    for horizon in {max(lead - 1, 1), max(lead, 1), lead + lag, lead + lag + 1}:
        assert is_honest(formula, horizon) == (lead <= horizon <= lead + lag)


def test_few_series_of_a_long_table_are_tried_but_those_with_gaps_are():
    calls = []

    def counted(x):
        calls.append(1)
        return x.interpolate()

    data = pd.concat([DATA[:30].assign(id=k) for k in range(300)], ignore_index=True)
    options = {"data": data, "weights": None, "missing": "mask", "by": "id"}
    for sample in read_samples("y ~ counted(x)", None, **options).values():
        refuse_hindsight(sample)
    assert len(calls) < 2 * 300
    data.loc[len(data) - 9, "x"] = np.nan
    assert not is_honest("y ~ x.interpolate()", data=data, by="id")
