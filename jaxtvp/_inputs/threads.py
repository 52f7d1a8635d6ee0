"""Let threads read inputs side by side.

pandas swaps the process's warning filters for a moment in many common calls. Two threads that do
so at once can leave the temporary ones behind for good, so the last to finish puts the old back.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.Lock()  # held only to count
_running = 0
_met: list = []  # the filters that the first and the latest of overlapping calls met


@contextmanager
def filters_kept() -> Iterator[None]:
    global _running
    with _LOCK:
        _running += 1
        _met[1:] = [warnings.filters]
    try:
        yield
    finally:
        with _LOCK:
            _running -= 1
            if not _running:
                # If some have gone, the first were a caller's temporary ones themselves.
                if len(_met) > 1 and set(_met[0]) <= set(warnings.filters):
                    warnings.filters = _met[0]
                _met.clear()
