import datetime
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from jaxtvp._read import limits, read_table

CLEAN = """date,marché,volume,region
1952-01-31,1.45,1234567,north
1952-02-29,-2.62,2345,Zürich
1952-03-31,,987,north
"""
EXPECTED = pd.DataFrame(
    {
        "marché": [1.45, -2.62, np.nan],
        "volume": [1234567, 2345, 987],
        "region": ["north", "Zürich", "north"],
    },
    index=pd.to_datetime(["1952-01-31", "1952-02-29", "1952-03-31"]).rename("date"),
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
MESSY = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "declared delimiter": "sep=!\n" + CLEAN.replace(",", "!"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "title": "Returns\nExported,2024-01-31\n\n" + CLEAN,
    "title as wide as the table": "Monthly returns, in percent, by region, revised\n" + CLEAN,
    "title with commas over semicolons": "Jan 1, 2024\n" + EUROPEAN,
    "group headings": ",Market,Market,Other\n" + CLEAN,
    "units": CLEAN.replace("region\n", "region\n,%,(shares),\n"),
    "descriptions": CLEAN.replace("region\n", "region\n,A rate,A count,\nUnit,XYZ,shares,\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "comment": CLEAN.replace("1952-02", "# revised\n1952-02"),
    "footers": CLEAN + "\nSource: a bank,,,\nCopyright 2024\nvolume,in shares,,\n",
    "margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "padding": CLEAN.replace(",", " ,\u00a0"),
    "decomposed accents": CLEAN.replace("é", "e\u0301").replace("ü", "u\u0308"),
    "percent": CLEAN.replace("1.45", "1.45%").replace("2.62", "2.62 %"),
    "thousands": CLEAN.replace("1234567", '"1,234,567"').replace("2345,", '"2,345",'),
    "European thousands": EUROPEAN.replace("1234567", "1.234.567").replace(";2345", ";2\u202f345"),
    "Unicode minus": CLEAN.replace("-2.62", "\u22122.62"),
    "trailing minus": CLEAN.replace("-2.62", "2.62-"),
    "accounting": CLEAN.replace("1.45", "$1.45").replace("-2.62", "($2.62)"),
    "day first": CLEAN.replace("1952-01-31", "31.01.1952").replace("1952-02-29", "29.02.1952"),
    "date codes": CLEAN.replace("1952-0", "19520").replace("-31", "31").replace("-29", "29"),
    "no name over the dates": CLEAN.removeprefix("date"),
} | {mark: CLEAN.replace(",,", f",{mark},") for mark in ("NA", "#N/A", "n/a", ".", "#DIV/0!")}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("kind", MESSY)
def test_messy_files_equal_the_clean_one(read, kind):
    assert_frame_equal(read(MESSY[kind]), EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert_frame_equal(read(CLEAN.encode(encoding)), EXPECTED)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["доходность рынка", "объем торгов"]),
        ("gbk", ["时间", "利率"]),
        ("cp950", ["收盤", "成交量"]),
        ("cp949", ["종가", "거래량"]),
        ("cp932", ["終値", "出来高"]),
    ],
)
def test_other_code_pages_are_a_guess_until_named(read, encoding, names):
    data = f"{','.join(names)}\n1,2\n".encode(encoding)
    with pytest.warns(UserWarning, match=f"{encoding} .'{names[0]}.*--encoding"):
        read(data)
    assert list(read(data, encoding=encoding)) == names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y,x\n1952,1.234\n1953,2.345", {"y": [1952, 1953], "x": [1.234, 2.345]}),
        ("y\n1.5\nNA\n-inf", {"y": [1.5, np.nan, -np.inf]}),
        ('y,x\n"1,234",0.5', {"y": [1234], "x": [0.5]}),
        ("y;x\n1,234;0,5", {"y": [1.234], "x": [0.5]}),
        ("y;x\n1.234;0,5", {"y": [1234], "x": [0.5]}),
        ("y,up\n1,TRUE\n2,False", {"y": [1, 2], "up": [True, False]}),
        ("kind,y\nNone,1\na;b,2\nc d,NA", {"kind": ["None", "a;b", "c d"], "y": [1, 2, np.nan]}),
        ("y,y,y.1\n1,2,3", {"y": [1], "y.2": [2], "y.1": [3]}),
        ("k,y\n12345E102,1\n123456789,2", {"k": ["12345E102", "123456789"], "y": [1, 2]}),
        ("k,n\n000400,007\n600519,008", {"k": ["000400", "600519"], "n": [7, 8]}),
        ("y,x\n1,2\n3,4\nNotes,\ny,in percent", {"y": [1, 3], "x": [2, 4]}),
        ("y,10107\n1,2", {"y": [1], "10107": [2]}),
        (",y\n0,1.5\n1,2.5", {"Unnamed: 0": [0, 1], "y": [1.5, 2.5]}),
        ("Source,a bank\nDay,2024-01-31\n\ny,x\n1,2\n3,4", {"y": [1, 3], "x": [2, 4]}),
    ],
)
def test_tables_without_dates(read, text, expected):
    assert_frame_equal(read(text), pd.DataFrame(expected), check_index_type=True)


def test_options(read):
    text = "start;end;y\n01/03/1952;1953Q2;1,234\n01/02/1952;1953Q1;2,345\n"
    frame = read(text, dayfirst=True, decimal=",")
    assert frame.index.month.tolist() == [3, 2]
    assert frame["y"].tolist() == [1.234, 2.345]
    assert read(text, date="end", decimal=".").loc["1953-04-01", "y"] == 1234
    assert read(text, date=False, decimal=".").loc[0, "start"] == "01/03/1952"


def test_columns_codes_and_skipped_rows(read):
    text = 'a "title\nday,ret,note,n\n1952-01-31,C,x,-9\n1952-02-29,-9.0,1,2\n1952-03-31,2.5,2,3\n'
    frame = read(text, skiprows=1, columns=["n", "ret"], na_values=["C", -9])
    expected = {"n": [np.nan, 2, 3], "ret": [np.nan, np.nan, 2.5]}
    assert_frame_equal(frame, pd.DataFrame(expected, EXPECTED.index.rename("day")))
    assert read(text, skiprows=[0, 2], columns="ret")["ret"].tolist() == [-9, 2.5]
    assert read("1,2\n3,4\n5,6\n", skiprows=1).to_dict("list") == {"3": [5], "4": [6]}


def test_two_digit_years_stay_in_one_run(read):
    text = "date,y\n" + "".join(f"31/12/{year % 100:02},1\n" for year in range(1960, 2010))
    with pytest.raises(ValueError, match='date_format="%d/%m/%y"'):
        read(text)
    assert read(text, date_format="%d/%m/%y").index.year.tolist() == list(range(1960, 2010))


def test_a_second_row_of_names_tells_columns_apart(read):
    frame = read("Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-02,1,2\n2024-01-03,3,4\n")
    assert frame.to_dict("list") == {"Close A": [1, 3], "Close B": [2, 4]}


def test_a_long_table_keeps_its_repeated_dates(read):
    frame = read("firm,date,y\na,195201,1\na,195202,2\nb,195201,3\nb,195202,4\n")
    assert frame.index.month.tolist() == [1, 2, 1, 2] and list(frame) == ["firm", "y"]


def test_limits(read, monkeypatch):
    with pytest.raises(ValueError, match="2,000,000 columns, past the limit of 100,000"):
        read("a," * 1_999_999 + "a\n1\n")
    monkeypatch.setattr(limits, "machine_memory", lambda: 100)
    with pytest.raises(ValueError, match="of memory, past the limit"):
        read(CLEAN)


@pytest.mark.parametrize("kind", ["stata", "parquet"])
def test_formats_with_types(tmp_path, kind):
    pytest.importorskip("pyarrow" if kind == "parquet" else "pandas")
    frame = EXPECTED.rename(columns={"marché": "mkt"}).replace("Zürich", "south")
    getattr(frame, f"to_{kind}")(tmp_path / "table")
    result = read_table(tmp_path / "table")
    assert_frame_equal(result, frame, check_dtype=False, check_index_type=False)
    chosen = read_table(tmp_path / "table", columns="volume", na_values=987)
    assert list(chosen) == ["volume"] and chosen["volume"].isna().tolist() == [False, False, True]
    with pytest.raises(ValueError, match="skiprows"):
        read_table(tmp_path / "table", skiprows=1)


@pytest.mark.parametrize("from_1904", [False, True])
def test_an_old_workbook(tmp_path, from_1904):
    pytest.importorskip("xlrd")
    xlwt = pytest.importorskip("xlwt")
    sheet = (book := xlwt.Workbook()).add_sheet("returns")
    book.dates_1904 = from_1904
    table = EXPECTED.reset_index().astype(object).fillna("")
    table["marché"] = [0.0145, -0.0262, ""]
    styles = [xlwt.easyxf(num_format_str=shown) for shown in ("D-MMM-YY", "0.00%", "0", "@")]
    for row, values in enumerate([list(table), *table.to_numpy()]):
        for column, value in enumerate(values):
            sheet.write(row, column, value, styles[column])
    book.save(tmp_path / "book.xls")
    assert_frame_equal(read_table(tmp_path / "book.xls"), EXPECTED)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("y,x\n", {}, "no data"),
        ("1,2\n3,4\n", {}, "line 1 holds data"),
        ("y,x\n1,2\n3\n5,6\n", {}, "line 3 has 1 cells"),
        ("y,x\n1,2\n3,4,5\n6,7\n", {}, "line 3 has 3 cells"),
        ('y,x\n1,"a\n2,b\n', {}, "line 2 is never closed"),
        ("y,x\n1,2\n3,oops\n5,6\n", {}, "'oops' in column 'x', line 3"),
        ("k,x\na,oops\nb,4\nc,6\n", {}, "'oops' in column 'x', line 2"),
        ("y\n1\n2\noops\n", {}, "'oops'"),
        ('y,x\n"1,234",1\n', {}, "'1,234'.*1234 or 1.234.*decimal=.*--decimal"),
        ("y;x\n1.234;1\n", {}, "'1.234'.*--decimal"),
        ("y;x\n1.5;1\n2,5;2\n", {}, "mixes decimal points and commas"),
        ("y;x\n1,5;1\n", {"decimal": "."}, "'1,5' on line 2"),
        ("y,x\n1.5%,1\n0.02,2\n", {}, "'0.02'.*percent"),
        ("date,y\n01/02/1952,1\n", {}, "'01/02/1952'.*dayfirst"),
        ("date,y\n1952-01,1\n,2\n", {}, "no date on line 3"),
        ("date,y\n19024,1\n19053,2\n", {}, "'19024'.*date=False"),
        ("date,y\njanvier 1952,1\n", {}, "'janvier 1952'.*date=False"),
        ("date,y\n19053,1\n19024,2\n", {}, "'19053'.*1952-01-31$"),
        ("date,y\n1952-13-01,1\n1952-02-01,2\n1952-03-01,2\n", {}, "line 2 .'1952-13-01'"),
        ("date,y\n1952-01-01,1\n1952-02-01\n1952-03-01\n", {}, "line 3 has 1 cells"),
        (
            "date,y\nfévr. 2021,1\nmars 2021,2\nsoon,3\nmai 2021,4\noct. 2021,5\njuil. 2022,6\n",
            {},
            "'soon' in column 'date' is not a date",
        ),
        ("y,x\n1,2\n3,1.2K\n5,6\n", {}, "'1.2K'.*correct it$"),
        ("y,x\n1,B\n3,C\n5,6\n7,8\n", {}, r'na_values=\["B", "C"\] \(--na-values B C\)'),
        ("a_date,b_date\n1952-01,1953-02\n1952-02,1953-01\n", {}, "'a_date'.*'b_date'.*date="),
        (CLEAN, {"columns": ["price"]}, "no column 'price'.*'volume'"),
        (CLEAN, {"skiprows": -1}, "skiprows.*integer of at least 0"),
        (CLEAN, {"skiprows": 9}, "empty past the skipped rows"),
        (CLEAN, {"na_values": {"volume": 0}}, "list of codes"),
        (CLEAN, {"date_format": "%d.%m.%Y"}, "does not hold dates like"),
        (CLEAN, {"date_format": "%Q"}, "date_format="),
        (CLEAN, {"date": True}, "date must be"),
        (b"PAR1 cut short", {}, "Parquet"),
        (CLEAN, {"date": "day"}, "no column 'day'.*'volume'"),
        (CLEAN, {"date": "volume"}, "does not hold dates"),
        (CLEAN, {"decimal": ";"}, "must be"),
        (CLEAN, {"encoding": "ascii"}, "not valid ascii"),
        (CLEAN, {"encoding": "nonsense"}, "no text encoding"),
        (CLEAN, {"sheet": "a"}, "for xlsx"),
        ("é,ü,ö,ä\n1,2,3,4\n".encode() + b"\xff", {}, "line 3 is not valid utf-8"),
        (bytes(range(256)), {}, "not a text file"),
        (b"PK\x03\x04 cut short", {}, "not a readable xlsx"),
    ],
)
def test_bad_input(read, content, options, message):
    with pytest.raises(ValueError, match=message) as error:
        read(content, **options)
    assert "\n" not in str(error.value)


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match=tmp_path.name):
        read_table(tmp_path)


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    hidden = book.create_sheet("workings")
    hidden.sheet_state = "hidden"
    for row in (["y"], [1], [2]):
        hidden.append(row)
    sheet = book.create_sheet("returns")
    for row in (
        ["Monthly returns"],
        [],
        ["date", " marché", "volume", "region"],
        [datetime.date(1952, 1, 31), 0.0145, "1,234,567", "north"],
        [datetime.datetime(1952, 2, 29), -0.0262, 2345, "Zürich"],
        ["31.03.1952", "#N/A", 987, "north"],
    ):
        sheet.append(row)
    sheet["B4"].number_format = sheet["B5"].number_format = "0.00%"
    other = book.create_sheet("other")
    for row in (["y"], [1.234], ["2,5"]):
        other.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_workbook(workbook):
    assert_frame_equal(read_table(workbook), EXPECTED)
    for sheet in ("other", 3):
        assert read_table(workbook, sheet=sheet)["y"].tolist() == [1.234, 2.5]
    with pytest.raises(ValueError, match=r"no sheet 'x'.*'returns', 'other'"):
        read_table(workbook, sheet="x")


def test_workbook_without_openpyxl(workbook, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match="pip install openpyxl"):
        read_table(workbook)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(st.floats(), st.integers(-(10**9), 10**9)), max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    spelling=st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%b %d, %Y"]),
)
def test_round_trip(tmp_path_factory, rows, delimiter, decimal, encoding, spelling):
    frame = pd.DataFrame([(0.5, 1), *rows], columns=["marché", "n"])
    frame.index = pd.date_range("1952-01-28", periods=len(frame), name="date")
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    frame.to_csv(path, sep=delimiter, decimal=decimal, encoding=encoding, date_format=spelling)
    assert_frame_equal(read_table(path), frame, check_exact=True, check_freq=False)
