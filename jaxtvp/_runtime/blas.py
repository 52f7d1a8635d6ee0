"""Keep NumPy's BLAS to one thread while a step runs in it.

On matrices this small its threads only wait for each other, which on a busy machine takes many
times as long as the work.
"""

import threading
from functools import cached_property

from threadpoolctl import ThreadpoolController


class _OneThread:
    """The limit is the whole process's, so the first one in sets it, and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limit = self._libraries.limit(limits=1)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


ONE_BLAS_THREAD = _OneThread()
