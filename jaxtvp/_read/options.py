"""The options of `read_table`, checked."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NamedTuple

from jaxtvp._base import require_count
from jaxtvp._inputs import as_list, date_names


class Options(NamedTuple):
    date: Any = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    na_values: frozenset[str] = frozenset()
    skiprows: Collection[int] = ()  # lines, counted from 0
    verbatim: Collection[str] = ()  # columns of names, which stay the text that they are


def read_options(*, na_values: Any = None, skiprows: Any = None, **plain: Any) -> Options:
    options = Options(**plain)
    date_names(options.date)
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal= (--decimal) must be '.' or ',', not {options.decimal!r}")
    if options.date_format is not None and "%" not in str(options.date_format):
        raise ValueError(
            f"date_format= (--date-format) must be like '%d/%m/%Y', not {options.date_format!r}"
        )
    codes, lines = as_list(na_values), as_list(skiprows)
    if isinstance(na_values, dict) or not all(isinstance(code, str | Real) for code in codes):
        raise ValueError(f"na_values must be a code or a list of codes, not {na_values!r}")
    for line in lines:
        require_count("skiprows= (--skiprows)", line, 0)
    return options._replace(
        na_values=frozenset(str(code).strip() for code in codes),
        skiprows=range(int(skiprows)) if isinstance(skiprows, Integral) else frozenset(lines),
    )
