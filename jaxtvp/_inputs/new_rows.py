"""The regressors of rows to forecast."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.frames import as_frame, has_index, has_names, named_columns, numbers
from jaxtvp._inputs.sample import Sample
from jaxtvp._inputs.threads import thread_safe

if TYPE_CHECKING:
    from jaxtvp._inputs.formula.recipe import Recipe


@thread_safe
def read_new_rows(sample: Sample, new: Any, params: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    """The (n, p) regressors in `new`, and its labels. Named columns are matched by name.

    `params` give the forecasts that stand in for a lagged response, where that is absent.
    """
    recipe = sample.recipe
    wanted = sample.names if recipe is None else recipe.history.columns
    if isinstance(new, pd.Series) and sample.named and wanted.isin(new.index).any():
        new = pd.DataFrame([new.to_dict()], [new.name or 0])  # one row of a frame
    elif not has_names(new):
        new = _from_array(sample, new)
    frame = as_frame(new, "X_new")
    index = frame.index
    if recipe is not None and has_names(new):
        frame = _by_recipe(recipe, sample, frame, has_index(new), params)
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
    recipe: "Recipe", sample: Sample, frame: pd.DataFrame, labelled: bool, params: np.ndarray
) -> pd.DataFrame:
    """Build the regressors in the order of time, and return them in the caller's."""
    from jaxtvp._inputs.formula.multistep import iterated_regressors  # slow to import

    history, clock = recipe.history, recipe.clock
    columns = named_columns(frame, None)
    needs_dates = "date" in history.columns and "date" not in columns
    timed = len(frame) > 0 and recipe.looks_back
    axis = clock.read(frame, frame.index if labelled else None) if timed or needs_dates else None
    if axis is not None:
        columns = named_columns(frame, axis.dates)
    new = pd.DataFrame(
        {name: columns[name] for name in recipe.columns if name in columns}, frame.index
    )
    order, rows_before = np.arange(len(frame)), None
    if timed and axis is not None:
        rows_before, order = clock.rows_before(axis), axis.values.argsort()
    if timed and rows_before is None:
        places = _places(sample, frame, labelled)
        order, rows_before = _among_sample(
            history, places, new[[name for name in history if name in new]]
        ) or (order, None)
    rows_before = len(history) if rows_before is None else rows_before
    return iterated_regressors(recipe, new.iloc[order], rows_before, params).iloc[order.argsort()]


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


def _among_sample(
    history: pd.DataFrame, places: np.ndarray, new: pd.DataFrame
) -> tuple[np.ndarray, int] | None:
    """The order and the start of undated rows, if those with a place repeat the sample's values."""
    own = places >= 0
    if not own.any() or (_cells(history.iloc[places[own]][new.columns]) != _cells(new[own])).any():
        return None
    return np.where(own, places, len(history)).argsort(kind="stable"), int(places[own].min())


def _cells(frame: pd.DataFrame) -> np.ndarray:
    return frame.astype(object).where(frame.notna(), None).to_numpy()
