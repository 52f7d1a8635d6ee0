"""What a single cell holds: nothing, a number, a date or text."""

import re
from typing import NamedTuple

import numpy as np

from jaxtvp._inputs import is_date


class Row(NamedTuple):
    """A row that is not empty, with its line number in the file."""

    line: int
    cells: list[str]


class Stored(str):
    """A number that a workbook stores as one, so that its point is surely a decimal point.

    It ends in % if it is shown so.
    """


# In lower case. Placeholders are missing among numbers, but may be categories among text.
MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "<na>", "#na", "#n/a", "#n/a n/a"}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "\\n"}
NO_NUMBER = MISSING | {".", "..", "...", "…", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", ":"}
NO_NUMBER |= {"none", "missing", "nd", "n.d.", "n.a"}


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+|[1-9]\d?(?:[{separator}]\d\d)+,\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:inf|infinity))", re.ASCII)


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # by decimal mark
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_PLAIN |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
_UNIT = re.compile(r"^([-+(]?) *[$€£¥] *| *[%$€£¥](?=\)?$)")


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


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a value nor a mark for a missing one."""
    return cell.lower() not in NO_NUMBER and not is_value(cell)


def few(cells: np.ndarray) -> list[str]:
    """Some cells from all along a column, without the missing ones."""
    some = cells[:: len(cells) // 24 + 1]
    return [cell for cell in some if cell.lower() not in NO_NUMBER]
