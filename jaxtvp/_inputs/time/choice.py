"""The one resolver of time: weigh the candidates, and take one only if the evidence agrees."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from jaxtvp._base import warn
from jaxtvp._inputs.time.candidates import Axis, Claim, Field, Spelling, list_candidates, read_named


def find_axis(
    frame: pd.DataFrame,
    index: pd.Index | None = None,
    date: Any = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
) -> Axis | None:
    """The time of a table's rows, or None. It may repeat: a long table has a time too.

    `index` holds the row labels, if the caller gave any. `date` is a name, a list of names, False
    for no time, or None to look for it. `dayfirst` and `date_format` say how dates are written.

    >>> find_axis(pd.DataFrame({"sales": [1999, 2004], "year": [1952, 1953]})).title
    "the column 'year'"
    """
    spelling = Spelling(dayfirst, date_format)
    if date is False:
        return None
    if date is not None:
        fields = [named_field(frame, index, name, "date") for name in date_names(date)]
        try:
            return read_named(fields, spelling)
        except ValueError as error:
            labels = pd.Index(fields[0].values)
            return Axis(tuple(fields), labels, Claim.DECLARED, problem=str(error))
    candidates = list_candidates(frame, index, spelling)
    dated = [axis for axis in candidates if axis.claim != Claim.COUNTER]
    return _weigh(dated) if dated else next(iter(candidates), None)


def date_names(date: Any) -> list[Hashable]:
    return [] if date is None or date is False else names_in("date", date)


def names_in(option: str, value: Any) -> list[Hashable]:
    listed = list(value) if isinstance(value, list | tuple) else [value]
    if not listed or not all(isinstance(n, str | int) and not isinstance(n, bool) for n in listed):
        raise ValueError(
            f"{option} must be the name of a column or an index level, or a list of names, "
            f"not {value!r:.60}."
        )
    return listed


def named_field(frame: pd.DataFrame, index: pd.Index | None, name: Hashable, option: str) -> Field:
    """The column or index level that the argument `option` names."""
    if name in frame.columns:
        return Field(name, frame[name])
    levels = [] if index is None else list(index.names)
    if index is not None and name in levels:
        return Field(name, pd.Series(index.get_level_values(name)), levels.index(name))
    known = [each for each in (*levels, *frame.columns[:30]) if each is not None]
    raise ValueError(f"Unknown column {name!r} for {option}=; the data has {known}.")


def _weigh(candidates: list[Axis]) -> Axis:
    """Choose among candidates, which come with the strongest claim first."""
    sound = [axis for axis in candidates if axis.sound]
    if not sound:
        return next((axis for axis in candidates if not axis.doubtful), candidates[0])
    declared = [axis for axis in sound if axis.claim == Claim.DECLARED]
    best = min(declared or sound, key=lambda axis: not axis.direction)
    rivals = []
    for other in candidates:
        if other is best:
            continue
        stronger = other.claim < best.claim or (other.claim == best.claim and not best.direction)
        if other.sound:
            if (stronger or other.direction) and not _agrees(other, best):
                rivals.append(other)
        elif stronger and _overrules(other, best):
            return other  # its fault is the one to report
    if rivals:
        titles = " and ".join(axis.title for axis in (best, *rivals))
        cause = f"The rows come in different orders by {titles}"
        if best.claim != Claim.DECLARED or rivals[0].claim == Claim.DECLARED:
            raise ValueError(f"{cause}. Name the time with date=, or pass date=False for none.")
        warn(f"{cause}. The first is taken as their time; name it or another with date=.")
    return best


def _overrules(faulty: Axis, best: Axis) -> bool:
    """Whether a candidate with repeats or bad values still looks more like the time than `best`."""
    if faulty.problem:
        return not faulty.loose
    if faulty.loose and best.direction:
        return False
    if faulty.direction and faulty.values[0] == faulty.values[-1]:  # one day, however named
        return False
    return best.claim == Claim.EVENT_NAME or not _agrees(faulty, best)


def _agrees(other: Axis, best: Axis) -> bool:
    return bool(other.values[best.values.argsort()].dropna().is_monotonic_increasing)
