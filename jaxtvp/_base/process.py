"""State that belongs to the whole process, and what threads and forks do to it."""

import math
import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path

_started_in = 0  # the process in which we first used JAX


class SharedContext:
    """A change to the whole process, which the first thread in makes and the last one out undoes.

    If each thread saved and restored a setting by itself, one could save another's temporary value
    and leave it behind for good.
    """

    def __init__(self, make: Callable[[], AbstractContextManager]) -> None:
        self._make, self._lock, self._stack = make, threading.Lock(), ExitStack()
        self._inside = self._first = 0
        self.overlapped = False  # whether another thread has joined the first

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._first, self.overlapped = threading.get_ident(), False
                self._stack.enter_context(self._make())
            self.overlapped |= threading.get_ident() != self._first
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._stack.close()


def refuse_fork() -> None:
    """Note that this process uses JAX. Raise in a fork of one that did, where JAX would hang."""
    global _started_in
    if (_started_in := _started_in or os.getpid()) != os.getpid():
        raise RuntimeError(
            "This process was forked after jaxtvp had started JAX, whose threads a fork does not "
            "copy. Use joblib's default backend, or multiprocessing.get_context('spawn'); or fit "
            "many series in one process, with fit_many."
        )


def machine_memory() -> float:
    """Bytes of physical memory, or the limit of a container or `ulimit -v`; infinite if unknown."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):  # there is no such module on Windows
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])  # negative if there is none
    return min(each for each in limits if each > 0)
