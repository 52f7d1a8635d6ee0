"""The files in files/ hold invented values in the layouts of common downloads."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxtvp import fit
from jaxtvp._read import is_french, read_french, read_table

FILES = Path(__file__).with_name("files")
NAN = np.nan


def every(frequency, start, count):
    return pd.date_range(start, periods=count, freq=frequency)


@pytest.mark.parametrize(
    ("name", "options", "dates", "columns"),
    [
        ("epoch_newest_first", {}, every("D", "2023-11-15", 60)[::-1], "y x"),
        ("year_month_newest_first", {}, every("MS", "2000", 60)[::-1], "year month y x"),
        ("quarters_colon", {}, every("QS", "1990", 12), "y x"),
        ("yfinance", {}, every("D", "2024-01-02", 3), "Close Volume"),
        ("units_row", {}, every("MS", "1952", 2), "mkt G"),
        ("decimal_months", {}, every("MS", "1871-08", 5), "P D"),
        ("repeated_name", {}, every("MS", "1871", 3), "P Price Price.1"),
        ("update_stamp", {"columns": "OBS_VALUE"}, every("QS", "2022", 4), "OBS_VALUE"),
        ("update_stamp", {}, every("QS", "2022", 4), "DATAFLOW LAST UPDATE geo OBS_VALUE"),
        ("two_digit_years", {"date_format": "%b %y"}, every("MS", "2025", 3)[::-1], None),
    ],
)
def test_dates_and_names(name, options, dates, columns):
    frame = read_table(FILES / f"{name}.csv", **options)
    assert frame.index.tolist() == dates.tolist()
    assert columns in (None, " ".join(frame))


@pytest.mark.parametrize(
    ("name", "options", "column", "values"),
    [
        ("yfinance", {}, "Volume", [10, 11, 12]),
        ("letter_codes", {"na_values": "C"}, "RET", [NAN, 0.027, 0.026]),
        ("identifiers", {}, "cusip", ["111111101", "111111101", "22222G102"]),
        ("short_rows", {}, "Volume", [NAN, NAN, 1000]),
        ("french_without_notice", {"na_values": -99.99}, "Soda", [NAN, NAN, 0.5]),
    ],
)
def test_values(name, options, column, values):
    assert_array_equal(read_table(FILES / f"{name}.csv", **options)[column], values)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mixed_percent.xlsx", "'0.05' in column 'ret', line 6, has no percent sign"),
        ("stacked_frequencies.csv", "years, quarters and months are stacked"),
        ("letter_codes.csv", 'na_values="C"'),
        ("two_digit_years.csv", 'date_format="%b %y"'),
        ("years_across.csv", "dates run across line 5"),
        ("short_header.csv", "has 4 cells, but the header on line 2 has 3 names"),
        ("provisional_rows.csv", r"no date on lines 2 to 3 \('Q4 2021 \(p\)'; 'Q3 2021 \(p\)'"),
        ("two_date_columns.csv", "two calendars: 'Date' and 'Date.1' differ on line 4"),
        ("french_fixed_width.txt", "use read_french"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(ValueError, match=message) as error:
        read_table(FILES / name)
    assert "date=False" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "message", "dates", "column", "values"),
    [
        ("fred_md", "line 2 .'Transform", ("MS", "1959"), "AAA", 100 + np.arange(14) / 2),
        ("description_row", "line 3 .'Dec", ("D", "2011-04-03"), "RATE", [NAN, 1.2345, 1.2367]),
        ("notes_below", "line 15 .'A1", ("MS", "2020"), "A1", np.arange(10, 16) / 10),
        (
            "stray_cell",
            "line 4 .'check",
            ("MS", "2020"),
            "y",
            [0.01, -0.05, 0.03, -0.12, -0.05, -0.02],
        ),
        ("gbk", "to be gbk.*or else cp949", ("D", "2020-01-02"), "收盘", np.arange(10.5, 14)),
    ],
)
def test_what_is_skipped_or_guessed_is_named(name, message, dates, column, values):
    with pytest.warns(UserWarning, match=message):
        frame = read_table(FILES / f"{name}.csv")
    assert frame.index.tolist() == every(*dates, len(values)).tolist()
    assert_array_equal(frame[column], values)


def test_frenchs_code_without_its_notice():
    with pytest.warns(UserWarning, match=r"-99.99 in 'Soda'.*na_values=-99.99"):
        read_table(FILES / "french_without_notice.csv")


def test_frenchs_text_file():
    assert is_french(FILES / "french_fixed_width.txt")
    frame = read_french(FILES / "french_fixed_width.txt")
    assert_array_equal(frame["Mom"], [1.11, -2.22, NAN])
    assert frame.index.tolist() == every("MS", "1927", 3).tolist()


@pytest.mark.parametrize("rows", [slice(None), slice(8, None)])
def test_a_header_takes_the_names_that_it_lacks_from_the_row_above(tmp_path, rows):
    lines = (FILES / "two_row_header.csv").read_text().splitlines()
    (tmp_path / "table.csv").write_text("\n".join(lines[:3] + lines[3:][rows]))
    table = read_table(tmp_path / "table.csv")
    assert list(table) == ["Country", "Stocks", "Bills", "Prices"]
    assert list(table.index.year) == list(range(1950, 1980))[rows]
    assert table.iloc[-1].tolist() == ["Norway", 0.07, 0.05, 63.5]


def test_dates_that_run_across_above_unnamed_labels_are_refused():
    with pytest.raises(ValueError, match="dates run across line 1"):
        read_table(FILES / "dates_across.csv")


def test_early_years_are_years(tmp_path):
    table = read_table(FILES / "early_years.csv")
    assert len(table) == 86 and table["year"][:4].tolist() == [1, 1000, 1500, 1950]
    table[42::-1].to_csv(tmp_path / "one.csv", index=False)
    res = fit("income ~ 1", data=read_table(tmp_path / "one.csv"), window=1)
    assert res.params["Intercept"].tolist() == pytest.approx(table["income"][:43].tolist())
    (tmp_path / "slip.csv").write_text("year,y\n1983,1\n1984,2\n198,3\n1986,4\n")
    with pytest.raises(ValueError, match="line 4"):
        read_table(tmp_path / "slip.csv")
