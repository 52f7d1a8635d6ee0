"""Formulas, polars frames and forecasts."""

import re

import dense
import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp


def test_lags_transforms_and_categories(frame):
    frame["g"] = np.tile(["a", "b"], 100)
    frame.loc[frame.index[[20, 21]], ["g"]] = None
    frame.loc[frame.index[50], "x"] = np.nan
    with pytest.warns(UserWarning, match="4 of 200"):
        res = tvp.fit("y ~ g + lag(y) + center(np.exp(x)) - 1", data=frame[::-1], h=0.2)
    dummies = np.column_stack([frame["g"] == "a", frame["g"] == "b"]).astype(float)
    dummies[[20, 21]] = np.nan
    X = np.column_stack(
        [dummies, frame["y"].shift(), np.exp(frame["x"]) - np.exp(frame["x"]).mean()]
    )
    assert list(res.params) == ["g[a]", "g[b]", "lag(y)", "center(np.exp(x))"]
    assert_allclose(res.params, dense.estimate(frame["y"].to_numpy(), X, 0.2), atol=1e-10)


def test_integers_and_flags_do_arithmetic_as_floats(frame):
    n, a, b = (frame["x"] * 30).astype("int8"), frame["x"] > 0, frame["x"] > 1
    data = frame.assign(n=n, a=a, b=b, odd=np.arange(200) % 2 == 1, big=abs(n) > 9)
    res = tvp.fit("y ~ I(n**12) + I(a + b) + I(odd & ~big)", data=data, h=1)
    X = np.column_stack(
        [np.ones(200), n.astype(float) ** 12, a * 1 + b, data["odd"] & ~data["big"]]
    )
    assert_allclose(res.params, tvp.fit(frame["y"], X, h=1).params)


def test_a_missing_value_stays_missing_and_is_named(frame):
    frame.loc[frame.index[7], "x"] = np.nan
    for term in ("I(x > 0)", "np.exp(x)"):
        with pytest.raises(
            ValueError, match=re.escape(f"'{term}' is missing (NaN) at row 2000-08")
        ):
            tvp.fit(f"y ~ {term}", data=frame, missing="raise")
    with pytest.raises(ValueError, match="'x' is infinite at row 2000-08-01"):
        tvp.fit("y ~ center(x)", data=frame.fillna(np.inf))


def test_polars(frame):
    expected = tvp.fit("y ~ x", data=frame, h=0.2).params
    table = pl.DataFrame({"day": list(frame.index.date), "y": [*frame["y"]], "x": [*frame["x"]]})
    res = tvp.fit("y ~ .", data=table.reverse(), h=0.2)
    assert_allclose(res.params, expected)
    assert (res.params.index == frame.index).all()
    assert_allclose(
        tvp.fit("y ~ x", data=table.with_columns(z=pl.struct("x", "y")), h=0.2).params, expected
    )
    with pytest.raises(ValueError, match="different dates"):
        tvp.fit_many(table.select("day", "y"), table.select("day", "x").reverse(), h=0.2)
    X = table.select(one=pl.lit(1), x="x")
    assert_allclose(tvp.fit(table["y"], X, h=0.2).params, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ z", "Unknown column 'z'"),
        ("z ~ x", "Unknown column 'z'"),
        ("y ~ np.log(z)", "Unknown column 'z'"),
        ("y ~ x +", "Cannot read the formula"),
        ("x", "form 'y ~ x1"),
        ("y + x ~ 1", "one column of numbers"),
        ("y - x ~ 1", r"write I\(y - x\)"),
        ("y ~ lag(x, 500)", r"'lag\(x, 500\)' is missing"),
        ("y ~ 0", "nothing to fit"),
        ("y ~ text", "200 categories.*'oops'"),
        ("y ~ C(x)", "200 categories"),
    ],
)
def test_bad_formulas(frame, formula, message):
    frame["text"] = ["oops", *map(str, frame["x"][1:])]
    with pytest.raises(ValueError, match=message):
        tvp.fit(formula, data=frame, h=0.2)


def test_predict_matches_columns_by_name(frame):
    X = frame[["x"]].assign(one=1.0)
    res = tvp.fit(frame["y"], X, h=0.2, side="past")
    slope, intercept = res.params.iloc[-1]
    new = pd.DataFrame({"one": 1.0, "x": [2.0, -1.0]}, index=["a", "b"])
    assert res.predict(new).to_dict() == pytest.approx(
        {"a": intercept + 2 * slope, "b": intercept - slope}
    )
    assert_allclose(res.predict([[2.0, 1.0]]), intercept + 2 * slope)
    with pytest.raises(ValueError, match="no column 'one'"):
        res.predict(new[["x"]])
    with pytest.raises(ValueError, match="needs the 2 columns"):
        res.predict(np.ones((4, 3)))


def test_predict_takes_lags_from_the_sample(frame):
    frame["g"] = np.tile(["a", "b"], 100)
    with pytest.warns(UserWarning, match="1 of 190"):
        res = tvp.fit("y ~ g + lag(y) + center(x)", data=frame[:190], h=0.2, side="past")
    centred = frame["x"] - frame["x"][:190].mean()
    X = np.column_stack([np.ones(200), frame["g"] == "b", frame["y"].shift(), centred])
    expected = X @ res.params.iloc[-1]
    assert_allclose(res.predict(frame[190:]), expected[190:])
    assert_allclose(res.predict(frame[185:195][::-1]), expected[185:195][::-1])
    assert_allclose(res.predict(frame[190:191].drop(columns="y")), expected[190])
    assert_allclose(res.predict(frame.iloc[190]), expected[190])
    assert_allclose(res.predict(frame[190:].tz_localize("UTC")), expected[190:])
    assert_allclose(res.predict(frame.iloc[[190, 100, 50]]), expected[[190, 100, 50]])
    with pytest.raises(ValueError, match="gap from 2015-10 to 2016-08"):
        res.predict(frame[199:])
    with pytest.raises(ValueError, match=r"Unknown category.*'c'"):
        res.predict(frame[190:].assign(g="c"))
    with pytest.raises(ValueError, match="no column 'x'"):
        res.predict(frame[190:].drop(columns="x"))


@pytest.mark.filterwarnings("ignore:.*missing values")
@pytest.mark.parametrize(
    ("formula", "step"),
    [
        ("y ~ lag(y) + lag(y, 2) + x", lambda b, y, x: (f := b @ [1, y[-1], y[-2], x], f)),
        ("np.log(y) ~ np.log(lag(y))", lambda b, y, x: (f := b @ [1, np.log(y[-1])], np.exp(f))),
        ("y ~ lag(y).fillna(0)", lambda b, y, x: (f := b @ [1, y[-1]], f)),
        ("y.diff() ~ lag(y)", lambda b, y, x: (f := b @ [1, y[-1]], y[-1] + f)),
        ("I(y - x) ~ lag(y)", lambda b, y, x: (f := b @ [1, y[-1]], x + f)),
    ],
)
def test_a_lagged_response_is_iterated(frame, formula, step):
    data = frame.assign(y=np.exp(frame["y"] / 5))
    res = tvp.fit(formula, data=data[:194], h=0.3)
    future = data[194:].assign(y=[np.nan, np.nan, 2.0, np.nan, np.nan, np.nan])
    for new in (future, future[["x"]]):
        known, expected = list(data["y"][:194]), []
        for _, row in new.iterrows():
            forecast, value = step(res.params.iloc[-1].to_numpy(), known, row["x"])
            expected.append(forecast)
            known.append(2.0 if row.get("y") == 2 else value)
        assert_allclose(res.predict(new[::-1]), expected[::-1], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_a_response_that_no_forecast_determines_is_named(frame):
    res = tvp.fit("I(y - x) ~ lag(y)", data=frame[:197], h=0.3)
    with pytest.warns(UserWarning, match="earlier values of 'y'"):
        assert res.predict(frame[197:][[]]).isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    "term", ["C(data=g)", "scale(data=x)", "poly(x=x, degree=2)", "hashed(g, levels=2) - 1"]
)
def test_terms_are_those_of_formulaic(frame, term):
    frame["g"] = list("abcde") * 40
    res = tvp.fit(f"y ~ {term}", data=frame, h=0.5)
    X = formulaic.model_matrix(term.replace("data=x", "x").replace("x=x", "x"), frame)
    expected = tvp.fit(frame["y"], pd.DataFrame(X), h=0.5).params
    assert_allclose(res.params, expected, atol=1e-9)
    assert_allclose(res.predict(frame[-3:]), np.asarray(X)[-3:] @ expected.iloc[-1], atol=1e-9)


def test_a_lag_takes_its_data_by_name(frame):
    found, expected = (tvp.backtest(f"y ~ lag({x})", data=frame) for x in ("data=x", "x"))
    assert_allclose(found.params, expected.params)
