"""Read the CSV files of Kenneth French's data library."""

import io
import re
import zipfile
import zlib
from typing import NamedTuple

import pandas as pd

from jaxtvp._inputs import parse_dates
from jaxtvp._read.cells import Row, is_number
from jaxtvp._read.columns import convert
from jaxtvp._read.decode import ZIP_MARK, FilePath, decode, opened
from jaxtvp._read.delimited import split_rows
from jaxtvp._read.layout import clean_name, columns_of

_MISSING = [-99.99, -999.0]
_FREQUENCY = {4: "annual", 6: "monthly", 8: "daily"}  # by the length of a date
_SIGNATURE = re.compile(
    rb"This file was created (by|using) .*(CRSP|Bloomberg)|Missing data are indicated by -99\.99"
    rb"|Copyright \d{4} .*Kenneth R\. French"
)
_DATA_LINE = re.compile(rb"[\r\n] *\d{4}(\d\d){0,2} *[,;\t]")


class _Block(NamedTuple):
    title: str
    header: Row
    body: list[Row]


def read_french(path: FilePath, block: str | None = None) -> pd.DataFrame:
    """Read one block of a CSV file from Kenneth French's data library.

    Args:
        path: The file, zipped or not.
        block: A part of the block's title that no other title has, in any case. By default, the
            first block.

    Returns:
        Floats in the file's units (returns are in percent), with NaN for -99.99 and -999, on a
        DatetimeIndex named "date". A month or year is dated by its first day.

    Raises:
        ValueError: If the file is malformed, or `block` does not match exactly one title. The
            message lists the titles.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("factors.csv").write_text(",SMB\\n195201,0.5\\n\\nAnnual\\n,SMB\\n1952,6.5\\n")
        >>> tvp.read_french("factors.csv", "annual")["SMB"].tolist()
        [6.5]
    """
    with opened(path) as data:
        rows, delimiter = split_rows(decode(_unzipped(data)))
        _, header, body = _choose(_blocks(rows), block)
        columns = columns_of(header, body)
        dates = parse_dates(pd.Index(columns.pop(next(iter(columns)))))
        if dates is None:
            raise ValueError(f"{body[0].cells[0]!r} on line {body[0].line} is not a date")
        decimal = "." if delimiter == "," else None
        values = convert(columns, [row.line for row in body], decimal, delimiter)
        frame = pd.DataFrame(values, index=dates.rename("date")).astype(float)
        return frame.mask(frame.isin(_MISSING))


def is_french(path: FilePath) -> bool:
    """Tell whether a file, zipped or not, has the library's notices and dates."""
    with opened(path) as data:
        return has_french_layout(data)


def has_french_layout(data: bytes) -> bool:
    """Do `is_french` on a file's bytes."""
    try:
        data = _unzipped(data)
    except ValueError:
        return False
    ends = (data[:8192] + data[-512:]).replace(b"\0", b"")  # the notices are ASCII, even in UTF-16
    return bool(_SIGNATURE.search(ends) and _DATA_LINE.search(ends))


def _unzipped(data: bytes) -> bytes:
    if not data.startswith(ZIP_MARK):
        return data
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [
                name
                for name in archive.namelist()
                if name.lower().endswith(".csv") and not name.startswith("__MACOSX/")
            ]
            if len(names) != 1:
                raise ValueError(f"the archive must hold one CSV file, and has {len(names)}")
            return archive.read(names[0])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"cannot unpack the archive: {error}") from None


def _blocks(rows: list[Row]) -> list[_Block]:
    """Cut the rows into runs of dated rows, each under its header and title."""
    blocks: list[_Block] = []
    above: list[Row] = []  # the text since the last dated row
    for row in rows:
        first, *rest = row.cells
        if not (first.isdigit() and len(first) in _FREQUENCY):
            if all(is_number(cell) for cell in rest if cell) and "." in "".join(rest):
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
        raise ValueError("found no header over rows like '195201, 1.45'; is it the CSV version?")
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
