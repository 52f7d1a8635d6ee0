"""From a path to bytes, and from bytes to text."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import charset_normalizer

FilePath = str | os.PathLike[str]
ZIP_MARK = b"PK\x03\x04"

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
def opened(path: FilePath) -> Iterator[bytes]:
    """Give a file's bytes, and put its name on any complaint about them."""
    file = Path(path).expanduser()
    try:
        data = file.read_bytes()
    except FileNotFoundError:
        raise
    except OSError as error:
        raise ValueError(f"{file}: {error.strerror}") from None
    try:
        yield data
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Decode a text file, in the given encoding or the one that it shows."""
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise ValueError(f"there is no text encoding {encoding!r}; check {_OPTION}") from None
    except UnicodeError:
        raise ValueError(f"the text is not valid {encoding}; set {_OPTION}") from None
    if "\0" in text:
        raise ValueError(f"not text in {encoding}; save it as CSV or xlsx, or set {_OPTION}")
    return re.sub("[\ufeff\u200b\u200e\u200f\x1a]", "", text)


def _detect(data: bytes) -> str:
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
