"""The conditions under which the labelled layer runs its steps, one by one."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import jax
import jax.core
import jax.experimental
import numpy as np
from jax.sharding import Mesh

from jaxtvp._base import refuse_fork
from jaxtvp._runtime.jax_state import usual_samplers

enable_x64 = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]


class Job(NamedTuple):
    """What decides how the steps of one call of `fit`, or the like, are run."""

    dtype: str
    size: float  # rows times coefficients; infinite if there are so many series that compiling pays
    progress: bool | None


# None inside a traced function, where a step is only a part of a larger program.
_JOB = ContextVar[Job | None]("job", default=None)
current_job = _JOB.get


@contextmanager
def running(job: Job | None) -> Iterator[None]:
    token = _JOB.set(job)
    try:
        yield
    finally:
        _JOB.reset(token)


@contextmanager
def own_configuration(dtype: str) -> Iterator[None]:
    """Set what our results depend on, and leave the caller's JAX configuration as it was.

    NaN marks a missing row, so it is no fault for JAX to report. The data are concrete, so the
    work is done at once, even if the caller is being traced.
    """
    refuse_fork()
    with (
        jax.core.eval_context(),
        jax.disable_jit(False),
        enable_x64(dtype == "float64"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.threefry_partitionable(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.set_mesh(Mesh(np.empty((), object), ())),
        ExitStack() as stack,
    ):
        for setting in usual_samplers():
            stack.enter_context(setting)
        yield
