"""From delimited text to rows of cells."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice

from jaxtvp._read.cells import Row, is_value

_DELIMITERS = "\t;|,"  # the comma is last because it also turns up inside numbers
_END = "\0"
_MOST_COLUMNS = 100_000
_HEAD = 200  # rows that show the delimiter


def split_rows(text: str, skipped: Collection[int] = ()) -> tuple[list[Row], str]:
    """Return the rows that are not empty, with their cells stripped, and the delimiter.

    The lines in `skipped`, counted from 0, are taken for empty.
    """
    if skipped:
        lines = enumerate(io.StringIO(text, newline=None))
        text = "".join("\n" if number in skipped else line for number, line in lines)
    for line in islice(re.finditer(r"[^\r\n]+", text), _HEAD):
        if (count := max(map(line[0].count, _DELIMITERS)) + 1) > _MOST_COLUMNS:
            raise ValueError(
                f"a line has {count:,} columns, past the limit of {_MOST_COLUMNS:,}; check that "
                "each row is on a line of its own, or split the file"
            )
    if declared := re.match(r'"?sep=(.)"?[\t;, ]*(?=[\r\n])', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _detect(text)
    try:
        *rows, last = _rows(f"{text}\n{_END}", delimiter)
    except csv.Error as error:
        raise ValueError(f"a quotation mark is never closed, or this is no CSV: {error}") from None
    if last.cells != [_END]:
        raise ValueError(f"a quotation mark on line {last.line} is never closed")
    return rows, delimiter


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for fields in reader:
        if any(cells := list(map(str.strip, fields))):
            yield Row(line, cells)
        line = reader.line_num + 1


def _detect(text: str) -> str:
    """Pick the first delimiter that splits a fair share of the rows into numbers or dates."""
    head = text[: csv.field_size_limit()]
    split = {mark: [row.cells for row in islice(_rows(head, mark), _HEAD)] for mark in _DELIMITERS}
    split = {mark: [cells for cells in rows if len(cells) > 1] for mark, rows in split.items()}
    scores = {key: sum(any(map(is_value, cells)) for cells in rows) for key, rows in split.items()}
    if not any(scores.values()):
        scores = {key: len(rows) - 1 for key, rows in split.items()}
    best = max(scores.values())
    return next((key for key, score in scores.items() if 2 * score > best > 0), ",")
