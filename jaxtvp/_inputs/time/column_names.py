"""What the name of a column says about its part in time."""

import re
from collections.abc import Callable, Hashable
from functools import lru_cache

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año",
    "month": "month|mon|mo|mth|mm|monat|mois|mes",
    "quarter": "quarter|qtr|q|quartal|trimestre",
    "day": "day|dd|tag|jour|día",
    "hour": "hour|hr|hh",
    "minute": "minute",
}
_CALENDAR = r"dates?|datum|fecha|datadate|caldt|yyyymm(dd)?|ym|year ?month|month|monat|mois"
_COUNTER = r"t|time|period|timestamp|time period"
_VAGUE = r"|unnamed 0|day|week|quarter|obs|index|data|.*date|date.*"


@lru_cache(maxsize=64, typed=True)
def words(label: Hashable) -> str:
    """A label as lower-case words, so that TradeDate, trade_date and <TRADE DATE> are alike."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", "" if label is None else str(label))
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def calendar_part(label: Hashable) -> str | None:
    """Which part of a date a label names, such as "month" for Mon."""
    name = words(label)
    return next((part for part, spellings in _PARTS.items() if name in spellings.split("|")), None)


def _test(pattern: str) -> Callable[[Hashable], bool]:
    return lambda label: bool(re.search(pattern, words(label)))


names_calendar = _test(f"^({_CALENDAR}|{_PARTS['year']})$")  # 195201 is then surely a date
names_counter = _test(f"^({_COUNTER})$")  # any numbers may then count time
names_row_time = _test(f"^({_CALENDAR}|{_PARTS['year']}|{_COUNTER}|{_VAGUE})$")
names_stamp = _test(r"\b(t|ts|dt|\w*time|\w*stamp|date\w*|\w+date|unix\w*|epoch\w*)\b| at$")
names_year = _test(r"\b(f?year|yr|fy)\b")
names_season = _test(r"\b(m|wk|week\w*|dow|doy|season|half|semester)\b")
names_event = _test(  # dates that are likely not those of the rows
    r"matur|expir|settle|deliver|birth|\bipo|issue|\bdue|updat|modif|revis|announc|releas|delist"
)
names_identifier = _test(
    r"\b(id|code|firm|company|entity|unit|country|state|region|stock|fund|asset|ticker|symbol"
    r"|permno|permco|gvkey|cusip|isin|sedol)\b"
)


def names_time(label: Hashable) -> bool:
    """Whether a label has anything to do with time."""
    tests = names_stamp, names_year, names_season, names_row_time, calendar_part
    return any(test(label) for test in tests)
