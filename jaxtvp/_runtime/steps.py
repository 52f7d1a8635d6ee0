"""A step: one program, which declares its static arguments and its cost where it is defined."""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import update_wrapper
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled

from jaxtvp._engine import default_device, in_numpy, layout, uses_numpy
from jaxtvp._runtime.blas import one_blas_thread
from jaxtvp._runtime.cache import load_program, store_program
from jaxtvp._runtime.jax_state import trace_context
from jaxtvp._runtime.job import Job, current_job, running
from jaxtvp._runtime.memory import keep_small_blocks, release_free_blocks
from jaxtvp._runtime.progress import COMPILING

_HUGE = 2**22  # the size of job whose peak memory is worth some care
# Without these fusions, products of float32 matrices are a sixth quicker on a CPU.
_FLOAT32_PRODUCTS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
PROGRAMS: dict[Any, Compiled] = {}
_LOCKS: dict[Any, threading.Lock] = {}


class Cost(IntEnum):
    """The size of job up to which a step runs in NumPy, which is then about as quick."""

    LIGHT = 2**16  # it runs once, and has no window sum
    SUMS = 10_000  # it has window sums, or banded products with many draws
    HEAVY = 0  # it takes draws or series one at a time, or needs derivatives


Costs = Cost | Callable[..., Cost]  # or a function of the step's static arguments


class Step:
    """Inside a traced function it is a jitted call. In a `Job` it is a program of its own."""

    def __init__(
        self, function: Callable, static: tuple[str, ...], cost: Costs, float32_products: bool
    ) -> None:
        assert tuple(inspect.signature(function).parameters)[: len(static)] == static
        self.function, self.static, self.cost = function, len(static), cost
        self._options = _FLOAT32_PRODUCTS if float32_products else {}
        self._jitted = jax.jit(function, static_argnums=range(self.static))
        update_wrapper(self, function)

    def __call__(self, *args: Any) -> Any:
        if uses_numpy():
            return self.function(*args)
        if (job := current_job()) is None:
            return self._jitted(*args)
        if suits_numpy(self.cost(*args[: self.static]) if callable(self.cost) else self.cost):
            with on_host():
                return self.function(*args[: self.static], *_read_only(args[self.static :]))
        with running(None):
            return self._program(job, args)(*args[self.static :])

    def _program(self, job: Job, args: tuple[Any, ...]) -> Callable[..., Any]:
        """From this process's memory, from the disk, or else newly compiled."""
        leaves, structure = jax.tree.flatten(args[self.static :])
        shapes = tuple((getattr(a, "shape", ()), getattr(a, "dtype", type(a))) for a in leaves)
        setup = default_device(), layout(), trace_context()
        key = self, args[: self.static], structure, shapes, job.dtype, setup
        with _LOCKS.setdefault(key, threading.Lock()):  # so that two threads compile it once
            if key not in PROGRAMS:
                call = repr([tuple(map(_name, (self, *key[1]))), *key[2:5]])
                PROGRAMS[key] = load_program(call) or self._compile(job, args, call)
        return PROGRAMS[key]

    def _compile(self, job: Job, args: tuple[Any, ...], call: str) -> Compiled:
        with COMPILING.shown(job.progress):
            lowered = self._jitted.lower(*args)
            try:
                program = lowered.compile(self._options if layout() == "cpu" else None)
            except jax.errors.JaxRuntimeError:  # XLA's options come and go
                program = lowered.compile()
        store_program(call, program)
        if _HUGE < job.size < np.inf:
            release_free_blocks()
        return program


def step(
    *static: str, cost: Costs = Cost.HEAVY, float32_products: bool = False
) -> Callable[[Callable[..., Any]], Step]:
    """Make a step of a function whose first arguments, so named, are options and not arrays.

    `float32_products` says that its time goes on products of float32 matrices.
    """
    return lambda function: Step(function, static, cost, float32_products)


@contextmanager
def on_host() -> Iterator[None]:
    """Steps run in NumPy inside this block, whatever their size."""
    keep_small_blocks()
    with in_numpy(), one_blas_thread():
        yield


def suits_numpy(cost: Cost) -> bool:
    """Whether a step of this cost runs in NumPy, in the current job."""
    job = current_job()
    return job is not None and job.size <= cost and job.dtype == "float64" and layout() == "cpu"


def _name(option: Any) -> str:
    """A spelling of a static argument that is the same in every process."""
    named = hasattr(option, "__qualname__")
    return f"{option.__module__}.{option.__qualname__}" if named else repr(option)


def _read_only(tree: Any) -> Any:
    """So that `a += b` cannot change an argument, as it never does in JAX."""

    def view(leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf).view()
        leaf.flags.writeable = False
        return leaf

    return jax.tree.map(view, tree)
