"""How much to work on at a time. Every such size is set here, and none changes a result."""

import os
from contextlib import suppress
from typing import Any, NamedTuple

import jax

from jaxtvp._base import require_choice


class Sizes(NamedTuple):
    """The number of array elements to work on at a time."""

    tile: int  # in a piece of a long series
    chunk: int  # in the draws that are made together
    batch: int  # in the series that are fitted together


# A CPU wants pieces that fit its cache. An accelerator wants few launches of large ones.
_LAYOUTS = {"cpu": Sizes(2**18, 2**19, 2**19), "accelerator": Sizes(2**26, 2**25, 2**25)}
_ROOM = 128  # bytes of an accelerator's memory for each value in a piece, with its temporaries


def layout() -> str:
    """Which sizes suit JAX's default device: "cpu" or "accelerator". JAXTVP_LAYOUT overrides it."""
    implied = "cpu" if default_device().platform == "cpu" else "accelerator"
    name = os.environ.get("JAXTVP_LAYOUT") or implied
    require_choice("JAXTVP_LAYOUT", name, _LAYOUTS)
    return name


def sizes() -> Sizes:
    """The layout's sizes, made smaller for a device with little memory."""
    most = device_memory() / _ROOM
    return Sizes(*(int(min(size, most)) for size in _LAYOUTS[layout()]))


def device_memory() -> float:
    """The bytes that the default device may use, or infinity where JAX reports no limit."""
    with suppress(jax.errors.JaxRuntimeError):
        return (default_device().memory_stats() or {}).get("bytes_limit") or float("inf")
    return float("inf")


def default_device() -> Any:
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen
