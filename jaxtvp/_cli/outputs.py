"""Write the command's files: never over its input, and whole or not at all."""

import csv
import io
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURE_FORMATS = (".png", ".pdf", ".svg")
_FORMULA = re.compile(r"[\s\0-\x1f\x7f-\x9f\u200b-\u200f\ufeff\"]*[-=+@\uff0d\uff1d\uff0b\uff20]")
_CONTROL = re.compile(r"[\0-\t\v-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def check_outputs(outputs: dict[str, Path], sources: Iterable[Path]) -> None:
    """Refuse, before any work, the paths that could not or must not be written."""
    taken = [("the input file", source) for source in sources]
    for flag, path in outputs.items():
        for role, other in taken:
            both_exist = path.exists() and other.exists()
            if path.resolve() == other.resolve() or (both_exist and path.samefile(other)):
                raise ValueError(f"--{flag} {path} would overwrite {role}; choose another name.")
        if path.exists() and not path.is_file():
            raise ValueError(f"--{flag} {path} is not a regular file; give a file name.")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"--{flag}: the folder {path.parent} does not exist; create it first.")
        if flag == "figure" and path.suffix.lower() not in _FIGURE_FORMATS:
            raise ValueError(f"--figure {path} must end in {', '.join(_FIGURE_FORMATS)}.")
        if flag == "table" and path.suffix.lower() in (".xlsx", ".xls"):
            raise ValueError(f"--table writes CSV; name it {path.with_suffix('.csv')}.")
        taken.append((f"--{flag}", path))


def table_bytes(table: pd.DataFrame) -> bytes:
    """CSV in which a spreadsheet takes no text for a formula, or for the end of a cell."""
    texts = set()

    def as_text(cell: Any) -> Any:
        cell = "/".join(map(str, cell)) if isinstance(cell, tuple) else cell
        if not isinstance(cell, str):
            return cell
        texts.add(cell)
        return f"'{cell}" if _FORMULA.match(cell) else cell

    safe = table.apply(lambda column: column.map(as_text) if column.dtype.kind == "O" else column)
    header = list(map(as_text, table.columns))
    # By itself, the writer quotes no tab, semicolon or carriage return.
    odd = any(";" in text or _CONTROL.search(text) for text in texts)
    text = safe.to_csv(index=False, header=header, quoting=csv.QUOTE_NONNUMERIC if odd else None)
    encoding = "ascii" if text.isascii() else "utf-8-sig"  # the mark tells Excel
    return text.encode(encoding, "backslashreplace")


def printable(text: str) -> str:
    """With its control characters spelled out, since a terminal would obey them."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def figure_bytes(figure: "Figure", path: Path) -> bytes:
    """The figure with its control characters spelled out, as fonts and SVG have none."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_text(printable(text.get_text()))
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=150)
    return buffer.getvalue()


def write_all(contents: dict[Path, bytes]) -> None:
    """Write every file beside its place, and only then move them in."""
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            place = path.resolve()
            draft = place.with_name(f".{place.name}.{os.getpid()}.part")
            with draft.open("xb") as file:
                drafts[draft] = place
                file.write(content)
        for draft, place in drafts.items():
            draft.replace(place)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
