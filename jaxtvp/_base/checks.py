"""Checks of plain Python arguments, shared by every layer."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

_MOST_COUNT = 2**31 - 1  # of anything, since counts are 32-bit on the device


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | Integral) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown {name} {value!r}: {name} must be one of {options}.")


def require_count(name: str, value: Any, least: int, most: int = _MOST_COUNT) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        kind = "a positive integer" if least == 1 else f"an integer of at least {least}"
        raise ValueError(f"{name} must be {kind}, not {value!r}.")
    if int(value) > most:
        raise ValueError(f"{name} = {int(value):,} is past the limit of {most:,}; make it smaller.")


def require_between(name: str, value: Any, low: float, high: float, advice: str) -> None:
    """Refuse anything but a number strictly between `low` and `high`."""
    number = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(number, bool) or not isinstance(number, Real) or not low < float(number) < high:
        raise ValueError(f"{name} must be {advice}, not {value!r}.")


def require_positive(name: str, value: Any) -> None:
    require_between(name, value, 0, math.inf, "a positive, finite number")


def require_seed(seed: Any) -> None:
    require_count("seed", seed, 0)


def require_level(level: Any) -> None:
    require_between("level", level, 0, 1, "between 0 and 1, such as 0.95")
