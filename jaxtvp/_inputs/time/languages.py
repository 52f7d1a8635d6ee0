"""Translate dates in other languages, by the Unicode CLDR's tables in Babel."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cache

from jaxtvp._inputs.time.spelling import NAMES, YEAR, is_date

_LETTER = r"[^\W\d_]"


def in_english(texts: list[str]) -> list[str]:
    """The texts as English dates, if most are worded, and one reading alone fits all of those."""
    given = [t for t in texts if len(t) < 60 and YEAR.search(t) and re.search(_LETTER, t)]
    if 2 * len(given) <= sum(map(bool, texts)) or all(map(is_date, given)):
        return texts
    readings = set(_readings([_folded(text) for text in given]))
    if len(readings) != 1:
        return texts
    english = dict(zip(given, readings.pop(), strict=True))
    return [english.get(text, text) for text in texts]


def _readings(texts: list[str]) -> Iterator[tuple[str, ...]]:
    everything = " ".join(texts)
    for table in _tables():
        if not (names := sorted(filter(everything.__contains__, table), key=len, reverse=True)):
            continue
        words = re.compile(f"(?<![a-z])({'|'.join(map(re.escape, names))})(?![a-z])")
        reading = []
        for text in texts:
            parts = words.split(text)
            parts[1::2] = map(table.get, parts[1::2])
            reading.append(" ".join(" ".join(parts).split()))
            bare = reading[-1].isdigit() and text.isascii()  # "a 2021" is no year
            if bare or re.search(_LETTER, "".join(parts[::2])) or not is_date(reading[-1]):
                break
        else:  # "S1" and "S2" are quarters in some language, but more likely half years
            halves = "q" in (joined := " ".join(reading)) and not re.search("q[34]", joined)
            if not halves and len(set(reading)) == len(set(texts)):
                yield tuple(reading)


@cache
def _tables() -> list[dict[str, str]]:
    """For each language, the English for its months and quarters, and "" for its other words."""
    from babel import Locale, localedata  # slow to load

    tables = []
    for locale in (Locale(name) for name in localedata.locale_identifiers() if "_" not in name):
        short = (locale.datetime_skeletons[each] for each in ("yMMMM", "yQQQ"))
        layouts = " ".join(each.format for each in (*locale.date_formats.values(), *short))
        table = dict.fromkeys(_folded(re.sub(r"%\(\w+\)s", " ", layouts)).split(), "")
        table |= {name: "" for name, _ in _names(locale.days)}
        table |= {name: f"q{number}" for name, number in _names(locale.quarters)}
        months = {name: NAMES.split()[k - 1][:3] for name, k in _names(locale.months)}
        for name, month in months.items():  # programs cut names to three letters
            if name.isalpha() and all(months[n] == month for n in months if n[:3] == name[:3]):
                table[name[:3]] = month
        tables.append(table | months)
    return tables


def _names(forms: Mapping) -> list[tuple[str, int]]:
    lists = (forms[c][w] for c in ("format", "stand-alone") for w in ("wide", "abbreviated"))
    return [(_folded(n), k) for names in lists for k, n in names.items() if re.search(_LETTER, n)]


def _folded(text: str) -> str:
    """In lower case, without accents, punctuation or the zero of 01."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u0131", "i"))
    bare = re.sub(r"[\u0300-\u036f]|(?<![\d:])0(?=\d)", "", letters)
    kept = (c if c == ":" or unicodedata.category(c)[0] in "LMN" else " " for c in bare)
    return " ".join("".join(kept).split())
