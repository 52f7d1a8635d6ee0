"""Compile each step with the options that suit it on a CPU. None of them changes a result."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import jax

from jaxtvp._engine import default_device

# Sizes count the entries in the matrices of all dates. On a small job, full optimisation takes
# longer than it saves. On a tiny one, only the steps that run many times are worth any.
SMALL, _TINY = 2**17, 2**12
_REPEATED = {
    "cell_tally",
    "draw_chunk",
    "score",
    "_exceeding",
    "_studentised_counts",
    "_date_counts",
    "_path_counts",
    "system_losses",
}
_HEAVY = {"_response_counts"}  # whose work the size says little about
_IN_FLOAT32 = {"cell_tally", "_studentised_counts"}  # whose products are quicker without YNNPACK
_EXAMPLES = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_parallel_codegen_split_count": 2,
    "xla_cpu_use_fusion_emitters": False,
}


def compiled(step: Any, static: int, size: float) -> Callable[..., Any]:
    """The jitted `step`, whose first arguments are `static`, for a job of this `size`."""
    if default_device().platform != "cpu":
        return step
    full = size > SMALL or step.__name__ in _HEAVY
    level = None if full else int(size > _TINY or step.__name__ in _REPEATED)
    return _jit(step, static, level)


@cache
def _jit(step: Any, static: int, level: int | None) -> Callable[..., Any]:
    wanted: dict[str, Any] = {}
    if step.__name__ in _IN_FLOAT32:
        wanted["xla_cpu_experimental_ynn_fusion_type"] = ""
    if level is not None:
        wanted["xla_cpu_use_fusion_emitters"] = False
        wanted["xla_cpu_parallel_codegen_split_count"] = 2
        wanted["xla_backend_optimization_level"] = level
    options = {name: value for name, value in wanted.items() if name in _known_options()}
    return jax.jit(step.__wrapped__, static_argnums=range(static), compiler_options=options)


@cache
def _known_options() -> frozenset[str]:
    """XLA's options come and go between releases. It names the first that it does not know."""
    options = dict(_EXAMPLES)
    while options:
        try:
            jax.jit(lambda x: x, compiler_options=options).lower(0).compile()
            break
        except jax.errors.JaxRuntimeError as error:
            unknown = [name for name in options if name in str(error)] or list(options)
            options = {name: value for name, value in options.items() if name not in unknown}
    return frozenset(options)


def compile_and_tidy(step: Any, args: tuple[Any, ...]) -> None:
    """Compile now, and hand back the hundreds of megabytes that glibc would keep afterwards."""
    jax.block_until_ready(args)
    step.lower(*args).compile()
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
