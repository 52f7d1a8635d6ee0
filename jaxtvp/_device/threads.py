"""Run independent steps side by side on a CPU's cores, which also overlaps their compilation."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import current_thread
from typing import TypeVar

import jax

from jaxtvp._device.settings import own_configuration
from jaxtvp._engine import layout

Item = TypeVar("Item")
Value = TypeVar("Value")
THREADS = min(os.cpu_count() or 1, 8)
WORKER = "jaxtvp-worker"


def side_by_side(work: Callable[[Item], Value], items: Sequence[Item], dtype: str) -> list[Value]:
    """`work` on each item."""
    if layout() != "cpu" or len(items) <= 1 or current_thread().name.startswith(WORKER):
        return [work(item) for item in items]

    def run(item: Item) -> Value:
        with own_configuration(dtype), jax.default_device(chosen):
            return jax.block_until_ready(work(item))

    chosen = jax.default_device.value  # JAX keeps its settings for each thread apart
    return list(_pool(os.getpid()).map(run, items))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork copies no threads."""
    return ThreadPoolExecutor(THREADS, WORKER)
