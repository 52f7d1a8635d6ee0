"""A progress bar on long work, silent off a terminal or a notebook."""

import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")
_DELAY = 2.0  # seconds before work counts as long


def track(items: Sequence[Item], label: str, progress: bool | None) -> Iterable[Item]:
    """Iterate with a bar if `progress` is True, or is None and someone is watching."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, leave=False, delay=0 if progress else _DELAY)
