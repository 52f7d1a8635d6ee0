"""pandas parses the body of a long file. The result must be that of reading cell by cell."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from jaxtvp._read import read_table

ROWS = 400
LAYOUTS = ["%Y-%m-%d", "%Y-%m-%dT12:30:00+02:00", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y 09:30", "%m.%Y"]
CELLS = ["", "NA", ".", "C", "1,5", "2.5", "5%", "(3)", " 7 ", "\u200b1", "#", '"', "1952", "1e400"]


def table():
    rng = np.random.default_rng(0)
    columns = {
        "y": rng.normal(size=ROWS) * 1e-4,
        "n": rng.integers(-999, 10**6, ROWS),
        "région": rng.choice(["north", "a, b", "None"], ROWS),
        "x": np.where(rng.random(ROWS) < 0.1, np.nan, rng.normal(size=ROWS).round(3)),
    }
    return pd.DataFrame(columns, pd.date_range("1952", periods=ROWS, freq="ME", name="date"))


def outcome(path, **options):
    try:
        return read_table(path, **options)
    except (ValueError, UserWarning) as error:
        return str(error)


@pytest.mark.parametrize(("sep", "decimal"), [(",", "."), (";", ","), ("\t", ".")])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_clean_body_goes_to_pandas(tmp_path, sep, decimal, encoding):
    text = f"A title\n\n{table().to_csv(sep=sep, decimal=decimal)}\nSource: a bank\n"
    (path := tmp_path / "long.csv").write_text(text, encoding, newline="\r\n")
    with patch("jaxtvp._read.table.read_whole", side_effect=AssertionError):
        whole, part = read_table(path), read_table(path, columns=["x"])
    for result, expected in ((whole, table()), (part, table()[["x"]])):
        assert_frame_equal(result, expected, check_exact=True, check_freq=False)


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(
    layout=st.sampled_from(LAYOUTS),
    sep=st.sampled_from(",;"),
    column=st.integers(0, 5),
    cell=st.sampled_from(CELLS),
    line=st.sampled_from([None, None, None, "", "# note", "{0}{0}{0}{0}", "# note{0}{0}{0}{0}"]),
    options=st.sampled_from([{}, {"na_values": ["C", 2.5]}, {"columns": ["y"]}, {"date": False}]),
)
def test_a_fault_in_the_middle(tmp_path_factory, layout, sep, column, cell, line, options):
    frame = table().replace("a, b", "south")
    rows = [row.split(sep) for row in frame.to_csv(sep=sep, date_format=layout).splitlines()]
    rows[280][column : column + 1] = [cell]
    lines = [sep.join(row) for row in rows]
    lines[290:290] = [] if line is None else [line.format(sep)]
    (path := tmp_path_factory.getbasetemp() / "fault.csv").write_text("\n".join(lines), "utf-8")
    result = outcome(path, **options)
    with patch("jaxtvp._read.table.read_bulk", return_value=None):
        expected = outcome(path, **options)
    assert type(result) is type(expected)
    if isinstance(expected, str):
        assert result == expected
    else:
        assert_frame_equal(result, expected, check_exact=True)
