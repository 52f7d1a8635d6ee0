"""From a workbook to rows of cells."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from jaxtvp._read.cells import Row, Stored, is_number
from jaxtvp._read.decode import ZIP_MARK
from jaxtvp._read.options import Options

WORKBOOK_MARKS = ZIP_MARK, b"\xd0\xcf\x11\xe0"


class _Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Iterable[list[str]]


def sheet_rows(data: bytes, options: Options) -> list[Row]:
    """Return the rows that are not empty of a sheet, by default the first that shows numbers."""
    sheets = _xlsx_sheets(data) if data.startswith(ZIP_MARK) else _xls_sheets(data)
    if (sheet := options.sheet) is None:
        chosen = [each for each in sheets if each.visible]
    else:
        chosen = [each for position, each in enumerate(sheets) if sheet in (each.title, position)]
        if not chosen:
            titles = ", ".join(repr(each.title) for each in sheets)
            raise ValueError(f"no sheet {sheet!r}; set sheet= (--sheet) to one of {titles}")
    first: list[Row] = []
    for each in chosen:
        numbered = enumerate(each.rows)
        rows = [Row(n + 1, row) for n, row in numbered if any(row) and n not in options.skipped]
        if sum(any(map(is_number, row.cells)) for row in rows[:200]) > 1:
            return rows
        first = first or rows
    return first


def _xlsx_sheets(data: bytes) -> list[_Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise ValueError("reading xlsx needs openpyxl: pip install openpyxl") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            sheets = openpyxl.load_workbook(io.BytesIO(data), data_only=True).worksheets
    except MemoryError:
        raise
    except Exception:  # a damaged workbook fails in the zip, XML or openpyxl layer
        raise ValueError("not a readable xlsx workbook; if it is an archive, unpack it") from None

    def rows(sheet: Any) -> Iterator[list[str]]:
        for row in sheet.rows:
            yield [_text(cell.value, cell.number_format) for cell in row]

    return [_Sheet(each.title, each.sheet_state == "visible", rows(each)) for each in sheets]


def _xls_sheets(data: bytes) -> list[_Sheet]:
    """Ask pandas' engine directly, as pandas drops the formats that show a percentage."""
    try:
        import xlrd
    except ImportError:
        raise ValueError("reading xls needs xlrd: pip install xlrd") from None
    try:
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
    except MemoryError:
        raise
    except Exception:
        raise ValueError("not a readable xls workbook; save it as xlsx or CSV") from None

    def text(cell: Any) -> str:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
            value = value.time() if cell.value < 1 else value
        elif cell.ctype in (xlrd.XL_CELL_BOOLEAN, xlrd.XL_CELL_ERROR):
            value = bool(value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else "#N/A"
        elif cell.ctype == xlrd.XL_CELL_NUMBER and value.is_integer():
            value = int(value)
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(value, getattr(shown, "format_str", None) or "")

    return [
        _Sheet(each.name, not each.visibility, (list(map(text, row)) for row in each.get_rows()))
        for each in book.sheets()
    ]


def _text(value: Any, number_format: str) -> str:
    if type(value) not in (int, float):
        return "" if value is None else str(value).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", number_format):  # as shown, and as saved to CSV
        return Stored(f"{float(Decimal(str(value)) * 100)}%")
    return Stored(value)
