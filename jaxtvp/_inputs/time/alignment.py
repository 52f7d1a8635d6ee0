"""Line tables up by their labels, whichever way each writes its dates."""

from typing import Any

import pandas as pd

from jaxtvp._base import label_text
from jaxtvp._inputs.frames import as_frame, has_index
from jaxtvp._inputs.time.dates import dates_or_none, has_date_type


def line_up(tables: dict[str, Any]) -> tuple[dict[str, pd.DataFrame], pd.Index | None]:
    """Frames on the same rows: by label where there are labels, and else by position."""
    frames = {role: as_frame(value, role) for role, value in tables.items()}
    labelled = [role for role, value in tables.items() if has_index(value)]
    lead = (labelled or list(tables))[0]
    index = frames[lead].index
    for role, frame in frames.items():
        if role in labelled and not frame.index.equals(index):
            ours, theirs = comparable(index, frame.index)
            if not ours.equals(theirs):
                _require_same_labels({lead: index, role: frame.index}, ours, theirs)
                if len(labelled) < len(tables):
                    raise ValueError(
                        f"{lead} and {role} have their index in different orders, so an "
                        "unlabelled array cannot be matched to them; give it an index too."
                    )
                frame = frame.set_axis(theirs).reindex(ours)
            frames[role] = frame.set_axis(index)
        elif len(frame) != len(index):
            raise ValueError(
                f"{lead} has {len(index)} rows but {role} has shape {frame.shape}; "
                "they need the same length, with one row for each date."
            )
    return frames, index if labelled else None


def comparable(one: pd.Index, other: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Two sets of labels in one type, if both are dates.

    Dates beside periods become periods. Plain days are the same days in any zone, and other times
    are instants. Times with a zone beside times without one are left as they are.
    """
    plain = any(isinstance(each, pd.MultiIndex | pd.RangeIndex) for each in (one, other))
    if plain or (one.dtype == other.dtype and has_date_type(one.dtype)):
        return one, other
    first, second = dates_or_none(one), dates_or_none(other)
    if first is None or second is None:
        return one, other
    if isinstance(one, pd.PeriodIndex) != isinstance(other, pd.PeriodIndex):
        frequency = (one if isinstance(one, pd.PeriodIndex) else other).freq
        first, second = (each.tz_localize(None).to_period(frequency) for each in (first, second))
    elif all(each.is_normalized for each in (first, second)):
        first, second = first.tz_localize(None), second.tz_localize(None)
    elif first.tz is not None and second.tz is not None:
        second = second.tz_convert(first.tz)
    return first, second


def _require_same_labels(given: dict[str, pd.Index], ours: pd.Index, theirs: pd.Index) -> None:
    if not (ours.is_unique and theirs.is_unique):
        cause = "duplicate labels, and the two differ"
    elif len(odd := ours[~ours.isin(theirs)]) or len(odd := theirs[~theirs.isin(ours)]):
        cause = f"label {label_text(odd[0])} in only one of them"
    else:
        return
    advice = "Give them the same index, as"
    if len(set(map(_kind, given.values()))) > 1:
        advice = ", and ".join(f"{role} has {_kind(labels)}" for role, labels in given.items()) + (
            ". Give both one kind, with tz_localize, to_period, pandas.to_datetime or set_axis, "
            "and then keep the rows that they share,"
        )
    raise ValueError(
        f"{' and '.join(given)} cannot be aligned by index: there is {cause}. {advice} with "
        "y, X = y.align(X, join='inner', axis=0)."
    )


def _kind(labels: pd.Index) -> str:
    if isinstance(labels, pd.DatetimeIndex):
        return "dates with no time zone" if labels.tz is None else f"dates in the zone {labels.tz}"
    if isinstance(labels, pd.PeriodIndex):
        return f"periods of frequency {labels.freqstr}"
    return "numbers" if labels.dtype.kind in "iuf" else f"labels of type {labels.inferred_type}"
