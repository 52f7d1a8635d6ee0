"""Write the command's files: never over its input, and whole or not at all."""

import io
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURE_FORMATS = (".png", ".pdf", ".svg")


def check_outputs(outputs: dict[str, Path], source: Path | None) -> None:
    """Refuse, before any work, the paths that could not or must not be written."""
    taken = {} if source is None else {"the input file": source}
    for flag, path in outputs.items():
        for role, other in taken.items():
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
        taken[f"--{flag}"] = path


def table_bytes(table: pd.DataFrame) -> bytes:
    """CSV in which a spreadsheet takes no name for a formula."""

    def as_text(name: Any) -> str:
        text = "/".join(map(str, name)) if isinstance(name, tuple) else str(name)
        return f"'{text}" if re.match(r"\s*[=+@-]", text) else text

    names = table.columns.intersection(["series", "term"])
    text = table.assign(**{name: table[name].map(as_text) for name in names}).to_csv(index=False)
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # the mark tells Excel


def figure_bytes(figure: "Figure", path: Path) -> bytes:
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
