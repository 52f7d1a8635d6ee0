"""Find the header and the data among a file's titles and footers."""

import re
import unicodedata
from collections import Counter
from itertools import pairwise

from jaxtvp._read.cells import Row, is_text, is_value

_HEAD = 200  # rows searched for the header
_UNIT = re.compile(r"%|\([^\d]+\)|\[[^\d]+\]")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


def clean_name(name: str) -> str:
    """Spell a name as a user would type it: single spaces and composed accents."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def find_table(rows: list[Row]) -> tuple[dict[str, list[str]], list[int]]:
    """Return the cells of each column by name, and the line number of each row."""
    if not rows:
        raise ValueError("the file is empty")
    start = _find_header(rows[:_HEAD])
    header = rows[start]
    body = [row for row in rows[start + 1 :] if not _is_comment(row, header)]
    if body and all(_UNIT.fullmatch(cell) for cell in body[0].cells if cell):
        del body[0]
    while body and _is_footer(body[-1], body[0], header):
        body.pop()
    if not body:
        raise ValueError(f"there are no data below the header on line {header.line}")
    return columns_of(header, body), [row.line for row in body]


def columns_of(header: Row, body: list[Row]) -> dict[str, list[str]]:
    """Turn rows into named columns, leaving out those with neither a name nor a cell."""
    width = _width(header)
    for row in body:
        if len(row.cells) < width or any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, but the header on line "
                f"{header.line} has {width}"
            )
    columns: dict[str, list[str]] = {}
    for position, title in enumerate(header.cells[:width]):
        cells = [row.cells[position] for row in body]
        name = clean_name(title) or f"Unnamed: {len(columns)}"
        if name in columns:
            raise ValueError(f"the header on line {header.line} has two columns named {name!r}")
        if title or any(cells):
            columns[name] = cells
    return columns


def _width(row: Row) -> int:
    return max(_filled(row)) + 1


def _filled(row: Row) -> set[int]:
    return {position for position, cell in enumerate(row.cells) if cell}


def _has_value(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _find_header(rows: list[Row]) -> int:
    """Find the first row that spans the data and is no title. The first name may be blank."""
    data = [row for row in rows if _has_value(row)] or rows
    counts = Counter(position for row in data for position in _filled(row))
    used = sorted(position for position, count in counts.items() if count >= min(2, len(data) - 1))
    needed = set(used[1:] or used)
    spanning = [index for index, row in enumerate(rows) if needed <= _filled(row)] or [0]

    start, valued = spanning[0], 0
    for above, index in pairwise(spanning):
        valued += _has_value(rows[above])
        if valued > 2 or index + 1 == len(rows):
            break
        names = all(
            is_text(cell) and not _UNIT.fullmatch(cell) for cell in rows[index].cells if cell
        )
        if names and _has_value(rows[index + 1]) and _is_title(rows[above], rows[index]):
            start = index

    header, below = rows[start], rows[start + 1 : start + 20]
    labels_values = (
        (not name or is_text(name)) and is_value(cell)
        for row in below
        for name, cell in zip(header.cells, row.cells, strict=False)
    )
    if _has_value(header) and not any(labels_values):
        raise ValueError(
            f"line {header.line} holds data, but no row above it names its {_width(header)} columns"
        )
    return start


def _is_title(row: Row, names: Row) -> bool:
    """Tell a title that is as wide as the table from a header above a row of text."""
    first = row.cells[0]
    return (
        names.line > row.line + 1
        or _width(row) != _width(names)
        or len(set(row.cells) - {""}) < len(_filled(names))  # headings over groups of columns
        or first.startswith("#")
        or ":" in first
        or (" " in first and not any(" " in cell for cell in names.cells))
    )


def _is_comment(row: Row, header: Row) -> bool:
    first = row.cells[0]
    return first.startswith("#") and is_text(first) and _width(row) == 1 < _width(header)


def _is_footer(row: Row, first: Row, header: Row) -> bool:
    """Tell whether a last row is a note or a total, given the first row of data."""
    position = min(_filled(row))
    label = row.cells[position]
    if not is_text(label) or position > min(_filled(header)):
        return False
    if _width(header) == 1:
        return row.line > first.line and " " in label and is_value(first.cells[0])
    short = len(row.cells) < _width(header)
    among_values = any(map(is_value, first.cells[position : position + 1]))
    if _SUMMARY.fullmatch(label):
        return among_values or label.lower().startswith(("total", "grand"))
    if _has_value(row):
        return short and among_values
    return short or among_values or (" " in label and len(_filled(row)) == 1)
