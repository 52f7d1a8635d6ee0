"""JAX's settings that have no public handle. One that a version lacks must not stop a fit."""

import hashlib
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from enum import Enum

import jax
from jax._src import cache_key, config

# The values that our draws have always had. Only later versions of JAX offer others.
_SAMPLERS = {"random_normal_mode": "low", "legacy_random_uniform": True}

# The settings by which JAX itself tells one trace of a function from another.
trace_context: Callable[[], Hashable] = getattr(config, "trace_context", tuple)


def usual_samplers() -> list[AbstractContextManager]:
    known = vars(config)
    return [known[name](value) for name, value in _SAMPLERS.items() if name in known]


def compiler_options() -> str | None:
    """JAX's options and the flags that its own cache allows for; None if those cannot be had."""
    flags, plain = hashlib.sha256(), str | int | float | Enum
    try:
        cache_key._hash_xla_flags(flags, cache_key.get_flag_prefixes())
    except (AttributeError, TypeError):
        return None
    options = {name: each for name, each in jax.config.values.items() if isinstance(each, plain)}
    return repr((sorted(options.items()), flags.hexdigest()))
