"""Share independent pieces of work among the devices of a mesh, and so among its processes."""

import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtvp._runtime.job import own_configuration
from jaxtvp._runtime.threads import WORKER

Value = TypeVar("Value")


def over_devices(work: Callable[[slice], Value], count: int, mesh: Mesh) -> list[Value]:
    """`work` on each device's slice of `count` items. Every process gets all the results."""
    edges = np.linspace(0, count, mesh.size + 1).round().astype(int).tolist()
    mine = {
        k: device
        for k, device in enumerate(mesh.devices.flat)
        if device.process_index == jax.process_index() and edges[k] < edges[k + 1]
    }

    def run(k: int) -> Value:
        with jax.default_device(mine[k]):
            return work(slice(edges[k], edges[k + 1]))

    with ThreadPoolExecutor(max(len(mine), 1), WORKER) as pool:
        done = dict(zip(mine, pool.map(run, mine), strict=True))
    if any(device.process_index != jax.process_index() for device in mesh.devices.flat):
        done = {k: value for each in _from_all_processes(done) for k, value in each.items()}
    return [done[k] for k in sorted(done)]


def _from_all_processes(value: Any) -> list[Any]:
    from jax.experimental.multihost_utils import process_allgather

    own = np.frombuffer(pickle.dumps(value), np.uint8)
    with own_configuration("float64"):
        lengths = process_allgather(np.array(len(own)))
        rows = process_allgather(np.pad(own, (0, lengths.max() - len(own))))
    return [pickle.loads(row[:length]) for row, length in zip(rows, lengths, strict=True)]
