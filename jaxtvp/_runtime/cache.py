"""Keep compiled programs on disk. Any trouble with the folder costs time only.

Loading a program runs its code, so a file is read only if nobody else could have written it, and
if its checksum shows that it is whole and belongs to its key.
"""

import hashlib
import os
import pickle
import platform
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled

from jaxtvp._engine import default_device, layout, sizes
from jaxtvp._runtime.jax_state import compiler_options

_MOST_BYTES = 2**28
_SUFFIX = ".program"
_FLAGS = sum(getattr(os, name, 0) for name in ("O_RDONLY", "O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))


def _source_digest() -> str | None:
    """None if the package is installed without its source."""
    digest, files = hashlib.sha256(), sorted(Path(__file__).parents[1].rglob("*.py"))
    with suppress(OSError):
        for file in files:
            digest.update(file.name.encode() + file.read_bytes())
        return digest.hexdigest() if files else None
    return None


_SOURCE = _source_digest()  # of the code that runs, whatever happens to the files later


@cache
def _processor() -> str:
    described = platform.machine()
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:  # then the host's name must stand for what the processor can do
        return described + platform.processor() + platform.node()
    wanted = ("model", "vendor", "cpu family", "flags", "features", "cpu part", "cpu impl")
    return described + "".join(line for line in first if line.lower().startswith(wanted))


def _folder() -> Path | None:
    """The cache's folder, if it is to be used."""
    named = os.environ.get("JAXTVP_CACHE", "")
    enabled = named.lower() != "off" and jax.config.values["jax_enable_compilation_cache"]
    if not enabled or _SOURCE is None:
        return None
    with suppress(OSError, RuntimeError):
        root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        folder = Path(named or Path(root or usual, "jaxtvp")).expanduser()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if _private(folder.stat()) else None
    return None


def _private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows, where the user's own folder is closed to others
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _file(call: str) -> Path | None:
    """Where the program is kept. Its name covers all that could change what is compiled."""
    if (folder := _folder()) is None or (options := compiler_options()) is None:
        return None
    device = default_device()
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    hardware = _processor(), device.client.platform_version, device.device_kind, device.id
    key = repr((_SOURCE, versions, hardware, options, layout(), sizes(), call))
    return folder / (hashlib.sha256(key.encode()).hexdigest() + _SUFFIX)


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


def load_program(call: str) -> Compiled | None:
    """The program that was stored for this description of a call."""
    if (file := _file(call)) is None:
        return None
    with suppress(Exception):  # JAX may refuse a program in any way
        with open(os.open(file, _FLAGS), "rb") as opened:
            status = os.fstat(opened.fileno())
            if not (_private(status) and stat.S_ISREG(status.st_mode)):
                return None
            checksum, content = opened.read(32), opened.read(_MOST_BYTES)
        if checksum == _checksum(file, content):
            if b"lapack_" in content:  # JAX links LAPACK when it first lowers a call of it
                jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))
            with suppress(OSError):
                os.utime(file)
            device, (program, inputs, outputs) = default_device(), pickle.loads(content)
            return deserialize_and_load(program, inputs, outputs, device.client, [device])
    return None


def store_program(call: str, program: Compiled) -> None:
    """A file appears whole or not at all, so processes need no lock."""
    # A program that came from JAX's own cache cannot be serialised again.
    if jax.config.values["jax_compilation_cache_dir"] or _source_digest() != _SOURCE:
        return
    if (file := _file(call)) is None:
        return
    with suppress(Exception):
        content = pickle.dumps(serialize(program))
        descriptor, draft = tempfile.mkstemp(_SUFFIX, dir=file.parent)
        try:
            with open(descriptor, "wb") as opened:
                opened.write(_checksum(file, content) + content)
            os.replace(draft, file)
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(file.parent)


def _trim(folder: Path) -> None:
    """Remove the programs that were used longest ago."""
    files = [(file.lstat(), file) for file in folder.glob(f"*{_SUFFIX}")]
    total = 0
    for status, file in sorted(files, key=lambda each: -each[0].st_mtime):
        if (total := total + status.st_size) > _MOST_BYTES:
            file.unlink(missing_ok=True)
