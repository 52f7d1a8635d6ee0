"""When glibc hands freed memory back to the system. Other allocators ignore both calls."""

import ctypes
from contextlib import suppress
from functools import cache

import numpy as np


@cache
def keep_small_blocks() -> None:
    """Spare NumPy's temporaries their page faults, which can take longer than the arithmetic.

    glibc keeps up to twice the largest block that was ever freed, so it is enough to free one.
    """
    np.empty(2**24, np.uint8)


def release_free_blocks() -> None:
    """Compiling a large program leaves hundreds of megabytes that would otherwise be kept."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
