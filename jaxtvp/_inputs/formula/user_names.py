"""The caller's own variables and functions, for formulas that use them."""

import inspect
import pickle
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import Any

_OURS = "jaxtvp", "functools"  # a cached property runs in a frame of functools


def caller_scope() -> Mapping[str, Any]:
    """The names that the line which called into the package can see."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in _OURS:
        frame = frame.f_back
    return {} if frame is None else ChainMap(dict(frame.f_locals), frame.f_globals)


class Borrowed(dict[str, Any]):
    """The caller's values by name. One that cannot be pickled or loaded, like a lambda, is lost."""

    lost: tuple[str, ...] = ()

    def restored(self) -> dict[str, Any]:
        """The values, with the lost ones looked up where the package is called now."""
        scope = caller_scope() if self.lost else {}
        if absent := [name for name in self.lost if name not in scope]:
            raise ValueError(
                f"The formula uses {absent[0]!r}, which could not be pickled with the results; "
                "define it again before calling predict."
            )
        return {name: scope[name] for name in self.lost} | self

    def __reduce__(self) -> tuple[Any, ...]:
        packed: dict[str, str | bytes] = {}
        for name, value in self.items():
            with suppress(Exception):  # an object may fail to pickle in any way
                is_module = isinstance(value, ModuleType)
                packed[name] = value.__name__ if is_module else pickle.dumps(value)
        return _unpack, (packed, (*self, *self.lost))


def _unpack(packed: dict[str, str | bytes], names: tuple[str, ...]) -> Borrowed:
    values = Borrowed()
    for name, data in packed.items():
        with suppress(Exception):
            values[name] = import_module(data) if isinstance(data, str) else pickle.loads(data)
    values.lost = tuple(name for name in names if name not in values)
    return values
