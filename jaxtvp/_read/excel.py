"""From a workbook to rows of cells, in time that follows the cells that hold something."""

import io
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, BinaryIO, NamedTuple

from jaxtvp._read.cells import Row, Stored, is_number
from jaxtvp._read.files import ZIP_MARK, open_archive, parsing
from jaxtvp._read.limits import require_compact
from jaxtvp._read.options import Options

WORKBOOK_MARKS = ZIP_MARK, b"\xd0\xcf\x11\xe0"
# Cells and rows that are formatted but empty, unless the next one counts its place from them.
_BLANKS = rb'<c r="[^<>]*(/>|></c>)(?=<c r=|</)', rb'<row r="[^<>]*(/>|></row>)(?=<row r=|</)'
_Cells = Iterator[tuple[int, int, str]]  # the line, the column and the text


class _Sheet(NamedTuple):
    title: str
    visible: bool
    cells: _Cells


def sheet_rows(data: bytes, options: Options) -> list[Row]:
    """Return the rows that are not empty of a sheet, by default the first that shows numbers."""
    sheets = _xlsx_sheets(io.BytesIO(data)) if data.startswith(ZIP_MARK) else _xls_sheets(data)
    if (sheet := options.sheet) is None:
        chosen = [each for each in sheets if each.visible]
    else:
        chosen = [each for position, each in enumerate(sheets) if sheet in (each.title, position)]
        if not chosen:
            titles = ", ".join(repr(each.title) for each in sheets)
            raise ValueError(f"no sheet {sheet!r}; set sheet= (--sheet) to one of {titles}")
    first: list[Row] = []
    for each in chosen:
        rows = _rows(each.cells, options)
        if sum(any(map(is_number, row.cells)) for row in rows[:200]) > 1:
            return rows
        first = first or rows
    return first


def _rows(cells: _Cells, options: Options) -> list[Row]:
    """Lay cells out on the rows and columns that have any."""
    lines: dict[int, dict[int, str]] = {}
    with parsing("workbook"):
        for line, column, text in cells:
            if text and line - 1 not in options.skiprows:
                lines.setdefault(line, {})[column] = text
    columns = sorted(set().union(*lines.values()))
    require_compact(len(lines), len(columns), sum(map(len, lines.values())))
    return [Row(n, [lines[n].get(column, "") for column in columns]) for n in sorted(lines)]


def _xlsx_sheets(file: BinaryIO) -> list[_Sheet]:
    """Use openpyxl's parser directly, as its worksheets fill in every cell up to the farthest."""
    open_archive(file, "xlsx workbook")

    def cells(sheet: Any) -> _Cells:
        xml = sheet._get_source().read()
        for blank in _BLANKS:
            xml = re.sub(blank, b"", xml)
        dates = book.epoch, book._date_formats, book._timedelta_formats
        for n, row in WorkSheetParser(io.BytesIO(xml), sheet._shared_strings, True, *dates).parse():
            yield from ((n, c["column"], _text(c["value"], shown.get(c["style_id"]))) for c in row)

    with parsing("xlsx workbook", "openpyxl"):
        from openpyxl import load_workbook
        from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
        from openpyxl.worksheet._reader import WorkSheetParser

        book = load_workbook(file, read_only=True, keep_links=False)
        formats = BUILTIN_FORMATS | dict(enumerate(book._number_formats, BUILTIN_FORMATS_MAX_SIZE))
        shown = {k: formats.get(style.numFmtId) for k, style in enumerate(book._cell_styles)}
        return [_Sheet(s.title, s.sheet_state == "visible", cells(s)) for s in book.worksheets]


def _xls_sheets(data: bytes) -> list[_Sheet]:
    """Ask pandas' engine directly, as pandas drops the formats that show a percentage."""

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
        return _text(value, getattr(shown, "format_str", None))

    def cells(sheet: Any) -> _Cells:
        for n in range(sheet.nrows):
            values = enumerate(sheet.row_values(n))
            yield from ((n + 1, i, text(sheet.cell(n, i))) for i, value in values if value != "")

    with parsing("xls workbook", "xlrd"):
        import xlrd

        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    return [_Sheet(each.name, not each.visibility, cells(each)) for each in book.sheets()]


def _text(value: Any, shown: str | None) -> str:
    if type(value) not in (int, float):
        return "" if value is None else str(value).strip()
    if shown and "%" in shown and "%" in re.sub(r'"[^"]*"|\\.', "", shown):  # as saved to CSV
        return Stored(f"{float(Decimal(str(value)) * 100)}%")
    return Stored(value)
