"""From columns of cells to columns of numbers, truth values or text."""

import re
import unicodedata

import numpy as np

from jaxtvp._read.cells import MISSING, NO_NUMBER, NUMBER, Stored, bare, is_number

_OPTION = "decimal='.' or ',' (--decimal)"
_TRUTH = {"true": True, "false": False}
_PLAIN = re.compile(r"[-+.,\deE]*", re.ASCII)
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def convert(
    columns: dict[str, list[str]], lines: list[int], decimal: str | None, delimiter: str | None
) -> dict[str, np.ndarray]:
    """Give each column its type.

    A column that reads under both decimal marks, such as 1,234, follows the others in its file.
    """
    readings = {name: _readings(cells, decimal or ".,") for name, cells in columns.items()}
    proven = {mark for options in readings.values() if len(options) == 1 for mark in options}
    converted = {}
    for name, cells in columns.items():
        options = readings[name]
        if not options:
            _refuse_strays(name, cells, lines, decimal)
            converted[name] = _categories(cells)
            continue
        values, *others = options.values()
        if others and not np.array_equal(values, others[0], equal_nan=True):
            row = int(np.argmax(np.abs(values - others[0]) > 0))
            if len(proven) == 1:
                values = options[min(proven)]
            elif proven or delimiter == ";" or "," in cells[row]:
                raise ValueError(
                    f"{cells[row]!r} in column {name!r}, line {lines[row]}, may be "
                    f"{values[row]:g} or {others[0][row]:g}; set {_OPTION}"
                )
        _refuse_mixed_units(name, cells, lines, values)
        converted[name] = values
    return converted


def _readings(cells: list[str], marks: str) -> dict[str, np.ndarray]:
    """Read a column under each decimal mark that makes numbers of all its cells."""
    typed = [
        row
        for row, cell in enumerate(cells)
        if not isinstance(cell, Stored) and cell.lower() not in NO_NUMBER
    ]
    texts = [cells[row] for row in typed]
    joined = "".join(texts)
    if not _PLAIN.fullmatch(joined) or any(text[-1] == "-" for text in texts):
        texts = list(map(bare, texts))

    readings = {}
    for mark in marks:
        if all(map(NUMBER[mark].fullmatch, texts)):
            numbers = [cell if isinstance(cell, Stored) else "nan" for cell in cells]
            plain = "\n".join(texts).translate(_TO_PYTHON[mark]).split()
            for row, text in zip(typed, plain, strict=True):
                numbers[row] = text
            try:
                readings[mark] = np.array(numbers, dtype=np.int64)
            except (ValueError, OverflowError):
                readings[mark] = np.array(numbers, dtype=np.float64)
    return readings


def _refuse_strays(name: str, cells: list[str], lines: list[int], decimal: str | None) -> None:
    """Raise if a column that does not read as numbers is at least half numbers."""
    filled = {
        line: cell for line, cell in zip(lines, cells, strict=True) if cell.lower() not in NO_NUMBER
    }
    words = {cell for cell in set(filled.values()) if not is_number(cell)}
    strays = [line for line, cell in filled.items() if cell in words]
    if 2 * len(strays) > len(filled):
        return
    if strays:
        raise ValueError(
            f"{filled[strays[0]]!r} in column {name!r}, line {strays[0]}, is text among numbers; "
            "correct it, or write NA if it is missing"
        )
    misfit = {
        mark: next(
            f"{cell!r} on line {line}"
            for line, cell in filled.items()
            if not isinstance(cell, Stored) and not NUMBER[mark].fullmatch(bare(cell))
        )
        for mark in decimal or ".,"
    }
    if decimal:
        raise ValueError(
            f"{misfit[decimal]} of column {name!r} does not have {decimal!r} as its decimal mark; "
            f"check {_OPTION}"
        )
    raise ValueError(
        f"column {name!r} mixes decimal points and commas: {misfit[',']} and {misfit['.']}"
    )


def _refuse_mixed_units(name: str, cells: list[str], lines: list[int], values: np.ndarray) -> None:
    if "%" not in "".join(cells):
        return
    for cell, line, value in zip(cells, lines, values, strict=True):
        if abs(value) > 0 and "%" not in cell:
            raise ValueError(
                f"{cell!r} in column {name!r}, line {line}, has no percent sign and others have "
                "one; write them all in the same unit"
            )


def _categories(cells: list[str]) -> np.ndarray:
    lower = [cell.lower() for cell in cells]
    if set(lower) - MISSING <= _TRUTH.keys():
        return np.array([_TRUTH.get(cell, np.nan) for cell in lower])
    texts = [
        np.nan if key in MISSING else unicodedata.normalize("NFC", str(cell))
        for cell, key in zip(cells, lower, strict=True)
    ]
    return np.array(texts, dtype=object)
