"""One sample on the device: the bridge from the labelled layer to `core`.

Samples are padded with missing rows to a few lengths, and `core` is called piece by piece, so
that each piece compiles once and then serves every bandwidth, selector and similar sample.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtvp._compile import call_quickly
from jaxtvp._inputs import Sample, require_room
from jaxtvp._messages import warn
from jaxtvp._progress import track
from jaxtvp.core._checks import require_choice, require_seed
from jaxtvp.core._design import prepare
from jaxtvp.core._draws import Plan
from jaxtvp.core._estimate import Estimate, Fit, local_fit, report
from jaxtvp.core._kernels import Smoother

_WITHOUT_FLOAT64 = ("tpu", "metal")
_SMALL_JOB = 2**15  # entries in the matrices of all dates
_CALL_VALUES = 2**24  # values drawn between two updates of the progress bar


@dataclass(frozen=True)
class Settings:
    """Everything about a fit but its data and its bandwidth."""

    smoother: Smoother
    seed: int
    dtype: str
    progress: bool | None
    many: bool = False  # whether this is one of many series, over which compiling pays off


def read_settings(smoother: Smoother, seed: Any, dtype: Any, progress: bool | None) -> Settings:
    require_seed(seed)
    name = "float64" if dtype is float else getattr(dtype, "__name__", str(dtype))
    require_choice("dtype", name, ("float64", "float32"))
    if name == "float64" and (device := jax.default_backend().lower()) in _WITHOUT_FLOAT64:
        name = "float32"
        warn(
            f"The {device} device has no float64, so this fit uses float32. Pass dtype='float32' "
            "to accept that, or set JAX_PLATFORMS=cpu for full precision."
        )
    return Settings(smoother, int(seed), name, progress)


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


class Problem:
    """A padded sample and its prepared design. Make one with `on_device`."""

    def __init__(self, sample: Sample, settings: Settings, length: int | None) -> None:
        self.sample, self.settings, self.smoother = sample, settings, settings.smoother
        self.rows, self.p = sample.X.shape
        self.require_room(1)
        self.length = length = length or padded_length(self.rows)
        self.data = [pad(a, length, settings.dtype) for a in (sample.y, sample.X, sample.weights)]
        self.design = self.call(prepare, *self.data, self.smoother.side)

    def require_room(self, fits: int, extra: int = 0) -> None:
        """Refuse to hold this many `fits`, and `extra` values for each coefficient and date."""
        inverse = self.p * self.smoother.unknowns(self.p)
        require_room(self.rows, self.p, (fits + 2) * inverse + (extra + 8) * (self.p + 1))

    def call(self, piece: Callable[..., Any], *args: Any) -> Any:
        """Run a jitted piece of the core."""
        work = self.length * self.smoother.unknowns(self.p) ** 2
        small = work <= _SMALL_JOB and not self.settings.many
        return call_quickly(piece, *args) if small else piece(*args)

    def number(self, value: Any) -> np.ndarray:
        return np.asarray(value, self.settings.dtype)

    def width(self, h: Any) -> np.ndarray:
        return self.number(self.rows * h)

    def fit(self, h: float) -> Fit:
        return self.call(local_fit, self.smoother, self.design, self.width(h))

    def estimate(self, fit: Fit) -> Estimate:
        return jax.tree.map(self.unpad, self.call(report, self.design, fit, *self.data))

    def unpad(self, values: Array) -> np.ndarray:
        return np.asarray(values)[: self.rows]

    def over_draws(self, total: Callable[..., Array], n_boot: int, plan: Plan, label: str) -> Any:
        """Add up `total(key, first, stop)` over all draws, in calls short enough for a bar."""
        together = plan.chunk * (plan.mesh.size if plan.mesh else 1)
        step = together * max(1, _CALL_VALUES // (together * self.p * self.length * 4))
        key = jax.random.key(self.settings.seed)
        firsts = track(range(0, n_boot, step), label, self.settings.progress)
        return sum(np.asarray(total(key, first, min(first + step, n_boot))) for first in firsts)


@contextmanager
def on_device(sample: Sample, settings: Settings, length: int | None = None) -> Iterator[Problem]:
    """Work at the precision of `settings`, and leave the caller's JAX configuration as it was."""
    with jax.enable_x64(settings.dtype == "float64"):
        yield Problem(sample, settings, length)
