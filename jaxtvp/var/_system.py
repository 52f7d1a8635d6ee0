"""Run a VAR's steps on its equations, which are responses on the same regressors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxtvp._engine import in_numpy
from jaxtvp._fitting import Regression, Settings, on_device
from jaxtvp._inputs import Sample
from jaxtvp.core._var.estimate import fit_system
from jaxtvp.var._equations import MOST_COEFFICIENTS

_SLOW_TO_COMPILE = 24  # coefficients, past which NumPy prepares the design far sooner


@contextmanager
def loaded(samples: Sequence[Sample], settings: Settings) -> Iterator[tuple[Regression, Any]]:
    """The equations on the device, and their (k, T) responses."""
    with on_device(samples, settings, MOST_COEFFICIENTS) as regression:
        k = len(samples)
        regression.require_room(2, 3 * k + 8 * k * k // (regression.p + 1))
        if regression.p > _SLOW_TO_COMPILE:
            with in_numpy():
                design = regression.design
            regression.design = jax.device_put(design)
        yield regression, next(regression.batches(k))


def estimate_system(regression: Regression, Y: Any, h: float) -> tuple[Any, float]:
    """A `VarEstimate` in NumPy, and the effective number of coefficients in each equation."""
    found, trace = fit_system(regression.fit(h), Y)
    return jax.tree.map(lambda each: regression.unpad(each).copy(), found), float(trace)


def in_blocks(dates: np.ndarray, count: int) -> list[np.ndarray]:
    """At most `count` blocks of one size. The last is filled up with repeats."""
    size = -(-len(dates) // count)
    size = size if size < 4 else -(-size // 8) * 8  # similar samples then compile once
    starts = range(0, len(dates), size)
    return [np.resize(dates[start : start + size], size).astype(np.int32) for start in starts]
