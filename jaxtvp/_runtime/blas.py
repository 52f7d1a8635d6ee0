"""Keep NumPy's BLAS to one thread while a step runs in it.

On matrices this small its threads only wait for each other, which on a busy machine takes many
times as long as the work.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_HOLDER = threading.Lock()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """One thread at a time sets the limit, and that same thread lifts it.

    No other could: some libraries keep a limit for each thread, and for the rest threadpoolctl
    heeds only the thread that set it. A second would take the first's limit for the original.
    """
    with ExitStack() as stack:
        if _HOLDER.acquire(blocking=False):
            stack.callback(_HOLDER.release)
            stack.enter_context(_libraries().limit(limits=1))
        yield
