"""What the name of a column says about its part in time."""

import re
from collections.abc import Hashable
from functools import lru_cache

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año",
    "month": "month|mon|mo|mth|mm|monat|mois|mes",
    "quarter": "quarter|qtr|q|quartal|trimestre",
    "day": "day|dd|tag|jour|día",
    "hour": "hour|hr|hh",
    "minute": "minute",
}
_CALENDAR = re.compile(
    r"dates?|datum|fecha|datadate|caldt|yyyymm(dd)?|ym|year ?month|month|monat|mois|"
    + _PARTS["year"]
)
_COUNTER = re.compile(r"t|time|period|timestamp|time period")
_VAGUE = re.compile(r"|unnamed 0|day|week|quarter|obs|index|data|.*date|date.*")
_STAMP = re.compile(r"\b(t|ts|dt|\w*time|\w*stamp|date\w*|\w+date|unix\w*|epoch\w*)\b| at$")
_YEAR = re.compile(r"\b(f?year|yr|fy)\b")
_SEASON = re.compile(r"\b(m|wk|week\w*|dow|doy|season|half|semester)\b")
_EVENT = re.compile(
    r"matur|expir|settle|deliver|birth|\bipo|issue|\bdue|updat|modif|revis|announc|releas|delist"
)
_IDENTIFIER = re.compile(
    r"\b(id|code|firm|company|entity|unit|country|state|region|stock|fund|asset|ticker|symbol"
    r"|permno|permco|gvkey|cusip|isin|sedol)\b"
)


@lru_cache(maxsize=64, typed=True)
def words(label: Hashable) -> str:
    """A label as lower-case words, so that TradeDate, trade_date and <TRADE DATE> are alike."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", "" if label is None else str(label))
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def calendar_part(label: Hashable) -> str | None:
    """Which part of a date a label names, such as "month" for Mon."""
    name = words(label)
    return next((part for part, spellings in _PARTS.items() if name in spellings.split("|")), None)


def names_calendar(label: Hashable) -> bool:
    """Whether numbers such as 1952 and 195201 are surely dates under this label."""
    return bool(_CALENDAR.fullmatch(words(label)))


def names_counter(label: Hashable) -> bool:
    """Whether any numbers under this label may count time."""
    return bool(_COUNTER.fullmatch(words(label)))


def names_stamp(label: Hashable) -> bool:
    return bool(_STAMP.search(words(label)))


def names_year(label: Hashable) -> bool:
    return bool(_YEAR.search(words(label)))


def names_row_time(label: Hashable) -> bool:
    """Whether a label, or the lack of one, suggests the time of the rows."""
    return any(pattern.fullmatch(words(label)) for pattern in (_CALENDAR, _COUNTER, _VAGUE))


def names_event(label: Hashable) -> bool:
    """Whether dates under this label are likely those of something else, such as a maturity."""
    return bool(_EVENT.search(words(label)))


def names_time(label: Hashable) -> bool:
    """Whether a label has anything to do with time."""
    name = words(label)
    return (
        any(pattern.search(name) for pattern in (_STAMP, _YEAR, _SEASON))
        or names_row_time(label)
        or calendar_part(label) is not None
    )


def names_identifier(label: Hashable) -> bool:
    return bool(_IDENTIFIER.search(words(label)))
