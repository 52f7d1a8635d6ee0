"""Find the header and the data among a file's titles and footers."""

import re
import unicodedata
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import warn
from jaxtvp._inputs import date_names, is_date, names_time, spelled_as_dates
from jaxtvp._read.cells import Row, is_number, is_text, is_value
from jaxtvp._read.options import Options

_HEAD = 200  # rows searched for the header
_MOST_UNDATED = 50
_UNIT = re.compile(r"%|\([^\d]+\)|\[[^\d]+\]")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


class Layout(NamedTuple):
    """The columns' positions by name, and the rows of data."""

    positions: dict[str, int]
    body: list[Row]

    def cells(self) -> pd.DataFrame:
        """The table as text, indexed by line number."""
        width = max(self.positions.values()) + 1
        grid = np.array([row.cells[:width] for row in self.body], dtype=object)
        lines = [row.line for row in self.body]
        chosen = grid[:, list(self.positions.values())]
        return pd.DataFrame(chosen, lines, list(self.positions), dtype=object)


def clean_name(name: str) -> str:
    """Spell a name as a user would type it: single spaces and composed accents."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def find_table(rows: list[Row], options: Options) -> Layout:
    """Find the header and the rows of data. After `skiprows` lines, the header comes first."""
    if not rows:
        raise ValueError("the file is empty" + " past the skipped rows" * bool(options.skipped))
    start = 0 if 0 in options.skipped else _find_header(rows[:_HEAD])
    header = rows[start]
    body = [row for row in rows[start + 1 :] if not _is_comment(row, header)]
    units = bool(body) and all(_UNIT.fullmatch(cell) for cell in body[0].cells if cell)
    undated = 0 if options.date is False else _count_undated(header, body[:_HEAD], options)
    below, body = body[: max(units, undated)], body[max(units, undated) :]
    while body and _is_footer(body[-1], body[0], header):
        body.pop()
    if not body:
        raise ValueError(f"there are no data below the header on line {header.line}")
    return layout_of(_completed(header, below), body, ragged=True)


def layout_of(header: Row, body: list[Row], ragged: bool) -> Layout:
    """Name the columns, leaving out those with neither a name nor a cell.

    If `ragged`, rows may lack their last cells. A single such row is more likely damaged.
    """
    width = _width(header)
    lengths = Counter(len(row.cells) for row in body)
    for row in body:
        length = len(row.cells)
        excused = ragged and length > 1 and (lengths[length] > 1 or row is body[0])
        if (length < width and not (excused and max(lengths) >= width)) or any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has {length} cells, but the header on line {header.line} has "
                f"{width} names; give each row a cell for each name"
            )
    if min(lengths) < width:
        body = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in body]
    titles = [clean_name(title) for title in header.cells[:width]]
    taken, repeats = set(titles), Counter[str]()
    positions: dict[str, int] = {}
    for position, title in enumerate(titles):
        name = title or f"Unnamed: {len(positions)}"
        while name in positions or (name != title and name in taken):
            repeats[title] += 1
            name = f"{title}.{repeats[title]}"
        if title or any(row.cells[position] for row in body):
            positions[name] = position
    return Layout(positions, body)


def _count_undated(header: Row, body: list[Row], options: Options) -> int:
    """How many rows, such as units or codes, come before the first date."""

    def dated(cell: str) -> bool:
        return is_date(cell) or (
            options.date_format is not None
            and spelled_as_dates(pd.Index([cell]), options.date_format)
        )

    counts = []
    for position, name in enumerate(header.cells):
        named = names_time(name) or clean_name(name) in date_names(options.date)
        if not (position == min(_filled(header)) or (name and named)):
            continue
        cells = ["".join(row.cells[position : position + 1]) for row in body]
        first = next((row for row, cell in enumerate(cells[:_MOST_UNDATED]) if dated(cell)), None)
        if first is None:
            continue
        dates = [cell for cell in cells[first : first + 24] if dated(cell)]
        if 2 * len(dates) > len(cells[first : first + 24]) and (named or _is_calendar(dates)):
            counts.append((first, cells))
    count, labels = min(counts, default=(0, []))
    for row, label in zip(body[:count], labels, strict=False):
        if any(map(is_number, row.cells)):
            if label[:1].isdigit():  # a damaged date, which is reported later
                return 0
            if not is_text(label):
                warn(f"Line {row.line} comes before the first date and has none; it is skipped.")
    return count


def _is_calendar(dates: list[str]) -> bool:
    """Tell dates from numbers that could be years, in a column whose name does not."""
    if not all(map(is_number, dates)):
        return True
    whole = len(dates) > 3 and all(map(str.isdigit, dates))
    return whole and (
        len(dates[0]) > 4 or {abs(int(a) - int(b)) for a, b in pairwise(dates)} == {1}
    )


def _completed(header: Row, below: list[Row]) -> Row:
    """Take from the rows under the header the name of the dates, and what tells columns apart."""
    names = list(header.cells)
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    for row in below[:1]:
        for position, cell in enumerate(row.cells[: len(names)]):
            if names[position] in repeated and is_text(cell):
                names[position] += f" {cell}"
    for row in below:
        if _filled(row) == {0} and names_time(row.cells[0]):
            names[0] = row.cells[0]
    return Row(header.line, names)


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
        raise ValueError(_why_no_header(rows, start))
    return start


def _why_no_header(rows: list[Row], start: int) -> str:
    """Explain why the first row that spans the data does not name them."""
    row, width = rows[start], _width(rows[start])
    values = [cell for cell in row.cells if is_value(cell)]
    if len(values) > 1 and all(map(is_date, values)) and len(set(values)) == len(values):
        return (
            f"the dates run across line {row.line}, from {values[0]} to {values[-1]}; transpose "
            "the table, so that each row is a date"
        )
    above = rows[start - 1]
    if start and _width(above) > 1 and not _has_value(above):
        return (
            f"the header on line {above.line} has {_width(above)} names for {width} cells in line "
            f"{row.line}; add the missing names"
        )
    return f"line {row.line} holds data, but no row above it names its {width} columns; add one"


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
