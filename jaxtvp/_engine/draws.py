"""Wild-bootstrap multipliers, and how they are laid out in chunks."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxtvp._base import require_choice, require_count
from jaxtvp._engine.arrays import xp
from jaxtvp._engine.capacity import sizes

DRAWS = 999  # for a band or a test
_MOST_DRAWS = 10**8
MULTIPLIERS = ("normal", "rademacher", "mammen")
SIGNS = "signs"  # Rademacher's law from single bits, which is far quicker
THREEFRY = "threefry2x32"
_CHUNKS = (1, 2, 4, 8, 10, 25, 50, 100)  # they divide the usual numbers of draws


def check_draws(n_boot: int, multiplier: str, mesh: Mesh | None) -> None:
    require_count("n_boot", n_boot, 2, _MOST_DRAWS)
    require_choice("multiplier", multiplier, MULTIPLIERS)
    check_mesh(mesh)


def check_mesh(mesh: Mesh | None) -> None:
    if mesh is not None and not isinstance(mesh, Mesh):
        raise ValueError(f"mesh must be a jax.sharding.Mesh, as from jax.make_mesh, not {mesh!r}.")


class Plan(NamedTuple):
    """How draws are made and laid out. `chunk` and `mesh` do not change their values."""

    multiplier: str
    shape: tuple[int, ...]  # of one draw's multipliers, with time first
    dtype: np.dtype
    chunk: int
    mesh: Mesh | None
    columns: bool = False  # whether `over_draws` hands a chunk on in float32, with draws last


class Draws(NamedTuple):
    """The draws `first <= i < first + n_boot`, where draw i uses `fold_in(key, i)`."""

    key: Array
    n_boot: int
    multiplier: str = "normal"
    chunk_size: int | None = None
    mesh: Mesh | None = None
    first: int = 0

    def plan(self, like: Array, values: int, shape: tuple[int, ...] = ()) -> Plan:
        """Check the options, and size the chunks for draws that each work on so many `values`.

        A draw's multipliers are `like` this series, unless they have another `shape`.
        """
        check_draws(self.n_boot, self.multiplier, self.mesh)
        size = self.chunk_size
        if size is None:
            most = max(1, sizes().chunk // values)
            size = most // 200 * 200 or max(each for each in _CHUNKS if each <= most)
        require_count("chunk_size", size, 1)
        share = math.ceil(self.n_boot / (self.mesh.size if self.mesh else 1))
        shape = shape or like.shape[-1:]
        return Plan(self.multiplier, shape, like.dtype, min(size, share), self.mesh)


def multipliers(key: Array, like: Any, kind: str) -> Array:
    """Independent values with mean 0 and variance 1. A longer draw starts with a shorter one."""
    if kind == "normal":
        return jax.random.normal(key, like.shape, like.dtype)
    if kind == SIGNS:
        (length,), places = like.shape, jnp.arange(32, dtype=jnp.uint32)[None]
        bits = jax.random.bits(key, (-(-length // 32), 1), jnp.uint32) >> places & 1
        return 2 * bits.ravel()[:length].astype(like.dtype) - 1
    root = math.sqrt(5)
    low, high = (-1, 1) if kind == "rademacher" else ((1 - root) / 2, (1 + root) / 2)
    below = jax.random.uniform(key, like.shape, like.dtype) < high / (high - low)
    return jnp.where(below, low, high).astype(like.dtype)


def seeded_key(seed: int) -> Array:
    """What `jax.random.key(seed)` is under JAX's default settings, whatever they are now."""
    return jax.random.wrap_key_data(jax.device_put(np.array([0, seed], np.uint32)), impl=THREEFRY)


def add_up(values: Array, wanted: Any) -> Array:
    """The sum over the first `wanted` draws of a chunk."""
    keep = xp.arange(len(values), dtype=np.int32) < xp.int32(wanted)
    return xp.where(keep.reshape(-1, *[1] * (values.ndim - 1)), values, 0).sum(
        axis=0, dtype=values.dtype
    )
