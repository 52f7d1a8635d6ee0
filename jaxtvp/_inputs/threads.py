"""Let threads read inputs side by side.

pandas swaps the process's warning filters for a moment in many common calls. Two threads that do
so at once can leave the temporary ones behind for good, so the last to finish puts the old back.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from jaxtvp._base import SharedContext


@contextmanager
def _restoring_filters() -> Iterator[None]:
    filters = cast(list, warnings.filters)
    held = filters.copy()  # since a thread may also write to the list itself
    yield
    # If some have gone, the saved ones were themselves a caller's temporary filters.
    if _FILTERS.overlapped and set(held) <= set(warnings.filters):
        filters[:] = held
        warnings.filters = filters


_FILTERS = SharedContext(_restoring_filters)


def filters_kept() -> SharedContext:
    return _FILTERS
