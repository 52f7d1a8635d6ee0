"""One sample on the device: the bridge from the labelled layer to `core`.

Samples are padded with missing rows to a few lengths, and `core` is called piece by piece, so
that each piece compiles once and then serves every bandwidth, selector and similar sample.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtvp._device.compile import SMALL, compile_and_tidy, compiled
from jaxtvp._device.padding import pad, padded_length
from jaxtvp._device.progress import track
from jaxtvp._device.settings import Settings, own_configuration
from jaxtvp._device.threads import THREADS, side_by_side
from jaxtvp._engine import Draws, Plan, draw_chunk, layout, seeded_key
from jaxtvp._inputs import Sample, require_room
from jaxtvp.core import Tuning, _steps

_EVEN = 1e20  # the largest ratio of weights that the banded matrices take
_HUGE = 2**24  # the size of job whose peak memory is worth some care


class Problem(_steps.Job):
    """A padded sample and its prepared design. Make one with `on_device`."""

    def __init__(
        self, sample: Sample, settings: Settings, design: _steps.Design | None = None
    ) -> None:
        self.sample, self.settings, self.smoother = sample, settings, settings.smoother
        self.p, self.length = sample.X.shape[1], padded_length(self.rows)
        self.require_room(1)
        design = design or self.call(_steps.prepare, self.smoother.side, *self.data)
        weights = sample.weights[sample.weights > 0]
        super().__init__(
            self.smoother, design, bool((weights * _EVEN >= weights.max(initial=0)).all())
        )

    @property
    def data(self) -> list[np.ndarray]:
        """y, X and the weights, padded."""
        return [self.pad(each) for each in (self.sample.y, self.sample.X, self.sample.weights)]

    @property
    def rows(self) -> int:
        return len(self.sample.y)

    @property
    def key(self) -> Array:
        return seeded_key(self.settings.seed)

    def require_room(self, fits: int, extra: int = 0) -> None:
        """Refuse to hold this many `fits`, and `extra` values for each coefficient and date."""
        inverse = self.p * self.smoother.unknowns(self.p)
        require_room(self.rows, self.p, (fits + 2) * inverse + (extra + 8) * (self.p + 1))

    def number(self, value: Any) -> np.ndarray:
        return np.asarray(value, self.settings.dtype)

    def width(self, h: Any) -> Any:
        return self.number(self.rows * h)

    def widest(self, width: Any) -> float:
        return 2.0 ** np.ceil(np.log2(max(width, 64)))

    @property
    def size(self) -> float:
        """The entries in the matrices of all dates; without bound for one of many series."""
        return np.inf if self.settings.many else self.length * self.smoother.unknowns(self.p) ** 2

    def compiled(self, step: Any, args: tuple[Any, ...]) -> Any:
        return compiled(step, _steps.count_static(args), self.size)

    def call(self, step: Callable[..., Any], *args: Any) -> Any:
        step = self.compiled(step, args)
        if _HUGE < self.size < np.inf and layout() == "cpu":
            compile_and_tidy(step, args)
        return step(*args)

    def each(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return side_by_side(work, items, self.settings.dtype)

    def over_draws(
        self, step: Callable[..., Array], draws: Draws, plan: Plan, label: str, *args: Any
    ) -> Any:
        return np.asarray(self.over_draws_each(step, draws, plan, label, [args])[0])

    def over_draws_each(
        self,
        step: Callable[..., Array],
        draws: Draws,
        plan: Plan,
        label: str,
        inputs: list[tuple[Any, ...]],
    ) -> list[Array]:
        """`over_draws` for several `inputs` on the same draws. The sums stay on the device."""
        if plan.mesh is not None:
            return [
                super(Problem, self).over_draws(step, draws, plan, label, *args) for args in inputs
            ]
        # On a long sample a chunk is a draw or two, and one input alone would leave cores idle.
        ways = max(THREADS // len(inputs), 1) if SMALL < self.size <= _HUGE else 1
        totals, starts = None, range(0, draws.n_boot, plan.chunk)
        for k in track(range(0, len(starts), ways), label, self.settings.progress):
            chunks = [
                (self.call(draw_chunk, plan, draws.key, draws.first + done), draws.n_boot - done)
                for done in starts[k : k + ways]
            ]
            jobs = [args + chunk for chunk in chunks for args in inputs]
            found = self.each(lambda args: self.call(step, *args), jobs)
            for first in range(0, len(found), len(inputs)):
                parts = found[first : first + len(inputs)]
                totals = parts if totals is None else list(map(jax.lax.add, totals, parts))
        return totals or []

    def pad(self, values: np.ndarray) -> np.ndarray:
        return pad(values, self.length, self.settings.dtype)

    def unpad(self, values: Array) -> np.ndarray:
        return np.asarray(values)[: self.rows]

    def fit(self, h: float) -> _steps.Fit:
        return _steps.fit_at(self, self.width(h))

    def estimate(self, h: float) -> tuple[np.ndarray, np.ndarray]:
        """The (T, p) coefficients, and which of them are identified."""
        fit = self.fit(h)
        params = self.call(_steps.coefficients, self.design, fit)
        params, identified = jax.device_get((params, fit.identified))
        return params[: self.rows], identified[:, : self.rows].T

    def score(self, criterion: str, h: float, leave_out: int, among: Any) -> tuple[Array, Array]:
        """The criterion, and which of the rows `among` the given it could score."""
        if criterion == "mse":
            return self.call(_steps.path_error, self.design, self.fit(h), self.motion, among)
        inputs = self.design, self.width(h), leave_out, among
        return self.call(_steps.score, self.smoother, criterion, *inputs)

    def tune(self, unit: float, bounds: Any, leave_out: int, among: np.ndarray) -> Tuning:
        """The best c within `bounds` for the bandwidth `c * unit`."""
        inputs = self.design, self.width(unit), self.number(bounds), leave_out, among
        return jax.device_get(_steps.tune(self.smoother, *inputs))


@contextmanager
def on_device(sample: Sample, settings: Settings) -> Iterator[Problem]:
    with own_configuration(settings.dtype):
        yield Problem(sample, settings)
