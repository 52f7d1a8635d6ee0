"""Compile with little optimisation, for jobs so small that compiling is nearly all of the wait."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

from jaxtvp._engine import Plan
from jaxtvp.core._steps import Smoother


def call_quickly(piece: Callable[..., Any], *args: Any) -> Any:
    """Run a jitted `piece` of the core. One that loops over draws is optimised a little more."""
    if not _options_work():
        return piece(*args)
    static = tuple(i for i, arg in enumerate(args) if isinstance(arg, Smoother | Plan | str))
    return _jit(piece, static, int(any(isinstance(arg, Plan) for arg in args)))(*args)


def _options(level: int) -> dict[str, Any]:
    return {"xla_backend_optimization_level": level, "xla_cpu_use_fusion_emitters": False}


@cache
def _jit(piece: Any, static: tuple[int, ...], level: int) -> Callable[..., Any]:
    return jax.jit(piece.__wrapped__, static_argnums=static, compiler_options=_options(level))


@cache
def _options_work() -> bool:
    """XLA's options come and go between releases, and these are for the CPU."""
    try:
        jax.jit(lambda x: x, compiler_options=_options(0)).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return jax.default_backend() == "cpu"
