"""List what might be the time of a table's rows: columns, index levels and their combinations."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs.time import column_names as names
from jaxtvp._inputs.time.dates import (
    dates_or_none,
    has_date_type,
    parse_clock,
    parse_dates,
    parse_stamps,
    sample_texts,
    spelled_as_dates,
    typed_dates,
)
from jaxtvp._inputs.time.spelling import MONTHS, is_date

_NUMBER = re.compile(r"\d+\.?\d*")
_YEARS = 1500, 2300


class Claim(IntEnum):
    """How strongly a candidate's name and place say that it is the time; the least is best."""

    DECLARED = 0  # named by `date=`, called "date", or the index
    TIME_NAME = 1
    OTHER_NAME = 2
    EVENT_NAME = 3
    COUNTER = 4  # numbers that are not dates


class Spelling(NamedTuple):
    """What the caller has said about how dates are written."""

    dayfirst: bool | None = None
    date_format: str | None = None


class Field(NamedTuple):
    """A column or an index level."""

    name: Hashable
    values: pd.Series
    level: int | None = None

    def of(self, frame: pd.DataFrame) -> pd.Series | pd.Index:
        return frame[self.name] if self.level is None else frame.index.get_level_values(self.level)

    @property
    def title(self) -> str:
        kind = "the column" if self.level is None else "the index"
        return kind if self.name is None else f"{kind} {self.name!r}"


@dataclass(frozen=True, eq=False)
class Axis:
    """A candidate for the time of the rows."""

    fields: tuple[Field, ...]
    values: pd.Index  # dates, periods or other labels that sort; as given, if there is a `problem`
    claim: Claim
    loose: bool = False  # it may well be plain data, as a year that repeats is
    problem: str = ""  # why it cannot be read

    @property
    def title(self) -> str:
        return " with ".join(field.title for field in self.fields)

    @property
    def dates(self) -> pd.DatetimeIndex | None:
        return typed_dates(self.values)

    @property
    def spent(self) -> list[Hashable]:
        """The columns that hold nothing but the time. A year beside a month is data too."""
        if self.dates is None or (len(self.fields) > 1 and holds_years(self.fields[0].values)):
            return []
        return [field.name for field in self.fields if field.level is None]

    @cached_property
    def missing(self) -> np.ndarray:
        levels = map(self.values.get_level_values, range(self.values.nlevels))
        return np.logical_or.reduce([level.isna() for level in levels])

    @cached_property
    def direction(self) -> int:
        """1 if the values never fall, -1 if they never rise, and else 0."""
        rising, falling = self.values.is_monotonic_increasing, self.values.is_monotonic_decreasing
        return 1 if rising else -1 if falling else 0

    @cached_property
    def sound(self) -> bool:
        """Whether it gives each row a time of its own."""
        if self.problem or self.missing.any():
            return False
        if self.direction:  # no need for a hash table
            return bool((self.values[1:] != self.values[:-1]).all())
        return self.values.is_unique

    @property
    def doubtful(self) -> bool:
        """Whether neither its order nor its name speaks for it."""
        unnamed = _claim(self.fields[0].name) > Claim.TIME_NAME
        return unnamed and self.claim != Claim.DECLARED and not self.direction


def fields_of(frame: pd.DataFrame, index: pd.Index | None, every: bool = False) -> list[Field]:
    """The index levels and the columns that could bear on time, or tell series apart."""
    fields = []
    counts_rows = isinstance(index, pd.RangeIndex) and index.step > 0 and index.name is None
    if index is not None and not counts_rows:
        levels = map(index.get_level_values, range(index.nlevels))
        fields = [Field(each.name, pd.Series(each), level) for level, each in enumerate(levels)]
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        plain = dtype.kind in "biufc" and not every
        if not plain or position == 0 or names.names_time(name) or names.names_identifier(name):
            fields.append(Field(name, frame[name]))
    return fields


def list_candidates(frame: pd.DataFrame, index: pd.Index | None, spelling: Spelling) -> list[Axis]:
    """Every candidate that varies, the strongest claim first."""
    fields = fields_of(frame, index)
    found = []
    for field in fields:
        whole_index = field.level is not None and index is not None and index.nlevels == 1
        first = field.level is not None or field.name == frame.columns[0]
        axis = _read_dates(field, first, spelling) or _read_counter(field)
        if axis is None:
            continue
        if whole_index and not axis.loose and axis.claim != Claim.COUNTER:
            named = axis.claim <= Claim.TIME_NAME
            axis = replace(axis, claim=Claim.DECLARED if named else Claim.TIME_NAME)
        axis = _refined(axis, [other for other in fields if other is not field])
        varies = (len(part.dropna().unique()) > 1 for part in (axis.values[:100], axis.values))
        if len(axis.values) < 2 or axis.claim == Claim.DECLARED or any(varies):
            found.append(axis)
    return sorted(found, key=lambda axis: axis.claim)


def read_named(fields: list[Field], spelling: Spelling) -> Axis:
    """The axis that the caller has named: dates if the fields spell them, or else their order."""
    years = [field for field in fields if names.calendar_part(field.name) == "year"]
    first, *rest = sorted(fields, key=lambda field: not any(field is each for each in years))
    axis = Axis((first,), _labels(first, spelling), Claim.DECLARED)
    finest = [axis, *_refinements(axis, rest)][-1]
    if len(finest.fields) == len(fields):
        return finest
    labels = pd.MultiIndex.from_arrays([_labels(field, spelling) for field in fields])
    return Axis(tuple(fields), labels, Claim.DECLARED)


def holds_years(values: pd.Series | pd.Index) -> bool:
    """Under the name of a year, a series that reaches modern times may begin in the year 1."""
    if (numbers := as_numbers(pd.Series(values))) is None:
        return False
    early = names.names_year(values.name) and numbers.max() >= _YEARS[0]
    return bool(numbers.dropna().between(1 if early else _YEARS[0], _YEARS[1]).all())


def _labels(field: Field, spelling: Spelling) -> pd.Index:
    """A field's values as dates, durations or numbers."""
    if isinstance(field.values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(field.values)
    if spelling.date_format is None and (numbers := as_numbers(field.values)) is not None:
        dates = dates_or_none(field.values)  # a counter may pass through numbers like years
        dates = parse_stamps(numbers) if dates is None else dates
        return pd.Index(numbers) if dates is None else dates
    for labels in (parse_dates(field.values, *spelling), parse_clock(field.values)):
        if labels is not None:
            return labels
    raise ValueError(_unknown_spelling(field, spelling))


def _read_dates(field: Field, first: bool, spelling: Spelling) -> Axis | None:
    """A field as dates. Numbers count only if their name or their progression says so."""
    name, values = field.name, field.values
    claim = _claim(name)
    plain = spelling.date_format is None and not has_date_type(values.dtype)
    numbers = as_numbers(values) if plain else None
    try:
        if has_date_type(values.dtype) or (
            numbers is None and spelled_as_dates(values, spelling.date_format)
        ):
            return Axis((field,), _labels(field, spelling), claim)
        if numbers is None:
            if claim != Claim.DECLARED or not sample_texts(values):
                return None
            return Axis((field,), pd.Index(values), claim, True, _unknown_spelling(field, spelling))
        if names.names_calendar(name) and (dates := parse_dates(values)) is not None:
            return Axis((field,), dates, claim, loose=holds_years(numbers) and not dates.is_unique)
    except ValueError as error:
        if numbers is not None and holds_years(numbers):  # too early for dates
            years = Axis((field,), pd.Index(numbers), Claim.COUNTER, loose=True)
            if years.direction or not numbers.is_unique:  # or else one is a slip of the pen
                return years
        return Axis((field,), pd.Index(values), claim, problem=str(error))
    dates = _dates_by_progression(field, numbers, first)
    return None if dates is None else Axis((field,), dates, claim, not names.names_stamp(name))


def _dates_by_progression(field: Field, numbers: pd.Series, first: bool) -> pd.DatetimeIndex | None:
    hinted, stamp = names.names_row_time(field.name), names.names_stamp(field.name)
    if not (first or hinted or stamp):
        return None
    in_order = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    if (stamp or (hinted and in_order)) and (dates := parse_stamps(numbers)) is not None:
        return dates
    if not all(text.isdigit() and is_date(text) for text in sample_texts(numbers)):
        return None
    steps = set(np.unique(np.diff(numbers.to_numpy(float, na_value=np.nan))))
    if holds_years(numbers):
        likely = hinted and first and steps in ({1}, {-1})
    elif hinted:
        likely = in_order or len(numbers) > 12
    else:  # date codes jump at the end of a month or a year, which a counter does not
        likely = in_order and 0 not in steps and len(numbers) > 12 and len(steps) > 1
    return dates_or_none(field.values) if likely and not numbers.hasnans else None


def _read_counter(field: Field) -> Axis | None:
    """A field as numbers or durations that may count time."""
    name, in_index = field.name, field.level is not None
    counts = names.names_counter(name) or names.words(name) == "date"
    labels = parse_clock(field.values) if counts or in_index else None
    may_be_years = names.names_year(name) or (in_index and name is None)
    if labels is None and (counts or may_be_years):
        numbers = as_numbers(field.values)
        if numbers is not None and (counts or holds_years(numbers)):
            labels = pd.Index(numbers)
    return None if labels is None else Axis((field,), labels, Claim.COUNTER, loose=True)


def _claim(name: Hashable) -> Claim:
    if names.words(name) == "date":
        return Claim.DECLARED
    if names.names_event(name):
        return Claim.EVENT_NAME
    suggests = names.names_row_time(name) or names.names_stamp(name)
    return Claim.TIME_NAME if suggests else Claim.OTHER_NAME


def _unknown_spelling(field: Field, spelling: Spelling) -> str:
    start = f"column {field.name!r}, which starts with {str(field.values.iloc[0])!r},"
    if spelling.date_format is not None:
        return f"{start} does not hold dates like {spelling.date_format!r}; check date_format="
    return (
        f"{start} does not hold dates in a known spelling; write them like 1952-01-31, or give "
        "date_format= (--date-format). If the rows are oldest first, date=False keeps their order"
    )


def as_numbers(values: pd.Series) -> pd.Series | None:
    """The values as numbers, if they are numbers or a file's text for them."""
    if values.dtype.kind in "iuf":
        return values if isinstance(values.dtype, np.dtype) else pd.to_numeric(values.astype(float))
    sample = [] if values.dtype.kind in "bcmM" else sample_texts(values)
    if has_date_type(values.dtype) or not sample or not all(map(_NUMBER.fullmatch, sample)):
        return None
    return pd.to_numeric(values.astype(object), errors="coerce")


def _refined(axis: Axis, others: list[Field]) -> Axis:
    """Tell rows of the same date apart by a month, a day or a time of day, if there is one."""
    if axis.problem or axis.dates is None or axis.sound:
        return axis
    finer = list(_refinements(axis, others))
    if finer and axis.direction and not finer[0].direction and holds_years(axis.fields[0].values):
        steps = np.diff(pd.DatetimeIndex(finer[0].values).month) % 12
        if len(set(steps) - {0}) == 1:  # the months run on, in years that start after January
            return axis
    sound = [each for each in finer if each.sound]
    ordered = [each for each in finer if each.direction]
    return (sound or ordered[-1:] or finer or [axis])[0]


def _refinements(axis: Axis, others: list[Field]) -> Iterator[Axis]:
    """The axis with one finer field after another."""
    if (dates := axis.dates) is None:
        return
    parts = {names.calendar_part(field.name): field for field in reversed(others)}
    if holds_years(axis.fields[0].values):
        part = "month" if "month" in parts else "quarter"
        number = _part(parts.get(part), 1, 12 if part == "month" else 4)
        if number is None or dates.hasnans:
            return
        months = (number - 1) * (1 if part == "month" else 3)
        starts = dates.to_numpy().astype("datetime64[M]") + months
        dates = pd.DatetimeIndex(starts.astype(dates.dtype), name="date")
        yield (axis := replace(axis, fields=(*axis.fields, parts[part]), values=dates))
        if (days := _part(parts.get("day"), 1, dates.days_in_month.to_numpy())) is None:
            return
        dates += (days - 1).astype("timedelta64[D]")
        yield (axis := replace(axis, fields=(*axis.fields, parts["day"]), values=dates))
    for field in others:
        if (clock := _time_of_day(field)) is not None:
            yield replace(axis, fields=(*axis.fields, field), values=_at(dates, clock))
    for part, unit, most in (("hour", "h", 24), ("minute", "m", 59)):
        if (number := _part(parts.get(part), 0, most)) is None:
            return
        dates = _at(dates, number.astype(f"timedelta64[{unit}]"))
        yield (axis := replace(axis, fields=(*axis.fields, parts[part]), values=dates))


def _at(days: pd.DatetimeIndex, clock: np.ndarray) -> pd.DatetimeIndex:
    """The days at the times on their own zone's clock, which may have changed since midnight."""
    local = days.tz_localize(None) + clock
    return local.tz_localize(days.tz, ambiguous="NaT", nonexistent="NaT")


def _part(field: Field | None, least: int, most: int | np.ndarray) -> np.ndarray | None:
    """A field as whole numbers within limits. Names such as Jan and Q1 count."""
    if field is None or has_date_type(field.values.dtype):
        return None
    codes, distinct = pd.factorize(field.values, use_na_sentinel=False)
    texts = [str(value).strip().lower() for value in distinct]
    spelled = pd.Series([MONTHS.get(text.rstrip("."), text.lstrip("mq")) for text in texts])
    numbers = pd.to_numeric(spelled, errors="coerce").to_numpy(float)[codes]
    whole = (least <= numbers) & (numbers <= most) & (numbers == numbers.round())
    return numbers.astype(np.int64) if whole.all() else None


def _time_of_day(field: Field) -> np.ndarray | None:
    """A field such as 09:30, or under the name "time" 930 or 93000, as durations."""
    timed = names.words(field.name) == "time"
    if timed and (code := _part(field, 0, 240_000)) is not None:
        code = code * (10_000 if code.max() <= 24 else 100 if code.max() <= 2400 else 1)
        hours, minutes, seconds = code // 10_000, code // 100 % 100, code % 100
        valid = max(minutes.max(), seconds.max()) < 60
        return (3600 * hours + 60 * minutes + seconds).astype("timedelta64[s]") if valid else None
    if field.values.dtype.kind == "m" and not names.names_time(field.name):
        return None
    clock = parse_clock(field.values)
    return None if clock is None else clock.to_numpy()
