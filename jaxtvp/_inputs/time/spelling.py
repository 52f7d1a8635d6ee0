"""The ways in which people spell one date."""

import re
from contextlib import suppress
from datetime import date

YEAR = re.compile(r"(?<!\d)(1[5-9]\d\d|2[0-2]\d\d)")
NAMES = "january february march april may june july august september october november december"
MONTHS = {
    name[:length]: number for number, name in enumerate(NAMES.split(), 1) for length in (3, 4, None)
}
_PARTS = {
    "Y": r"(?P<year>1[5-9]\d\d|2[0-2]\d\d)",
    "y": r"(?P<short_year>\d\d)",
    "MM": r"(?P<month>0[1-9]|1[0-2])",
    "M": r"(?P<month>0?[1-9]|1[0-2])",
    "name": f"(?P<month>{'|'.join(MONTHS)})",
    "Q": r"(?P<quarter>[1-4])",
    "week": r"w(?:eek ?)?(?P<week>0?[1-9]|[1-4]\d|5[0-3])",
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
        "{Y}[-/.] ?{M}[-/.] ?{D}[.]?{time}",
        "{Y}(?:{MM}(?:{DD}{time})?)?(?:[.]0)?",
        "{either}(?:{Y}|{y}){time}",
        "{Y}(?:[-/:]|[- ]?m){M}",
        "{Y}[.]{MM}",
        "{M}[-/]{Y}",
        "{MM}[.]{Y}",
        "{Y}[-/:. ]?q{Q}",
        "q{Q}{_}{Y}",
        "{Y}{_}{week}(?:-(?P<weekday>[1-7]))?",
        "{week}[-/., ]+{Y}",
        "{Q}q{_}{Y}",
        "{name}{_}(?:{Y}|{y})",
        "{Y}{_}{name}(?:{_}{D}{time})?",
        "{weekday}{D}{_}{name}{_}(?:{Y}|{y}){time}",
        "{weekday}{name}{_}{D}[-/., ]+(?:{Y}|{y}){time}",
    )
]
_DIRECTIVES = {"year": "%Y", "short_year": "%y", "day": "%d", "half": "%p", "zone": "%z"}


def is_date(text: str) -> bool:
    """Tell whether one string is spelled like a date."""
    return _match(text) is not None


def date_parts(text: str) -> dict[str, str]:
    """The parts of a date by name; none if it is not one."""
    match = _match(text)
    return {key: part for key, part in match.groupdict().items() if part} if match else {}


def date_format_of(text: str, dayfirst: bool) -> str:
    """The `strptime` format of a date. What has no directive, such as a quarter, stays as it is."""
    match, parts, layout = _match(text), date_parts(text), " ".join(text.split())
    assert match is not None
    month, rest = parts.get("month", ""), parts.get("rest", "")
    directives = _DIRECTIVES | {
        "month": "%m" if month.isdigit() else "%b" if len(month) == 3 else "%B",
        "first": "%d" if dayfirst else "%m",
        "second": "%m" if dayfirst else "%d",
        "hour": "%I" if "half" in parts else "%H",
        "rest": ":%M" + ":%S" * (rest.count(":") > 1) + ".%f" * ("." in rest),
    }
    for key in sorted(parts.keys() & directives, key=match.start, reverse=True):
        layout = layout[: match.start(key)] + directives[key] + layout[match.end(key) :]
    return layout


def iso_stamp(parts: dict[str, str], dayfirst: bool) -> tuple[str, str]:
    """Return the local time in ISO 8601, and its offset if it has one."""
    year, month, day = parts["year"], parts.get("month", "1"), parts.get("day", "1")
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if dayfirst else -1]
    elif "quarter" in parts:
        month = str(3 * int(parts["quarter"]) - 2)
    elif "week" in parts:  # ISO's, of which only some years have a 53rd
        month, week = "0", (int(year), int(parts["week"]), int(parts.get("weekday", 1)))
        with suppress(ValueError):
            year, month, day = str(date.fromisocalendar(*week)).split("-")
    hour = int(parts.get("hour", 0))
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    stamp = f"{year}-{MONTHS.get(month, month):0>2}-{day:0>2}T{hour:02}{parts.get('rest', ':00')}"
    return stamp, parts.get("zone", "").replace("utc", "z").upper()


def _match(text: str) -> re.Match[str] | None:
    text = " ".join(text.lower().split())
    return next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
