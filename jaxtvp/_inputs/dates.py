"""Recognise and parse the ways in which people spell dates."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

_SAMPLE = 24  # values that decide whether a column is worth parsing
_ORDER_OPTION = "dayfirst=True or False (--dayfirst or --monthfirst)"
NO_DATES_OPTION = "date=False (--no-date)"

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, None)
}
_PARTS = {
    "Y": r"(?P<year>1[5-9]\d\d|2[0-2]\d\d)",
    "y": r"(?P<short_year>\d\d)",
    "MM": r"(?P<month>0[1-9]|1[0-2])",
    "M": r"(?P<month>0?[1-9]|1[0-2])",
    "name": f"(?P<month>{'|'.join(_MONTHS)})",
    "Q": r"(?P<quarter>[1-4])",
    "DD": r"(?P<day>[0-3]\d)",
    "D": r"(?P<day>[0-3]?\d)(?:st|nd|rd|th)?",
    "either": r"(?P<first>[0-3]?\d)[-/.] ?(?P<second>[0-3]?\d)[-/.] ?",
    "weekday": r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?",
    "_": r"[-/., ]{0,2}",
    "time": r"(?:(?:t|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)\s?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?)?",
}
_SPELLINGS = [
    re.compile(spelling.format(**_PARTS), re.ASCII)
    for spelling in (
        "{Y}[-/.] ?{M}[-/.] ?{D}{time}",
        "{Y}(?:{MM}(?:{DD}{time})?)?(?:[.]0)?",
        "{either}(?:{Y}|{y}){time}",
        "{Y}(?:[-/:]|[- ]?m){M}",
        "{Y}[.]{MM}",
        "{M}[-/]{Y}",
        "{MM}[.]{Y}",
        "{Y}[-/:. ]?q{Q}",
        "q{Q}{_}{Y}",
        "{Q}q{_}{Y}",
        "{name}{_}(?:{Y}|{y})",
        "{Y}{_}{name}(?:{_}{D})?",
        "{weekday}{D}{_}{name}{_}(?:{Y}|{y}){time}",
        "{weekday}{name}{_}{D}[-/., ]+(?:{Y}|{y}){time}",
    )
]
_NUMBER = re.compile(r"\d+\.?\d*")
_CALENDAR_NAME = re.compile(
    r"dates?|datum|fecha|datadate|caldt|yyyy(mm(dd)?)?|ym|year[ _-]?month|month|monat|mois"
    r"|year|yr|jahr|année|año"
)
_TIME_NAME = re.compile(
    r"|unnamed: 0|t|time|period|day|week|quarter|timestamp|obs|index|data|.*date|date.*"
)


def is_date(text: str) -> bool:
    """Tell whether one string is spelled like a date."""
    return _fields(text) is not None


def parse_dates(
    values: pd.Series | pd.Index, dayfirst: bool | None = None
) -> pd.DatetimeIndex | None:
    """Read values as dates, or return None if they are not dates.

    A period becomes its first day and a missing value NaT. Whole numbers such as 1952 and 195201
    are taken at their word: `find_date_column` is what tells them from data. Raises ValueError if
    the dates are ambiguous, or if most values are dates and one is not.

    >>> parse_dates(pd.Index(["1952Q1", "1952Q2"])).strftime("%Y-%m-%d").tolist()
    ['1952-01-01', '1952-04-01']
    """
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values)
    if not _starts_with_dates(values):
        return None
    texts = _texts(values)
    if re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?", texts[0]):  # the usual case, in C
        layout = "%Y-%m-%d %H:%M:%S" if " " in texts[0] else "%Y-%m-%d"
        dates = pd.to_datetime(texts, format=layout, errors="coerce")
        if not dates.hasnans:
            return dates.rename(values.name)

    where = "the dates" if values.name in (None, "") else f"column {values.name!r}"
    fields = {text: _fields(text) or {} for text in texts}
    dayfirst = _settle_order(fields, dayfirst, where)
    stamps = {text: _iso(parts, dayfirst) for text, parts in fields.items() if parts}
    # An offset on a plain day must not move it to the day before.
    zoned = any(zone for _, zone in stamps.values()) and not all(
        stamp.endswith(("T00:00", "T00:00:00")) for stamp, _ in stamps.values()
    )
    iso = {text: stamp + zone * zoned for text, (stamp, zone) in stamps.items()}
    dates = pd.to_datetime(list(map(iso.get, texts)), format="ISO8601", errors="coerce", utc=zoned)
    for row in np.flatnonzero(dates.isna()):
        if texts[row]:
            raise ValueError(
                f"{texts[row]!r} in {where} is not a date; correct it, or read the file with "
                f"{NO_DATES_OPTION}"
            )
    return dates.rename(values.name)


def find_date_column(frame: pd.DataFrame) -> Hashable | None:
    """Return the label of the column that holds the dates, or None.

    A column with a name such as "date" comes before the others. Numbers count as dates only if
    their name or their progression says so.

    >>> find_date_column(pd.DataFrame({"sales": [1999, 2004], "year": [1952, 1953]}))
    'year'
    """
    found = [
        label
        for position, (label, column) in enumerate(frame.items())
        if _holds_dates(column, first=position == 0)
    ]
    if len(found) > 1:
        found.sort(
            key=lambda label: (str(label).strip().lower() != "date", not is_time_name(label))
        )
    return next(iter(found), None)


def is_time_name(label: Hashable) -> bool:
    """Tell whether a label, or the lack of one, suggests the dates of the rows."""
    name = "" if label is None else str(label).strip().lower()
    return any(pattern.fullmatch(name) for pattern in (_CALENDAR_NAME, _TIME_NAME))


def _holds_dates(column: pd.Series, first: bool) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if not _starts_with_dates(column):
        return False
    sample = [text for text in _texts(column.iloc[:_SAMPLE]) if is_date(text)]
    if not all(map(_NUMBER.fullmatch, sample)):
        return True

    name = str(column.name).strip().lower()
    years = all(float(text) < 10_000 for text in sample)
    if _CALENDAR_NAME.fullmatch(name):
        return not years or column.is_unique  # a year that repeats is a regressor
    hinted = bool(_TIME_NAME.fullmatch(name))
    if not (first or hinted):
        return False
    texts = _texts(column)
    if not all(text.isdigit() and is_date(text) for text in texts):
        return False
    steps = set(np.diff([int(text) for text in texts]).tolist())
    if years:
        return hinted and first and steps in ({1}, {-1})
    in_order = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    # Date codes jump at the end of a month or a year, which a counter does not.
    return in_order and (hinted or (len(texts) > 12 and len(steps) > 1))


def _starts_with_dates(values: pd.Series | pd.Index) -> bool:
    sample = [text for text in _texts(pd.Index(values.array[:_SAMPLE])) if text]
    return 2 * sum(map(is_date, sample)) > len(sample)


def _texts(values: pd.Series | pd.Index) -> list[str]:
    """Spell each value, with "" for a missing one."""
    suffix = ".0" if values.dtype.kind == "f" else ""
    return [
        "" if missing else str(value).strip().removesuffix(suffix)
        for value, missing in zip(values.tolist(), pd.isna(values.array).tolist(), strict=True)
    ]


def _fields(text: str) -> dict[str, str] | None:
    text = " ".join(text.lower().split())
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            return {key: part for key, part in match.groupdict().items() if part}
    return None


def _settle_order(fields: dict[str, dict[str, str]], dayfirst: bool | None, where: str) -> bool:
    """Decide whether the day comes first, and refuse what the dates leave open."""
    examples: dict[bool | None, str] = {}  # a date for each order that it proves
    for text, parts in fields.items():
        if "short_year" in parts:
            raise ValueError(
                f"{text!r} in {where} does not give its century; write years with four digits, "
                f"or read the file with {NO_DATES_OPTION}"
            )
        if "first" in parts and (first := int(parts["first"])) != (second := int(parts["second"])):
            examples.setdefault(first > 12 if max(first, second) > 12 else None, text)
    if True in examples and False in examples:
        raise ValueError(
            f"day-first and month-first dates are mixed in {where}: {examples[True]!r} and "
            f"{examples[False]!r}"
        )
    if dayfirst is None:
        if set(examples) == {None}:
            raise ValueError(
                f"{examples[None]!r} in {where} may have the day or the month first; "
                f"read the file with {_ORDER_OPTION}"
            )
        return True in examples
    if (not dayfirst) in examples:
        raise ValueError(
            f"{examples[not dayfirst]!r} in {where} cannot have the "
            f"{'day' if dayfirst else 'month'} first; check {_ORDER_OPTION}"
        )
    return dayfirst


def _iso(parts: dict[str, str], dayfirst: bool) -> tuple[str, str]:
    """Return the local time in ISO 8601, and its offset if it has one."""
    year, month, day = parts["year"], parts.get("month", "1"), parts.get("day", "1")
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if dayfirst else -1]
    elif "quarter" in parts:
        month = str(3 * int(parts["quarter"]) - 2)
    hour = int(parts.get("hour", 0))
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    stamp = f"{year}-{_MONTHS.get(month, month):0>2}-{day:0>2}T{hour:02}{parts.get('rest', ':00')}"
    return stamp, parts.get("zone", "").replace("utc", "z").upper()
