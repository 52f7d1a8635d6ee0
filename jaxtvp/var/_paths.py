"""A fitted VAR's numbers, and their labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text
from jaxtvp._fitting import Settings, on_device
from jaxtvp._inputs import Sample, Variables, require_room
from jaxtvp.core._var.impulses import Impulses, responses


@dataclass(frozen=True, eq=False)
class Paths:
    """The arrays cover the rows that have their lags."""

    data: Variables
    lags: int
    samples: list[Sample]  # the equations
    settings: Settings
    h: float
    params: np.ndarray  # (rows, k, m)
    sigma: np.ndarray  # (rows, k, k)
    resid: np.ndarray  # (rows, k)

    @property
    def index(self) -> pd.Index:
        return self.data.timeline.index

    @property
    def time(self) -> pd.Index:
        return self.data.timeline.time

    def whole(self, values: np.ndarray) -> np.ndarray:
        """A copy with the first `lags` rows put back, as NaN."""
        return np.concatenate(
            [np.full((self.lags, *values.shape[1:]), np.nan, values.dtype), values]
        )

    def responses(self, impulses: Impulses) -> np.ndarray:
        """(T, horizon + 1, k, k)."""
        rows, k, m = self.params.shape
        require_room(rows, m, 4 * (impulses.horizon + 1) * k * k)
        with on_device(self.samples, self.settings) as regression:
            found = responses(impulses, regression.pad(self.params), regression.pad(self.sigma))
            return self.whole(regression.unpad(found))

    def tidy(self, axes: Mapping[str, Any], **columns: np.ndarray) -> pd.DataFrame:
        """A row for each entry of (T, ...) arrays, whose later `axes` have these labels."""
        labels = {"date": self.time.to_flat_index(), **axes}
        shape = [len(each) for each in labels.values()]
        places = np.unravel_index(np.arange(np.prod(shape)), shape)
        table = {
            name: pd.Index(each)[at]
            for (name, each), at in zip(labels.items(), places, strict=True)
        }
        return pd.DataFrame(table | {name: values.ravel() for name, values in columns.items()})

    def row_of(self, label: Any) -> int:
        """The row with this label. For dates, the last that is in it or before it."""
        time = self.time
        if isinstance(time, pd.DatetimeIndex) and not isinstance(label, int | np.integer):
            try:
                end = (
                    pd.Period(label).end_time
                    if isinstance(label, str | pd.Period)
                    else pd.Timestamp(label)
                )
                start = pd.Period(label).start_time if isinstance(label, str | pd.Period) else end
            except (TypeError, ValueError):
                start = end = pd.NaT
            times = time if end.tz else time.tz_localize(None)
            if end >= times[0] and start <= times[-1] + (times[-1] - times[-2]):
                return int((times <= end).sum()) - 1
        elif len(rows := np.flatnonzero(self.index.to_flat_index().isin([label]))):
            return int(rows[-1])
        raise ValueError(
            f"{label!r} is not a date of the sample, which runs from {label_text(time[0])} to "
            f"{label_text(time[-1])}."
        )

    def places(self, names: Any) -> list[int]:
        """Those of some series, or of all."""
        known = list(self.data.names)
        listed = known if names is None else names if isinstance(names, list | tuple) else [names]
        if unknown := [name for name in listed if name not in known]:
            raise ValueError(f"Unknown series {unknown[0]!r}; the VAR has {known}.")
        return [known.index(name) for name in listed]
