import datetime

import numpy as np
import pandas as pd
import pytest

from jaxtvp._inputs import find_axis, parse_dates

SPELLINGS = {
    "1952-01-01": "1952|195201|195201.0|1952-01|1952/1|1952M01|1952m1|1952:01|01/1952|01.1952"
    "|Jan 1952|January, 1952|1952-Jan|1952Q1|Q1 1952|01/01/1952",
    "1952-10-01": "1952Q4|1952-Q4|4Q1952|1952.10|Oct. 1952|T4 1952|1952年10月|Oktober 1952",
    "2019-12-30": "2020-W01|2020w1|Week 1, 2020|2020-W01-1|30-déc-2019|30 декабря 2019",
    "2021-01-03": "2020-W53-7|2021年01月03日|2021년 1월 3일|domingo, 3 de enero de 2021",
    "1952-01-31": "19520131|1952-01-31|1952/1/31|31.01.1952|1/31/1952|31-Jan-1952|31jan1952"
    "|Jan 31, 1952|Thursday, 31st January 1952|1952-01-31T00:00:00+01:00|1/31/1952 12:00 AM",
    "1952-01-31 14:30": "1952-01-31 14:30:00|1952-01-31T14:30|1/31/1952 2:30 PM"
    "|1952年1月31日 14:30",
}


@pytest.mark.parametrize("expected", SPELLINGS)
def test_spellings(expected):
    for text in SPELLINGS[expected].split("|"):
        assert parse_dates(pd.Index([text, text]))[0] == pd.Timestamp(expected), text


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([195201, 195202]),
        pd.Series([195201.0, 195202.0]),
        pd.Series([datetime.date(1952, 1, 1), datetime.date(1952, 2, 1)]),
        pd.Series(["1952-01", "1952-02"], dtype="category"),
        pd.period_range("1952-01", periods=2, freq="M"),
        pd.date_range("1952-01", periods=2, freq="MS").to_series(),
    ],
)
def test_other_types(values):
    assert parse_dates(values).strftime("%F").tolist() == ["1952-01-01", "1952-02-01"]


def test_offsets_give_instants_in_utc():
    dates = parse_dates(pd.Index(["2020-10-25 02:30+02:00", "2020-10-25 02:30+01:00"]))
    assert dates.strftime("%H:%M %Z").tolist() == ["00:30 UTC", "01:30 UTC"]


def test_missing_dates_are_nat():
    assert parse_dates(pd.Series(["1952-01-31", None])).isna().tolist() == [False, True]


@pytest.mark.parametrize("values", [[], ["a", "b"], [1.5, 2.5], [1, 2], ["May", "June"], [None]])
def test_not_dates(values):
    assert parse_dates(pd.Series(values)) is None


@pytest.mark.parametrize(
    "values", [["listopad 2020", "listopad 2021"], ["S1 2020", "S2 2020"], ["a 2020", "a 2021"]]
)
def test_words_that_may_mean_something_else_are_not_guessed(values):
    assert parse_dates(pd.Series(values)) is None  # November in Poland is October in Croatia


def test_day_or_month_first():
    values = pd.Index(["01/02/1952", "01/03/1952"])
    with pytest.raises(ValueError, match=r"'01/02/1952'.*dayfirst=.*--monthfirst"):
        parse_dates(values)
    assert parse_dates(values, dayfirst=True).month.tolist() == [2, 3]
    assert parse_dates(values, dayfirst=False).day.tolist() == [2, 3]
    assert parse_dates(pd.Index(["01/02/1952"] * 99 + ["13/02/1952"]))[0].month == 2


@pytest.mark.parametrize("layout", ["%m/%d/%Y", "%d.%m.%Y"])
@pytest.mark.parametrize("frequency", ["MS", "QS", "6MS"])
def test_an_even_calendar_settles_day_against_month(layout, frequency):
    dates = pd.date_range("1959", periods=14, freq=frequency)
    assert parse_dates(dates.strftime(layout)[::-1]).tolist() == dates[::-1].tolist()


@pytest.mark.parametrize(
    ("values", "months"),
    [
        (["1990:3", "1990:4", "1991:1"], [7, 10, 1]),
        (["1990:01", "1990:02", "1990:03", "1990:04", "1991:01"], [1, 4, 7, 10, 1]),
        (["1990:3", "1990:4", "1990:5"], [3, 4, 5]),
        ([1990.3, 1990.4, 1991.1], [7, 10, 1]),
        ([1871.09, 1871.1, 1871.11], [9, 10, 11]),
        (["1871.9", "1871.10", "1872.1"], [9, 10, 1]),
    ],
)
def test_numbered_periods(values, months):
    assert parse_dates(pd.Series(values)).month.tolist() == months


@pytest.mark.parametrize(
    ("values", "dayfirst", "message"),
    [
        (["13/01/1952", "01/14/1952"], None, "mixed"),
        (["13/01/1952"], False, "cannot have the month first"),
        (["1952-01-31", "1952-02-30"], None, "'1952-02-30'.*not a date"),
        (["1952-01", "1952-02", "soon"], None, "'soon'.*not a date"),
        (["2021-W52", "2021-W53"], None, "'2021-W53'.*not a date"),
        (["31/01/52"], None, "century"),
        (["Jan-52"], None, "century"),
    ],
)
def test_bad_dates(values, dayfirst, message):
    with pytest.raises(ValueError, match=message):
        parse_dates(pd.Index(values), dayfirst)


MONTHS = [100 * year + month for year in (1952, 1953) for month in range(1, 13)]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"y": [1.0, 2.0], "when": ["1952Q1", "1952Q2"]}, "when"),
        ({"announced": ["1951-12", "1952-01"], "Date": [195201, 195202]}, "Date"),
        ({"Year": [1953, 1952, 1960]}, "Year"),
        ({"Unnamed: 0": [1952, 1953]}, "Unnamed: 0"),
        ({"mes": MONTHS}, "mes"),
        ({"y": range(24), "sales": MONTHS}, None),
        ({"sales": [1952, 1953, 1954]}, None),
        ({"price": [1952.01, 1952.02, 1952.03]}, None),
        ({"time": [1952, 2010, 2100]}, None),
        ({"id": range(19520101, 19520130)}, None),
    ],
)
def test_the_column_of_dates(columns, expected):
    axis = find_axis(pd.DataFrame(columns))
    assert (axis.spent if axis else []) == ([expected] if expected else [])


def test_only_a_few_values_of_other_columns_are_looked_at():
    class Counted:
        calls = 0

        def __str__(self):
            Counted.calls += 1
            return "north"

    frame = pd.DataFrame({"region": np.full(100_000, Counted())})
    assert find_axis(frame) is None
    assert parse_dates(frame["region"]) is None
    assert Counted.calls < 100
