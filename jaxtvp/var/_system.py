"""Run a VAR's steps on its equations, which are responses on the same regressors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxtvp._engine import Draws
from jaxtvp._fitting import Regression, Settings, on_device
from jaxtvp._inputs import Sample
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._var.bands import response_limits
from jaxtvp.core._var.estimate import fit_system
from jaxtvp.core._var.impulses import Impulses

_CELLS = 2**18  # responses whose histograms are held at one time


@contextmanager
def loaded(samples: Sequence[Sample], settings: Settings) -> Iterator[tuple[Regression, Any]]:
    """The equations on the device, and their (k, T) responses."""
    with on_device(samples, settings) as regression:
        k = len(samples)
        regression.require_room(2, 3 * k + 4 * k * k // (regression.p + 1))
        yield regression, next(regression.batches(k))


def estimate_system(samples: Sequence[Sample], settings: Settings, h: float) -> tuple[Any, float]:
    """A `VarEstimate` in NumPy, and the effective number of coefficients in each equation."""
    with loaded(samples, settings) as (regression, Y):
        found, trace = fit_system(regression.fit(h), Y)
        return jax.tree.map(lambda each: regression.unpad(each).copy(), found), float(trace)


def band_limits(
    samples: Sequence[Sample],
    settings: Settings,
    h: float,
    impulses: Impulses,
    dates: np.ndarray,
    band: BandOptions,
) -> np.ndarray:
    """The (2, dates, horizon + 1, k, k) limits. Each block of dates meets the same draws."""
    blocks = -(-len(dates) * (impulses.horizon + 1) * len(samples) ** 2 // _CELLS)
    size = -(-len(dates) // blocks)
    size = size if size < 4 else -(-size // 8) * 8  # similar samples then compile once
    with loaded(samples, settings) as (regression, Y):
        fit, draws = regression.fit(h), Draws(regression.key, band.n_boot, "mammen", mesh=band.mesh)
        parts = []
        for start in range(0, len(dates), size):
            block = np.resize(dates[start : start + size], size).astype(np.int32)
            parts.append(np.asarray(response_limits(fit, impulses, draws, Y, block, band.level)))
    return np.concatenate(parts, axis=1)[:, : len(dates)]
