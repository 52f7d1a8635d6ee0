"""Settings of the bandwidth selectors, for where a plain string is not enough."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax.sharding import Mesh
from pandas.api.types import is_list_like

from jaxtvp._base import (
    require_between,
    require_choice,
    require_count,
    require_level,
    require_positive,
)
from jaxtvp._engine import check_draws
from jaxtvp.core._selection.criteria import check_criterion

CV_GAMMAS = tuple(hundredths / 100 for hundredths in range(-50, -19))
_MOST_DRAWN, _MOST_SCORED = 100, 100_000  # candidates; the bootstrap's table has their square
CV_SCALES = tuple(twentieths / 20 for twentieths in range(10, 31))
_SPANS = str, timedelta, np.timedelta64, pd.offsets.BaseOffset


class _DefaultDraws(int):
    """The default number of draws, which can be told from the same number passed on purpose."""


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """Choose `gamma` by the paper's Algorithm 1: the largest whose bands keep their coverage.

    Attributes:
        candidates: The values of `gamma` to try.
        n_boot: The number of draws. One that you give is used exactly. Otherwise draws go on while
            the choice is within their noise, up to 12,800 on a short sample, and a long sample may
            need fewer than 200.
        level: The level of the bands whose coverage is counted.
        tolerance: A candidate passes if all its coverage rates are at least `1 - tolerance`.
        multiplier: The distribution of the factors on the residuals, which is "normal",
            "rademacher" or "mammen".
        mesh: A `jax.sharding.Mesh` whose devices share the draws.

    >>> tvp.Bootstrap(n_boot=2000).candidates
    (-0.5, -0.4, -0.33, -0.2)
    """

    candidates: Sequence[float] = (-0.5, -0.4, -0.33, -0.2)
    n_boot: int = _DefaultDraws(200)
    level: float = 0.95
    tolerance: float = 0.1
    multiplier: str = "normal"
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "candidates", _ascending(self.candidates, _MOST_DRAWN))
        require_level(self.level)
        require_between("tolerance", self.tolerance, 0, 1, "between 0 and 1, such as 0.1")
        check_draws(self.n_boot, self.multiplier, self.mesh)

    @property
    def _adaptive(self) -> bool:
        return isinstance(self.n_boot, _DefaultDraws)


@dataclass(frozen=True, kw_only=True)
class CV:
    """Choose `gamma` or `c` by cross-validation, or by a criterion that approximates it.

    Attributes:
        candidates: The values to try. By default they are the paper's grid.
        leave_out: Cross-validation also omits so many rows on each side of the row that it
            predicts, which helps when errors are autocorrelated.
        criterion: "cv", "gcv" (generalised cross-validation) or "aic" (Akaike's, corrected).

    >>> tvp.CV(candidates=[2, 1], leave_out=1).candidates
    (1.0, 2.0)
    """

    candidates: Sequence[float] | None = None
    leave_out: int = 0
    criterion: str = "cv"

    def __post_init__(self) -> None:
        if self.candidates is not None:
            object.__setattr__(self, "candidates", _ascending(self.candidates, _MOST_SCORED))
        check_criterion(self.criterion, self.leave_out)


@dataclass(frozen=True, kw_only=True)
class Gradient:
    """Choose `c` by gradient descent on cross-validation.

    Attributes:
        bounds: The least and the greatest `c` to consider.
        leave_out: The further rows to omit on each side of the row that is predicted.

    >>> tvp.Gradient(bounds=(0.25, 4)).bounds
    (0.25, 4)
    """

    bounds: tuple[float, float] = (0.5, 1.5)
    leave_out: int = 0

    def __post_init__(self) -> None:
        if np.shape(self.bounds) != (2,):
            raise ValueError(f"bounds must be (lower, upper), not {self.bounds!r}.")
        require_positive("The lower bound", self.bounds[0])
        require_between("The upper bound", self.bounds[1], self.bounds[0], math.inf, "the larger")
        require_count("leave_out", self.leave_out, 0)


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

    @property
    def calendar(self) -> bool:
        """Whether a window is in calendar time."""
        windows = list(self.window.values()) if isinstance(self.window, dict) else self.window
        return any(
            isinstance(each, Days) for each in (windows if is_list_like(windows) else [windows])
        )


def read_request(
    window: Any, h: Any, gamma: Any, c: Any, side: str, overlap: int = 0, along: Any = None
) -> Request:
    """`overlap` is the number of later rows that share an error with each row."""
    defaults = isinstance(gamma, _Default) and isinstance(c, _Default)
    if along is not None and (side == "past" or not defaults):
        raise ValueError(
            "gamma, c and side='past' are defined in time, and do not go with along=. Leave them "
            "out; the bandwidth is then chosen from the data, or given as window or h."
        )
    if window is not None:
        if h is not None or not defaults:
            raise ValueError("Give either window, in rows, or h, gamma and c, not both.")
        window = _for_each("window", window) if is_list_like(window) else read_window(window)
    if h is not None:
        if not defaults:
            raise ValueError("Give either h, or gamma and c, not both: h = c * T**gamma.")
        if is_list_like(h):
            h = _for_each("h", h)
        elif not (isinstance(h, str) and h in ("each", "mse")):
            advice = "a positive, finite number or 'mse', or 'each', or a list of numbers"
            require_between("The bandwidth h", h, 0, math.inf, advice)
            h = float(h)
    if (
        (overlap or along is not None)
        and defaults
        and side == "both"
        and window is None
        and h is None
    ):
        h = "mse"
    if isinstance(gamma, _Default) and (side == "past" or overlap):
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
        if name == "window" and isinstance(value, _SPANS):
            values[j] = read_window(value)
            continue
        if not (np.ndim(value) == 0 and value == math.inf):
            advice = "a positive number, or np.inf for a constant"
            require_between(f"Each entry of {name}", value, 0, math.inf, advice)
        values[j] = float(value)
    return dict(zip(dict(widths), values, strict=True)) if named else values


def read_window(window: Any) -> float:
    if isinstance(window, _SPANS):
        return _read_span(window)
    require_between("window", window, 0, math.inf, "a positive, finite number of rows, such as 60")
    return float(window)


def _read_span(window: Any) -> Days:
    days = math.nan
    if isinstance(span := window, str):  # pandas would take a bare number for nanoseconds
        span = re.sub(r"(?<=\d)[dw]\b", lambda unit: unit[0].upper(), window)
        span = span if re.search(r"\d\s*[^\d\s.e+-]", span) else "NaT"
    with suppress(ValueError, OverflowError):
        days = pd.Timedelta(span) / pd.Timedelta(days=1)
    if not days > 0:
        raise ValueError(
            f"window must be a number of rows, or a positive span of time such as '90D', '2W' or "
            f"'30min', not {window!r}. Months and years differ in length: write '183D' or '365D'."
        )
    return Days(days)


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


def _ascending(candidates: Any, most: int) -> tuple[float, ...]:
    values = np.asarray(candidates)
    if values.ndim != 1 or not len(values) or values.dtype.kind not in "iuf":
        raise ValueError(f"candidates must list one or more numbers, not {candidates!r}.")
    require_count("The number of candidates", len(values), 1, most)
    return tuple(np.unique(values.astype(float)).tolist())
