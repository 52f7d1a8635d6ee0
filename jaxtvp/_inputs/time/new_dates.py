"""Place new rows on the time axis of a sample."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.time.alignment import comparable
from jaxtvp._inputs.time.candidates import Axis, Claim
from jaxtvp._inputs.time.choice import find_axis
from jaxtvp._inputs.time.dates import has_date_type, parse_dates
from jaxtvp._inputs.time.timeline import Timeline, require_sound, warn_of_gaps

_RECENT = 400  # rows kept as they were written, to settle what a new date alone leaves open


@dataclass(frozen=True, eq=False)
class Clock:
    """A sample's times, oldest first, and where they came from."""

    times: pd.Index | None
    recent: pd.DataFrame  # the last rows of the columns or named levels that gave the times
    ignores_dates: bool

    @classmethod
    def of(cls, timeline: Timeline, date: Any) -> "Clock":
        if (axis := timeline.axis) is None:
            return cls(None, pd.DataFrame(), date is False)
        last = np.arange(len(axis.values))[timeline.order][-_RECENT:]
        recent = {each.name: each.values.array[last] for each in axis.fields if each.name}
        return cls(axis.values[timeline.order], pd.DataFrame(recent), False)

    def at(self, times: pd.Index) -> "Clock":
        """That of another series of the same table."""
        return self if self.times is None else Clock(times, self.recent, False)

    def read(self, frame: pd.DataFrame, index: pd.Index | None) -> Axis | None:
        """The time of new rows: from the sample's own columns, if they have them."""
        if self.ignores_dates:
            return None
        names = list(self.recent.columns)
        if names and all(name in frame.columns or name in frame.index.names for name in names):
            return self._read_like_sample(frame, names)
        axis = find_axis(frame, index)
        if axis is None or axis.claim == Claim.COUNTER or (axis.loose and not axis.sound):
            return None
        return None if not axis.problem and axis.doubtful else axis

    def _read_like_sample(self, frame: pd.DataFrame, names: list[Any]) -> Axis | None:
        axis = find_axis(frame, frame.index, names)
        assert axis is not None
        new = pd.DataFrame({field.name: field.values.array for field in axis.fields})[names]
        kinds = [
            [(has_date_type(dtype), dtype.kind in "iuf") for dtype in table.dtypes]
            for table in (self.recent, new)
        ]
        if kinds[0] != kinds[1] or any(typed for typed, _ in kinds[0]):
            return axis
        both = find_axis(pd.concat([self.recent, new], ignore_index=True), None, names)
        assert both is not None
        return axis if both.problem else replace(both, values=both.values[len(self.recent) :])

    def rows_before(self, axis: Axis) -> int | None:
        """How many of the sample's rows precede the new ones, if their times can be compared."""
        require_sound(axis)
        if self.times is None or has_date_type(self.times.dtype) != (axis.dates is not None):
            return None
        known, new = comparable(self.times, axis.values.sort_values())
        if getattr(known, "tz", None) != getattr(new, "tz", None):  # take them as local times
            known, new = known.tz_localize(None), new.tz_localize(None)
        count = int((known < new[0]).sum())
        if axis.dates is not None:
            warn_of_gaps(parse_dates(known[:count][-3:].append(new[:1])))
        return count
