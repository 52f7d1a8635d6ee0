"""The rules that hold for any file: no row is lost, and no series is misdated, in silence."""

import csv
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxtvp._read import read_table

seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)
SPELLINGS = ["%Y-%m-%d", "%Y%m", "%b %Y", "%d.%m.%Y"]
LABELS = ["Total", "Latest", "Decimals", "A1", "# old", "", "Q4 2021 (p)", "2021-13", "2021*"]
NOTES = [["Source: a bank"], [], ["y", "A made-up rate", "Level"], ["Notes"], ["", "in percent"]]
extras = st.lists(st.sampled_from(LABELS) | st.sampled_from(NOTES), max_size=3)


def write(folder, rows, kind=","):
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell if cell != "" else None for cell in row])
        book.save(folder / "table")
    else:
        with (folder / "table").open("w", newline="") as file:
            csv.writer(file, delimiter=kind).writerows(rows)
    return folder / "table"


def read(path, **options):
    """The table or None, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return read_table(path, **options), " ".join(str(each.message) for each in caught)
        except ValueError as error:
            return None, str(error)


def lines_in(message):
    listed = re.search(r"lines? ([\d, to]+)|$", message)[1] or ""
    runs = re.findall(r"(\d+)(?: to (\d+))?", listed)
    return {line for start, stop in runs for line in range(int(start), int(stop or start) + 1)}


@seeded
@given(
    above=extras,
    under=extras,
    below=extras,
    count=st.sampled_from([6, 30, 400]),
    spelling=st.sampled_from([*SPELLINGS, None]),
    newest_first=st.booleans(),
    kind=st.sampled_from([",", ";", "\t", "xlsx"]),
)
def test_rows_read_and_rows_reported_are_the_rows_with_numbers(
    tmp_path_factory, above, under, below, count, spelling, newest_first, kind
):
    """Each row with numbers has its line number for its y."""
    dates = pd.date_range("1952", periods=count, freq="ME")[:: -1 if newest_first else 1]
    labels = list(dates.strftime(spelling)) if spelling else [f"firm {i}" for i in range(count)]
    parts = [*above, ["date" if spelling else "name", "y", "x"], *under, *labels, *below]
    rows = [[p, line, 0.5] if isinstance(p, str) else p for line, p in enumerate(parts, 1)]
    numbered = {line for line, part in enumerate(parts, 1) if isinstance(part, str)}
    frame, said = read(write(tmp_path_factory.getbasetemp(), rows, kind))
    if frame is None:
        assert (above or under or below) and lines_in(said)
    else:
        kept = frame.iloc[:, -2].dropna().astype(int).tolist()
        header = [int(name) for name in frame if name.isdigit()]
        assert sorted([*header, *kept, *lines_in(said)]) == sorted(numbered)
        if spelling and NOTES[2] not in above:  # which could as well be the header
            assert frame.index.to_period("M").equals(dates.to_period("M"))


@pytest.mark.parametrize("rows", [5, 400])
@pytest.mark.parametrize("end", [0, -1])
@pytest.mark.parametrize("flag", ["{} (p)", "{}*", "est. {}", "{}r"])
def test_a_flagged_date_is_refused_by_name(tmp_path, rows, end, flag):
    body = [[f"{day:%Y-%m}", 1.5] for day in pd.date_range("1952", periods=rows, freq="MS")]
    body[end][0] = flag.format(body[end][0])
    frame, said = read(write(tmp_path, [["date", "y"], *body]))
    assert frame is None and lines_in(said) == {end % rows + 2} and repr(body[end][0]) in said
    assert len(read_table(tmp_path / "table", skiprows=[end % rows + 1])) == rows - 1


@pytest.mark.parametrize("kind", [",", "xlsx"])
@pytest.mark.parametrize("first", ["date", "z"])
def test_notes_beside_the_table_are_named(tmp_path, kind, first):
    labels = [f"2020-0{n}" if first == "date" else n for n in range(1, 8)]
    rows = [[first, "y", "", ""], *([label, n, "", ""] for n, label in enumerate(labels))]
    rows[2][2:], rows[3][2:] = ["mean", 3], ["", 1.5]
    frame, said = read(write(tmp_path, rows, kind))
    assert frame["y"].tolist() == list(range(7)) and lines_in(said) == {3, 4}


def test_names_that_have_shifted_are_refused(tmp_path):
    rows = [["y", "x", ""], *([f"2020-0{n}", n, 2] for n in range(1, 8))]
    with pytest.raises(ValueError, match=r"3 cells, but the header .* 2 names"):
        read_table(write(tmp_path, rows))
    frame, said = read(write(tmp_path, [["date", "y", ""], *rows[1:]]))
    assert frame["y"].tolist() == list(range(1, 8)) and lines_in(said) == set(range(2, 9))


def test_the_dates_of_rare_events_do_not_cut_the_table(tmp_path):
    rows = [[n / 2, f"2020-01-{n}" if 10 < n < 15 else ""] for n in range(40)]
    assert len(read_table(write(tmp_path, [["y", "expiry date"], *rows]))) == 40


@seeded
@given(
    days=st.lists(st.sets(st.integers(0, 11), min_size=4), min_size=2, max_size=2),
    names=st.sampled_from([("Date", "Date"), ("date1", "date2"), ("A date", "B date")]),
    padding=st.sampled_from(["", "#N/A"]),
)
def test_each_series_keeps_its_own_dates(tmp_path_factory, days, names, padding):
    """Each value is the number of its day."""
    start = pd.Timestamp("2021-03-01")
    rows = [[names[0], "A", names[1], "B"]]
    for n in range(max(map(len, days))):
        rows.append([])
        for each in map(sorted, days):
            dated = n < len(each)
            rows[-1] += [f"2021-03-{each[n] + 1:02}", each[n]] if dated else [padding] * 2
    path = write(tmp_path_factory.getbasetemp(), rows)
    frame, said = read(path)
    if frame is not None and not said:
        for name in "AB":
            assert (frame[name].dropna() == (frame[name].dropna().index - start).days).all()
    else:
        assert "two calendars" in said
    second = "Date.1" if names[0] == names[1] else names[1]
    for date, name, each in zip((names[0], second), "AB", days, strict=True):
        series = read_table(path, date=date, columns=name)[name]
        assert series.tolist() == (series.index - start).days.tolist() == sorted(each)


@pytest.mark.parametrize("header", ["start,end,y,x", "date,y,maturity,x", "date,y,x,paid"])
def test_other_dates_may_be_data(tmp_path, header):
    names = header.split(",")
    columns = {name: np.arange(6) for name in names}
    first, second = (name for name in names if name not in ("y", "x"))
    columns[first] = pd.date_range("2021-03-01", periods=6)
    columns[second] = columns[first] + pd.to_timedelta(np.arange(6), "D")
    pd.DataFrame(columns).to_csv(tmp_path / "table", index=False)
    assert read_table(tmp_path / "table").index.tolist() == columns[first].tolist()
