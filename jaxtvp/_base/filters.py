"""Leave the process's warning filters as they were found, also when calls overlap in threads.

pandas and NumPy swap the filters for a moment in many common calls. Two threads that do so at once
can leave the temporary ones behind for good, so the last to finish puts the old back.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, wraps
from inspect import isfunction
from typing import Any, TypeVar, cast

from jaxtvp._base.process import SharedContext

Entry = TypeVar("Entry", bound=Callable[..., Any])


@contextmanager
def _restoring() -> Iterator[None]:
    filters = cast(list, warnings.filters)
    held = filters.copy()  # since a thread may also write to the list itself
    yield
    # If some have gone, the saved ones were themselves a caller's temporary filters.
    if FILTERS_KEPT.overlapped and set(held) <= set(warnings.filters):
        filters[:] = held
        warnings.filters = filters


FILTERS_KEPT = SharedContext(_restoring)


def keeps_filters(entry: Entry) -> Entry:
    """Run a function, or each public method and cached property of a class, in `FILTERS_KEPT`."""
    if isinstance(entry, type):
        for name, member in list(vars(entry).items()):
            if isinstance(member, cached_property):
                member.func = keeps_filters(member.func)
            elif isfunction(member) and not name.startswith("_"):
                setattr(entry, name, keeps_filters(member))
        return entry

    @wraps(entry)
    def kept(*args: Any, **options: Any) -> Any:
        with FILTERS_KEPT:
            return entry(*args, **options)

    return cast(Entry, kept)


@contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Drop the warnings that match these patterns. Other threads still get all the rest."""
    with FILTERS_KEPT:
        filters = cast(list, warnings.filters)
        filters.insert(0, own := ("ignore", re.compile(message), Warning, re.compile(module), 0))
        try:
            yield
        finally:
            with suppress(ValueError):
                filters.remove(own)
