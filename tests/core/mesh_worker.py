"""One process of a sharded bootstrap, for test_bootstrap.py: ADDRESS PROCESSES RANK."""

import json
import sys

import dense
import jax
import numpy as np

import jaxtvp as tvp

if __name__ == "__main__":
    address, processes, rank = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    jax.config.update("jax_enable_x64", True)
    if processes > 1:
        jax.distributed.initialize(address, processes, rank, coordinator_bind_address=address)
    mesh = jax.make_mesh((jax.device_count(),), ("any name",))
    y, X = dense.sample(100, 2)
    key, gammas = jax.random.key(3), [-0.5, -0.2]
    selector = tvp.Bootstrap(candidates=gammas, n_boot=53, mesh=mesh)
    many = tvp.fit_many(np.outer(y, [1, 2, 3]) + X[:, 1:] ** 2, X, gamma=-0.3, mesh=mesh)
    results = {
        "many": [res.params for res in many.values()],
        "devices": mesh.size,
        "table": tvp.core.bootstrap_coverage(key, y, X, gammas, 53, chunk_size=5, mesh=mesh),
        "band": tvp.core.bootstrap_band(key, y, X, 0.2, 53, mesh=mesh),
        "fit": tvp.fit(y, X, gamma=selector, c=1, seed=3).selection.coverage,
    }
    print(json.dumps({name: np.asarray(value).tolist() for name, value in results.items()}))
