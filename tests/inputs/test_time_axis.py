"""Which candidate is the time. In every table, y counts the rows from the oldest."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from babel.dates import format_skeleton
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxtvp._inputs import read_sample, read_samples, read_variables

T = 48
ROWS = np.arange(T)
SHUFFLE = np.random.default_rng(0).permutation(T)
DAYS = pd.date_range("2020-01-01", periods=T)
MONTHS = pd.date_range("2020-01-01", periods=T, freq="MS")
QUARTERS = pd.date_range("2000-01-01", periods=T, freq="QS")
HOURS = pd.date_range("2020-01-01", periods=T, freq="6h")
SECONDS = DAYS.as_unit("s").asi8
FIRMS, YEARS = np.repeat(list("abcd"), 12), np.tile(np.arange(2000, 2012), 4)


def table(**columns):
    return pd.DataFrame({**columns, "y": ROWS * 1.0, "x": np.cos(ROWS)})


def read(data, **options):
    return read_sample("y ~ x", data=data, **options)


TABLES = {
    "maturity first": (table(maturity_date=DAYS[SHUFFLE], trade_date=DAYS), DAYS),
    "constant first": (table(ipo_date=DAYS[0], trade_date=DAYS), DAYS),
    "sparse first": (table(dividend_date=DAYS.where(ROWS % 9 == 0), when=DAYS), DAYS),
    "seconds": (table(time=SECONDS), DAYS),
    "milliseconds": (table(OpenTime=SECONDS * 1000), DAYS),
    "nanoseconds": (table(ts=SECONDS * 10**9), DAYS),
    "seconds as floats": (table(unix=SECONDS * 1.0), DAYS),
    "packed hours": (table(timestamp=HOURS.strftime("%Y%m%d%H").astype(int)), HOURS),
    "year and month": (table(month=MONTHS.month, year=MONTHS.year), MONTHS),
    "named months": (table(Year=MONTHS.year, Month=MONTHS.strftime("%b")), MONTHS),
    "quarters": (table(year=QUARTERS.year, qtr=[f"Q{q}" for q in QUARTERS.quarter]), QUARTERS),
    "four parts": (table(year=2020, month=1, day=HOURS.day, hour=HOURS.hour), HOURS),
    "five parts": (
        table(year=2020, month=1, day=1, hour=ROWS // 4, minute=ROWS % 4 * 15),
        pd.date_range("2020", periods=T, freq="15min"),
    ),
    "parts in the index": (
        table(year=MONTHS.year, month=MONTHS.month).set_index(["year", "month"]),
        MONTHS,
    ),
    "time in text": (table(date=HOURS.strftime("%F"), time=HOURS.strftime("%I:%M %p")), HOURS),
    "time objects": (table(date=HOURS.date, time=HOURS.time), HOURS),
    "time as a code": (table(date=HOURS.normalize(), time=HOURS.hour * 100), HOURS),
    "date and timestamp": (table(date=HOURS.normalize(), timestamp=HOURS), HOURS),
    "expiry and date": (
        table(expiry=MONTHS[ROWS % 3], date=DAYS).set_index(["expiry", "date"]),
        DAYS,
    ),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("step", [1, -1])
def test_the_time_is_found(kind, step):
    data, dates = TABLES[kind]
    sample = read(data[::step])
    assert_array_equal(sample.y, ROWS)
    assert sample.time.tolist() == dates.tolist()


@pytest.mark.parametrize("kind", ["constant first", "seconds", "year and month", "time in text"])
def test_shuffled_rows(kind):
    assert_array_equal(read(TABLES[kind][0].iloc[SHUFFLE]).y, ROWS)


def test_the_note_says_what_was_taken():
    data = TABLES["maturity first"][0]
    assert read(data).time_note == "Time is the column 'trade_date'."
    assert (
        "'year' with the column 'month'; the rows"
        in read(TABLES["year and month"][0][::-1]).time_note
    )
    assert read(data, date=False).time_note == "Time is the order of the rows."


def test_date_names_the_time():
    data = table(a=DAYS[SHUFFLE], b=DAYS, step=ROWS, cycle=ROWS // 5, phase=ROWS % 5)[::-1]
    assert_array_equal(read(data, date="a").y, SHUFFLE.argsort())
    assert_array_equal(read(data, date=False).y, ROWS[::-1])
    for date in ("b", "step", ["cycle", "phase"]):
        assert_array_equal(read(data, date=date).y, ROWS)
        assert_array_equal(read(data.set_index(date), date=date).y, ROWS)
    sample = read_sample(data["y"], data[["step", "x"]], date="step")
    assert list(sample.names) == ["x"] and sample.y[0] == 0
    with pytest.raises(ValueError, match="Unknown column 'c' for date="):
        read(data, date="c")
    with pytest.raises(ValueError, match="date must be the name"):
        read(data, date=DAYS)


@pytest.mark.parametrize(
    "columns",
    [
        {"start": DAYS, "end": DAYS[::-1]},
        {"start_date": DAYS[SHUFFLE], "end_date": DAYS[SHUFFLE[::-1]]},
        {"maturity_date": DAYS, "trade_date": DAYS[SHUFFLE]},
    ],
)
def test_candidates_that_disagree_are_named(columns):
    with pytest.raises(ValueError, match="date=") as error:
        read(table(**columns))
    assert all(repr(name) in str(error.value) for name in columns)


@pytest.mark.parametrize(
    ("data", "rows"),
    [
        (table(maturity=DAYS[SHUFFLE]), ROWS),
        (table(t=ROWS[::-1]), ROWS),
        (table(date=[f"semaine {row}" for row in ROWS]), ROWS),
        (table(date=DAYS, expiry=DAYS[SHUFFLE]).sort_values("expiry"), ROWS),
    ],
)
def test_a_doubt_is_a_warning(data, rows):
    with pytest.warns(UserWarning, match="date="):
        assert_array_equal(read(data).y, rows)


@pytest.mark.parametrize(
    "data",
    [
        table(year=YEARS),
        table(fyear=YEARS),
        table(firm=FIRMS, year=YEARS).set_index(["firm", "year"]),
        table(firm=FIRMS, year=YEARS).set_index(["firm", "year"])[::-1],
        table().set_axis(pd.MultiIndex.from_arrays([FIRMS, YEARS])),
        table(firm=FIRMS, year=YEARS).sort_values("year"),
        table(firm=FIRMS, year=YEARS).iloc[SHUFFLE],
        table(id=ROWS // 12, t=ROWS % 12),
        table(year=2000 + ROWS // 12 % 2, month=ROWS % 12 + 1),
        table(ticker=FIRMS, date=DAYS[ROWS % 12]).sort_values("date"),
    ],
)
def test_a_panel_is_refused(data):
    with pytest.raises(ValueError, match=r"stacked panel.*fit_many\(.*by=.*date=False"):
        read(data)
    assert_array_equal(read(data, date=False).y, data["y"])


@pytest.mark.parametrize(
    "data",
    [
        table(year=MONTHS.year),
        table(year=DAYS.year, month=DAYS.month),
        table(year=MONTHS.year, month=(ROWS + 6) % 12 + 1),  # fiscal years
        table(year=QUARTERS.year, season=np.tile(["winter", "spring", "summer", "fall"], 12)),
        table(time=np.random.default_rng(0).exponential(size=T)),
        table(volume=SECONDS[::-1]),
        table(name=[f"case {row}" for row in SHUFFLE]),
        table(quarter=np.tile(["Q1", "Q2", "Q3", "Q4"], 12)),
        table(time_to_maturity=ROWS[::-1]),
        table(t=ROWS, week=SHUFFLE),
        table(ipo_date=DAYS[0]),
    ],
)
def test_data_that_only_resemble_time_leave_the_order_alone(data):
    assert_array_equal(read(data).y, ROWS)


def test_faults_name_the_column():
    with pytest.raises(ValueError, match=r"Duplicate date 2020-01-02 in the column 'day'.*date="):
        read(table(day=DAYS[np.maximum(ROWS, 1)]))
    with pytest.raises(ValueError, match="missing at position 3 of the column 'date'"):
        read(table(date=DAYS.where(ROWS != 3)))
    with pytest.raises(ValueError, match="newest first by the column 'year'"):
        read(table(year=MONTHS.year)[::-1])


def test_polars_keeps_zones_and_levels():
    levels = ["low", "mid", "high", "unused"]
    dates = pl.Series(list(DAYS.to_pydatetime())).dt.replace_time_zone("Asia/Tokyo")
    g = pl.Series(levels[:3] * 16, dtype=pl.Enum(levels))
    sample = read_sample("y ~ g", data=pl.DataFrame({"date": dates, "g": g, "y": ROWS}).reverse())
    assert list(sample.names) == ["Intercept", "g[T.mid]", "g[T.high]"]
    assert sample.time.tolist() == DAYS.tz_localize("Asia/Tokyo").tolist()
    assert str(sample.time.tz) == "Asia/Tokyo"
    Y, X = (
        pl.DataFrame({"date": dates, "a": ROWS}),
        pl.DataFrame({"day": list(DAYS.date), "x": ROWS}),
    )
    (sample,) = read_samples(
        Y.reverse(), X.reverse(), data=None, weights=None, missing="mask"
    ).values()
    assert_array_equal(sample.y, ROWS)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (DAYS, DAYS.tz_localize("America/New_York")),
        (DAYS.tz_localize("Asia/Tokyo"), DAYS.tz_localize("UTC")),
        (HOURS.tz_localize("UTC"), HOURS.tz_localize("UTC").tz_convert("Asia/Tokyo")),
        (DAYS, DAYS.to_period()),
        (MONTHS.to_period(), MONTHS + pd.offsets.MonthEnd()),
        (DAYS.strftime("%F"), DAYS),
        (pd.Index(DAYS.date), DAYS.strftime("%m/%d/%Y")),
    ],
)
def test_the_same_days_are_aligned(one, other):
    sample = read_sample(pd.Series(ROWS, one), pd.Series(ROWS + 1, other).iloc[SHUFFLE])
    assert_array_equal(sample.X[:, 0], sample.y + 1)
    assert sample.index.equals(one)


def test_times_with_and_without_a_zone_are_not_guessed():
    with pytest.raises(ValueError, match="y has dates with no time zone, and X has dates in the"):
        read_sample(pd.Series(ROWS, HOURS), pd.Series(ROWS, HOURS.tz_localize("Asia/Tokyo")))


LANGUAGES = "ar cs de el es fi fr hi hu id it ja ko nl pl pt ru sv th tr vi zh"
LAYOUTS = (
    "%F|%d/%m/%Y|%m/%d/%y|%Y%m%d|%G-W%V|%G KW %V|FY%Y P%m D%d|%Y-%j|%d %b %Y|%Y年%m月%d日"
    "|R%y.%m.%d|%d de %m de %Y|%y%b%d"
)


@pytest.mark.parametrize("language", LANGUAGES.split())
def test_dates_in_other_languages(language):
    for dates, spell in [
        (
            MONTHS + pd.Timedelta(days=16),
            lambda day: format_skeleton("yMMMd", day, locale=language),
        ),
        (MONTHS, lambda day: format_skeleton("yMMMM", day, locale=language)),
    ]:
        assert read(table(when=dates.map(spell))[::-1]).time.tolist() == dates.tolist()


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.sampled_from(["date", "Période", "week", "日期", "Unnamed: 0"]),
    st.sampled_from([MONTHS, QUARTERS, pd.date_range("2019-06-03", periods=T, freq="7D")]),
    st.sampled_from(LAYOUTS.split("|")),
    st.sampled_from([ROWS, ROWS[::-1], SHUFFLE]),
    st.booleans(),
)
def test_respelled_and_reordered_rows_are_put_right_or_reported(name, dates, layout, rows, index):
    data = table(**{name: dates.strftime(layout)}).iloc[rows].reset_index(drop=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        try:
            sample = read(data.set_index(name) if index else data)
        except (ValueError, UserWarning) as message:
            assert name in str(message) and "date=" in str(message)
        else:
            assert_array_equal(sample.y, ROWS)


@pytest.mark.parametrize(
    "columns",
    [
        {"z": ROWS * ROWS, "label": [f"{2000 + row // 2}H{row % 2 + 1}" for row in ROWS]},
        {"z": ROWS * ROWS, "week": [f"wk {row}" for row in ROWS]},
        {
            "Período": [
                format_skeleton("yMMM", day, locale="es").replace(" 20", "-") for day in MONTHS
            ]
        },
        {"month": ROWS + 480},
        {"obs": ROWS[::-1], "week": [f"wk {row}" for row in ROWS]},
    ],
)
def test_what_looks_like_time_and_is_not_read_is_named(columns):
    with pytest.warns(UserWarning, match=f"keep their order.*{list(columns)[-1]}"):
        read(table(**columns)[::-1].reset_index(drop=True))
    assert_array_equal(read(table(**columns), date=False).y, ROWS)


def test_a_pyarrow_table():
    pa = pytest.importorskip("pyarrow")
    data = table(when=DAYS.tz_localize("Asia/Tokyo"), g=pd.Categorical(FIRMS))[::-1]
    data["x"] = data["x"].mask(ROWS == 3)
    sample, expected = (
        read_sample("y ~ x + g", data=each) for each in (pa.Table.from_pandas(data), data)
    )
    assert_array_equal(sample.X, expected.X)
    assert sample.time.tolist() == expected.time.tolist() and str(sample.time.tz) == "Asia/Tokyo"


def test_every_argument_is_sorted_with_the_rows():
    data = table(date=DAYS).iloc[SHUFFLE]
    assert_array_equal(read_variables(data[["date", "x"]], data[["y"]], None).exog[:, 0], ROWS)
    masked = np.ma.array(data["y"], mask=data["y"] == 5)
    assert np.flatnonzero(np.isnan(read_sample(masked, data[["date", "x"]]).y)).tolist() == [5]
