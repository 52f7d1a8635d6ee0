"""Read a column as dates. What one value leaves open, the column as a whole may settle.

An error's message is a cause, a semicolon, and the advice for someone who reads a file.
"""

import re
from contextlib import suppress
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxtvp._inputs.time.languages import in_english
from jaxtvp._inputs.time.spelling import date_format_of, date_parts, is_date, iso_stamp

Values: TypeAlias = pd.Series | pd.Index

_SAMPLE = 24  # values that decide whether a column is worth parsing
_ORDER_OPTION = "dayfirst=True or False (--dayfirst or --monthfirst)"
_FORMAT_OPTION = "date_format= (--date-format)"
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")
_NUMBERED_PERIOD = re.compile(r"(\d{4})([:.])(\d\d?)")
_EVEN = 4  # the longest step of an even calendar, in shortest steps: it allows for weekends
_EPOCH = 1e8, 4.2e9  # seconds: 1973 to 2103, narrow enough to tell the units apart
_EPOCH_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_PACKED = {10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by number of digits


def has_date_type(dtype: object) -> bool:
    return getattr(dtype, "kind", "") == "M" or isinstance(dtype, pd.PeriodDtype)


def typed_dates(values: Values) -> pd.DatetimeIndex | None:
    """Values that are dates or periods by their type; None for any others."""
    if isinstance(values, pd.DatetimeIndex):  # a copy for each of many series is slow
        return values
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp()
    return pd.DatetimeIndex(values) if values.dtype.kind == "M" else None


def sample_texts(values: Values) -> list[str]:
    """A few values from all along a column, spelled out, without the missing ones."""
    rows = np.linspace(0, len(values) - 1, min(len(values), _SAMPLE)).astype(int)
    return [text for text in _texts(values.take(rows)) if text]


def spelled_as_dates(values: Values, date_format: str | None = None) -> bool:
    """Tell from a few values whether most of a column reads as dates."""
    sample = sample_texts(values)
    if date_format is None:
        texts = _name_periods(sample)  # one alone may be a title, and is not worth translating
        found = sum(map(is_date, in_english(texts) if len(texts) > 1 else texts))
    else:
        found = _strptime(sample, date_format).notna().sum()
    return bool(2 * found > len(sample))


def parse_dates(
    values: Values, dayfirst: bool | None = None, date_format: str | None = None
) -> pd.DatetimeIndex | None:
    """Read values as dates, or return None if they are not dates.

    A period becomes its first day and a missing value NaT. Whole numbers such as 1952 and 195201
    are taken at their word: `find_axis` is what tells them from data. Raises ValueError if the
    dates are ambiguous, or if most values are dates and one is not.

    >>> parse_dates(pd.Index(["1952Q1", "1952Q2"])).strftime("%Y-%m-%d").tolist()
    ['1952-01-01', '1952-04-01']
    """
    if has_date_type(values.dtype) or not spelled_as_dates(values, date_format):
        return typed_dates(values)
    dates = _read_alike(values, dayfirst) if date_format is None else None
    if dates is None:
        where = "the dates" if values.name in (None, "") else f"column {values.name!r}"
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        texts = _texts(distinct)
        if date_format is None:
            dates = _read_each(in_english(_name_periods(texts)), dayfirst, where)
        else:
            dates = _in_one_century(_strptime(texts, date_format), date_format)
        for row in np.flatnonzero(dates.isna()):
            if texts[row]:
                raise ValueError(f"{texts[row]!r} in {where} is not a date; correct it")
        dates = dates[codes]
    return dates.rename(values.name)


def dates_or_none(values: Values) -> pd.DatetimeIndex | None:
    with suppress(ValueError):
        return parse_dates(values)
    return None


def parse_stamps(numbers: pd.Series) -> pd.DatetimeIndex | None:
    """Read numbers such as 202401311430, or counts since 1970 in UTC; None if they are neither."""
    low, high = numbers.min(), numbers.max()
    if pd.isna(low) or not _EPOCH[0] <= low <= high < np.inf:
        return None
    digits = str(int(low))
    if len(digits) in _PACKED and digits.startswith(("19", "20")):
        with suppress(ValueError):
            texts = _texts(numbers)
            return pd.to_datetime(texts, format=_PACKED[len(digits)]).rename(numbers.name)
    for unit, per_second in _EPOCH_UNITS.items():
        if _EPOCH[0] <= low / per_second and high / per_second < _EPOCH[1]:
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit))
    return None


def parse_clock(values: Values) -> pd.TimedeltaIndex | None:
    """Read times of day such as 09:30 or 2:30 PM, or return None if they are not."""
    if values.dtype.kind == "m":
        return pd.TimedeltaIndex(values)
    day = "2000-01-01"
    sample = sample_texts(values)
    if not sample or not all(is_date(f"{day} {text}") for text in sample):
        return None
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    parts = [date_parts(f"{day} {text}") if text else {} for text in _texts(distinct)]
    stamps = [iso_stamp(each, False)[0] if each else None for each in parts]
    return (pd.to_datetime(stamps, format="ISO8601", errors="coerce") - pd.Timestamp(day))[codes]


def _texts(values: Values) -> list[str]:
    """Spell each value, with "" for a missing one."""
    suffix = ".0" if values.dtype.kind == "f" else ""
    return [
        "" if missing else str(value).strip().removesuffix(suffix)
        for value, missing in zip(values.tolist(), pd.isna(values.array).tolist(), strict=True)
    ]


def _read_alike(values: Values, dayfirst: bool | None) -> pd.DatetimeIndex | None:
    """Let pandas read days that are all spelled like the first, if that leaves no doubt."""
    first = values.array[0]
    parts = date_parts(first) if isinstance(first, str) and not first.isdigit() else {}
    zoned, daily = "zone" in parts, "year" in parts and parts.keys() & {"day", "first"}
    if not daily or (zoned and _is_midnight(iso_stamp(parts, False)[0])):
        return None
    orders = (True, False) if dayfirst is None else (dayfirst,)
    layouts = {date_format_of(first, order) for order in orders}
    readings = []
    for layout in {"ISO8601"} if _ISO_TIME.fullmatch(first) else layouts:
        with suppress(ValueError, TypeError):
            readings.append(pd.to_datetime(values.array, format=layout, utc=zoned))
    sure = len(readings) == 1 and isinstance(readings[0], pd.DatetimeIndex)
    return readings[0] if sure else None


def _read_each(texts: list[str], dayfirst: bool | None, where: str) -> pd.DatetimeIndex:
    parts = {text: date_parts(text) for text in texts}
    _refuse_stacked(parts, where)
    orders = _possible_orders(parts, dayfirst, where)
    _refuse_short_years(parts, orders, where)
    readings = [_combine([parts[text] for text in texts], order) for order in orders]
    if len(readings) == 1:
        return readings[0]
    spreads = [_spread(dates) for dates in readings]
    if min(spreads) <= _EVEN and max(spreads) > _EVEN * min(spreads):
        return readings[int(np.argmin(spreads))]
    example = texts[(readings[0].asi8 != readings[1].asi8).argmax()]
    raise ValueError(
        f"{example!r} in {where} may have the day or the month first; "
        f"read the file with {_ORDER_OPTION}"
    )


def _combine(parts: list[dict[str, str]], dayfirst: bool) -> pd.DatetimeIndex:
    stamps = [iso_stamp(each, dayfirst) if each else ("", "") for each in parts]
    # An offset on a plain day must not move it to the day before.
    zoned = any(zone for _, zone in stamps) and not all(
        _is_midnight(stamp) for stamp, _ in stamps if stamp
    )
    iso = [stamp + zone * zoned for stamp, zone in stamps]
    return pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=zoned)


def _is_midnight(stamp: str) -> bool:
    return stamp.endswith(("T00:00", "T00:00:00"))


def _spread(dates: pd.DatetimeIndex) -> float:
    """The longest step between days, in shortest steps."""
    steps = np.diff(np.unique(dates.dropna().normalize().asi8))
    return steps.max() / steps.min() if len(steps) else 1.0


def _name_periods(texts: list[str]) -> list[str]:
    """Spell out 1990:1 and 1990.1, which the other values show to be quarters or months."""
    matches = {text: match for text in texts if (match := _NUMBERED_PERIOD.fullmatch(text))}
    numbers = {match[3] for match in matches.values()}
    if not numbers or 2 * len(matches) <= len(texts) or "0" in numbers:
        return texts
    several_years = len({match[1] for match in matches.values()}) > 1
    points = any(match[2] == "." for match in matches.values())
    if (numbers <= set("1234") and (len(numbers) > 1 or not points)) or (
        several_years and not points and numbers == {"01", "02", "03", "04"}
    ):
        spelled = {text: f"{match[1]}Q{int(match[3])}" for text, match in matches.items()}
    elif points and any(len(number) == 2 for number in numbers):
        decimals = not numbers & set("23456789")  # then .1 is .10, which has lost its zero
        spelled = {
            text: f"{match[1]}.{match[3].ljust(2, '0') if decimals else match[3].zfill(2)}"
            for text, match in matches.items()
        }
    else:
        return texts
    return [spelled[text] if is_date(spelled.get(text, "")) else text for text in texts]


def _refuse_stacked(parts: dict[str, dict[str, str]], where: str) -> None:
    names = {"first": "days"} | {key: f"{key}s" for key in ("day", "week", "month", "quarter")}
    examples: dict[str, str] = {}
    for text, each in parts.items():
        if each:
            examples.setdefault(next((names[key] for key in names if key in each), "years"), text)
    if len(examples) > 1 and examples.keys() & {"years", "quarters"}:
        *kinds, last = examples
        raise ValueError(
            f"{', '.join(kinds)} and {last} are stacked in {where}, as in "
            f"{', '.join(map(repr, examples.values()))}; keep the rows of one frequency"
        )


def _possible_orders(
    parts: dict[str, dict[str, str]], dayfirst: bool | None, where: str
) -> list[bool]:
    """The values of `dayfirst` that the dates allow, where it makes a difference."""
    examples: dict[bool | None, str] = {}  # a date for each order that it proves
    for text, each in parts.items():
        if "first" in each and (first := int(each["first"])) != (second := int(each["second"])):
            examples.setdefault(first > 12 if max(first, second) > 12 else None, text)
    if True in examples and False in examples:
        raise ValueError(
            f"day-first and month-first dates are mixed in {where}: {examples[True]!r} and "
            f"{examples[False]!r}"
        )
    if dayfirst is None:
        return [True, False] if set(examples) == {None} else [True in examples]
    if (not dayfirst) in examples:
        raise ValueError(
            f"{examples[not dayfirst]!r} in {where} cannot have the "
            f"{'day' if dayfirst else 'month'} first; check {_ORDER_OPTION}"
        )
    return [dayfirst]


def _refuse_short_years(parts: dict[str, dict[str, str]], orders: list[bool], where: str) -> None:
    for text, each in parts.items():
        if "short_year" in each:
            layouts = [date_format_of(text, order) for order in orders]
            if "first" in each:  # 24-01-31 may have its year first
                layouts.append(re.sub(r"%[dm](.+?)%[dm](.+?)%y", r"%y\1%m\2%d", layouts[0]))
            texts = [text for text in parts if parts[text]]
            readings = {layout: _strptime(texts, layout) for layout in layouts}
            spreads = {
                layout: _spread(_in_one_century(dates, layout))
                for layout, dates in readings.items()
                if not dates.hasnans
            }
            options = [
                f'date_format="{layout}" (--date-format "{layout}")'
                for layout, spread in spreads.items()
                if spread <= _EVEN * min(spreads.values())
            ]
            raise ValueError(
                f"{text!r} in {where} does not give its century; write years with four digits, "
                f"or read the file with {' or '.join(options) or _FORMAT_OPTION}"
            )


def _strptime(texts: list[str], date_format: str) -> pd.DatetimeIndex:
    try:
        return pd.to_datetime(texts, format=date_format, errors="coerce", utc="%z" in date_format)
    except (ValueError, re.error) as error:
        raise ValueError(f"{error}; check {_FORMAT_OPTION}") from None


def _in_one_century(dates: pd.DatetimeIndex, date_format: str) -> pd.DatetimeIndex:
    """Keep two-digit years in one run: `strptime` alone would put 68 a century after 69."""
    years = np.unique(dates.dropna().year)
    if "%y" not in date_format or not len(years):
        return dates
    last = years[np.diff(years, append=years[0] + 100).argmax()]
    return dates.where(dates.year <= last, dates - pd.DateOffset(years=100))
