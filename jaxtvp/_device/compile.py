"""Compile each step with the options that suit it on a CPU."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

from jaxtvp._engine import default_device

_HOT = ("cell_tally", "draw_chunk", "_studentised_counts")


def compiled(step: Any, static: int, small: bool) -> Callable[..., Any]:
    """The jitted `step`, whose first arguments are `static`."""
    if default_device().platform != "cpu":
        return step
    return _jit(step, static, small)


@cache
def _jit(step: Any, static: int, small: bool) -> Callable[..., Any]:
    options: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
    if small:
        options["xla_cpu_use_fusion_emitters"] = False
        if step.__name__ not in _HOT:
            options["xla_backend_optimization_level"] = 0
    return jax.jit(step.__wrapped__, static_argnums=range(static), compiler_options=options)
