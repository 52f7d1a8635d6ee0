"""Run independent steps side by side on a CPU's cores, which also overlaps their compilation."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache
from threading import current_thread
from typing import TypeVar

import jax

from jaxtvp._base import FILTERS_KEPT
from jaxtvp._engine import layout
from jaxtvp._runtime.blas import one_blas_thread
from jaxtvp._runtime.job import current_job, own_configuration, running

Item = TypeVar("Item")
Value = TypeVar("Value")
_MOST_THREADS = 8
WORKER = "jaxtvp-worker"


def _cores() -> frozenset[int]:
    """The cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    return frozenset(affinity(0))


def thread_count() -> int:
    return min(len(_cores()), _MOST_THREADS)


def side_by_side(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`work` on each item, within the current job."""
    alone = min(len(items), thread_count()) <= 1 or current_thread().name.startswith(WORKER)
    if alone or layout() != "cpu":
        with one_blas_thread() if thread_count() == 1 else nullcontext():  # once, not in each step
            return [work(item) for item in items]

    def run(item: Item) -> Value:
        with running(job), own_configuration(dtype), jax.default_device(device):
            return jax.block_until_ready(work(item))

    # JAX keeps its settings for each thread apart.
    job, device = current_job(), jax.default_device.value
    dtype = job.dtype if job else "float64"
    with one_blas_thread(), FILTERS_KEPT:
        return list(_pool(_cores()).map(run, items))


@cache
def _pool(cores: frozenset[int]) -> ThreadPoolExecutor:
    """Threads keep the cores that they started with, so other cores get other threads."""
    return ThreadPoolExecutor(thread_count(), WORKER)
