import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxtvp._read import is_french, read_french, read_table

TEXT = """This file was created by TEST using the 195212 CRSP database.
Missing data are indicated by -99.99 or -999.

,Lo 30,Hi 30
195201,    1.50,  -99.99
195202,    -999,   -2.25

  Value Weighted Returns, in Percent -- Annual
Date,Lo 30,Hi 30
  1952,   10.50,   12.00

  Number of Firms
  at the start of the day
,Lo 30,Hi 30
19520102,   10,   20

Copyright 1953 Nobody
"""


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "Portfolios.CSV"
    path.write_text(TEXT, newline="\r\n")
    return path


@pytest.mark.parametrize(
    ("block", "dates", "values"),
    [
        (None, ["1952-01-01", "1952-02-01"], [[1.5, np.nan], [np.nan, -2.25]]),
        ("monthly", ["1952-01-01", "1952-02-01"], [[1.5, np.nan], [np.nan, -2.25]]),
        ("ANNUAL", ["1952-01-01"], [[10.5, 12.0]]),
        ("firms at the start", ["1952-01-02"], [[10.0, 20.0]]),
    ],
)
def test_blocks(path, block, dates, values):
    expected = pd.DataFrame(values, pd.to_datetime(dates).rename("date"), ["Lo 30", "Hi 30"])
    pd.testing.assert_frame_equal(read_french(path, block), expected)


def test_zipped(path):
    zipped = path.with_suffix(".zip")
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path, path.name)
    assert is_french(zipped)
    pd.testing.assert_frame_equal(read_french(zipped), read_french(path))
    zipped.write_bytes(zipped.read_bytes()[:100])
    with pytest.raises(ValueError, match="not a readable zip"):
        read_french(zipped)


def test_saved_again_by_a_spreadsheet(path):
    expected = read_french(path)
    lines = (line.replace(",", ";").replace(".", ",") + ";;" for line in TEXT.splitlines())
    path.write_text("\n".join(lines), encoding="utf-16")
    pd.testing.assert_frame_equal(read_french(path), expected)


def test_the_text_version(path):
    expected = [read_french(path, block) for block in (None, "annual", "firms")]
    lines = [
        "".join(f"{cell.strip():>8}" for cell in line.replace("Date", "").split(","))
        if line.count(",") == 2
        else line
        for line in TEXT.splitlines()
    ]
    path.write_text("\n".join(lines), newline="\r\n")
    assert is_french(path)
    for block, frame in zip((None, "annual", "firms"), expected, strict=True):
        pd.testing.assert_frame_equal(read_french(path, block), frame)


def test_a_wrong_block_lists_the_titles(path):
    with pytest.raises(ValueError, match=r"no blocks.*'Monthly'.*Returns, in Percent.*Firms"):
        read_french(path, "weekly")
    with pytest.raises(ValueError, match=r"2 blocks.*Annual.*Firms"):
        read_french(path, "u")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("195202,    -999,", "1952x2,    1.00,", "'1952x2' on line 6"),
        ("195202,    -999,", "1952x2,    -999,", "'1952x2' on line 6"),
        ("19520102,   10,   20", "19520102,10,20\n1952013,10,20", "'1952013' on line 16"),
        ("195202", "195213", "not a date"),
        (",   -2.25", "", "line 6 has 2 cells"),
        ("-2.25", "oops", "'oops'"),
        (TEXT, "y,x\n1,2\n", "found no header"),
    ],
)
def test_damaged_files(path, old, new, message):
    path.write_text(TEXT.replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_french(path)


def test_told_from_other_tables(path):
    assert is_french(path)
    with pytest.raises(ValueError, match="read_french"):
        read_table(path)
    path.write_text(",y\n195201,1.5\n")
    assert not is_french(path)


def test_the_papers_sample_is_rebuilt(french_data, capm):
    factors = read_french(french_data / "F-F_Research_Data_Factors.CSV").loc["1952":"2019"]
    portfolios = read_french(french_data / "25_Portfolios_5x5.CSV").loc["1952":"2019"]
    growth, value = (portfolios.iloc[:, i::5].mean(axis=1) - factors["RF"] for i in (0, 4))
    rebuilt = {"mkt": factors["Mkt-RF"], "G": growth, "V": value, "VmG": value - growth}
    pd.testing.assert_frame_equal(pd.DataFrame(rebuilt), capm, rtol=0, atol=1e-9)
    pd.testing.assert_frame_equal(read_table(french_data / "capm.csv"), capm)


def test_the_librarys_annual_factors(french_data):
    path = french_data / "F-F_Research_Data_Factors.CSV"
    assert is_french(path)
    assert read_french(path, "annual").index.year.tolist() == list(range(1927, 2024))
