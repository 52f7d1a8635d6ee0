"""Let threads read inputs side by side.

pandas swaps the process's warning filters for a moment in many common calls. Two threads that do
so at once can leave the temporary ones behind for good, so the last to finish puts the old back.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

_LOCK = threading.Lock()  # held only to count
_running = 0
_crossed = False  # whether calls have overlapped since none was running
_first: list = []  # the list of filters that the first of them met
_held: list = []  # and what it held, since a thread may also write to the list itself


@contextmanager
def filters_kept() -> Iterator[None]:
    global _running, _crossed, _first, _held
    with _LOCK:
        if not (_crossed := _running > 0):
            _first = cast(list, warnings.filters)
            _held = _first.copy()
        _running += 1
    try:
        yield
    finally:
        with _LOCK:
            _running -= 1
            # If some have gone, the first were a caller's temporary ones themselves.
            if _crossed and not _running and set(_held) <= set(warnings.filters):
                _first[:] = _held
                warnings.filters = _first
