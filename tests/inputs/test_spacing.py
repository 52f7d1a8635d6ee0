"""A gap is a gap at any regular spacing, and a window must reach from one date to the next."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp

pytestmark = pytest.mark.filterwarnings("ignore:.*missing values")
WAVES = np.arange(14)
TIMES = {
    "five years": 1950 + 5 * WAVES,
    **{
        step: pd.date_range("1950", periods=14, freq=step)
        for step in ("5YS", "2YE", "6MS", "6ME", "4MS", "2W", "10D", "D", "6h", "15min")
    },
    "mid-month": pd.date_range("2000", periods=14, freq="2MS") + pd.Timedelta(days=14),
    "zoned hours": pd.date_range("2024-03-30 20:00", periods=14, freq="h", tz="Europe/Paris"),
    **{f"periods of {f}": pd.period_range("1950", periods=14, freq=f) for f in ("5Y", "2Q", "h")},
    "coded quarters": 20001 + WAVES // 4 * 10 + WAVES % 4,
    "coded halves": 20001 + WAVES // 2 * 10 + WAVES % 2,
    "float32 months": (2000 + WAVES / 12).astype("float32"),
    "durations": pd.to_timedelta(WAVES, "min"),
}


def long(times, units=6):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": pd.Index(times).repeat(units)})
    table["id"] = np.arange(len(table)) % units
    return table.assign(x=rng.normal(size=len(table)), y=rng.normal(size=len(table)))


def agree_with_a_counter(table, date, absent):
    table = table.assign(k=np.arange(len(table)) // 6).query(f"k != {absent}")
    options = {"data": table, "by": "id", "window": 5}
    found, expected = (tvp.panel.fit("y ~ lag(x)", date=each, **options) for each in (date, "k"))
    assert set(table["k"][found.resid.isna()]) == {0, absent + 1}
    assert_allclose(found.params, expected.params)
    found, expected = (tvp.fit_many("y ~ lag(x)", date=each, **options) for each in (date, "k"))
    assert_allclose(found[0].params, expected[0].params)
    return found[0].params.index


@pytest.mark.parametrize("absent", [7, 8])
@pytest.mark.parametrize("name", TIMES)
def test_a_wave_that_every_unit_lacks_is_a_gap(name, absent):
    labels = agree_with_a_counter(long(TIMES[name]), "t", absent)
    assert labels.is_unique and labels.is_monotonic_increasing
    assert name in ("five years", "float32 months") or labels.equals(pd.Index(TIMES[name]))


def test_so_it_is_with_a_column_for_the_year_and_one_for_its_half():
    table = long(WAVES).eval("year = 2000 + t // 2").eval("half = 1 + t % 2")
    agree_with_a_counter(table, ["year", "half"], 7)


@pytest.mark.parametrize(
    "times",
    [
        pd.bdate_range("2024", periods=30).delete(10),
        pd.bdate_range("2024", periods=9),
        pd.bdate_range("2024", periods=40).union(pd.to_datetime(["2024-01-06", "2024-01-14"])),
        pd.date_range("2024", periods=28).delete([0, 7, 14, 21]),
        pd.date_range("2024", periods=95, freq="h").delete([23, 47, 71]),
        [200_000 + 100 * year + week for year in (0, 1) for week in range(1, 53)],
    ],
)
def test_weekends_holidays_nights_and_the_turn_of_a_year_are_no_gaps(times):
    res = tvp.panel.fit("y ~ lag(x)", long(times), by="id", date="t", h=0.5)
    assert res.resid.isna().sum() == 6


def test_a_unit_that_trades_at_weekends_takes_no_monday_from_the_others():
    table = long(pd.date_range("2024", periods=60))
    table = table[(table["id"] == 0) | (table["t"].dt.day_of_week < 5)]
    res = tvp.panel.fit("y ~ lag(x)", table, by="id", h=0.5)
    by_hand = table.assign(x=table.groupby("id")["x"].shift())
    assert_allclose(res.params, tvp.panel.fit("y ~ x", by_hand, by="id", h=0.5).params)


@pytest.mark.parametrize("times", [TIMES["6MS"], 1990 + WAVES])
@pytest.mark.parametrize("levels", [["id", "t"], ["t", "id"]])
def test_an_index_needs_no_names(times, levels):
    named = long(times).set_index(levels)
    found, expected = (
        tvp.panel.fit("y ~ lag(x)", each, effects="unit", h=0.5).params
        for each in (named.rename_axis([None, None]), named)
    )
    assert_allclose(found, expected)


@pytest.mark.parametrize(
    "window", ["12m", "P12M", "12MS", "12ms", {"Intercept": "900D", "x": "6m"}]
)
def test_months_are_not_taken_for_minutes(frame, window):
    calls = [lambda: tvp.fit("y ~ x", data=frame, window=window)]
    calls += [lambda: tvp.panel.fit("y ~ x", long(frame.index), by="id", window=window)]
    calls += [lambda: tvp.fit_many("y ~ x", data=long(frame.index), by="id", window=window)]
    for call in calls:
        with pytest.raises(ValueError, match="'365D'"):
            call()


def test_minutes_work_within_a_day_and_a_short_span_is_never_silent(frame):
    with pytest.warns(UserWarning, match="7 days is shorter than the dates' spacing of 31 days"):
        tvp.backtest("y ~ 1", data=frame, window="7D")
    frame.index = pd.date_range("2024", periods=200, freq="min")
    for window in ("12m", "PT12M", "12min"):
        found = tvp.fit("y ~ x", data=frame, window=window).params
        assert_allclose(found, tvp.fit("y ~ x", data=frame, window=12).params)
    with pytest.raises(ValueError, match="Months and years"):
        tvp.fit("y ~ x", data=frame, window="P12M")


@pytest.mark.parametrize("years", [range(1935, 1955), range(2001, 2005)])
def test_a_plot_of_yearly_data_has_whole_years(years):
    figure = tvp.panel.fit("y ~ x", long(years), by="id", date="t", h=0.9).plot(method="sandwich")
    figure.draw_without_rendering()
    labels = [each.get_text() for each in figure.axes[-1].get_xticklabels()]
    assert len(labels) > 2 and all(each.isdigit() and len(each) == 4 for each in labels)
