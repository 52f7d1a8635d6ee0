"""A VAR's equations at one bandwidth, on the device."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtvp._device.problem import Problem, on_device
from jaxtvp._device.progress import track
from jaxtvp._device.settings import Settings
from jaxtvp._engine import Draws
from jaxtvp._inputs import Sample, require_room
from jaxtvp.core import _steps

_CELLS = 2**18  # responses whose histograms are held at one time


class System:
    """Equations with the same regressors and rows. It holds nothing on the device between calls."""

    def __init__(self, samples: Sequence[Sample], settings: Settings) -> None:
        self.samples, self.settings = samples, settings

    @contextmanager
    def _loaded(self) -> Iterator[tuple[Problem, np.ndarray]]:
        with on_device(self.samples[0], self.settings) as problem:
            k = len(self.samples)
            problem.require_room(2, 3 * k + 4 * k * k // (problem.p + 1))
            yield problem, np.array([problem.pad(sample.y) for sample in self.samples])

    def estimate(self, h: float) -> tuple[Any, float]:
        """A `VarEstimate` in NumPy, and the effective number of coefficients in each equation."""
        with self._loaded() as (problem, Y):
            found, trace = problem.call(
                _steps.fit_system, problem.smoother, problem.design, Y, problem.width(h)
            )
            return jax.tree.map(lambda each: problem.unpad(each).copy(), found), float(trace)

    def losses(self, shares: np.ndarray, leave_out: int, among: np.ndarray) -> np.ndarray:
        """The (shares, T) cross-validated losses, from the errors of the rows `among` the given."""
        with self._loaded() as (problem, Y):
            inputs = problem.smoother, problem.design, jax.device_put(Y)
            among = np.pad(among, (0, problem.length - problem.rows))
            found = [
                problem.call(_steps.system_losses, *inputs, problem.width(h), leave_out, among)
                for h in track(list(shares), "choosing h", self.settings.progress)
            ]
            return np.array(jax.device_get(found))[:, : problem.rows]

    def responses(
        self, impulses: _steps.Impulses, params: np.ndarray, sigma: np.ndarray
    ) -> np.ndarray:
        """(T, horizon + 1, k, k), from the paths of the equations' rows."""
        require_room(len(params), params.shape[2], 4 * (impulses.horizon + 1) * sigma[0].size)
        with self._loaded() as (problem, _):
            return problem.unpad(
                problem.call(_steps.responses, impulses, problem.pad(params), problem.pad(sigma))
            )

    def limits(
        self,
        impulses: _steps.Impulses,
        h: float,
        dates: np.ndarray,
        level: float,
        n_boot: int,
        mesh: Mesh | None,
    ) -> np.ndarray:
        """The (2, dates, horizon + 1, k, k) limits. Each block of dates meets the same draws."""
        blocks = -(-len(dates) * (impulses.horizon + 1) * len(self.samples) ** 2 // _CELLS)
        size = -(-len(dates) // blocks)
        size = size if size < 4 else -(-size // 8) * 8  # similar samples then compile once
        with self._loaded() as (problem, Y):
            draws, width = Draws(problem.key, n_boot, "mammen", mesh=mesh), problem.width(h)
            parts = [
                np.asarray(
                    _steps.response_limits(
                        problem,
                        impulses,
                        draws,
                        Y,
                        width,
                        np.resize(dates[start : start + size], size).astype(np.int32),
                        level,
                    )
                )
                for start in range(0, len(dates), size)
            ]
        return np.concatenate(parts, axis=1)[:, : len(dates)]
