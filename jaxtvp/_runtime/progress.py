"""A bar on long work and a notice while it compiles, silent off a terminal or a notebook."""

import math
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
_DELAY = 2.0  # seconds before work counts as long
_NOTICE = "jaxtvp: compiling, which later runs of a similar size will skip"


def _wanted(progress: bool | None) -> bool:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return watched if progress is None else progress


def track(items: Sequence[Item], label: str, progress: bool | None) -> Iterable[Item]:
    """Iterate with a bar if `progress` is True, or is None and someone is watching."""
    if not _wanted(progress):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, leave=False, delay=0 if progress else _DELAY)


class _Notice:
    """Compilations that overlap, or follow each other closely, are one wait."""

    def __init__(self) -> None:
        self._lock, self._active, self._visible = threading.Lock(), 0, False
        self._start = self._end = -math.inf

    @contextmanager
    def shown(self, progress: bool | None) -> Iterator[None]:
        if not _wanted(progress):
            yield
            return
        with self._lock:
            if not self._active and time.monotonic() - self._end > _DELAY:
                self._start = time.monotonic()
            self._active += 1
        # Half the delay, since the caller has waited for other things too.
        timer = threading.Timer(self._start + _DELAY / 2 - time.monotonic(), self._show)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            with self._lock:
                self._active, self._end = self._active - 1, time.monotonic()
                if self._visible and not self._active:
                    self._visible = False
                    print(" " * len(_NOTICE), end="\r", file=sys.stderr, flush=True)

    def _show(self) -> None:
        with self._lock:
            if self._active and not self._visible:
                self._visible = True
                print(_NOTICE, end="\r", file=sys.stderr, flush=True)


COMPILING = _Notice()
