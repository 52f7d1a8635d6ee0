"""A regression on the device: one series, many that share their rows, or a VAR's equations."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from copy import copy
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxtvp._engine import Strip, seeded_key
from jaxtvp._fitting.settings import Settings, Shares
from jaxtvp._inputs import MOST_WITH_RIDGE, Sample, require_room
from jaxtvp._runtime import (
    Cost,
    Job,
    batch_size,
    by_series,
    in_batches,
    one_blas_thread,
    own_configuration,
    padded_length,
    running,
    side_by_side,
    suits_numpy,
    track,
)
from jaxtvp.core._regression.banded import choose_strip
from jaxtvp.core._regression.design import Design, prepare, with_response
from jaxtvp.core._regression.estimate import fit_at
from jaxtvp.core._regression.many_series import for_responses
from jaxtvp.core._selection.pilot import pilot_constants

_EVEN = 1e8  # the largest ratio of weights at which float32 still holds a heavy row's residual


class Regression:
    """Responses on the same rows of the same X, with series as the first axis. See `on_device`.

    Samples are padded with missing rows to a few lengths, so that each step compiles once and
    then serves every bandwidth, selector and similar sample.
    """

    def __init__(
        self, samples: Sequence[Sample], settings: Settings, most: int = MOST_WITH_RIDGE
    ) -> None:
        self.samples, self.sample, self._most = samples, samples[0], most
        self.settings, self.smoother = settings, settings.smoother
        self.rows, self.p = self.sample.X.shape
        self.length = padded_length(self.rows)
        self.ridge = self.number(self.sample.ridge) if self.sample.ridge else None
        self.require_room(1)

    def require_room(self, fits: int, extra: int = 0) -> None:
        """Refuse to hold this many `fits`, and `extra` values for each coefficient and date."""
        inverse = self.p * self.smoother.unknowns(self.p)
        require_room(
            self.rows, self.p, (fits + 2) * inverse + (extra + 8) * (self.p + 1), self._most
        )

    @property
    def data(self) -> list[np.ndarray]:
        """The first series' y, X and weights, padded."""
        return [self.pad(each) for each in (self.sample.y, self.sample.X, self.sample.weights)]

    @cached_property
    def design(self) -> Design:
        """That of the first series."""
        return prepare(self.smoother.side, *self.data, self.rows, self.ridge)

    def designs(self) -> Iterator[Design]:
        """That of each series in turn."""
        progress = len(self.samples) > 1 and self.settings.progress
        for sample in track(self.samples, "series", progress):
            if sample is self.sample:
                yield self.design
            else:
                yield with_response(self.smoother.side, self.design, self.pad(sample.y))

    def part(self, members: Iterable[int]) -> "Regression":
        part = copy(self)
        part.samples, part.design = [self.samples[i] for i in members], self.design
        return part

    @property
    def key(self) -> Array:
        return seeded_key(self.settings.seed)

    def number(self, value: Any) -> Any:
        return np.asarray(value, self.settings.dtype)

    def pad(self, values: np.ndarray) -> np.ndarray:
        return next(in_batches([values], 1, self.length, self.settings.dtype))[0]

    def unpad(self, values: Any) -> np.ndarray:
        return np.asarray(values)[: self.rows]

    def width(self, h: Shares) -> Array:
        return self.number(np.multiply(self.rows, h))

    def fit(self, h: Shares) -> Any:
        """That of the first series."""
        return fit_at(self.smoother, self.design, self.width(h))

    def strip(self, width: Any, columns: int, exact: bool = False) -> Strip | None:
        """The banded matrix for this many draws or series, if one is the quicker way.

        Unless it is to be `exact`, it is rounded up, so that many widths share their program.
        """
        width = width if exact else 2.0 ** np.ceil(np.log2(max(width, 64)))
        return choose_strip(self.smoother, self.design, width, columns) if self.even else None

    @property
    def even(self) -> bool:
        """Whether banded matrices can hold the weights."""
        weights = self.sample.weights[self.sample.weights > 0]
        return bool((weights * _EVEN >= weights.max(initial=0)).all())

    def batch_size(self, values_per_row: int, most: int) -> int:
        """`most` is the largest group of the same call, so that all compile for one shape."""
        return batch_size(self.length * values_per_row, most)

    def batches(self, size: int, name: str = "y") -> Iterator[np.ndarray]:
        arrays = [getattr(sample, name) for sample in self.samples]
        return in_batches(arrays, size, self.length, self.settings.dtype)

    def map(self, work: Callable[..., Any], size: int, *more: Iterable[Any]) -> list[Any]:
        """Each series' part of `work` on the batches of responses, and on `more` beside them."""
        launched = map(work, self.batches(size), *more)
        return by_series(launched, len(self.samples), size, self.settings.progress)

    def each(
        self, procedure: Callable[..., Any], h: Shares, values_per_row: int, most: int, *args: Any
    ) -> list[Any]:
        """`procedure(fit, *args)` for each series. They share the inverses."""
        fit, size = self.fit(h), self.batch_size(values_per_row, most)
        if size > 1 and not suits_numpy(Cost.SUMS):
            return self.map(lambda Y: for_responses(procedure, Y, fit, *args), size)

        def one(design: Design) -> Any:
            return procedure(fit if design is fit.design else fit.on(design), *args)

        return jax.device_get(side_by_side(one, list(self.designs())))


@contextmanager
def on_device(
    samples: Sequence[Sample], settings: Settings, most: int = MOST_WITH_RIDGE
) -> Iterator[Regression]:
    """Steps run inside this block, at the settings' precision. `most` limits the coefficients."""
    regression = Regression(samples, settings, most)
    with job_for(settings, regression.length * settings.smoother.unknowns(regression.p)):
        yield regression


@contextmanager
def job_for(settings: Settings, size: float) -> Iterator[None]:
    job = Job(settings.dtype, math.inf if settings.many else size, settings.progress)
    with (
        own_configuration(settings.dtype),
        running(job),
        one_blas_thread() if suits_numpy(Cost.SUMS) else nullcontext(),  # once, not in each step
    ):
        yield


@contextmanager
def varying_part(
    sample: Sample, settings: Settings, constants: Any = 0.0
) -> Iterator[tuple[Regression, Any]]:
    """The regression given these constants, and their (q, T) regressors, or None."""
    held = np.where(sample.usable[:, None], sample.X[:, sample.constant], 0)
    if sample.constant:
        sample = sample.less_constants(np.broadcast_to(constants, held.shape[1]))
    with on_device([sample], settings) as regression:
        yield regression, np.nan_to_num(regression.pad(held)).T if held.size else None


def without_constants(sample: Sample, settings: Settings) -> Sample:
    """What a bandwidth is chosen on: the varying part, given constants that need no bandwidth."""
    if not sample.constant:
        return sample
    with varying_part(sample, settings) as (regression, held):
        return sample.less_constants(np.asarray(pilot_constants(regression.design, held)))
