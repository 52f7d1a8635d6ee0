"""What lets a function run under each of JAX's ways to shard."""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any

import jax
from jax.sharding import AxisType, PartitionSpec, auto_axes, get_abstract_mesh, use_abstract_mesh

from jaxtvp._base import refuse_fork


def jit_public(*static: str) -> Callable[[Callable[..., Any]], Any]:
    """`jax.jit` with these `static` arguments, which leaves a mesh's explicit axes to the compiler.

    The code inside then needs to say nothing of how its arrays are sharded. A batch axis of the
    caller's `vmap` stays as it was, and the result of one call is replicated.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        @wraps(function)
        def shardable(*args: Any, **options: Any) -> Any:
            refuse_fork()  # when tracing, so a call that is already compiled pays nothing
            given = inspect.signature(function).bind(*args, **options).arguments
            return _with_auto_axes(function, given, static)

        return jax.jit(shardable, static_argnames=static)

    return decorate


def _with_auto_axes(
    function: Callable[..., Any], given: dict[str, Any], static: Collection[str]
) -> Any:
    traced = {name: value for name, value in given.items() if name not in static}
    meshes = [get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in jax.tree.leaves(traced))]
    mesh = next((each for each in meshes if AxisType.Explicit in each.axis_types), None)
    if mesh is None:
        return function(**given)
    kinds = zip(mesh.axis_names, mesh.axis_types, strict=True)
    explicit = tuple(name for name, kind in kinds if kind == AxisType.Explicit)
    with use_abstract_mesh(mesh):
        run = auto_axes(
            lambda traced: function(**given | traced), axes=explicit, out_sharding=PartitionSpec()
        )
        return run(traced)
