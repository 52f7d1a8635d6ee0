"""Build samples from the arguments of `fit` and `fit_many`."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, require_choice
from jaxtvp._inputs.checks import require_complete, require_identified
from jaxtvp._inputs.frames import as_frame, dimensions, has_names, line_up, numbers
from jaxtvp._inputs.limits import require_room
from jaxtvp._inputs.sample import Sample
from jaxtvp._inputs.timeline import read_timeline


def read_sample(
    y: Any, X: Any = None, *, data: Any = None, weights: Any = None, missing: str = "mask"
) -> Sample:
    """The one sample that a formula or `y` and `X` describe, fit to be estimated on."""
    if not isinstance(y, str) and (shape := dimensions(y, "y"))[1] != 1:
        raise ValueError(f"y must be one column, not of shape {shape}; fit_many takes several.")
    (sample,) = read_samples(y, X, data=data, weights=weights, missing=missing)
    require_identified(sample)
    return sample


def read_samples(Y: Any, X: Any, *, data: Any, weights: Any, missing: str) -> list[Sample]:
    """One sample for each response. They share their regressors, weights and labels."""
    require_choice("missing", missing, ("mask", "raise"))
    frames, index = line_up(_tables(Y, X, data, weights))
    recipe = None
    if isinstance(Y, str):
        from jaxtvp._inputs.formula import evaluate  # slow to import, and arrays do not need it

        timeline = read_timeline(frames["data"], index)
        frames = {role: frame.iloc[timeline.order] for role, frame in frames.items()}
        frames["y"], frames["X"], recipe = evaluate(Y, frames["data"], timeline)
    else:
        timeline = read_timeline(_take_date_column(frames), index)
        frames = {role: frame.iloc[timeline.order] for role, frame in frames.items()}
    responses, regressors = frames["y"], frames["X"]
    if not regressors.shape[1] or not responses.shape[1]:
        raise ValueError("There is nothing to fit: give at least one response and one regressor.")
    _require_room(len(regressors), regressors.shape[1], responses.shape[1])

    design = numbers(regressors, timeline.time)
    row_weights = _weights(frames.get("weights"), timeline.time)
    complete = ~np.isnan(design.sum(axis=1) + row_weights)
    named = recipe is not None or has_names(X)
    samples = [
        Sample(
            y,
            design,
            row_weights,
            complete,
            name,
            regressors.columns,
            timeline.index,
            timeline.dates,
            named,
            recipe,
        )
        for name, y in zip(responses.columns, numbers(responses, timeline.time).T, strict=True)
    ]
    if missing == "raise":
        for sample in samples:
            require_complete(sample)
    return samples


def _tables(Y: Any, X: Any, data: Any, weights: Any) -> dict[str, Any]:
    """The arguments that have rows, by role."""
    if isinstance(Y, str):
        if data is None or X is not None:
            raise ValueError("A formula takes its table as data=..., and no X.")
        if not has_names(data):
            raise ValueError(f"data must be a pandas or polars frame, not {type(data).__name__}.")
        tables = {"data": data}
    else:
        if X is None or data is not None:
            raise ValueError(
                "Give y with its regressors X, or a formula such as 'y ~ x' with data."
            )
        _require_room(*dimensions(X, "X"), dimensions(Y, "y")[1])
        tables = {"y": Y, "X": X}
    if isinstance(weights, str):
        if data is None or weights not in (frame := as_frame(data, "data")).columns:
            raise ValueError(f"Unknown column {weights!r} for weights; name a column of data.")
        weights = frame[weights] if isinstance(data, pd.DataFrame) else frame[weights].to_numpy()
    return tables if weights is None else {**tables, "weights": weights}


def _take_date_column(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Move a column of true dates out of y and X. If both have one, they must agree."""
    found = []
    for role in ("y", "X"):
        if dated := [n for n, dtype in frames[role].dtypes.items() if dtype.kind == "M"][:1]:
            found.append(frames[role][dated].reset_index(drop=True))
            frames[role] = frames[role].drop(columns=dated)
    if len(found) == 2 and len(rows := np.flatnonzero(found[0].iloc[:, 0] != found[1].iloc[:, 0])):
        one, other = (label_text(each.iloc[rows[0], 0]) for each in found)
        raise ValueError(
            f"The responses and X have different dates, first {one} beside {other}. Join them on "
            "their dates, or make the dates the index of each."
        )
    return found[0] if found else frames["y"].iloc[:, :0]


def _require_room(rows: int, p: int, responses: int) -> None:
    require_room(rows, p, (p + 2) * (responses + 1))


def _weights(frame: pd.DataFrame | None, time: pd.Index) -> np.ndarray:
    if frame is None:
        return np.ones(len(time))
    if frame.shape[1] != 1:
        raise ValueError(f"weights must be one column, not of shape {frame.shape}.")
    weights = numbers(frame, time)[:, 0]
    if (weights < 0).any():
        row = int((weights < 0).argmax())
        raise ValueError(
            f"weights must not be negative, but row {label_text(time[row])} has {weights[row]:g}."
        )
    return weights
