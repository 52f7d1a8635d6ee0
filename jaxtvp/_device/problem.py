"""One sample on the device: the bridge from the labelled layer to `core`.

Samples are padded with missing rows to a few lengths, and `core` is called piece by piece, so
that each piece compiles once and then serves every bandwidth, selector and similar sample.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtvp._device.compile import call_quickly
from jaxtvp._device.progress import track
from jaxtvp._device.settings import Settings
from jaxtvp._engine import Draws
from jaxtvp._inputs import Sample, require_room
from jaxtvp.core import Constancy, Coverage, Estimate, Tuning, _steps

_SMALL_JOB = 2**15  # entries in the matrices of all dates
_CALL_VALUES = 2**24  # values drawn between two updates of the progress bar


def padded_length(rows: int, sizes_per_doubling: int | None = None) -> int:
    """A power of two for short samples, where compiling costs more than padding; finer after."""
    power = 1 << max(rows - 1, 255).bit_length()
    step = power // (2 * (sizes_per_doubling or (1 if rows <= 2**13 else 4)))
    return max(-(-rows // step) * step, 256)


def pad(values: np.ndarray, length: int, dtype: str) -> np.ndarray:
    """Add missing rows."""
    padded = np.empty((length, *values.shape[1:]), dtype)
    padded[: len(values)], padded[len(values) :] = values, np.nan
    return padded


class Problem(_steps.Job):
    """A padded sample and its prepared design. Make one with `on_device`."""

    def __init__(self, sample: Sample, settings: Settings, length: int | None) -> None:
        self.sample, self.settings, self.smoother = sample, settings, settings.smoother
        self.p = sample.X.shape[1]
        self.require_room(1)
        self.length = length = length or padded_length(self.rows)
        y, X, weights = (
            pad(a, length, settings.dtype) for a in (sample.y, sample.X, sample.weights)
        )
        self.data = y, X, weights
        super().__init__(y, X, weights, settings.smoother)

    @property
    def rows(self) -> int:
        return len(self.sample.y)

    @property
    def observed(self) -> int:
        return int(self.sample.usable.sum())

    @property
    def key(self) -> Array:
        return jax.random.key(self.settings.seed)

    def require_room(self, fits: int, extra: int = 0) -> None:
        """Refuse to hold this many `fits`, and `extra` values for each coefficient and date."""
        inverse = self.p * self.smoother.unknowns(self.p)
        require_room(self.rows, self.p, (fits + 2) * inverse + (extra + 8) * (self.p + 1))

    def number(self, value: Any) -> np.ndarray:
        return np.asarray(value, self.settings.dtype)

    def width(self, h: Any) -> Any:
        return self.number(self.rows * h)

    def call(self, step: Callable[..., Any], *args: Any) -> Any:
        work = self.length * self.smoother.unknowns(self.p) ** 2
        small = work <= _SMALL_JOB and not self.settings.many
        return call_quickly(step, *args) if small else step(*args)

    def over_draws(self, step: Callable[..., Array], draws: Draws, label: str, *args: Any) -> Any:
        """Add the draws up in calls that are short enough for a bar."""
        plan = self.plan(draws)
        together = plan.chunk * (plan.mesh.size if plan.mesh else 1)
        stride = together * max(1, _CALL_VALUES // (together * self.p * self.length * 4))
        total = partial(self.call, step, plan, *args, draws.key)
        firsts = track(range(0, draws.n_boot, stride), label, self.settings.progress)
        return sum(np.asarray(total(first, min(first + stride, draws.n_boot))) for first in firsts)

    def unpad(self, values: Array) -> np.ndarray:
        return np.asarray(values)[: self.rows]

    def fit(self, h: float) -> _steps.Fit:
        return _steps.fit_at(self, self.width(h))

    def estimate(self, fit: _steps.Fit) -> Estimate:
        return jax.tree.map(self.unpad, self.call(_steps.report, self.design, fit, *self.data))

    def standard_errors(self, h: float) -> np.ndarray:
        return self.unpad(_steps.standard_errors(self, self.width(h), self.fit(h)))

    def constancy(self, n_boot: int) -> Constancy:
        return _steps.constancy(self, self.key, n_boot)

    def coverage(self, draws: Draws, shares: Any, fits: list[_steps.Fit], level: float) -> Coverage:
        """Algorithm 1's table for ascending bandwidths, whose `fits` are at hand."""
        stacked = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *fits))
        return _steps.coverage(self, draws, self.width(shares), stacked, level)

    def score(self, criterion: str, h: float, leave_out: int, among: np.ndarray) -> Any:
        """The criterion, and which of the rows `among` the given it could score."""
        inputs = self.design, self.width(h), leave_out, among
        return jax.device_get(self.call(_steps.score, self.smoother, criterion, *inputs))

    def tune(self, unit: float, bounds: Any, leave_out: int, among: np.ndarray) -> Tuning:
        """The best c within `bounds` for the bandwidth `c * unit`."""
        inputs = self.design, self.width(unit), self.number(bounds), leave_out, among
        return _steps.tune(self.smoother, *inputs)


@contextmanager
def on_device(sample: Sample, settings: Settings, length: int | None = None) -> Iterator[Problem]:
    """Work at the precision of `settings`, and leave the caller's JAX configuration as it was."""
    with jax.enable_x64(settings.dtype == "float64"):
        yield Problem(sample, settings, length)
