"""Group things by a key."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)


def groups_of(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """The positions at which each key stands."""
    groups = defaultdict(list)
    for i, key in enumerate(keys):
        groups[key].append(i)
    return groups
