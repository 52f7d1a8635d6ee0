"""Read a table of series that are modelled together."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs.align import line_up
from jaxtvp._inputs.assemble import take_time
from jaxtvp._inputs.frames import numbers
from jaxtvp._inputs.timeline import Timeline, read_timeline, warn_of_gaps
from jaxtvp._inputs.turns import ONE_THREAD


class Variables(NamedTuple):
    """Our own copy, oldest row first."""

    values: np.ndarray  # (T, k)
    names: pd.Index
    exog: np.ndarray  # (T, q)
    exog_names: pd.Index
    timeline: Timeline


def read_variables(Y: Any, exog: Any, date: Any) -> Variables:
    """No column of Y that gives the time is a series, though it be a plain year."""
    with ONE_THREAD:
        tables, index = line_up({"Y": Y} if exog is None else {"Y": Y, "exog": exog})
        frames = {"y": tables.get("exog", tables["Y"][[]]), "X": tables["Y"]}
        timeline = read_timeline(take_time(frames, date), index, date)
    if timeline.dates is not None:
        warn_of_gaps(timeline.dates)
    used = (
        []
        if timeline.axis is None
        else [field.name for field in timeline.axis.fields if field.level is None]
    )
    series, others = frames["X"].drop(columns=used, errors="ignore"), frames["y"]
    if not series.shape[1]:
        raise ValueError("Y has no series: give a table with a column for each.")
    values, more = (numbers(each.iloc[timeline.order], timeline.time) for each in (series, others))
    return Variables(values, series.columns, more, others.columns, timeline)
