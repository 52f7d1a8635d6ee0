"""Add up a step over any number of draws, a chunk at a time."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import AxisType, Mesh, PartitionSpec

from jaxtvp._engine import THREEFRY, Draws, Plan, multipliers, total_of
from jaxtvp._runtime.job import current_job, running
from jaxtvp._runtime.progress import track
from jaxtvp._runtime.steps import Cost, Step, step, suits_numpy
from jaxtvp._runtime.threads import side_by_side, thread_count

# Between these sizes of job a chunk is only a draw or two, and memory holds several chunks.
_FEW_AT_A_TIME = 2**15, 2**22


def over_draws(tally: Step, draws: Draws, plan: Plan, label: str, *inputs: Any) -> list[Array]:
    """For each of the `inputs`, the sum of `tally(*args, multipliers, wanted)` over the draws.

    An input is the tuple `args`, or a function that makes it, which then runs in the worker thread.
    `wanted` is the number of draws still to make, so that a last chunk can ignore its surplus.
    """
    if (job := current_job()) is None or plan.mesh is not None:
        inputs = tuple(map(_arguments, inputs))
        rest, n = (plan, draws.n_boot, draws.key, draws.first), tally.static
        with running(None):
            sums = [_in_one_program(tally, args[:n], *rest, *args[n:]) for args in inputs]
        return sums if job is None else jax.device_get(sums)
    # Run several such chunks at once if the inputs alone would leave cores idle.
    several = _FEW_AT_A_TIME[0] < job.size <= _FEW_AT_A_TIME[1]
    ways = max(thread_count() // len(inputs), 1) if several else 1
    totals: list[Array] = []
    starts = range(0, draws.n_boot, plan.chunk)
    for k in track(range(0, len(starts), ways), label, job.progress):
        launched = {
            draws.n_boot - done: draw_chunk(plan, draws.key, draws.first + done)
            for done in starts[k : k + ways]
        }
        if suits_numpy(Cost.SUMS):  # in threads, their many short calls would contend for the GIL
            inputs = tuple(map(_arguments, inputs))
        chunks = [(_laid_out(plan, chunk), wanted) for wanted, chunk in launched.items()]
        found = side_by_side(
            lambda each: tally(*_arguments(each[0]), *each[1]),
            [(args, chunk) for chunk in chunks for args in inputs],
        )
        for first in range(0, len(found), len(inputs)):
            parts = found[first : first + len(inputs)]
            totals = list(map(_add, totals, parts)) if totals else parts
    return totals


def _arguments(given: Any) -> tuple[Any, ...]:
    return given() if callable(given) else given


@step(cost=Cost.LIGHT)
def _add(total: Array, part: Array) -> Array:
    return total + part


def _laid_out(plan: Plan, chunk: Array) -> Array:
    return _columns(chunk) if plan.columns else chunk


@step(cost=Cost.LIGHT)
def _columns(chunk: Array) -> Array:
    return chunk.astype(jnp.float32).T.copy()


@step("plan")
def draw_chunk(plan: Plan, key: Array, first: Any) -> Array:
    """The multipliers of a chunk of draws, on the first axis."""
    if not jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.wrap_key_data(key)
    if jax.random.key_impl(key) != THREEFRY:  # under vmap, the others' values follow the batch
        key = jax.random.wrap_key_data(jax.random.bits(key, (2,), jnp.uint32), impl=THREEFRY)
    index = jnp.int32(first) + jnp.arange(plan.chunk, dtype=jnp.int32)
    return jax.vmap(lambda i: multipliers(jax.random.fold_in(key, i), plan, plan.multiplier))(index)


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _in_one_program(
    tally: Step,
    options: tuple[Any, ...],
    plan: Plan,
    n_boot: int,
    key: Array,
    first: Any,
    *args: Any,
) -> Array:
    """Add up `tally(*options, *args, multipliers, wanted)` in a loop of known length."""

    def share(devices: int, rank: Any, key: Array, first: Any, *args: Any) -> Array:
        def chunk(i: Array) -> Array:
            done = (i * devices + rank) * plan.chunk
            drawn = _laid_out(plan, draw_chunk(plan, key, first + done))
            return tally(*options, *args, drawn, n_boot - done)

        chunks = math.ceil(n_boot / (plan.chunk * devices))
        return total_of(chunk, jnp.arange(chunks, dtype=jnp.int32))

    if plan.mesh is None:
        return share(1, 0, key, first, *args)
    mesh = Mesh(plan.mesh.devices, names := plan.mesh.axis_names, (AxisType.Auto,) * len(names))

    def on_device(*inputs: Any) -> Array:
        return lax.psum(share(mesh.size, lax.axis_index(names), *inputs), names)

    whole = PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return sharded(key, first, *args)
