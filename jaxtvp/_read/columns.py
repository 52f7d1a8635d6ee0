"""From columns of cells to columns of numbers, truth values or text."""

import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import listing, warn
from jaxtvp._inputs import names_identifier, names_time
from jaxtvp._read.cells import MISSING, NO_NUMBER, NUMBER, Stored, bare, is_number
from jaxtvp._read.decode import INVISIBLE
from jaxtvp._read.options import Options

_IDENTIFIER = re.compile(r"(?=.*\d)[\dA-Z]{6,}", re.ASCII)
_PADDED = re.compile(r"0\d+")
_USUAL_CODES = {-99.99, -99.9, -999, -999.9, -999.99, -9999, -99999}
_MOST_CODES = 8
_TRUTH = {"true": True, "false": False}
_PLAIN = re.compile(r"[-+.,\deE]*", re.ASCII)
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


class Cells(NamedTuple):
    """A column of text, held as its distinct cells so that each is read once."""

    name: str
    texts: list[str]
    codes: np.ndarray  # for each row, its place in `texts`
    lines: pd.Index

    def line(self, text: int) -> int:
        return self.lines[int((self.codes == text).argmax())]

    def quote(self, text: int) -> str:
        return f"{self.texts[text]!r} in column {self.name!r}, line {self.line(text)},"


def convert(
    table: pd.DataFrame, options: Options, delimiter: str | None, proven: Collection[str] = ()
) -> pd.DataFrame:
    """Give each column of text its type.

    A column that reads under both decimal marks, such as 1,234, follows the others in its file,
    and the marks that are `proven` already. Without a `delimiter`, the cells are a workbook's.
    """
    decimal = options.decimal
    converted: dict[Hashable, Any] = {
        name: table[name].map(_tidied, na_action="ignore").replace("", None).array
        for name in options.verbatim
        if name in table
    }
    columns = [
        _cells(str(name), column, options, distinct=delimiter is not None)
        for name, column in table.items()
        if column.dtype.kind == "O" and name not in converted
    ]
    coded = {cells.name for cells in columns if are_codes(cells.name, cells.texts, not delimiter)}
    readings = [
        {} if cells.name in coded else readings_of(cells.texts, decimal or ".,")
        for cells in columns
    ]
    proven = {*proven, *(mark for each in readings if len(each) == 1 for mark in each)}
    for cells, each in zip(columns, readings, strict=True):
        if not each:
            if not (cells.name in coded or names_identifier(cells.name)):
                _refuse_strays(cells, decimal)
            converted[cells.name] = pd.Series(_categories(cells.texts)).values.take(cells.codes)
            continue
        values, *others = each.values()
        if others and not np.array_equal(values, others[0], equal_nan=True):
            text = int(np.argmax(np.abs(values - others[0]) > 0))
            if len(proven) == 1:
                values = each[min(proven)]
            elif proven or delimiter == ";" or "," in cells.texts[text]:
                raise ValueError(
                    f"{cells.quote(text)} may be {values[text]:g} or {others[0][text]:g}; "
                    "set decimal='.' or ',' (--decimal)"
                )
        _refuse_mixed_units(cells, values, options)
        converted[cells.name] = values[cells.codes]
    typed = {name: converted.get(name, column.values) for name, column in table.items()}
    return pd.DataFrame(typed, table.index, copy=False)


def without_codes(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """A table with NaN for the codes in `na_values`, however the file spells the numbers."""
    if not (texts := list(options.na_values)):
        return table
    numbers = list(pd.to_numeric(pd.Series(texts), errors="coerce").dropna())
    columns = {
        name: each.mask(np.isin(each, numbers) if each.dtype.kind in "if" else each.isin(texts))
        for name, each in table.items()
    }
    return pd.DataFrame(columns, table.index, copy=False)


def warn_of_codes(frame: pd.DataFrame) -> None:
    """Point out a column's least value if it is a usual code for a missing one."""
    least = {
        name: np.fmin.reduce(column.to_numpy())
        for name, column in frame.items()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "if"
    }
    if suspects := {name: f"{value:g}" for name, value in least.items() if value in _USUAL_CODES}:
        codes = list(dict.fromkeys(suspects.values()))
        warn(
            f"{' and '.join(codes)} in {listing(map(repr, suspects))} may be a code for a "
            f"missing value, and is read as a number. If so, {_na_advice(codes, str)}."
        )


def _cells(name: str, column: pd.Series, options: Options, distinct: bool) -> Cells:
    cells = column.values
    codes, cells = pd.factorize(cells) if distinct else (np.arange(len(cells)), cells)
    texts = [cell if isinstance(cell, Stored) else _tidied(cell) for cell in cells]
    return Cells(name, ["" if t in options.na_values else t for t in texts], codes, column.index)


def _tidied(cell: str) -> str:
    return unicodedata.normalize("NFC", INVISIBLE.sub("", cell).strip())


def are_codes(name: str, texts: list[str], workbook: bool) -> bool:
    """Whether cells are codes of one length, such as 22222E102 or 000400, and so stay text.

    In a workbook, which tells text from numbers, one leading zero is enough.
    """
    filled = [text for text in texts if text.lower() not in NO_NUMBER]
    alike = all(len(text) == len(filled[0]) and _IDENTIFIER.fullmatch(text) for text in filled)
    if alike and not all(map(str.isdigit, filled)):
        return True
    return (alike or workbook) and not names_time(name) and any(map(_PADDED.fullmatch, filled))


def _na_advice(codes: list[str], spell: Callable[[str], str]) -> str:
    listed = ", ".join(map(spell, codes))
    argument = listed if len(codes) == 1 else f"[{listed}]"
    return f"set na_values={argument} (--na-values {shlex.join(codes)})"


def readings_of(cells: list[str], marks: str) -> dict[str, np.ndarray]:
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
            numbers = [cell.rstrip("%") if isinstance(cell, Stored) else "nan" for cell in cells]
            plain = "\n".join(texts).translate(_TO_PYTHON[mark]).split()
            for row, text in zip(typed, plain, strict=True):
                numbers[row] = text
            try:
                readings[mark] = np.array(numbers, dtype=np.int64)
            except (ValueError, OverflowError):
                readings[mark] = np.array(numbers, dtype=np.float64)
    return readings


def _refuse_strays(cells: Cells, decimal: str | None) -> None:
    """Raise if a column that does not read as numbers is at least half numbers."""
    name, counts = cells.name, np.bincount(cells.codes)
    filled = {i: text for i, text in enumerate(cells.texts) if text.lower() not in NO_NUMBER}
    strays = [i for i, text in filled.items() if not is_number(text)]
    if 2 * counts[strays].sum() > counts[list(filled)].sum():
        return
    if strays:
        words = list(dict.fromkeys(filled[i] for i in strays))
        # A cell such as 1.2K is a value, which it would be wrong to call missing.
        codes = len(words) <= _MOST_CODES and not re.search(r"\d", "".join(words))
        advice = _na_advice(words, '"{}"'.format)
        raise ValueError(
            f"{cells.quote(strays[0])} is text among numbers; correct it"
            + f", or if it marks a missing value, {advice}" * codes
        )
    found = (next(i for i in filled if not readings_of([filled[i]], m)) for m in decimal or ",.")
    misfits = " and ".join(f"{filled[i]!r} on line {cells.line(i)}" for i in found)
    cause = "does not fit decimal= (--decimal)" if decimal else "mixes decimal points and commas"
    raise ValueError(f"column {name!r} {cause}: {misfits}")


def _refuse_mixed_units(cells: Cells, values: np.ndarray, options: Options) -> None:
    if "%" not in "".join(cells.texts):
        return
    for i, value in without_codes(pd.DataFrame(values), options)[0].items():
        if abs(value) > 0 and "%" not in cells.texts[i]:
            raise ValueError(
                f"{cells.quote(i)} has no percent sign and others have one; write them all in "
                "the same unit"
            )


def _categories(cells: list[str]) -> np.ndarray:
    """Cells that are no numbers, as truth values if they all are, and else as text."""
    lower = [cell.lower() for cell in cells]
    if set(lower) - MISSING <= _TRUTH.keys():
        return np.array([_TRUTH.get(cell, np.nan) for cell in lower])
    return np.array([np.nan if cell.lower() in MISSING else str(cell) for cell in cells], object)
