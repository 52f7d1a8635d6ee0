"""The regressors of rows to forecast."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.frames import as_frame, has_index, has_names, named_columns, numbers, one_column
from jaxtvp._inputs.sample import Sample


def read_new_rows(sample: Sample, new: Any, params: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    """The (n, p) regressors in `new`, and its labels. Named columns are matched by name.

    `params`, (p,) or (n, p), give the forecasts that stand in for an absent lagged response.
    """
    recipe = sample.recipe
    wanted = sample.names if recipe is None else recipe.history.columns
    if isinstance(new, pd.Series) and sample.named and wanted.isin(new.index).any():
        new = pd.DataFrame([new.to_dict()], [new.name or 0])  # one row of a frame
    elif not has_names(new):
        new = _from_array(sample, new)
    frame = as_frame(new, "X_new")
    index = frame.index
    if np.ndim(params) > 1 and len(params) != len(index):
        raise ValueError(
            f"along has {len(params)} values, and X_new {len(index)} rows; match them."
        )
    if recipe is not None and has_names(new):
        frame = _by_recipe(sample, frame, has_index(new), params)
    elif sample.named and has_names(new):
        if absent := [name for name in sample.names if name not in frame.columns]:
            raise ValueError(f"X_new has no column {absent[0]!r}; it needs {list(sample.names)}.")
        frame = frame[sample.names]
    if frame.shape[1] != len(sample.names):
        variables = "" if recipe is None else f", or the variables {list(wanted)}"
        raise ValueError(
            f"X_new needs the {len(sample.names)} columns {list(sample.names)}{variables}, "
            f"not {frame.shape[1]}."
        )
    return numbers(frame, index), index


def read_new_values(name: Any, new: Any, along: Any) -> np.ndarray:
    """The new rows' values of the variable `name`: from `along`, or else from their column."""
    if along is None and isinstance(new, pd.Series) and name in new.index:
        along = [new[name]]  # one row of a frame
    elif along is None or isinstance(along, str):
        columns = named_columns(as_frame(new, "X_new"), None) if has_names(new) else {}
        if (along := columns.get(along or str(name))) is None:
            raise ValueError(
                f"The coefficients vary along {name!r}, so the new rows need its values. Put that "
                "column in X_new, or pass them as along=."
            )
    elif has_index(along) and has_index(new) and not along.index.equals(new.index):
        raise ValueError("along and X_new have different labels; put them on one index.")
    frame = as_frame(np.atleast_1d(along) if np.ndim(along) == 0 else along, "along")
    return one_column(frame, frame.index, "along")


def _from_array(sample: Sample, new: Any) -> Any:
    """An array as rows of regressors or, after a formula, as its variables by name."""
    p = len(sample.names)
    variables = [] if sample.recipe is None else list(sample.recipe.history.columns)
    if flat := np.ndim(new) < 2:
        new = np.reshape(new, (-1, 1) if (len(variables) or p) == 1 else (1, -1))
    if not variables:
        return new
    frame = as_frame(new, "X_new")
    width = frame.shape[1]
    ones = sample.names[0] != "Intercept" or bool((frame.iloc[:, 0] == 1).all())
    if width == len(variables) and (width != p or not ones or (flat and width == 1)):
        return {name: frame.iloc[:, j].to_numpy() for j, name in enumerate(variables)}
    if flat and width == p and not ones:
        raise ValueError(
            f"X_new must be one row of the variables {variables}, or of the columns "
            f"{list(sample.names)} with 1 for the intercept. Give several rows as a table."
        )
    return new


def _by_recipe(sample: Sample, frame: pd.DataFrame, labelled: bool, params: np.ndarray) -> Any:
    """Build the regressors in the order of time, and return them in the caller's."""
    from jaxtvp._inputs.formula.multistep import iterated_regressors  # slow to import
    from jaxtvp._inputs.formula.recipe import appended

    recipe = sample.recipe
    assert recipe is not None
    history, clock = recipe.history, recipe.clock
    columns = named_columns(frame, None)
    needs_dates = "date" in history.columns and "date" not in columns
    timed = len(frame) > 0 and recipe.looks_back
    axis = clock.read(frame, frame.index if labelled else None) if timed or needs_dates else None
    if axis is not None:
        columns = named_columns(frame, axis.dates)
    new = pd.DataFrame({k: columns[k] for k in recipe.columns if k in columns}, frame.index)
    recipe.require_columns(new)
    ranks = clock.ranks(axis) if timed and axis is not None else None
    if ranks is None:
        order = axis.values.argsort().argsort() if timed and axis else np.arange(len(new))
        places = _places(sample, frame, labelled) if timed else np.full(len(new), -1)
        own = _repeats_sample(history, places, new)
        ranks = np.arange(len(history)), np.where(own, places, len(history) + order)
    # The sample fills in its own rows between the new ones.
    old, fresh = ranks
    before = old < fresh.min(initial=len(old) + len(new))
    between = ~before & (old < fresh.max(initial=0)) & ~np.isin(old, fresh)
    new = appended(recipe.table[between], new) if between.any() else new
    order = np.append(old[between], fresh).argsort()
    params = np.broadcast_to(params, (len(fresh), len(sample.names)))
    params = np.concatenate([params[:1].repeat(between.sum(), 0), params])[order]
    regressors = iterated_regressors(recipe, new.iloc[order], int(before.sum()), params)
    return regressors.iloc[order.argsort()[between.sum() :]]


def _places(sample: Sample, frame: pd.DataFrame, labelled: bool) -> np.ndarray:
    """The sample's row with each new row's label, or else with its response; -1 for none."""
    labels, own, nowhere = frame.index, sample.index, np.full(len(frame), -1)
    # A table made for the forecast counts from 0 again, which says nothing.
    if not labelled or (len(labels) < len(own) and labels.equals(pd.RangeIndex(len(labels)))):
        if sample.response not in frame.columns:
            return nowhere
        labels, own = pd.Index(frame[sample.response]), pd.Index(sample.y)
        if not labels.isin(own).all() or own[-1] not in labels:  # other matches may be chance
            return nowhere
    if labels.nlevels != own.nlevels:
        return nowhere
    single = np.flatnonzero(~own.duplicated(keep=False) & own.to_flat_index().notna())
    return np.append(single, -1)[own[single].get_indexer(labels)]


def _repeats_sample(history: pd.DataFrame, places: np.ndarray, new: pd.DataFrame) -> np.ndarray:
    """The undated rows with a place, if they all have the sample's values there."""
    own, names = places >= 0, [name for name in history if name in new]
    cells = (
        rows.astype(object).where(rows.notna(), None).to_numpy()
        for rows in (history.iloc[places[own]][names], new.loc[own, names])
    )
    return own & np.array_equal(*cells)
