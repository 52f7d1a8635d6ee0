"""Read a file into a DataFrame."""

from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, Literal, NamedTuple

import pandas as pd

from jaxtvp._base import keeps_filters
from jaxtvp._inputs import as_list, date_names, names_identifier, names_time, spelled_as_dates
from jaxtvp._read.bulk import Body, read_bulk
from jaxtvp._read.cells import NO_NUMBER, is_number
from jaxtvp._read.columns import convert, warn_of_codes, without_codes
from jaxtvp._read.dating import date_rows
from jaxtvp._read.decode import decode
from jaxtvp._read.delimited import split_rows
from jaxtvp._read.excel import WORKBOOK_MARKS, sheet_rows
from jaxtvp._read.files import FilePath, opened, read_at, read_whole, size_of
from jaxtvp._read.french import has_french_layout
from jaxtvp._read.layout import clean_name, find_table, warn_of_skipped
from jaxtvp._read.limits import require_memory
from jaxtvp._read.options import Options, read_options
from jaxtvp._read.typed import read_typed, typed_format

Choice = Callable[[list[str]], list[str]]  # from a file's names to those that are wanted


class Table(NamedTuple):
    """A file's columns, all on the same index."""

    data: pd.DataFrame  # the chosen columns, with their types
    clues: pd.DataFrame  # unconverted: others that bear on the order of rows, as a year does
    spent: pd.DataFrame  # unconverted: those that became the index


@keeps_filters
def read_table(
    path: FilePath,
    *,
    columns: str | Sequence[str] | None = None,
    na_values: Any = None,
    skiprows: int | Sequence[int] | None = None,
    date: str | Sequence[str] | Literal[False] | None = None,
    date_format: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or Stata file into a frame that is indexed by date.

    The encoding, delimiter, header row, decimal mark and date column are detected. Titles, footers
    and empty rows are skipped, with a warning if they hold numbers. 1.45% is read as 1.45.

    Args:
        path: The file. Its content decides the format, not its extension.
        columns: The columns to read, besides the dates. Bad cells in the others are ignored.
        na_values: A code, or a list of codes, that also means missing, such as "C" or -99.99.
        skiprows: The number of lines above the header, or a list of lines to skip, counted from 0.
        date: The column of dates, a list such as ["year", "month"], or False for none.
        date_format: The `strptime` format of the dates, such as "%b %y".
        dayfirst: Whether 01/02/1952 is in February (True) or January (False).
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file, such as "cp1250".
        sheet: The name of a workbook's sheet, or its position from 0.

    Returns:
        A frame with the rows in the file's order, on a DatetimeIndex if there are dates and
        otherwise on a RangeIndex. A month, quarter or year is dated by its first day.

    Raises:
        ValueError: If the file is malformed, or is ambiguous and no option settles it.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("returns.csv").write_text("month;mkt\\n1952M01;1,45%\\n1952M02;-2,62%\\n")
        >>> tvp.read_table("returns.csv").loc["1952-02-01"].to_dict()
        {'mkt': -2.62}
    """
    options = read_options(
        na_values=na_values,
        skiprows=skiprows,
        date=date,
        date_format=date_format,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    return read_file(path, lambda names: pick(columns, names), options).data


def pick(columns: Any, names: list[str]) -> list[str]:
    """The names that the option `columns` asks for."""
    return names if columns is None else _look_up(as_list(columns), names, "columns")


def read_file(path: FilePath, choose: Choice, options: Options) -> Table:
    with opened(path) as file:
        require_memory(size_of(file), 1)
        if kind := typed_format(read_at(file, 0, 16)):
            _refuse_options(kind, options, "decimal", "encoding", "sheet", "skiprows")
            table = read_typed(file, kind)
            clues = names = list(table.columns)
        else:
            table, names, delimiter, proven, rest = _read_cells(file, choose, options)
            warn_of_skipped(rest)
            clues = _clues(table, options)
        if not len(table):
            raise ValueError("the file has no rows")
        if options.date:
            options = options._replace(date=_look_up(date_names(options.date), names, "date"))
        wanted = choose(names)
        table, index, spent = date_rows(table, clues, names, wanted, options)
        chosen = table[[name for name in wanted if name not in spent]]
        typed = chosen if kind else convert(chosen, options, delimiter, proven)
        data = without_codes(typed, options)
        data.index = index
    warn_of_codes(data)
    others = [name for name in clues if name not in spent and name not in data]
    return Table(data, table[others].set_axis(index), table[spent].set_axis(index))


def _read_cells(file: BinaryIO, choose: Choice, options: Options) -> Body:
    def keep(sample: pd.DataFrame) -> list[str]:
        wanted = {*choose(list(sample.columns)), *_clues(sample, options)}
        return [name for name in sample.columns if name in wanted]

    if has_french_layout(file):
        raise ValueError("this file is from Kenneth French's library; use read_french")
    if read_at(file, 0, 4) in WORKBOOK_MARKS:
        rows, delimiter = sheet_rows(read_whole(file), options), None
    else:
        _refuse_options("text", options, "sheet")
        if body := read_bulk(file, options, keep):
            return body
        rows, delimiter = split_rows(decode(read_whole(file), options.encoding), options.skiprows)
    layout = find_table(rows, options)
    return Body(layout.cells(), list(layout.positions), delimiter, set(), layout.rest)


def _clues(table: pd.DataFrame, options: Options) -> list[str]:
    """The columns that may hold the time or name a series: all but the plain numbers.

    In a long table, whole numbers under any name may count its dates.
    """
    named = {part for name in date_names(options.date) for part in _spellings(name)}

    def is_clue(position: int, name: str, column: pd.Series) -> bool:
        if position == 0 or name in named or names_time(name) or names_identifier(name):
            return True
        some = column.values[:: len(column) // 24 + 1]
        if options.verbatim and all(str(cell).removesuffix(".0").isdigit() for cell in some):
            return True
        if column.dtype.kind != "O":
            return column.dtype.kind == "M"
        if options.date_format is not None and spelled_as_dates(column, options.date_format):
            return True
        return not all(is_number(cell) or cell.lower() in NO_NUMBER for cell in some)

    return [name for i, (name, column) in enumerate(table.items()) if is_clue(i, name, column)]


def _look_up(wanted: list[Any], names: list[str], option: str) -> list[str]:
    """Names as the file has them. One such as "year,month" may stand for several."""
    found, known = [], set(names)
    for name in wanted:
        whole, *parts = _spellings(name)
        if not (whole in known or known.issuperset(parts)):
            listed = ", ".join(map(repr, names[:30]))
            raise ValueError(f"no column {name!r}; set {option}= (--{option}) to one of {listed}")
        found += [whole] if whole in known else parts
    return list(dict.fromkeys(found))


def _spellings(name: Any) -> list[str]:
    return [clean_name(text) for text in (str(name), *str(name).split(","))]


def _refuse_options(kind: str, options: Options, *names: str) -> None:
    for name in names:
        if getattr(options, name) not in (None, (), frozenset(), range(0)):
            purpose = "xlsx and xls workbooks" if name == "sheet" else "tables of text"
            raise ValueError(f"{name}= (--{name}) is for {purpose}, and this is a {kind} file")
