"""Compile a procedure's steps ahead, each in the background while the next is traced.

Tracing holds Python's lock and compiling does not, so this shortens the wait for a first result.
"""

import gc
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np

from jaxtvp._device.compile import SMALL
from jaxtvp._device.problem import Problem
from jaxtvp._device.settings import own_configuration
from jaxtvp._engine import default_device
from jaxtvp.core._steps import count_static

Value = TypeVar("Value")
_rehearsed: set[Hashable] = set()


def rehearsed(procedure: Callable[..., Value], problem: Problem, *args: Any) -> Value:
    """`procedure(problem, *args)`. It first runs on zeros, so it must not branch on results."""
    kind = procedure, problem.smoother, problem.settings.dtype, problem.design.shape
    if problem.size <= SMALL and kind not in _rehearsed and default_device().platform == "cpu":
        _rehearsed.add(kind)
        _rehearse(procedure, problem, args)
    return procedure(problem, *args)


@contextmanager
def _no_collection() -> Iterator[None]:
    """Tracing makes many objects that last, and searching them for garbage takes a tenth of it."""
    if paused := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if paused:
            gc.enable()


def _rehearse(procedure: Callable[..., Any], problem: Problem, args: tuple[Any, ...]) -> None:
    shapes: dict[Hashable, Any] = {}
    compiling: list[Future[None]] = []

    def compile_step(lowered: Any) -> None:
        with own_configuration(problem.settings.dtype):
            lowered.compile()

    def call(step: Any, *args: Any) -> Any:
        kind = step, *args[: count_static(args)]
        if kind not in shapes:
            lowered = problem.compiled(step, args).lower(*args)
            compiling.append(pool.submit(compile_step, lowered))
            shapes[kind] = lowered.out_info
        return jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), shapes[kind])

    stand_in = copy(problem)
    vars(stand_in).update(call=call, each=lambda work, items: list(map(work, items)))
    stand_in.settings = replace(problem.settings, progress=False)
    with _no_collection(), ThreadPoolExecutor(2) as pool:
        procedure(stand_in, *args)
    for each in compiling:
        each.result()
