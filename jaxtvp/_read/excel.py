"""From an xlsx workbook to rows of cells."""

import io
import re
import warnings
from decimal import Decimal
from typing import Any

from jaxtvp._read.cells import Row, Stored, is_number


def sheet_rows(data: bytes, sheet: str | int | None) -> list[Row]:
    """Return the rows that are not empty of a sheet, by default the first that shows numbers."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError("reading xlsx needs openpyxl: pip install openpyxl") from None
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            sheets = openpyxl.load_workbook(io.BytesIO(data), data_only=True).worksheets
    except Exception:  # a damaged workbook fails in the zip, XML or openpyxl layer
        raise ValueError("not a readable xlsx workbook; if it is an archive, unpack it") from None

    if sheet is None:
        chosen = [each for each in sheets if each.sheet_state == "visible"]
    else:
        chosen = [each for position, each in enumerate(sheets) if sheet in (each.title, position)]
        if not chosen:
            titles = ", ".join(repr(each.title) for each in sheets)
            raise ValueError(f"no sheet {sheet!r}; set sheet= (--sheet) to one of {titles}")
    first: list[Row] = []
    for each in chosen:
        cells = (list(map(_text, row)) for row in each.rows)
        rows = [Row(line, row) for line, row in enumerate(cells, 1) if any(row)]
        if sum(any(map(is_number, row.cells)) for row in rows[:200]) > 1:
            return rows
        first = first or rows
    return first


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) not in (int, float):
        return "" if value is None else str(value).strip()
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):  # as shown, and as saved to CSV
        value = float(Decimal(str(value)) * 100)
    return Stored(value)
