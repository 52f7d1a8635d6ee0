"""Read and check the arguments that give a bandwidth, or say how to choose one."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from jaxtvp._bandwidth.selectors import CV, Bootstrap, Gradient
from jaxtvp._base import (
    require_between,
    require_choice,
    require_positive,
    warn,
)
from jaxtvp._inputs import DATES, DAYS, ROWS, Sample

_BY_MODEL = "each", "mse"
SPANS = str, timedelta, np.timedelta64, pd.offsets.BaseOffset
# Months in ISO 8601 and in pandas' frequencies, which `Timedelta` takes for minutes or less.
_MONTHS = re.compile(r"^\W*P[^T]*M|\d\s*MS")


class _Default(str):
    """A default value, which can be told from the same word passed on purpose."""


DEFAULT_GAMMA, DEFAULT_C = _Default("bootstrap"), _Default("cv")
Widths = float | str | timedelta | Sequence[Any] | Mapping[Any, Any] | np.ndarray | pd.Series
Gamma = str | float | Bootstrap | CV
Scale = str | float | CV | Gradient


class Days(float):
    """A window that was given as a span of calendar time."""


class Request(NamedTuple):
    """The checked bandwidth arguments. `window` or `h`, if one is not None, overrides the rest."""

    window: Any  # a number; or a list or a dict of them, for each coefficient
    h: Any  # the same, or the name of a selector
    gamma: float | Bootstrap | CV
    c: float | CV | Gradient
    chosen_days: bool = False  # whether that selector is to choose spans of calendar time

    @property
    def spans(self) -> list[Days]:
        windows = list(self.window.values()) if isinstance(self.window, dict) else self.window
        windows = windows if is_list_like(windows) else [windows]
        return [each for each in windows if isinstance(each, Days)]

    @property
    def calendar(self) -> bool:
        """Whether a window is in calendar time."""
        return self.chosen_days or bool(self.spans)

    def require_reach(self, samples: Sequence[Sample]) -> None:
        """Mind a span that does not reach from one date to the next, in the longest series."""
        places = max(samples, key=lambda each: len(each.y)).places if self.spans else None
        if not places or places.unit != DAYS or len(places.ticks) < 2:
            return
        days, steps = min(self.spans), np.diff(places.ticks) * places.tick
        span, step = (length_text(each, DAYS, 0) for each in (days, np.median(steps)))
        cause = f"The window of {span} is shorter than the dates' spacing of {step}"
        advice = "Mind that 'm' means minutes; write months in days, as in '365D'."
        if days < min(steps.min(), 1) / 4:
            raise ValueError(f"{cause}, so each date would be fitted alone. {advice}")
        if days < np.median(steps) * (1 - 1e-9):
            warn(f"{cause}, so most dates are fitted alone, or nearly so. {advice}")


def read_request(
    window: Any,
    h: Any,
    gamma: Any,
    c: Any,
    side: str,
    overlap: int = 0,
    along: Any = None,
    ridge: float | str = 0.0,
    working: bool = False,
) -> Request:
    """`overlap` is the number of later rows that share an error with each row.

    A `working` regression is one of instruments, a family or a quantile.
    """
    defaults = isinstance(gamma, _Default) and isinstance(c, _Default)
    if along is not None and (side == "past" or not defaults):
        raise ValueError(
            "gamma, c and side='past' are defined in time, and do not go with along=. Leave them "
            "out; the bandwidth is then chosen from the data, or given as window or h."
        )
    if window is not None:
        if h is not None or not defaults:
            raise ValueError("Give either window, in rows, or h, gamma and c, not both.")
        if isinstance(window, str) and window in _BY_MODEL:
            if along is not None:
                raise ValueError(f"window={window!r} is for calendar time; with along=, use h.")
            return Request(None, window, CV(), CV(), chosen_days=True)
        window = _for_each("window", window) if is_list_like(window) else read_window(window)
    if h is not None:
        if not defaults:
            raise ValueError("Give either h, or gamma and c, not both: h = c * T**gamma.")
        if is_list_like(h):
            h = _for_each("h", h)
        elif not (isinstance(h, str) and h in _BY_MODEL):
            advice = "a positive, finite number or 'mse', or 'each', or a list of numbers"
            require_between("The bandwidth h", h, 0, math.inf, advice)
            h = float(h)
    if working and defaults and window is None and h is None:
        h = "each"
    if (
        (overlap or along is not None)
        and defaults
        and side == "both"
        and window is None
        and h is None
    ):
        h = "mse"
    if isinstance(gamma, _Default) and (side == "past" or overlap or ridge):
        gamma = "cv"
    gamma = _selector("gamma", gamma, {"bootstrap": Bootstrap, "cv": CV}, require_gamma)
    c = _selector("c", c, {"cv": CV, "gradient": Gradient}, partial(require_positive, "c"))
    return Request(window, h, _allowing_for(overlap, gamma), _allowing_for(overlap, c))


def _allowing_for(overlap: int, selector: Any) -> Any:
    if not overlap or isinstance(selector, float):
        return selector
    if isinstance(selector, Bootstrap) or getattr(selector, "criterion", "cv") != "cv":
        raise ValueError(
            "The bootstrap selector, GCV and AIC take the errors as uncorrelated, which they are "
            'not with a horizon over 1. Use h="each", h="mse" or gamma="cv".'
        )
    return replace(selector, leave_out=max(selector.leave_out, overlap))


def _for_each(name: str, widths: Any) -> list[float] | dict[Any, float]:
    named = isinstance(widths, Mapping | pd.Series)
    values = list(dict(widths).values() if named else widths)
    for j, value in enumerate(values):
        if name == "window" and isinstance(value, SPANS):
            values[j] = read_window(value)
            continue
        if not (np.ndim(value) == 0 and value == math.inf):
            advice = "a positive number, or np.inf for a constant"
            require_between(f"Each entry of {name}", value, 0, math.inf, advice)
        values[j] = float(value)
    return dict(zip(dict(widths), values, strict=True)) if named else values


def read_window(window: Any) -> float:
    if isinstance(window, SPANS):
        return _read_span(window)
    require_between("window", window, 0, math.inf, "a positive, finite number of rows, such as 60")
    return float(window)


def _read_span(window: Any) -> Days:
    days = math.nan
    if isinstance(span := window, str):  # pandas would take a bare number for nanoseconds
        span = re.sub(r"(?<=\d)[dw]\b", lambda unit: unit[0].upper(), window)
        unit = re.search(r"\d\s*[^\d\s.e+-]", span)
        span = span if unit and not _MONTHS.search(span) else "NaT"
    with suppress(ValueError, OverflowError):
        days = pd.Timedelta(span) / pd.Timedelta(days=1)
    if not days > 0:
        raise ValueError(
            f"window must be a number of rows, or a positive span of time such as '90D', '2W' or "
            f"'30min', not {window!r}. Months and years differ in length: write '183D' or '365D'."
        )
    return Days(days)


def length_text(length: float, unit: str, decimals: int) -> str:
    """A window in words. One that counts rows or dates has so many `decimals`."""
    if unit in (ROWS, DATES):
        return f"{length:,.{decimals}f} {unit}"
    for smaller, parts in (("hours", 24), ("minutes", 60), ("seconds", 60)) * (unit == DAYS):
        if length < 2:
            length, unit = length * parts, smaller
    return f"{length:,.0f} {unit}" if 1e3 <= length < 1e9 else f"{length:.4g} {unit}"


def _selector(name: str, value: Any, kinds: dict[str, Any], check: Callable[[Any], None]) -> Any:
    if isinstance(value, str):
        require_choice(f"{name} selector", value, kinds)
        return kinds[value]()
    if isinstance(value, tuple(kinds.values())):
        for candidate in getattr(value, "candidates", None) or ():
            check(candidate)
        return value
    check(value)
    return float(value)


def require_gamma(gamma: Any) -> None:
    advice = "above -1 and at most 0, as the exponent in h = c * T**gamma"
    require_between("gamma", gamma, -1, math.nextafter(0, 1), advice)
