"""Read a period of a sample: a date, a pair of dates, or a mask."""

import datetime
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import as_spoken, label_text
from jaxtvp._inputs.sample import Sample

_FORMS = "Give a date, a (first, last) pair, a boolean mask, or None for the whole sample."


class _Span(NamedTuple):
    """Where a label starts and stops, and where each row does, on one scale."""

    start: Any
    stop: Any
    row_starts: Any
    row_stops: Any


def read_period(sample: Sample, period: Any) -> np.ndarray:
    """The (T,) mask of the rows in a period, which holds at least one.

    A pair or a slice includes both its ends, and None leaves an end open. A partial date such as
    "2008-10" stands for all its rows. With `sample.along`, numbers are values of that variable.
    """
    if isinstance(period, slice) and period.step is None:
        return _between(sample, period.start, period.stop)
    if not pd.api.types.is_list_like(period) or _is_key(sample.index, period):
        return _between(sample, period, period)
    if pd.api.types.infer_dtype(period) == "boolean":
        if not (rows := _read_mask(sample, period)).any():
            raise ValueError("The period's mask is False on every row; mark at least one.")
        return rows
    if isinstance(period, tuple | list | np.ndarray | pd.Index) and len(period) == 2:
        return _between(sample, *period)
    raise ValueError(
        f"This {type(period).__name__} is neither a pair nor boolean, so it is not a period. "
        f"{_FORMS} For a mask of 0 and 1, write mask == 1."
    )


def _is_key(index: pd.Index, label: Any) -> bool:
    """Whether a tuple is one row's label, and not a pair."""
    return isinstance(label, tuple) and index.nlevels > 1 and label in index.tolist()


def _between(sample: Sample, first: Any, last: Any) -> np.ndarray:
    ends = [end for end in (first, last) if end is not None]
    along = sample.along if ends and all(map(_is_number, ends)) else None
    rows, spans = np.ones(len(sample.index), bool), [_span(sample, end, along) for end in ends]
    if len(spans) == 2 and spans[0].start > spans[1].stop:
        raise ValueError(f"The period from {first!r} to {last!r} is reversed; swap its ends.")
    if first is not None:
        rows &= spans[0].row_stops >= spans[0].start
    if last is not None:
        rows &= spans[-1].row_starts <= spans[-1].stop
    if not rows.any():
        period = first if first is last else (first, last)
        raise ValueError(f"No row is in the period {period!r}; {_extent(sample, along)}.")
    return rows


def _span(sample: Sample, label: Any, along: pd.Index | None) -> _Span:
    index = sample.index
    if along is not None:
        return _Span(label, label, along, along)
    if sample.dates is not None and not _is_key(index, label):
        if (span := _dates_of(label, sample)) is not None:
            if isinstance(index, pd.PeriodIndex):
                return _Span(*span, index.start_time, index.end_time)
            return _Span(*span, *[sample.dates.tz_localize(None)] * 2)
    elif index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        with suppress(ValueError):
            if _is_number(label) or isinstance(label, str):
                return _Span(float(label), float(label), index, index)
    known = pd.api.types.is_hashable(label) and not isinstance(label, bool | np.bool_)
    if known and len(rows := np.flatnonzero(index.to_flat_index().isin([label]))):
        scale = np.arange(len(index)) if sample.dates is None else sample.dates.tz_localize(None)
        if sample.dates is None or not _is_number(label):  # among dates, a number is a year
            return _Span(scale[rows[0]], scale[rows[-1]], scale, scale)
    kind = "a row's label" if sample.dates is None else "a date"
    raise ValueError(f"{label!r} is not {kind}; {_extent(sample, None)}. {_FORMS}")


def _dates_of(label: Any, sample: Sample) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The first and last instant of a date, in the sample's local time; None if it is no date."""
    assert sample.dates is not None
    if _is_number(label) and 1000 <= label <= 9999 and label == int(label):
        label = str(int(label))
    if not isinstance(label, str | pd.Period | datetime.date | np.datetime64):
        return None
    with suppress(ValueError):
        if isinstance(label, np.datetime64):
            label = str(label)
        if isinstance(label, datetime.datetime) or (
            isinstance(label, str) and ":" in label and pd.Timestamp(label).tz
        ):
            stamp = pd.Timestamp(label)
            if stamp.tz and sample.dates.tz:
                stamp = stamp.tz_convert(sample.dates.tz)
            return None if pd.isna(stamp) else (stamp.tz_localize(None),) * 2
        span = label if isinstance(label, pd.Period) else pd.Period(str(label))
        if pd.isna(span):
            return None
        own = sample.index.freqstr if isinstance(sample.index, pd.PeriodIndex) else ""
        if isinstance(label, str) and span.freqstr[:2] == own[:2]:  # fiscal quarters or years
            span = pd.Period(label, sample.index.freq)
        return span.start_time, span.end_time
    return None


def _read_mask(sample: Sample, mask: Any) -> np.ndarray:
    if np.ndim(mask) != 1 or np.any(pd.isna(mask)):
        raise ValueError("A period's mask must be one column of True and False, with none missing.")
    if isinstance(mask, pd.Series):
        return _aligned(sample, mask)
    if len(mask) != len(sample.index):
        raise ValueError(
            f"The period's mask has {len(mask)} values for {len(sample.index)} rows. Give one for "
            "each row, or a pandas Series, which is matched by its labels."
        )
    if sample.reordered:
        raise ValueError(
            "The rows were sorted by date, so a mask without labels could be in either order. "
            "Give it as a pandas Series, which is matched by its labels."
        )
    return np.array(mask, bool)


def _aligned(sample: Sample, mask: pd.Series) -> np.ndarray:
    """The mask at the sample's labels, or else at its dates."""
    labels, values, origin = mask.index, mask.to_numpy(bool), sample.table_rows
    if labels.equals(sample.index):
        return values.copy()
    if origin.max() < len(labels) and labels[origin].equals(sample.index):  # labels may repeat
        return values[origin]
    if not labels.is_unique:
        raise ValueError("The labels of the period's mask repeat; give it the index of the data.")
    at = labels.get_indexer(sample.index)
    if (at < 0).any() and sample.dates is not None:
        local = sample.dates.tz_localize(None)
        if isinstance(labels, pd.PeriodIndex):
            at = labels.get_indexer(local.to_period(labels.freq))
        elif isinstance(labels, pd.DatetimeIndex):
            at = labels.get_indexer(sample.dates if labels.tz else local)
    if len(lost := np.flatnonzero((at < 0) & (origin >= 0))):
        raise ValueError(
            f"The period's mask has no value at {label_text(sample.index[lost[0]])}; give it the "
            "index of the data, as in mask.reindex(data.index, fill_value=False)."
        )
    return values[at] & (at >= 0)


def _is_number(label: Any) -> bool:
    return isinstance(label, Real) and not isinstance(label, bool)


def _extent(sample: Sample, along: pd.Index | None) -> str:
    if along is not None:
        return f"{along.name} runs from {along.min():.4g} to {along.max():.4g}"
    time = sample.index if isinstance(sample.index, pd.PeriodIndex) else as_spoken(sample.time)
    return f"the sample runs from {label_text(time[0])} to {label_text(time[-1])}"
