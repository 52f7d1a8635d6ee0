"""Convert what users pass to pandas, line tables up by label, and get numbers out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import label_text


def is_polars(value: Any) -> bool:
    return type(value).__module__.startswith("polars.")


def has_names(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pd.Series | Mapping) or is_polars(value)


def has_index(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pd.Series)


def dimensions(value: Any, role: str) -> tuple[int, int]:
    """Rows and columns, without copying an array."""
    shape: tuple[int, ...] = value.shape if hasattr(value, "shape") else as_frame(value, role).shape
    padded = (*shape, 1, 1)
    return padded[0], padded[1]


def as_frame(value: Any, role: str) -> pd.DataFrame:
    """A table of anything with one or two dimensions. Unnamed columns are named for `role`."""
    if isinstance(value, pd.DataFrame):
        flat = value.columns.nlevels == 1
        frame = value if flat else value.set_axis(value.columns.map(str), axis=1)
    elif isinstance(value, pd.Series):
        frame = value.to_frame(role if value.name is None else value.name)
    elif is_polars(value):
        value = value.collect() if hasattr(value, "collect") else value
        columns = value.get_columns() if hasattr(value, "get_columns") else [value]
        frame = pd.DataFrame(
            {c.name or role: c.to_list() if c.dtype.is_nested() else c.to_numpy() for c in columns}
        )
    elif isinstance(value, Mapping):
        frame = pd.DataFrame(dict(value))
    else:
        array = np.ma.filled(value * 1.0, np.nan) if np.ma.isMA(value) else np.asarray(value)
        if array.ndim not in (1, 2):
            raise ValueError(
                f"{role} must have one or two dimensions, rows first, not shape {array.shape}."
            )
        names = [role] if array.ndim == 1 else [f"{role.lower()}{j}" for j in range(array.shape[1])]
        frame = pd.DataFrame(array.reshape(len(array), len(names)), columns=names, copy=False)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{role} has several columns named {repeated!r}; rename or drop them.")
    return frame


def line_up(tables: dict[str, Any]) -> tuple[dict[str, pd.DataFrame], pd.Index | None]:
    """Frames on the same rows: by label where there are labels, and else by position."""
    frames = {role: as_frame(value, role) for role, value in tables.items()}
    labelled = [role for role, value in tables.items() if has_index(value)]
    lead = (labelled or list(tables))[0]
    index = frames[lead].index
    for role, frame in frames.items():
        if role in labelled and not frame.index.equals(index):
            _require_same_labels(lead, index, role, frame.index)
            if len(labelled) < len(tables):
                raise ValueError(
                    f"{lead} and {role} have their index in different orders, so an unlabelled "
                    "array cannot be matched to them; give it an index too."
                )
            frames[role] = frame.reindex(index)
        elif len(frame) != len(index):
            raise ValueError(
                f"{lead} has {len(index)} rows but {role} has shape {frame.shape}; "
                "they need the same length, with one row for each date."
            )
    return frames, index if labelled else None


def _require_same_labels(role: str, index: pd.Index, other_role: str, other: pd.Index) -> None:
    if not (index.is_unique and other.is_unique):
        cause = "duplicate labels, and the two differ"
    elif len(odd := index[~index.isin(other)]) or len(odd := other[~other.isin(index)]):
        cause = f"label {label_text(odd[0])} in only one of them"
    else:
        return
    raise ValueError(
        f"{role} and {other_role} cannot be aligned by index: there is {cause}. Give them the "
        "same index, as with y, X = y.align(X, join='inner', axis=0)."
    )


def numbers(frame: pd.DataFrame, time: pd.Index) -> np.ndarray:
    """A float64 copy. Text and infinity are errors that name the column and the row's `time`."""
    if all(dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        values = frame.to_numpy(float, copy=True, na_value=np.nan)
    else:
        values = np.column_stack([_column_numbers(column, time) for _, column in frame.items()])
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise ValueError(
            f"Column {frame.columns[column]!r} is infinite at row {label_text(time[row])}; "
            "correct it, or set it to NaN to leave the row out."
        )
    return values


def _column_numbers(column: pd.Series, time: pd.Index) -> np.ndarray:
    if column.dtype.kind in "cmM" or isinstance(column.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"Column {column.name!r} holds {column.dtype} values, not real numbers. Put dates in "
            "the index, and use a formula for categories."
        )
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(np.isnan(values) & column.notna().to_numpy()):
        if str(column.iloc[row]).lower() != "nan":
            raise ValueError(
                f"Column {column.name!r} holds text, {str(column.iloc[row])!r}, at row "
                f"{label_text(time[row])}. Convert it to numbers, or use a formula for categories."
            )
    return values
