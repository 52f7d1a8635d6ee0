"""What a single cell holds: nothing, a number, a date or text."""

import re
from typing import NamedTuple

import pandas as pd

from jaxtvp._inputs import is_date, spelled_as_dates


class Row(NamedTuple):
    """A row that is not empty, with its line number in the file."""

    line: int
    cells: list[str]

    def at(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


class Stored(str):
    """A number that a workbook stores as one, so that its point is surely a decimal point.

    It ends in % if it is shown so.
    """


# In lower case. Placeholders are missing among numbers, but may be categories among text.
MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "<na>", "#na", "#n/a", "#n/a n/a"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "\\n"}
NO_NUMBER = MISSING | {".", "..", "...", "…", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", ":"}
NO_NUMBER |= {"none", "missing", "nd", "n.d.", "n.a"}
SPELLED_MISSING = {"NaN", "NaT"} | {case for s in NO_NUMBER for case in (s, s.upper(), s.title())}


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+|[1-9]\d?(?:[{separator}]\d\d)+,\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:inf|infinity))", re.ASCII)


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # by decimal mark
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_PLAIN |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
_UNIT = re.compile(r"^([-+(]?) *[$€£¥] *| *[%$€£¥](?=\)?$)")
_FLAGGED = re.compile(r"\W{0,3}\d[\d.,]*\W{0,3}\w{0,2}\W{0,2}")


def bare(cell: str) -> str:
    """Strip a number of its unit, and spell its sign and spaces in ASCII."""
    cell = _UNIT.sub(r"\1", cell.translate(_PLAIN))
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1].strip()
    return "-" + cell[:-1] if cell.endswith("-") else cell


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    cell = bare(cell)
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a date."""
    return is_number(cell) or is_date(cell)


def is_figure(cell: str) -> bool:
    """Tell whether a cell is a number, perhaps with a flag, as in 1.5 (p)."""
    return is_number(cell) or (bool(_FLAGGED.fullmatch(cell)) and not is_date(cell))


def is_dated(cell: str, date_format: str | None) -> bool:
    return is_date(cell) or bool(date_format and spelled_as_dates(pd.Index([cell]), date_format))


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a value nor a mark for a missing one."""
    return cell.lower() not in NO_NUMBER and not is_value(cell)


def name_lines(rows: dict[int, list[str]]) -> str:
    """For a message: the lines' numbers, with the cells of the first few."""
    starts, stops = ([n for n in rows if n + step not in rows] for step in (-1, 1))
    runs = [f"{a}" if a == b else f"{a} to {b}" for a, b in zip(starts, stops, strict=True)]
    quoted = [repr(", ".join(filter(None, rows[line]))[:40]) for line in list(rows)[:3]]
    more = f" and others, {len(rows):,} in all" * (len(runs) > 20)
    return f"line{'s' * (len(rows) > 1)} {', '.join(runs[:20])}{more} ({'; '.join(quoted)})"
