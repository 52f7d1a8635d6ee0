"""The steps between times, and the calendar that they fit."""

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, warn

PERIOD_DAYS = {"Y": 365.25, "Q": 91.31, "M": 30.44, "W": 7}
_GAP_STEPS = 3.5  # a gap is this many usual steps, and longer than any run of holidays
_HOLIDAYS = pd.Timedelta(days=12)


def period_of(dates: pd.DatetimeIndex) -> str | None:
    """The period that has one of the dates each, but for a few. Every tenth day is not weekly."""
    local = dates.tz_localize(None).normalize().sort_values()
    for period, length in PERIOD_DAYS.items():
        steps = np.diff(local.to_period(period).asi8)
        if len(steps) and (steps == 1).mean() > 0.5 and (steps == 0).mean() < 0.05:
            days = (local[1:] - local[:-1]).days.to_numpy()[steps == 1]
            if abs(days.mean() - length) <= days.std() + length / 200 + 3 / len(days):
                return period
    return None


def is_counter(numbers: pd.Series) -> bool:
    """Whether they all differ and, once sorted, mostly by the same step."""
    steps = np.diff(np.sort(numbers.to_numpy(float)))
    even = len(steps) > 3 and np.isclose(steps, np.median(steps), rtol=0.02, atol=0).mean() > 0.5
    return bool(even and (steps > 0).all())


def steps_of(times: pd.Index) -> np.ndarray:
    """Between sorted times, in their own unit. Days without weekends count as trading days."""
    if isinstance(times, pd.DatetimeIndex) and times.normalize().is_unique:
        days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
        trading = np.is_busday(days).all() and (np.diff(days).astype(int) == 1).any()
        return np.busday_count(days[:-1], days[1:]) if trading else np.diff(days).astype(int)
    return np.diff(getattr(times, "asi8", times))


def warn_of_gaps(dates: pd.Index | None) -> None:
    if not isinstance(dates, pd.DatetimeIndex):
        return
    steps = dates[1:] - dates[:-1]
    if len(steps) and (gaps := (steps > max(steps.median() * _GAP_STEPS, _HOLIDAYS)).sum()):
        longest = steps.argmax()
        warn(
            f"The dates have a gap from {label_text(dates[longest])} to "
            f"{label_text(dates[longest + 1])}"
            + (f", the longest of {gaps}" if gaps > 1 else "")
            + ". Rows are taken as evenly spaced; add rows of NaN to keep the two sides apart, "
            "or weigh them by calendar distance, with a window such as window='90D'."
        )
