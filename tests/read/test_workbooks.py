"""A workbook's text stays text, and its cost follows the cells that hold something."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from jaxtvp._read import read_table

FILES = Path(__file__).with_name("files")
SHEET = "xl/worksheets/sheet1.xml"
CAPPED = """
import json, resource, sys
from jaxtvp import read_table
import openpyxl
with open("/proc/self/statm") as file:
    used = int(file.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        print(json.dumps(read_table(path).shape))
    except ValueError as error:
        print(json.dumps(str(error)))
"""


def test_text_stays_text(tmp_path):
    assert read_table(FILES / "leading_zeros.xlsx")["code"].tolist() == ["000400"] * 4
    book = openpyxl.Workbook()
    for row in (["k", "month", "y"], ["07", "01", "0.5"], [12, "02", "10"]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    expected = {"k": ["07", "12"], "month": [1, 2], "y": [0.5, 10]}
    assert read_table(tmp_path / "book.xlsx").to_dict("list") == expected


def extended(path, rows="", merged="", size=None):
    """The workbook of six rows with more XML, or with another size declared for its sheet."""
    with zipfile.ZipFile(FILES / "far_formatted_cell.xlsx") as source:
        parts = {name: source.read(name).decode() for name in source.namelist()}
    parts[SHEET] = parts[SHEET].replace("</sheetData>", f"{rows}</sheetData>{merged}")
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
        archive.getinfo(SHEET).file_size = size or archive.getinfo(SHEET).file_size
    return path


def test_a_cell_may_count_its_place_from_an_empty_one(tmp_path):
    row = '<row r="8"><c t="str"><v>2020-07-01</v></c><c r="B8" s="1"/><c><v>5</v></c></row>'
    last = read_table(extended(tmp_path / "book", row)).iloc[-1]
    assert last.isna().tolist() == [True, False] and last["x"] == 5


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_under_a_cap_on_memory_and_time(tmp_path):
    def cell(column, line):
        name = f"{openpyxl.utils.get_column_letter(column)}{line}"
        return f'<row r="{line}"><c r="{name}" t="inlineStr"><is><t>note</t></is></c></row>'

    blanks = "".join(f'<row r="{n}"><c r="XFD{n}" s="1"/></row>' for n in range(9, 200_000))
    merged = '<mergeCells><mergeCell ref="E9:XFD1048576"/></mergeCells>'
    diagonal = "".join(cell(n, n) for n in range(9, 16_000))
    (ragged := tmp_path / "ragged.csv").write_text(
        "a," * 9000 + "a\n" + "1," * 9000 + "1\n" + "1,2\n" * 30_000
    )
    expected = {
        FILES / "far_formatted_cell.xlsx": [6, 2],
        extended(tmp_path / "far", cell(16_384, 1_048_575)): [6, 2],
        extended(tmp_path / "blanks", blanks): [6, 2],
        extended(tmp_path / "merged", merged=merged): [6, 2],
        extended(tmp_path / "diagonal", diagonal): "past the limit of 100 places for each",
        extended(tmp_path / "bomb", size=1_700_000_000): "1.58 GiB, past the limit of 1 GiB",
        ragged: "past the limit of 100 places for each",
    }
    command = [sys.executable, "-c", CAPPED, *expected]
    out = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for result, right in zip(map(json.loads, out.splitlines()), expected.values(), strict=True):
        assert right in result if isinstance(right, str) else result == right


def test_a_cell_may_name_a_style_that_does_not_exist(tmp_path):
    row = '<row r="8"><c t="str"><v>2020-07-01</v></c><c s="99"><v>4</v></c><c><v>5</v></c></row>'
    assert read_table(extended(tmp_path / "book", row)).iloc[-1].tolist() == [4, 5]
