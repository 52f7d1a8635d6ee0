"""Work on many series a batch at a time, with series as the first axis."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxtvp._engine import sizes
from jaxtvp._runtime.progress import track


def batch_size(values: int, most: int) -> int:
    """How many series of so many `values` suit the device, up to `most` rounded up to 2**k."""
    return max(1, min(sizes().batch // values, 1 << (most - 1).bit_length()))


def in_batches(arrays: Sequence[np.ndarray], size: int, length: int, dtype: str) -> Iterator[Any]:
    """An array of each series, padded and stacked `size` at a time. Zeros fill the last batch."""
    for start in range(0, len(arrays), size):
        part = arrays[start : start + size]
        batch = np.empty((size, length, *arrays[0].shape[1:]), dtype)
        for row, values in zip(batch, part, strict=False):
            row[: len(values)], row[len(values) :] = values, np.nan
        batch[len(part) :] = 0
        yield batch


def by_series(launched: Iterator[Any], count: int, size: int, progress: bool | None) -> list[Any]:
    """Each series' part of the batches' results. The device works while the host stores."""
    found, ahead = [], next(launched)
    for start in track(range(0, count, size), "series", progress):
        ready, ahead = ahead, next(launched, None)
        leaves, structure = jax.tree.flatten(jax.device_get(ready))
        found += [
            jax.tree.unflatten(structure, [leaf[k] for leaf in leaves])
            for k in range(min(size, count - start))
        ]
    return found
