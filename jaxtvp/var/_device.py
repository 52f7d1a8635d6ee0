"""Put a VAR's equations on the device. They are responses on the same regressors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax

from jaxtvp._engine import in_numpy
from jaxtvp._fitting import Regression, Settings, on_device
from jaxtvp._inputs import Sample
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
