"""Read a CSV, TSV or xlsx file into a DataFrame."""

import re
from typing import Literal

import pandas as pd

from jaxtvp._inputs import NO_DATES_OPTION, find_date_column, parse_dates
from jaxtvp._read.cells import NO_NUMBER, is_text
from jaxtvp._read.columns import convert
from jaxtvp._read.decode import ZIP_MARK, FilePath, decode, opened
from jaxtvp._read.delimited import split_rows
from jaxtvp._read.excel import sheet_rows
from jaxtvp._read.french import has_french_layout
from jaxtvp._read.layout import clean_name, find_table


def read_table(
    path: FilePath,
    *,
    date: str | Literal[False] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as people and spreadsheets write them.

    The encoding, delimiter, header row, decimal mark and date column are detected. Titles, footers
    and empty rows are skipped, and 1.45% is read as 1.45.

    Args:
        path: The file. Its content decides the format, not its extension.
        date: The name of the column of dates, or False to keep every column as data.
        dayfirst: Whether 01/02/1952 is in February (True) or January (False).
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file, such as "cp1250".
        sheet: The name of a workbook's sheet, or its position from 0.

    Returns:
        The rows in the file's order, on a DatetimeIndex if there are dates and otherwise on a
        RangeIndex. A month, quarter or year is dated by its first day.

    Raises:
        ValueError: If the file is malformed, or is ambiguous and no option settles it.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("returns.csv").write_text("month;mkt\\n1952M01;1,45%\\n1952M02;-2,62%\\n")
        >>> tvp.read_table("returns.csv").loc["1952-02-01"].to_dict()
        {'mkt': -2.62}
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal= (--decimal) must be '.' or ',', not {decimal!r}")
    if not (date is None or date is False or isinstance(date, str)):
        raise ValueError(f"date must be a column's name or False, not {date!r}")
    with opened(path) as data:
        if has_french_layout(data):
            raise ValueError("this file is from Kenneth French's library; use read_french")
        if data.startswith(ZIP_MARK):
            rows, delimiter = sheet_rows(data, sheet), None
        elif sheet is not None:
            raise ValueError("sheet= (--sheet) is for xlsx workbooks, and this is not one")
        else:
            rows, delimiter = split_rows(decode(data, encoding))
        columns, lines = find_table(rows)
        name = None if date is False else _date_column(columns, date)
        index = (
            pd.RangeIndex(len(lines))
            if name is None
            else _date_index(name, columns.pop(name), lines, dayfirst)
        )
        return pd.DataFrame(convert(columns, lines, decimal, delimiter), index=index)


def _date_column(columns: dict[str, list[str]], date: str | None) -> str | None:
    if date is not None:
        if clean_name(date) not in columns:
            names = ", ".join(map(repr, columns))
            raise ValueError(f"no column {date!r}; set date= (--date) to one of {names}")
        return clean_name(date)
    if (found := find_date_column(pd.DataFrame(columns, dtype=object))) is not None:
        return str(found)
    # Report unknown spellings and day counts (whose origin depends on the program that wrote
    # them): kept as data, their order would go unchecked.
    for name, (first, *_) in columns.items():
        if name.lower() == "date" and (is_text(first) or re.fullmatch(r"\d{5}(\.\d+)?", first)):
            return name
    return None


def _date_index(
    name: str, cells: list[str], lines: list[int], dayfirst: bool | None
) -> pd.DatetimeIndex:
    for cell, line in zip(cells, lines, strict=True):
        if cell.lower() in NO_NUMBER:
            raise ValueError(
                f"line {line} has no date in column {name!r}; fill it in, or read the file with "
                f"{NO_DATES_OPTION}"
            )
    dates = parse_dates(pd.Index(cells, name=name, dtype=object), dayfirst)
    if dates is None:
        raise ValueError(
            f"column {name!r}, which starts with {cells[0]!r}, does not hold dates; write them "
            f"like 1952-01-31, or read the file with {NO_DATES_OPTION}"
        )
    return dates.rename("date") if name.startswith("Unnamed: ") else dates
