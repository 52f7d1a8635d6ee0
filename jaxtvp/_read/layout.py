"""Find the header and the data among a file's titles and footers, and account for the rest."""

import re
import unicodedata
from collections import Counter
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import warn
from jaxtvp._inputs import date_names, is_date, names_time
from jaxtvp._read.cells import Row, is_dated, is_figure, is_number, is_text, is_value, name_lines
from jaxtvp._read.limits import require_compact
from jaxtvp._read.options import Options

_HEAD = 200  # rows searched for the header
_MOST_UNDATED = 50
_UNIT = re.compile(r"%|\([^\d]+\)|\[[^\d]+\]")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


class Layout(NamedTuple):
    """The columns' positions by name, the rows of data, and all that is neither data nor header."""

    positions: dict[str, int]
    body: list[Row]
    rest: list[Row]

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
        raise ValueError("the file is empty" + " past the skipped rows" * bool(options.skiprows))
    top, header = (0, rows[0]) if 0 in options.skiprows else _find_header(rows[:_HEAD])
    width = _width(header)
    body = [row for row in rows[top + 1 :] if width == 1 or not _is_comment(row)]
    start, stop = _find_data(header, body, options)
    header, body = _completed(header, body[:start]), body[start:stop]
    # What stands right of the last name is a note, unless it shows that the names have shifted.
    beside = [row for row in body if any(row.cells[width:]) and len(row.cells) <= len(header.cells)]
    if 2 * len(beside) > len(body) and not names_time(header.cells[0]):
        beside = []
    cut = {row.line: Row(row.line, row.cells[:width]) for row in beside}
    body = [row for row in (cut.get(row.line, row) for row in body) if any(row.cells)]
    if not body:
        raise ValueError(f"there are no data below the header on line {header.line}")
    read = {header.line, *(row.line for row in body)}
    rest = [row for row in rows if row.line not in read and any(map(is_figure, row.cells))]
    rest += [Row(row.line, row.cells[width:]) for row in beside if row.line in read]
    return layout_of(header, body, ragged=True)._replace(rest=sorted(rest))


def warn_of_skipped(rest: list[Row]) -> None:
    """Name what is left out: the rows that hold numbers, and the cells in no named column."""
    if rest:
        warn(
            f"Skipped what lies outside the table on {name_lines(dict(rest))}. To be read, a row "
            "needs a date or label like the others', and a column needs a name."
        )


def layout_of(header: Row, body: list[Row], ragged: bool) -> Layout:
    """Name the columns, leaving out those with neither a name nor a cell.

    If `ragged`, rows may lack their last cells. A single such row is more likely damaged.
    """
    width = _width(header)
    lengths = Counter(len(row.cells) for row in body)
    ragged = ragged and max(lengths) >= width
    for row in body:
        length = len(row.cells)
        excused = ragged and length > 1 and (lengths[length] > 1 or row is body[0])
        if (length < width and not excused) or any(row.cells[width:]):
            raise ValueError(
                f"line {row.line} has {length} cells, but the header on line {header.line} has "
                f"{width} names; give each column a name, and each row a cell for each"
            )
    if min(lengths) < width:
        require_compact(len(body), width, sum(len(row.cells) for row in body))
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
    return Layout(positions, body, [])


def _find_data(header: Row, body: list[Row], options: Options) -> tuple[int, int]:
    """Where the data start and stop: at the outer dates, or the rows beside them that look alike.

    Such a row has a damaged or flagged date. It stays, so that it is refused by name.
    """
    stop, first = len(body), min(_filled(header))
    dated = [
        position
        for position, name in enumerate(header.cells)
        for named in [bool(name) and (names_time(name) or name in date_names(options.date))]
        if options.date is not False and (named or position in (0, first))
        if _holds_dates([row.at(position) for row in body[:_HEAD]], named, options)
    ]
    if not dated:
        start = int(bool(body) and all(_UNIT.fullmatch(cell) for cell in body[0].cells if cell))
        while stop > start and _is_footer(body[stop - 1], body[start], header):
            stop -= 1
        return start, stop

    def has_date(index: int) -> bool:
        return any(is_dated(body[index].at(position), options.date_format) for position in dated)

    def is_like(row: Row, other: Row, blank: bool) -> bool:
        label = row.at(dated[0])
        timelike = any(map(str.isdigit, label)) or (blank and not is_text(label))
        year = label.isdigit() and (len(label) > 3 or not blank)  # the first may be early ones
        return year or (timelike and _fits(row, other, dated[0]))

    start = next(filter(has_date, range(stop)))
    stop = next(filter(has_date, reversed(range(stop)))) + 1
    while start and is_like(body[start - 1], body[start], blank=False):
        start -= 1
    while stop < len(body) and is_like(body[stop], body[stop - 1], blank=True):
        stop += 1
    return start, stop


def _holds_dates(cells: list[str], named: bool, options: Options) -> bool:
    """Whether a column's first cells are dates, below any such as units or codes."""
    found = (i for i, c in enumerate(cells[:_MOST_UNDATED]) if is_dated(c, options.date_format))
    cells = cells[next(found, len(cells)) :][:24]
    dates = [cell for cell in cells if is_dated(cell, options.date_format)]
    notes = sum(is_text(cell) and cell not in dates for cell in cells) if len(dates) > 2 else 0
    if 2 * len(dates) <= len(cells) - notes:
        return False
    if named or not all(map(is_number, dates)):
        return True
    whole = len(dates) > 3 and all(map(str.isdigit, dates))  # numbers that could be years
    steps = {abs(int(a) - int(b)) for a, b in pairwise(dates) if whole}
    return whole and (len(dates[0]) > 4 or steps == {1})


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


def _find_header(rows: list[Row]) -> tuple[int, Row]:
    """Find the first row that spans the data and is no title. The first name may be blank."""
    data = [row for row in rows if _has_value(row)] or rows
    counts = Counter(position for row in data for position in _filled(row))
    tops = {position: row for row in reversed(rows) for position in _filled(row)}
    used = sorted(
        position
        for position, count in counts.items()
        if count >= min(2, len(data) - 1)
        if 2 * count > len(data) or not _has_value(tops[position])  # else notes beside the table
    )
    needed = set(used[1:] or used)
    spanning = [index for index, row in enumerate(rows) if needed <= _filled(row)] or [0]
    first = min(used, default=0)

    def names_dates(index: int) -> bool:
        name = rows[index].at(first)
        return len(name.split()) == 1 and names_time(name) and not _has_value(rows[index])

    start, valued = spanning[0], 0
    if _has_value(rows[start]) and not names_time(rows[start].at(first)):
        start = next(filter(names_dates, spanning), start)
    for above, index in pairwise(spanning[spanning.index(start) :]):
        valued += _has_value(rows[above])
        if valued > 2 or index + 1 == len(rows):
            break
        header, row = rows[start], rows[index]
        covers = _width(header) > _width(row) and not (header.at(first) or _has_value(header))
        if (covers or names_dates(start)) and not names_dates(index):
            continue  # it describes the columns
        names = all(is_text(cell) and not _UNIT.fullmatch(cell) for cell in row.cells if cell)
        if names and _has_value(rows[index + 1]) and _is_title(rows[above], row):
            start = index

    header, below = rows[start], rows[start + 1 : start + 20]
    labels_values = (
        (not name or is_text(name)) and is_value(cell)
        for row in below
        for name, cell in zip(header.cells, row.cells, strict=False)
    )
    if not _has_value(header) or any(labels_values):
        return start, header
    while start and is_value(header.at(first)) == is_value(rows[start - 1].at(first)):
        if not _fits(rows[start - 1], header, first) or not _has_value(rows[start - 1]):
            break
        start -= 1  # the data's first rows lack some cells
    for row in rows[max(start - 1, 0) : start + 1]:
        values = [cell for cell in row.cells if is_value(cell)]
        if len(values) > 1 and all(map(is_date, values)) and len(set(values)) == len(values):
            raise ValueError(
                f"the dates run across line {row.line}, from {values[0]} to {values[-1]}; "
                "transpose the table, so that each row is a date"
            )
    named = [_width(row) > 1 and not _has_value(row) for row in rows[max(start - 2, 0) : start]]
    if named and named[-1]:  # the row above that one may have the names that it lacks
        row, higher = rows[start - 1], rows[start - 2].cells * (named == [True, True])
        cells = zip_longest(row.cells, higher, fillvalue="")
        return start - 1, Row(row.line, [own or upper for own, upper in cells])
    raise ValueError(f"line {header.line} holds data, but no row above names its columns; add one")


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


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and is_text(row.cells[0]) and _width(row) == 1


def _is_footer(row: Row, first: Row, header: Row) -> bool:
    """Tell whether a last row without dates is a note or a total, given the first row of data."""
    label, width = row.at(position := min(_filled(first) | _filled(header))), _width(header)
    if is_value(first.at(position)):
        note = " " in label if width == 1 else not _fits(row, first, position)
    else:
        note = width > 1 == len(_filled(row)) and " " in label
    short = len(row.cells) < width and (is_value(first.at(position)) or not _has_value(row))
    return is_text(label) and (note or short or bool(_SUMMARY.fullmatch(label)))


def _fits(row: Row, other: Row, label: int) -> bool:
    """Whether, apart from its `label`, a row has no words where the other has numbers."""
    cells = [c for i, c in enumerate(row.cells) if c and i != label and is_figure(other.at(i))]
    return bool(cells) and all(is_figure(cell) or not is_text(cell) for cell in cells)
