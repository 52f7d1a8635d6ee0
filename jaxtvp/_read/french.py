"""Read the CSV and text files of Kenneth French's data library."""

import re
from contextlib import suppress
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import pandas as pd

from jaxtvp._base import keeps_filters
from jaxtvp._inputs import parse_dates
from jaxtvp._read.cells import Row, is_number
from jaxtvp._read.columns import convert, without_codes
from jaxtvp._read.decode import decode
from jaxtvp._read.delimited import split_rows
from jaxtvp._read.files import FilePath, opened, read_at, read_whole, size_of, unzipped
from jaxtvp._read.layout import clean_name, layout_of
from jaxtvp._read.options import Options

_MISSING = frozenset({"-99.99", "-999"})
_FREQUENCY = {4: "annual", 6: "monthly", 8: "daily"}  # by the length of a date
_SIGNATURE = re.compile(
    rb"This file was created (by|using) .*(CRSP|Bloomberg)|Missing data are indicated by -99\.99"
    rb"|Copyright \d{4} .*Kenneth R\. French"
)
_DATA_LINE = re.compile(rb"[\r\n] *\d{4}(\d\d){0,2}(?: *[,;\t]| +-?\d)")
_TEXT_LAYOUT = re.compile(rb"\n +[^\s,;][^\n,;\t]*\n(?:\d{6}(?:\d\d)?(?: +-?\d+\.\d+)+ *\r?\n){2}")
_TEXT_ROW = re.compile(r" *\d{4}(?:\d\d){0,2}(?:(?: +-?|-)\d+(?:\.\d+)?)+ *")
_TEXT_CELL = re.compile(r"-?[\d.]+")


class _Block(NamedTuple):
    title: str
    header: Row
    body: list[Row]


@keeps_filters
def read_french(path: FilePath, block: str | None = None) -> pd.DataFrame:
    """Read one table of a CSV or text file from Kenneth French's data library.

    Args:
        path: The file, zipped or not.
        block: Which of the file's tables to read, by a part of its title that no other title has,
            in upper or lower case. The default is the first table.

    Returns:
        A frame of floats in the file's units (returns are in percent), with NaN for -99.99 and
        -999, on a DatetimeIndex named "date". A month or year is dated by its first day.

    Raises:
        ValueError: If the file is malformed, or `block` does not match exactly one title. The
            message lists the titles.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("factors.csv").write_text(",SMB\\n195201,0.5\\n\\nAnnual\\n,SMB\\n1952,6.5\\n")
        >>> tvp.read_french("factors.csv", "annual")["SMB"].tolist()
        [6.5]
    """
    with opened(path) as file:
        text = decode(read_whole(unzipped(file)))
        rows, delimiter = (fixed, ",") if (fixed := _fixed_width_rows(text)) else split_rows(text)
        _, header, body = _choose(_blocks(rows), block)
        table = layout_of(header, body, ragged=False).cells()
        dates = parse_dates(table.pop(table.columns[0]).rename(None))
        if dates is None:
            raise ValueError(f"{body[0].cells[0]!r} on line {body[0].line} is not a date")
        options = Options(decimal="." if delimiter == "," else None, na_values=_MISSING)
        values = without_codes(convert(table, options, delimiter), options)
        for name, column in values.select_dtypes(exclude="number").items():
            raise ValueError(f"column {name!r} has text, such as {column.dropna().max()!r}")
        return values.set_axis(dates.rename("date")).astype(float)


def is_french(path: FilePath) -> bool:
    """Tell whether a file, zipped or not, has the library's notices and dates, or its layout."""
    with opened(path) as file:
        return has_french_layout(file)


def has_french_layout(file: BinaryIO) -> bool:
    with suppress(ValueError):
        file = unzipped(file)
    ends = read_at(file, 0, 8192) + read_at(file, max(size_of(file) - 512, 0))
    ends = ends.replace(b"\0", b"")  # the notices are ASCII, even in UTF-16
    return bool((_SIGNATURE.search(ends) and _DATA_LINE.search(ends)) or _TEXT_LAYOUT.search(ends))


def _fixed_width_rows(text: str) -> list[Row]:
    """The rows of a text file, whose numbers stand under their names; none if it is delimited."""
    lines = text.splitlines()
    if not any(map(_TEXT_ROW.fullmatch, lines)):
        return []
    rows = []
    for number, (line, below) in enumerate(pairwise([*lines, ""]), 1):
        if _TEXT_ROW.fullmatch(line):
            rows.append(Row(number, _TEXT_CELL.findall(line)))
        elif re.match(r"\d{6}.* -?\d+\.\d", line):
            raise ValueError(f"line {number} is not a date followed by numbers")
        elif line.strip():
            header = _TEXT_ROW.fullmatch(below)
            rows.append(Row(number, ["", *_names(line, below)] if header else [line.strip()]))
    return rows


def _names(header: str, first_row: str) -> list[str]:
    """Cut a header, whose names may hold spaces, into one for each number below it."""
    ends = [cell.end() for cell in _TEXT_CELL.finditer(first_row)]
    for names in (header.split(), re.split(r"\s\s+", header.strip())):
        if len(names) == len(ends) - 1:
            return names
    return [header[start:end].strip() for start, end in pairwise(ends)]


def _blocks(rows: list[Row]) -> list[_Block]:
    """Cut the rows into runs of dated rows, each under its header and title."""
    blocks: list[_Block] = []
    above: list[Row] = []  # the text since the last dated row
    for row in rows:
        first, *rest = row.cells
        if not (first.isdigit() and len(first) in _FREQUENCY):
            numbers = any(rest) and all(is_number(cell) for cell in rest if cell)
            if numbers and (re.match(r"\d{4}", first) or "." in "".join(rest)):
                raise ValueError(f"{first!r} on line {row.line} is not a date such as 195201")
            above.append(row)
        elif above:
            *text, header = above
            blocks.append(_Block(_title(text, _FREQUENCY[len(first)], header), header, [row]))
            above = []
        elif blocks:
            blocks[-1].body.append(row)
        else:
            raise ValueError(f"line {row.line} holds data, but there is no header above it")
    if not blocks or not any(blocks[0].header.cells[1:]):
        raise ValueError("found no header over rows like '195201, 1.45'")
    return blocks


def _title(text: list[Row], frequency: str, header: Row) -> str:
    """Join the paragraph that touches the header. A block without one goes by its frequency."""
    paragraph = [
        ", ".join(filter(None, row.cells))
        for distance, row in enumerate(reversed(text), 1)
        if row.line == header.line - distance
    ]
    return clean_name(" ".join(reversed(paragraph))) or frequency.capitalize()


def _choose(blocks: list[_Block], wanted: str | None) -> _Block:
    if wanted is None:
        return blocks[0]
    part = clean_name(str(wanted)).casefold()
    matches = [block for block in blocks if part == block.title.casefold()]
    matches = matches or [block for block in blocks if part in block.title.casefold()]
    if len(matches) != 1:
        titles = "; ".join(repr(block.title) for block in matches or blocks)
        raise ValueError(f"{len(matches) or 'no'} blocks match {wanted!r}; choose from {titles}")
    return matches[0]
