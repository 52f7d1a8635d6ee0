"""The regression of each horizon, from that of horizon 0."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs import Sample


def by_horizon(
    sample: Sample, shock: int, horizon: int, cumulative: Any, units: Any, steps: np.ndarray
) -> Iterator[Sample]:
    """A row's lead is the row of the same unit that is so many `steps` of the calendar later."""
    keys = pd.Index(units * (int(np.ptp(steps)) + horizon + 1) + steps)
    # The last column is for the leads that are absent.
    both, total = np.array([np.append(each, np.nan) for each in (sample.y, sample.X[:, shock])]), 0
    for n in range(horizon + 1):
        later = both[:, keys.get_indexer(keys + n)]
        total = total + later
        own = replace(sample, y=(total if cumulative else later)[0])
        yield _with_shock(own, shock, total[1]) if cumulative == "multiplier" else own


def _with_shock(sample: Sample, shock: int, values: np.ndarray) -> Sample:
    X, Z, name = sample.X.copy(), sample.instruments, sample.names[shock]
    X[:, shock] = values
    if Z is not None and name in Z:
        Z = Z.assign(**{name: values})
    return replace(sample, X=X, instruments=Z, complete=sample.complete & ~np.isnan(values))
