"""Wild-bootstrap multipliers, and sums over any number of draws in bounded memory."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.sharding import Mesh, PartitionSpec

from jaxtvp._base import require_choice, require_count

DRAWS = 999  # for a band or a test
MULTIPLIERS = ("normal", "rademacher", "mammen")
_CHUNK_VALUES = 2**18  # window-sum values in one chunk of draws
_THRESHOLDS = 2 ** (np.arange(-16, 40) / 8)  # multiples of the normal quantile


class Plan(NamedTuple):
    """How draws are made and laid out. Only `multiplier` changes their values."""

    multiplier: str
    chunk: int
    mesh: Mesh | None


def check_draws(n_boot: int, multiplier: str, mesh: Mesh | None) -> None:
    require_count("n_boot", n_boot, 2)
    require_choice("multiplier", multiplier, MULTIPLIERS)
    if mesh is not None and not isinstance(mesh, Mesh):
        raise ValueError(f"mesh must be a jax.sharding.Mesh, as from jax.make_mesh, not {mesh!r}.")


class Draws(NamedTuple):
    """The draws that a procedure is asked to make. Draw i uses `fold_in(key, i)`."""

    key: Array
    n_boot: int
    multiplier: str = "normal"
    chunk_size: int | None = None
    mesh: Mesh | None = None

    def plan(self, shape: tuple[int, ...]) -> Plan:
        """Check the options, and size the chunks for a design of this (p, T) `shape`."""
        check_draws(self.n_boot, self.multiplier, self.mesh)
        size = self.chunk_size
        if size is None:
            p, length = shape
            most = max(1, _CHUNK_VALUES // (length * p * (p + 1) // 2))
            size = math.ceil(self.n_boot / math.ceil(self.n_boot / most))
        require_count("chunk_size", size, 1)
        return Plan(self.multiplier, min(size, self.n_boot), self.mesh)


def multipliers(key: Array, like: Array, kind: str) -> Array:
    """Independent values with mean 0 and variance 1. A longer draw starts with a shorter one."""
    if kind == "normal":
        return jax.random.normal(key, like.shape, like.dtype)
    root = math.sqrt(5)
    low, high = (-1, 1) if kind == "rademacher" else ((1 - root) / 2, (1 + root) / 2)
    below = jax.random.uniform(key, like.shape, like.dtype) < high / (high - low)
    return jnp.where(below, low, high).astype(like.dtype)


def sum_over_draws(
    statistic: Callable[[Array], Any], key: Array, first: Any, stop: Any, plan: Plan
) -> Any:
    """Add up `statistic(fold_in(key, i))` over `first <= i < stop`, a chunk at a time."""

    @jax.jit
    def chunk_total(key: Array, start: Array, stop: Array) -> Any:
        index = start + jnp.arange(plan.chunk, dtype=jnp.int32)

        def one(i: Array) -> Any:
            value = statistic(jax.random.fold_in(key, i))
            return jax.tree.map(lambda a: jnp.where(i < stop, a, 0), value)

        return jax.tree.map(lambda a: a.sum(axis=0, dtype=a.dtype), jax.vmap(one)(index))

    def share(key: Array, first: Array, stop: Array, devices: int) -> Any:
        stride = plan.chunk * devices

        def add(i: Array, total: Any) -> Any:
            return jax.tree.map(jnp.add, total, chunk_total(key, first + i * stride, stop))

        like = jax.eval_shape(chunk_total, key, first, stop)
        zero = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), like)
        return lax.fori_loop(jnp.int32(0), (stop - first + stride - 1) // stride, add, zero)

    first, stop = jnp.int32(first), jnp.int32(stop)
    if plan.mesh is None:
        return share(key, first, stop, 1)
    mesh = Mesh(plan.mesh.devices.ravel(), ("draws",))

    def on_device(key: Array, first: Array, stop: Array) -> Any:
        mine = first + lax.axis_index("draws") * plan.chunk
        return lax.psum(share(key, mine, stop, mesh.size), "draws")

    whole = PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(key, first, stop)


def normal_quantile(level: Array) -> Array:
    """The half-width of a central standard normal interval."""
    return -ndtri((1 - level) / 2)


def count_within(error: Array, scale: Array, level: Array) -> Array:
    """Whether `|error| <= k scale`, for each k of a fixed ladder, on a new first axis.

    Summed over draws this is a distribution function, which needs no room for the draws.
    """
    ladder = jnp.asarray(_THRESHOLDS, error.dtype).reshape(-1, *[1] * error.ndim)
    return (jnp.abs(error)[None] <= ladder * (normal_quantile(level) * scale)[None]).astype("int32")


@jax.jit
def quantile_of(counts: Array, n_boot: Any, level: Array) -> Array:
    """The `level` quantile of `|error| / scale` from summed `count_within`; inf past the ladder."""
    share = counts.astype(level.dtype) / jnp.asarray(n_boot, level.dtype)
    ladder = jnp.asarray(_THRESHOLDS, level.dtype).reshape(-1, *[1] * (counts.ndim - 1))
    gain = share[1:] - share[:-1]
    climbed = jnp.where(
        gain > 0, (level - share[:-1]) / gain, (share[1:] < level).astype(gain.dtype)
    )
    steps = (jnp.clip(climbed, 0, 1) * (ladder[1:] - ladder[:-1])).sum(axis=0)
    return jnp.where(share[-1] < level, jnp.inf, (ladder[0] + steps) * normal_quantile(level))
