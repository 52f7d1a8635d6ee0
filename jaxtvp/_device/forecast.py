"""One-step forecasts of responses that share their rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxtvp._device.family import batch_size, batches
from jaxtvp._device.many import collect
from jaxtvp._device.occupancy import rows_in_windows, share_of
from jaxtvp._device.problem import on_device
from jaxtvp._device.settings import Settings
from jaxtvp._inputs import Sample
from jaxtvp.core import _steps


def forecast_siblings(
    samples: Sequence[Sample], settings: Settings, widths: Sequence[float], most: int
) -> list[Any]:
    """For each sample, its (T,) forecasts and the (T, p) coefficients behind them."""
    lead = samples[0]
    with on_device(lead, settings) as problem:
        problem.require_room(3, 8)
        held = rows_in_windows(lead, settings, share_of(widths[0], problem.rows))
        flags = np.append(0, held[:-1]) >= settings.min_rows, ~np.isnan(lead.X).any(axis=1)
        enough, known = (np.pad(each, (0, problem.length - problem.rows)) for each in flags)
        size, inputs = (
            batch_size(problem, 2 * problem.p, most),
            (problem.design, problem.number(widths), enough, known),
        )
        launched = (
            problem.call(_steps.forecasts, problem.smoother, Y, *inputs)
            for Y in batches(problem, [sample.y for sample in samples], size)
        )
        return collect(launched, samples, size, settings)
