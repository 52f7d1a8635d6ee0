"""Let one thread at a time read inputs.

pandas changes the process's warning filters for a moment in many common calls. Two threads that
do so at once can leave a filter behind for good.
"""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

_T = TypeVar("_T")
_LOCK = threading.RLock()


def thread_safe(function: Callable[..., _T]) -> Callable[..., _T]:
    @wraps(function)
    def guarded(*args: Any, **options: Any) -> _T:
        with _LOCK:
            return function(*args, **options)

    return guarded
