"""From a path to bytes, and from bytes to text."""

import codecs
import io
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import charset_normalizer

from jaxtvp._read.limits import AS_CELLS, out_of_memory, require_memory

FilePath = str | os.PathLike[str]
ZIP_MARK = b"PK\x03\x04"
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")

_OPTION = "encoding= (--encoding)"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 932, 936, 949, 950, 850)]
# What other code pages look like in Windows-1252: runs of accents, or symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\0-\x7f]{4}|[^\W\d][\x80-\x9f\xa1-\xb3\xb9-\xbf][a-z]")


@contextmanager
def opened(path: FilePath) -> Iterator[BinaryIO]:
    """Give a file that can seek, and put its name on any complaint about it."""
    name = Path(path).expanduser()
    try:
        with name.open("rb") as file:
            yield file if file.seekable() else io.BytesIO(file.read())
    except FileNotFoundError:
        raise
    except OSError as error:
        raise ValueError(f"{name}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{name.name}: {error}") from None
    except MemoryError:
        raise ValueError(f"{name.name}: {out_of_memory()}") from None


def size_of(file: BinaryIO) -> int:
    return file.seek(0, io.SEEK_END)


def read_at(file: BinaryIO, start: int, count: int = -1) -> bytes:
    file.seek(start)
    return file.read(count)


def read_whole(file: BinaryIO) -> bytes:
    """All the bytes, if there is room to take them apart cell by cell."""
    require_memory(size_of(file), AS_CELLS)
    return read_at(file, 0)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode a text file, in the given encoding or the one that it shows."""
    encoding = encoding or detect_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"there is no text encoding {encoding!r}; check {_OPTION}") from None
    except UnicodeError:
        raise ValueError(f"the text is not valid {encoding}; set {_OPTION}") from None
    if "\0" in text:
        raise ValueError(f"not text in {encoding}; save it as CSV or xlsx, or set {_OPTION}")
    return INVISIBLE.sub("", text)


def detect_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data:  # digits in UTF-16 have a zero byte on one side
        even, odd = data[::2].count(0), data[1::2].count(0)
        if 4 * max(even, odd) < len(data):
            raise ValueError("not a text file; save it as CSV or xlsx")
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    # A table is mostly digits, which would drown the few words that tell code pages apart.
    cells = (cell for cell in re.split(rb"[\r\n\t,;]", data) if not cell.isascii())
    words = b" ".join(dict.fromkeys(cells))
    western = words.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    best = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise ValueError(f"cannot tell the encoding of {western[:40]!r}; set {_OPTION}")
    warnings.warn(
        f"guessed the encoding {best.encoding}, which gives {str(best)[:40]!r}; "
        f"set {_OPTION} to confirm or change it",
        stacklevel=2,
    )
    return best.encoding
