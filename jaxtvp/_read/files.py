"""From a path to bytes, with errors that name the file."""

import gc
import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from jaxtvp._base import SharedContext, ignoring
from jaxtvp._read.limits import AS_CELLS, out_of_memory, require_memory

FilePath = str | os.PathLike[str]
ZIP_MARK = b"PK\x03\x04"


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Cells form no cycles, and searching them for any nearly doubles the time."""
    collecting = gc.isenabled()
    gc.disable()
    yield
    if collecting:
        gc.enable()


_NO_COLLECTION = SharedContext(_collector_paused)


@contextmanager
def opened(path: FilePath) -> Iterator[BinaryIO]:
    """Give a file that can seek, and put its name on any complaint about it."""
    name = Path(path).expanduser()
    try:
        with _NO_COLLECTION, name.open("rb") as file:
            yield file if file.seekable() else io.BytesIO(file.read())
    except FileNotFoundError:
        raise
    except OSError as error:
        raise ValueError(f"{name}: {error.strerror or error}") from None
    except ValueError as error:
        raise ValueError(f"{name.name}: {error}") from None
    except MemoryError:
        raise ValueError(f"{name.name}: {out_of_memory()}") from None


@contextmanager
def parsing(kind: str, package: str = "") -> Iterator[None]:
    """Say in one line why a package cannot read a file. Each has errors of its own."""
    try:
        with ignoring(module=r"openpyxl|xlrd|pyarrow|pandas|jaxtvp\._read"):  # of styles and such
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
