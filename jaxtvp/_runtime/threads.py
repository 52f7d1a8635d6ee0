"""Run independent steps side by side on a CPU's cores, which also overlaps their compilation."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import current_thread
from typing import TypeVar

import jax

from jaxtvp._engine import layout
from jaxtvp._runtime.job import current_job, own_configuration, running

Item = TypeVar("Item")
Value = TypeVar("Value")
THREADS = min(os.cpu_count() or 1, 8)
WORKER = "jaxtvp-worker"


def side_by_side(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`work` on each item, within the current job."""
    if layout() != "cpu" or len(items) <= 1 or current_thread().name.startswith(WORKER):
        return [work(item) for item in items]

    def run(item: Item) -> Value:
        with running(job), own_configuration(dtype), jax.default_device(device):
            return jax.block_until_ready(work(item))

    # JAX keeps its settings for each thread apart.
    job, device = current_job(), jax.default_device.value
    dtype = job.dtype if job else "float64"
    return list(_pool(os.getpid()).map(run, items))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork copies no threads."""
    return ThreadPoolExecutor(THREADS, WORKER)
