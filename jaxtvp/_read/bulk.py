"""Let pandas parse the body of a long, clean file, once its two ends have shown the layout.

Anything irregular gives None. The file is then read cell by cell, which alone reports faults.
"""

import codecs
import re
from collections.abc import Callable
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs import date_names, is_date, spelled_as_dates
from jaxtvp._read.cells import NO_NUMBER, SPELLED_MISSING, Row, is_number
from jaxtvp._read.columns import are_codes, readings_of
from jaxtvp._read.decode import decode, detect_encoding
from jaxtvp._read.delimited import split_rows
from jaxtvp._read.files import read_at, size_of
from jaxtvp._read.layout import Layout, find_table
from jaxtvp._read.options import Options

_HEAD, _TAIL = 240, 40  # lines
_BLOCK = 2**18  # bytes
_QUOTED = re.compile(rb'"[^"\n]*"')
_PLAIN = {
    mark: re.compile(rf"[-+]?(\d{{1,15}}|\d*[{mark}]\d+|\d+[{mark}])([eE][-+]?\d+)?")
    for mark in ".,"
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[-+]\d\d:\d\d)?)?")
# Before 3.1, pandas makes strings of dates first, and misreads the last digit of long numbers
# unless it is asked to take twice the time.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_SHORT = 12  # characters, past which a number counts as long


class Body(NamedTuple):
    """A file's data, before its columns of text are given their types."""

    table: pd.DataFrame  # indexed by line number
    names: list[str]  # of all the file's columns, though some may not have been read
    delimiter: str | None
    proven: set[str]  # the decimal marks that its numbers prove
    rest: list[Row]  # what lies outside the table


class _Ends(NamedTuple):
    layout: Layout
    delimiter: str
    encoding: str
    start: int  # the bytes of the body
    stop: int


def read_bulk(
    file: BinaryIO, options: Options, keep: Callable[[pd.DataFrame], list[str]]
) -> Body | None:
    """Read the columns that `keep` picks from a sample of the cells."""
    try:
        ends = _read_ends(file, options)
        if ends is None or (rows := _count_rows(file, ends)) is None:
            return None
    except ValueError:
        return None
    sample = ends.layout.cells()
    sample = sample[keep(sample)].iloc[:: len(sample) // 64 + 1]
    try:
        return _parse(file, ends, rows, sample, options)
    except ValueError:
        return None


def _read_ends(file: BinaryIO, options: Options) -> _Ends | None:
    file.seek(0)
    head = list(islice(file, _HEAD))
    reach = max(size_of(file) - _TAIL * max(map(len, head), default=0), sum(map(len, head)))
    tail = read_at(file, reach).splitlines(keepends=True)[1:]
    if not tail or any(line >= _HEAD - _TAIL for line in options.skiprows):
        return None
    lines = head + tail
    data = b"".join(lines)
    if b"\0" in data or len(data.splitlines()) != len(lines):  # UTF-16, or odd ends of lines
        return None
    encoding = options.encoding or detect_encoding(data)
    rows, delimiter = split_rows(decode(data, encoding), options.skiprows)
    layout = find_table(rows, options)
    first, last = layout.body[0].line, layout.body[-1].line
    if not max(options.skiprows, default=-1) + 1 < first <= _HEAD < last:
        return None
    if any(first <= row.line <= last for row in layout.rest):
        return None
    start, stop = sum(map(len, lines[: first - 1])), size_of(file) - sum(map(len, lines[last:]))
    return _Ends(layout, delimiter, encoding, start, stop)


def _count_rows(file: BinaryIO, ends: _Ends) -> int | None:
    """The number of lines in the body, if they have as many cells as the first."""
    gaps, mark, rows = len(ends.layout.body[0].cells) - 1, ord(ends.delimiter), 0
    file.seek(ends.start)
    while (left := ends.stop - file.tell()) > 0:
        block = file.read(min(_BLOCK, left))
        block += file.readline() if left > _BLOCK and not block.endswith(b"\n") else b""
        lines = _count(block, ord("\n")) + (not block.endswith(b"\n"))
        regular = _count(block, mark) == gaps * lines or (
            b'"' in block and _count(_QUOTED.sub(b"", block), mark) == gaps * lines
        )
        if not regular or b"\0" in block:
            return None
        rows += lines
    return rows


def _count(block: bytes, byte: int) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == byte))


def _parse(
    file: BinaryIO, ends: _Ends, rows: int, sample: pd.DataFrame, options: Options
) -> Body | None:
    """Choose each column's type from the `sample` of its cells, and let pandas read the body."""
    positions, first = ends.layout.positions, ends.layout.body[0]
    cells = {
        str(name): [c for c in column if c.lower() not in NO_NUMBER and c not in options.na_values]
        for name, column in sample.items()
    }
    readings = (readings_of(texts, options.decimal or ".,") for texts in cells.values())
    proven = {mark for each in readings if len(each) == 1 for mark in each}
    mark = options.decimal or ("".join(proven) if proven or ends.delimiter == ";" else ".")
    numeric = [
        name
        for name, texts in cells.items()
        if name not in options.verbatim and not are_codes(name, texts, False)
        if _are_plain(texts, mark, options)
    ]
    dated = [positions[name] for name in _iso_column(cells, options)]
    # A column that is not kept is parsed as one byte a cell, which is quick and cannot fail.
    dtypes: dict[int, Any] = dict.fromkeys(range(len(first.cells)), "S1")
    for name, texts in cells.items():
        # From 3.1, pandas converts categories that are all numbers or truth values.
        words = any(not is_number(text) and text.lower() not in ("true", "false") for text in texts)
        text = "category" if words and 2 * len(set(texts)) < len(texts) else object
        dtypes[positions[name]] = float if name in numeric else text
    absent = SPELLED_MISSING | {code for code in options.na_values if not is_number(code)}

    long = any(len(text) > _SHORT or "e" in text.lower() for n in numeric for text in cells[n])
    has_footer = ends.stop < size_of(file)
    file.seek(ends.start)
    utf8 = codecs.lookup(ends.encoding).name.startswith("utf-8")
    parsed = pd.read_csv(
        file,
        sep=ends.delimiter,
        header=None,
        nrows=rows if has_footer else None,
        dtype={position: dtype for position, dtype in dtypes.items() if position not in dated},
        parse_dates=dated,
        date_format="ISO8601",
        keep_default_na=False,
        na_values={positions[name]: absent for name in numeric},
        decimal=mark if numeric else ".",
        skipinitialspace=True,
        encoding=None if utf8 else ends.encoding,
        **({"float_precision": "round_trip"} if _OLD_PANDAS and long else {}),
    )
    if parsed.shape != (rows, len(dtypes)) or not _is_table(parsed, set(positions.values())):
        return None
    lines = pd.RangeIndex(first.line, first.line + rows)
    columns = {name: _tidy(parsed[positions[name]], texts) for name, texts in cells.items()}
    table = pd.DataFrame(columns, copy=False)
    table.index = lines
    unseen = lines[-1] - ends.layout.body[-1].line  # the lines between the two ends
    rest = [Row(line + unseen * (line > first.line), row) for line, row in ends.layout.rest]
    return Body(table, list(positions), ends.delimiter, proven, rest)


def _are_plain(texts: list[str], mark: str, options: Options) -> bool:
    """Whether pandas would read cells as we do: as numbers that a float holds, and no dates."""
    if mark not in _PLAIN or not texts or not all(map(_PLAIN[mark].fullmatch, texts)):
        return False
    if options.date_format is not None:
        return not spelled_as_dates(pd.Index(texts), options.date_format)
    return all(map(str.isdigit, texts)) or 2 * sum(map(is_date, texts)) <= len(texts)


def _iso_column(cells: dict[str, list[str]], options: Options) -> list[str]:
    """The likeliest column of dates, if pandas can parse it without making strings first."""
    if _OLD_PANDAS or options.date is False or options.date_format is not None:
        return []
    names = [str(name) for name in date_names(options.date)] or list(cells)
    for name in sorted(names, key=lambda name: name.lower() != "date"):
        matches = [_ISO.fullmatch(text) for text in cells.get(name, [])]
        if found := [match for match in matches if match]:
            zones = {match[2] for match in found}
            timed = any((match[1] or "").strip("0:.") for match in found)
            sure = len(found) == len(matches) and (zones == {None} or (len(zones) == 1 and timed))
            return [name] * sure
    return []


def _is_table(parsed: pd.DataFrame, named: set[int]) -> bool:
    """Whether there is no cell outside the named columns, and no row that is a comment or empty."""
    if not all(_empty(parsed[position]).all() for position in parsed if position not in named):
        return False
    for position in parsed.columns[:0:-1]:
        if not (empty := _empty(parsed[position])).any():
            return True
        parsed = parsed[empty]
    return not (_empty(parsed[0]).any() or parsed[0].astype(str).str.startswith("#").any())


def _empty(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fM":
        return column.isna().to_numpy()
    cells = column.to_numpy()
    return cells == (b"" if isinstance(cells[0], bytes) else "")


def _tidy(column: pd.Series, sample: list[str]) -> pd.Series:
    """Whole numbers as integers, times with an offset in UTC, and text as Python's."""
    if column.dtype.kind == "M":
        return column if column.dt.tz is None else column.dt.tz_convert("UTC")
    if column.dtype != float:
        read = column.dtype.name in ("object", "category")
        return column if read else column.astype(object).fillna("")
    if all(text.lstrip("+-").isdigit() for text in sample) and (abs(column) < 2**53).all():
        whole = column.astype(np.int64)
        return whole if (whole == column).all() else column
    return column
