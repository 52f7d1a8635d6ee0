"""The regressors of rows to forecast."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.frames import as_frame, has_index, has_names, named_columns, numbers
from jaxtvp._inputs.sample import Sample
from jaxtvp._inputs.turns import ONE_THREAD

if TYPE_CHECKING:
    from jaxtvp._inputs.recipe import Recipe


def read_new_rows(sample: Sample, new: Any) -> tuple[np.ndarray, pd.Index]:
    """The (n, p) regressors in `new`, and its labels. Named columns are matched by name."""
    with ONE_THREAD:
        return _new_rows(sample, new)


def _new_rows(sample: Sample, new: Any) -> tuple[np.ndarray, pd.Index]:
    recipe = sample.recipe
    wanted = sample.names if recipe is None else recipe.history.columns
    if isinstance(new, pd.Series) and sample.named and wanted.isin(new.index).any():
        new = pd.DataFrame([new.to_dict()], [new.name or 0])  # one row of a frame
    elif not has_names(new):
        new = _from_array(sample, new)
    frame = as_frame(new, "X_new")
    index = frame.index
    if recipe is not None and has_names(new):
        frame = _by_recipe(recipe, sample.index, frame, has_index(new))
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


def _by_recipe(
    recipe: "Recipe", labels: pd.Index, frame: pd.DataFrame, labelled: bool
) -> pd.DataFrame:
    """Build the regressors in the order of time, and return them in the caller's."""
    history, clock = recipe.history, recipe.clock
    columns = named_columns(frame, None)
    needs_dates = "date" in history.columns and "date" not in columns
    timed = len(frame) > 0 and recipe.looks_back
    axis = clock.read(frame, frame.index if labelled else None) if timed or needs_dates else None
    if axis is not None:
        columns = named_columns(frame, axis.dates)
    new = pd.DataFrame({name: columns[name] for name in history if name in columns}, frame.index)
    order, rows_before = np.arange(len(frame)), None
    if timed and axis is not None:
        rows_before, order = clock.rows_before(axis), axis.values.argsort()
    if timed and labelled and rows_before is None:
        order, rows_before = _among_sample(history, labels, new) or (order, None)
    rows_before = len(history) if rows_before is None else rows_before
    return recipe.regressors(new.iloc[order], rows_before).iloc[order.argsort()]


def _among_sample(
    history: pd.DataFrame, labels: pd.Index, new: pd.DataFrame
) -> tuple[np.ndarray, int] | None:
    """The order and the place of undated rows that repeat the sample's labels and values."""
    if not labels.is_unique or labels.nlevels != new.index.nlevels:
        return None
    places = labels.get_indexer(new.index)
    own = places >= 0
    fresh = len(new) < len(history) and new.index.equals(pd.RangeIndex(len(new)))
    if fresh or not own.any():  # a table made for the forecast counts from 0 again
        return None
    old, again = history.iloc[places[own]][new.columns], new[own]
    if (_cells(old) != _cells(again)).any():
        return None
    return np.where(own, places, len(history)).argsort(kind="stable"), int(places[own].min())


def _cells(frame: pd.DataFrame) -> np.ndarray:
    return frame.astype(object).where(frame.notna(), None).to_numpy()
