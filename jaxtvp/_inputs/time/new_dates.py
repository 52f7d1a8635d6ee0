"""Place new rows on the time axis of a sample."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, warn
from jaxtvp._inputs.time.alignment import comparable
from jaxtvp._inputs.time.candidates import Axis, Claim
from jaxtvp._inputs.time.choice import find_axis
from jaxtvp._inputs.time.dates import has_date_type, typed_dates
from jaxtvp._inputs.time.spacing import period_of, steps_of
from jaxtvp._inputs.time.timeline import Timeline, require_sound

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

    def ranks(self, axis: Axis) -> tuple[np.ndarray, np.ndarray] | None:
        """The joint order of the sample's times and of new ones, if they can be compared."""
        require_sound(axis)
        if self.times is None or has_date_type(self.times.dtype) != (axis.dates is not None):
            return None
        known, new = comparable(self.times, axis.values)
        if axis.dates is not None:
            known, new = typed_dates(known), typed_dates(new)
            assert known is not None and new is not None
            if known.tz != new.tz:  # take them as local times
                known, new = known.tz_localize(None), new.tz_localize(None)
            period = period_of(known[-_RECENT:])
            if period and (periods := known.tz_localize(None).to_period(period)).is_unique:
                known, new = periods, new.tz_localize(None).to_period(period)
                require_sound(replace(axis, values=new))
        _require_next(known[-_RECENT:], new.sort_values())
        ranks = pd.factorize(known.append(new), sort=True)[0]
        return ranks[: len(known)], ranks[len(known) :]


def _require_next(known: pd.Index, new: pd.Index) -> None:
    """Refuse later times that skip a step. If the sample's own steps vary, only warn."""
    if known.nlevels > 1 or len(known) < 2:
        return
    times = known.append(new[new > known[-1]])
    old, steps = np.split(steps_of(times), [len(known) - 1])
    old = np.ones(1) if isinstance(known, pd.PeriodIndex) else old
    if len(skips := np.flatnonzero(steps > 1.01 * old.max())):
        before, after = map(label_text, times[len(known) - 1 + skips[0] :][:2])
        cause = f"The new rows leave a gap from {before} to {after}"
        if old.max() <= 1.01 * old.min():
            raise ValueError(
                f"{cause}, and lags need the rows between. Add those, or leave out the dates to "
                "take each row as the next."
            )
        warn(f"{cause}, longer than the sample's recent steps. Each row is taken as the next.")
