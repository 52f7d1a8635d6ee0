"""Estimates of many series, a batch at a time."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxtvp._device.family import batch_size, batches
from jaxtvp._device.problem import on_device
from jaxtvp._device.progress import track
from jaxtvp._device.settings import Settings
from jaxtvp._inputs import Sample
from jaxtvp.core import _steps


def estimate_siblings(
    samples: Sequence[Sample], settings: Settings, h: float, most: int
) -> list[np.ndarray]:
    """The (T, p) estimates of responses with the same rows of X, whose inverses they share."""
    with on_device(samples[0], settings) as problem:
        size, inputs = (
            batch_size(problem, problem.p, most),
            (problem.design, problem.width(h), problem.fit(h)),
        )
        launched = (
            problem.call(_steps.for_siblings, _steps.paths, problem.smoother, Y, *inputs)
            for Y in batches(problem, [sample.y for sample in samples], size)
        )
        return collect(launched, samples, size, settings)


def estimate_each(
    samples: Sequence[Sample], settings: Settings, h: float, most: int
) -> list[np.ndarray]:
    """The same for series with one padded shape and one width, which is the first one's at `h`."""
    with on_device(samples[0], settings) as problem:
        size, width = batch_size(problem, problem.p * (problem.p + 3) // 2, most), problem.width(h)
        Y, X, weights = (
            batches(problem, [getattr(each, name) for each in samples], size)
            for name in ("y", "X", "weights")
        )
        if all(sample.X is samples[0].X for sample in samples):
            X, weights = map(repeat, jax.device_put(problem.data[1:]))
        launched = (
            problem.call(_steps.estimate_each, problem.smoother, *batch, width)
            for batch in zip(Y, X, weights, strict=False)
        )
        return collect(launched, samples, size, settings)


def collect(
    launched: Iterator[Any], samples: Sequence[Sample], size: int, settings: Settings
) -> list[Any]:
    """Each sample's part of the batches, unpadded. The device works while the host stores."""
    found, ahead = [], next(launched)
    for start in track(range(0, len(samples), size), "series", settings.progress):
        ready, ahead = ahead, next(launched, None)
        done = jax.device_get(ready)
        for k, sample in enumerate(samples[start : start + size]):
            found.append(jax.tree.map(itemgetter((k, slice(len(sample.y)))), done))
    return found
