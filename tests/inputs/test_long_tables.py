"""`fit_many(by=)`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp._inputs import read_samples

pytestmark = pytest.mark.filterwarnings("ignore:.*missing values")
MONTHS = pd.date_range("2000-01", periods=120, freq="ME", name="date")


@pytest.fixture
def long():
    """Three firms with spans of their own. One lacks a few months, and all lack one."""
    rng = np.random.default_rng(0)
    spans = {30: MONTHS[:100], 10: MONTHS[20:].delete([30, 31, 60]), 20: MONTHS[5:110]}
    parts = [pd.DataFrame({"permno": k, "date": v.drop(MONTHS[70])}) for k, v in spans.items()]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(
        ret=rng.normal(size=len(table)),
        mkt=rng.normal(size=len(table)),
        g=rng.integers(2, size=len(table)),
        w=rng.uniform(1, 2, len(table)),
    )


def alone(long, key, formula, **options):
    own = long[long["permno"] == key].drop(columns="permno").set_index("date")
    return tvp.fit(
        formula,
        data=own.reindex(MONTHS[MONTHS.slice_indexer(own.index[0], own.index[-1])]),
        **options,
    )


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("ret ~ mkt", {"window": 24, "side": "past", "min_rows": 12}),
        ("ret ~ mkt", {"gamma": "cv", "weights": "w"}),
        ("ret.diff() ~ I(lag(mkt, 2) > 0)", {"h": 0.4}),
        ("ret ~ np.abs(lag(ret)):mkt", {"h": 0.4}),
        ("ret ~ center(mkt)", {"h": 0.4}),
        ("ret ~ lag(mkt).rolling(3).mean()", {"h": 0.4}),
        ("ret ~ C(g)", {"h": 0.4}),
    ],
    ids=str,
)
def test_each_series_equals_its_separate_fit(long, formula, options):
    fits = tvp.fit_many(formula, data=long.sample(frac=1, random_state=0), by="permno", **options)
    assert set(fits) == {10, 20, 30}
    for key, res in fits.items():
        expected = alone(long, key, formula, **options)
        assert (
            res.params.index.equals(expected.params.index) and res.bandwidth == expected.bandwidth
        )
        assert_allclose([res.params, res.bse], [expected.params, expected.bse], atol=1e-10)
        new = pd.DataFrame(
            {"mkt": [1.0, 2], "g": 1}, res.params.index[-2:] + pd.offsets.MonthEnd(2)
        )
        assert_allclose(
            pickle.loads(pickle.dumps(res)).predict(new), expected.predict(new), atol=1e-10
        )


SPELLINGS = {
    "text": lambda t: t.assign(date=t["date"].dt.strftime("%d/%m/%Y")),
    "codes": lambda t: t.assign(date=t["date"].dt.strftime("%Y%m").astype(int)),
    "periods": lambda t: t.assign(date=t["date"].dt.to_period("M")),
    "year and month": lambda t: t.assign(year=t["date"].dt.year, month=t["date"].dt.month).drop(
        columns="date"
    ),
    "index": lambda t: t.set_index(["date", "permno"]).sort_index(),
    "dates as the index": lambda t: t.set_index("date").rename_axis(None)[::-1],
    "each firm's own day": lambda t: t.assign(
        date=t["date"] - pd.to_timedelta(t["permno"] // 10, "D")
    ),
    "a zone": lambda t: t.assign(date=t["date"].dt.tz_localize("Asia/Tokyo")),
    "a counter": lambda t: t.assign(t=MONTHS.get_indexer(t["date"])).drop(columns="date"),
    "polars": lambda t: pl.DataFrame({name: t[name].to_numpy() for name in t}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_spelling_of_the_time(long, spelling):
    fits = tvp.fit_many("ret ~ lag(mkt)", data=SPELLINGS[spelling](long), by="permno", window=30)
    assert_allclose(
        fits[10].params, alone(long, 10, "ret ~ lag(mkt)", window=30).params, atol=1e-10
    )
    assert fits[10].params.index.is_monotonic_increasing


def test_days_follow_the_tables_calendar_and_other_calendars_are_named(long):
    days = pd.bdate_range("2020", periods=120)
    daily = long.assign(date=days[MONTHS.get_indexer(long["date"])])
    fits = tvp.fit_many("ret ~ mkt", data=daily, by="permno", window=30)
    assert fits[10].params.index.equals(days.delete(70)[20:])
    quarterly = long[(long["permno"] != 30) | (long["date"].dt.month % 3 == 0)]
    with pytest.warns(UserWarning, match="keeps its own rows.*30"):
        assert len(tvp.fit_many("ret ~ mkt", data=quarterly, by="permno", h=0.5)[30].params) == 33


def test_one_table_and_a_series_too_short_to_fit(long):
    long = pd.concat([long, long[:1].assign(permno=99)]).assign(country="US")
    with pytest.warns(UserWarning, match=r"1 series could not be fitted.*99"):
        fits = tvp.fit_many("ret ~ mkt", data=long, by=["country", "permno"], window=30)
    table = fits.to_frame(method="sandwich")
    own = table[table["series"] == ("US", 10)].drop(columns="series").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, fits["US", 10].to_frame(method="sandwich"))
    assert table.columns[0] == "series" and len(table) == 2 * (100 + 100 + 105 + 1)


def test_without_dates_rows_keep_their_order(long):
    data = long.sort_values("date")[["permno", "ret", "mkt"]]
    res = tvp.fit_many("ret ~ .", data=data, by="permno", window=30)[10]
    expected = tvp.fit("ret ~ mkt", data=data[data["permno"] == 10], window=30)
    pd.testing.assert_frame_equal(res.params, expected.params)


@pytest.mark.parametrize(
    ("change", "by", "message"),
    [
        (lambda t: t, "firm", "Unknown column 'firm' for by="),
        (lambda t: t, None, "formula with by="),
        (lambda t: pd.concat([t, t[3:4]]), "permno", "Duplicate date 2000-04-30 in series 30"),
        (lambda t: t.assign(permno=t["permno"].mask(t.index == 4)), "permno", "position 4"),
        (lambda t: t.assign(date=t["date"].mask(t.index == 4)), "permno", "date is missing"),
        (lambda t: t.assign(mkt=t["mkt"].mask(t.index == 0, np.inf)), "permno", "30.*2000-01-31"),
        (lambda t: t[:0], "permno", "no rows"),
    ],
)
def test_bad_tables(long, change, by, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit_many("ret ~ mkt", data=change(long), by=by, window=30)


@pytest.mark.parametrize("key", [10, 20])
def test_a_stray_row_moves_no_other_series(long, key):
    stray = long[long["permno"] == key][-1:].assign(
        date=lambda own: own["date"] - pd.Timedelta(days=9)
    )
    with pytest.warns(UserWarning, match=f"1 series do not follow.*{key}"):
        fits = tvp.fit_many("ret ~ lag(mkt)", data=pd.concat([long, stray]), by="permno", window=30)
    assert_allclose(
        fits[30].params, alone(long, 30, "ret ~ lag(mkt)", window=30).params, atol=1e-10
    )
    assert len(fits[key].params) == (long["permno"] == key).sum() + 1


def test_a_stock_does_not_lack_a_coins_weekends(long):
    days = {
        "stock": pd.bdate_range("2020", periods=100),
        "coin": pd.date_range("2020", periods=140),
    }
    parts = [long[: len(own)].assign(permno=name, date=own) for name, own in days.items()]
    fits = tvp.fit_many("ret ~ mkt", data=pd.concat(parts).drop(index=7), by="permno", window=30)
    assert fits["stock"].params.index.equals(days["stock"]) and len(fits["coin"].params) == 140


def test_a_backtest_lines_up_months_however_they_are_dated(long):
    plain, own = (
        tvp.backtest("ret ~ mkt", data=each, by="permno")
        for each in (long, SPELLINGS["each firm's own day"](long))
    )
    assert_allclose(own.forecast, plain.forecast)
    repeated = long.set_axis(long.index // 2)
    assert tvp.backtest("ret ~ mkt", data=repeated, by="permno", date=False).error.shape == (104, 3)


def test_a_series_may_lack_a_constant_category(long):
    data = long.assign(g=long["g"].where(long["permno"] != 10, 0))
    fits = tvp.fit_many("ret ~ C(g)", data=data, by="permno", h=0.3, constant="C(g)")
    assert list(fits[10].params) == ["Intercept"] and fits[20].params["C(g)[T.1]"].nunique() == 1


def split(formula, data, weights=None, **options):
    options |= {"weights": weights, "missing": "mask", "by": "permno"}
    return read_samples(formula, None, data=data, **options)


@pytest.mark.parametrize(
    "term",
    [
        "lag(lag(mkt))",
        "lag(mkt.diff(), 2)",
        "I(lag(mkt).shift(2) * lag(ret))",
        "np.exp(lag(lag(mkt) + ret))",
        "I((date > '2004-03-31') * mkt)",
    ],
)
def test_no_term_reaches_into_another_series(long, term):
    data = long.sample(frac=1, random_state=0).assign(w=long["w"].mask(long.index % 50 == 9))
    for key, sample in split(f"ret ~ 0 + {term}", data, "w").items():
        own = data[data["permno"] == key].set_index("date").reindex(sample.index)
        names = {"lag": pd.Series.shift, "I": np.asarray, "np": np, "date": own.index, **own}
        expected = np.asarray(eval(term, names))
        assert_allclose(sample.X[:, 0], expected)
        assert (sample.complete == ~np.isnan(expected + own["w"])).all()


def stacked(*times, name="date"):
    parts = [pd.DataFrame({"permno": k, name: own}) for k, own in enumerate(times)]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(ret=table.index * table.index / 7, mkt=np.cos(table.index))


@pytest.mark.parametrize("days", [2, 5, 6, 7, 8, 9, 10, 14, 28, 30, 31, 32, 35, 42, 100, 120, 400])
def test_no_row_is_invented_for_a_regular_spacing(days):
    own = pd.date_range("2000", periods=60, freq=f"{days}D")
    weeks = pd.date_range("2000", periods=200, freq="W")
    assert split("ret ~ mkt", stacked(own, own))[0].index.equals(own)
    for other in (own[7:] + pd.Timedelta(days=1), weeks, MONTHS):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*keeps its own rows")
            assert split("ret ~ mkt", stacked(own, other))[0].index.equals(own)


@pytest.mark.parametrize("frequency", ["W-FRI", "BME", "WOM-3FRI", "BQS", "13W", "YE"])
def test_a_period_that_every_series_lacks_has_a_row(frequency):
    dates = pd.date_range("1980-02", periods=30, freq=frequency)
    sample = split("ret ~ mkt", stacked(dates.delete(9), dates.delete(9)))[1]
    assert np.flatnonzero(np.isnan(sample.y)).tolist() == [9]


@pytest.mark.parametrize("step", [1, 1.0, 5, 0.25])
def test_a_count_that_every_series_lacks_has_a_row(step):
    counts = np.delete(np.arange(30), 9) * step
    for date in (None, "t"):
        sample = split("ret ~ mkt", stacked(counts, counts, name="t"), date=date)[1]
        assert np.flatnonzero(np.isnan(sample.y)).tolist() == [9] and sample.index[9] == 9 * step


@pytest.mark.parametrize("name", ["month", "mdate", "ym", "wave", "t"])
@pytest.mark.parametrize("kind", [int, float, str])
def test_a_counter_out_of_order_is_named(name, kind):
    counts = np.arange(480, 520).astype(kind)
    data = stacked(counts, counts[5:], name=name)
    expected = split("ret ~ mkt", data)[1].y
    shuffled = data.sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match=f"'{name}' may count time.*date=") as said:
        split("ret ~ mkt", shuffled)
    assert len(said) == 1
    assert_allclose(split("ret ~ mkt", shuffled, date=name)[1].y, expected)
    if name != "t":  # which is followed, as it rises in the longest series
        with pytest.warns(UserWarning, match="does not rise"):
            split("ret ~ mkt", pd.concat([data[:40], data[:39:-1]]))


def test_date_in_a_formula_is_each_rows_own_whatever_holds_it(long):
    data = long.sample(frac=1, random_state=0).rename(columns={"date": "trade_date"})
    for sample in split("ret ~ 0 + I(date.dt.month)", data).values():
        assert_allclose(sample.X[sample.present, 0], sample.dates.month[sample.present])


@pytest.mark.parametrize("fit", [tvp.fit_many, tvp.panel.fit])
def test_a_blank_date_is_named_by_its_place_in_the_table(fit):
    days = pd.date_range("2020", periods=20).strftime("%Y-%m-%d").tolist()
    ids, values = np.repeat([0, 1], 20), np.arange(40.0)
    long = pd.DataFrame({"id": ids, "date": days * 2, "y": values, "x": values**2})
    long.loc[33, "date"] = ""
    with pytest.raises(ValueError, match="missing at position 33 of the column 'date'"):
        fit("y ~ x", data=long, by="id", h=0.5)
