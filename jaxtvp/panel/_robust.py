"""Limit a panel's outliers, judged beside the other rows of their own and nearby dates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._fitting import Settings, limited
from jaxtvp._inputs import Panel, Sample

_TRACE = 1e-60  # of its weight, which a row keeps so that it still has effects and a residual
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def limited_panel(panel: Panel, settings: Settings, effects: str | None) -> Sample:
    """The rows with their outliers pulled in or left out. Medians stand in for the effects."""
    sample, places = panel.rows, panel.rows.places
    assert places is not None
    columns = pd.DataFrame(np.column_stack([sample.y, sample.X]))
    columns[~sample.usable] = np.nan
    for kind, groups in (("unit", panel.units), ("date", places.at)):
        if effects in (kind, "both"):
            columns -= columns.groupby(groups).transform("median")
    # The rows of a date go in an order that is arbitrary, and yet not that of the table.
    order = np.argsort(sample.y.view(np.uint64) * _SCRAMBLE, kind="stable")
    y, X = columns.to_numpy()[order, 0], columns.to_numpy()[order, 1:]
    X = np.column_stack([np.ones(len(X)), X]) if effects else X
    parts: dict[str, Any] = {"weights": sample.weights[order], "complete": sample.complete[order]}
    shuffled = replace(sample, y=y, X=X, **parts, places=places._replace(at=places.at[order]))
    done, back = limited(shuffled, settings), order.argsort()
    weights = np.maximum(done.weights[back], _TRACE * sample.weights)
    return replace(sample, y=sample.y + np.nan_to_num(done.y - y)[back], weights=weights)


def limits_note(given: Sample, fitted: Sample) -> str:
    light = int((fitted.weights < given.weights / 2).sum())
    return (
        "The fit is robust: it limits the influence of outliers in y and in x. Rows that lost over "
        f"half of their weight: {light:,}."
    )
