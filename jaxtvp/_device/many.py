"""Estimate many series in batches of bounded memory."""

from functools import partial
from typing import Any

import numpy as np

from jaxtvp._device.problem import on_device, padded_length
from jaxtvp._device.progress import track
from jaxtvp._device.settings import Settings
from jaxtvp._inputs import Sample
from jaxtvp.core._steps import estimate_each, estimate_sharing

_BATCH_VALUES = 2**19  # window-sum values in one batch of series


def estimate_many(
    samples: list[Sample],
    members: list[int],
    settings: Settings,
    h: float,
    sharing: bool,
    out: np.ndarray,
) -> None:
    """Fill `out[members]`. Series that are `sharing` their rows also share the inverses."""
    rows, p = samples[0].X.shape
    length = padded_length(rows, sizes_per_doubling=4)
    most = max(1, _BATCH_VALUES // (length * (p if sharing else p * (p + 3) // 2)))
    size = min(most, 1 << (len(samples) - 1).bit_length())
    with on_device(samples[members[0]], settings, length) as problem:
        width = problem.width(h)
        if sharing:
            run = partial(
                estimate_sharing, settings.smoother, problem.design, width, problem.fit(h)
            )
        else:
            run = partial(estimate_each, settings.smoother, *problem.data[1:], width)

        def launch(batch: list[int]) -> Any:
            Y = np.full((size, length), np.nan, settings.dtype)
            Y[: len(batch), :rows] = [samples[i].y for i in batch]
            return run(Y)

        # The device works on one batch while the host stores the one before.
        batches = [members[start : start + size] for start in range(0, len(members), size)]
        ahead = launch(batches[0])
        for k in track(range(len(batches)), "series", settings.progress):
            done, ahead = ahead, launch(batches[k + 1]) if k + 1 < len(batches) else None
            out[batches[k]] = np.asarray(done)[: len(batches[k]), :rows]
