"""Wording shared by errors, warnings and summaries."""

import inspect
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_MOST_LISTED = 3


def warn(message: str) -> None:
    """Warn at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def label_text(label: Any) -> str:
    """A row's label; a date comes without a time of midnight."""
    return str(label).removesuffix(" 00:00:00")


def listing(texts: Iterable[str]) -> str:
    """The first few, and the number of the rest."""
    items = list(texts)
    rest = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def runs_text(flags: np.ndarray, time: "pd.Index") -> str:
    """The runs of flagged rows, as in "3 to 9, 12"."""
    time = as_spoken(time)
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    runs = [
        " to ".join(dict.fromkeys(label_text(time[row]) for row in (start, stop - 1)))
        for start, stop in edges[:_MOST_LISTED]
    ]
    return listing(runs + [""] * (len(edges) - len(runs)))


def as_spoken(time: "pd.Index") -> "pd.Index":
    """The labels, with dates that are a quarter apart as quarters."""
    if time.dtype.kind != "M" or len(time) < 3 or (time[1] - time[0]).days < 80:
        return time
    quarters = time.tz_localize(None).to_period("Q")
    return quarters if quarters.is_unique and np.median(np.diff(quarters.asi8)) == 1 else time
