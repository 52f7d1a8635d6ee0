"""From a path to bytes, and from bytes to text."""

import codecs
import gc
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import charset_normalizer

from jaxtvp._base import warn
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
# What Chinese looks like in the Korean and Japanese ones: mixed scripts, or half-width kana.
_UNUSUAL = re.compile("[가-힣].{0,9}[一-鿿]|[一-鿿].{0,9}[가-힣]|[\uff61-\uff9f]")


@contextmanager
def opened(path: FilePath) -> Iterator[BinaryIO]:
    """Give a file that can seek, and put its name on any complaint about it."""
    name = Path(path).expanduser()
    collecting = gc.isenabled()
    gc.disable()  # cells form no cycles, and searching them for any nearly doubles the time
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
    finally:
        if collecting:
            gc.enable()


@contextmanager
def parsing(kind: str, package: str = "") -> Iterator[None]:
    """Say in one line why a package cannot read a file. Each has errors of its own."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            yield
    except ImportError:
        raise ValueError(f"reading this {kind} needs {package}: pip install {package}") from None
    except MemoryError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100]
        advice = "unpack it if it is an archive, or else get a new copy or one in CSV"
        raise ValueError(f"not a readable {kind} ({cause}); {advice}") from None


def open_archive(file: BinaryIO, kind: str) -> zipfile.ZipFile:
    with parsing(kind):
        archive = zipfile.ZipFile(file)
    if (size := sum(member.file_size for member in archive.infolist())) > 2**30:
        raise ValueError(f"it unpacks to {size / 2**30:.2f} GiB, past the limit of 1 GiB; use CSV")
    require_memory(size, AS_CELLS)
    return archive


def unzipped(file: BinaryIO) -> BinaryIO:
    """The one text file in an archive, or the file itself if it is no archive."""
    if read_at(file, 0, 4) != ZIP_MARK:
        return file
    archive = open_archive(file, "zip archive")
    names = [n for n in archive.namelist() if re.fullmatch(r"(?i)(?!__MACOSX/).*\.(csv|txt)", n)]
    if len(names) != 1:
        raise ValueError(f"the archive must hold one CSV or text file, and has {len(names)}")
    with parsing("zip archive"):
        return io.BytesIO(archive.read(names[0]))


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
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(f"line {line} is not valid {encoding}; mend it or set {_OPTION}") from None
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
            line = data.count(b"\n", 0, data.index(0)) + 1
            raise ValueError(f"not a text file, as line {line} has a NUL; save it as CSV or xlsx")
        return "utf-16-be" if even > odd else "utf-16-le"
    valid = data.decode("utf-8", errors="ignore")
    faults = len(data) - (size := len(valid.encode()))
    # A few faults among many valid accents are damage, and no sign of another encoding.
    return _code_page(data) if 4 * faults > size - len(valid) else "utf-8"


def _code_page(data: bytes) -> str:
    # A table is mostly digits, which would drown the few words that tell code pages apart.
    cells = (cell for cell in re.split(rb"[\r\n\t,;]", data) if not cell.isascii())
    words = b" ".join(dict.fromkeys(cells))
    western = words.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    found = charset_normalizer.from_bytes(words, cp_isolation=_CODE_PAGES)
    if not (guesses := sorted(found, key=lambda guess: bool(_UNUSUAL.search(str(guess))))):
        raise ValueError(f"cannot tell the encoding of {western[:40]!r}; set {_OPTION}")
    offers = ", or else ".join(f"{each.encoding} ({str(each)[:20]!r})" for each in guesses[:6])
    warn(f"The encoding is guessed to be {offers}; set {_OPTION} to confirm or change it.")
    return guesses[0].encoding
