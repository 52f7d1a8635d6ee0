"""Convert what users pass to pandas, and get numbers out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jax import Array, core

from jaxtvp._base import label_text

Frames = dict[str, pd.DataFrame]  # the arguments that have rows, by role


def _is_foreign(value: Any) -> bool:
    """Whether it is a frame or a named column of polars, or a table of Arrow."""
    library = type(value).__module__.split(".")[0]
    return library == "polars" or (library == "pyarrow" and hasattr(value, "column_names"))


def has_names(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pd.Series | Mapping) or _is_foreign(value)


def has_index(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pd.Series)


def as_list(value: Any) -> list[Any]:
    """An argument that may be one thing, several, or None."""
    if pd.api.types.is_list_like(value):
        return list(value)
    return [] if value is None else [value]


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
    elif _is_foreign(value):
        frame = _from_foreign(value, role)
    elif isinstance(value, Mapping):
        columns = {k: _array(v, k)[()] if isinstance(v, Array) else v for k, v in value.items()}
        one_row = not any(map(pd.api.types.is_list_like, columns.values()))
        frame = pd.DataFrame([columns] if one_row else columns)
    else:
        if (array := _array(value, role)).ndim not in (1, 2):
            raise ValueError(
                f"{role} must have one or two dimensions, rows first, not shape {array.shape}."
            )
        names = [role] if array.ndim == 1 else [f"{role.lower()}{j}" for j in range(array.shape[1])]
        frame = pd.DataFrame(array.reshape(len(array), len(names)), columns=names, copy=False)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{role} has several columns named {repeated!r}; rename or drop them.")
    short = [name for name, dtype in frame.dtypes.items() if dtype.type.__module__ == "ml_dtypes"]
    return frame.astype(dict.fromkeys(short, np.float32)) if short else frame  # as from bfloat16


def _array(value: Any, role: str) -> np.ndarray:
    if isinstance(value, core.Tracer):
        raise ValueError(f"{role} is traced by JAX, and has no values yet; use jaxtvp.core on it.")
    return np.ma.filled(value * 1.0, np.nan) if np.ma.isMA(value) else np.asarray(value)


def _from_foreign(value: Any, role: str) -> pd.DataFrame:
    """With time zones, nulls and the order of categories. polars must do without pyarrow."""
    if hasattr(value, "column_names"):
        return value.to_pandas(ignore_metadata=True, date_as_object=False)
    import narwhals.stable.v2 as nw  # slow to import

    table, columns = nw.from_native(value, allow_series=True), {}
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    for column in [table] if isinstance(table, nw.Series) else table.iter_columns():
        values = column.to_list() if column.dtype.is_nested() else column.to_numpy()
        if isinstance(column.dtype, nw.Enum):
            values = pd.Categorical(values, column.dtype.categories)
        elif zone := getattr(column.dtype, "time_zone", None):
            values = pd.to_datetime(values, utc=True).tz_convert(zone)
        columns[column.name or role] = values
    return pd.DataFrame(columns)


def named_columns(frame: pd.DataFrame, dates: pd.DatetimeIndex | None) -> dict[str, Any]:
    """What a formula can name: columns, then index levels, then the rows' dates as "date"."""
    columns = {str(name): column.array for name, column in frame.items()}
    for name, column in columns.items():
        if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):  # a dictionary
            columns[name] = column.__arrow_array__().to_pandas().array
    for level, name in enumerate(frame.index.names):
        if name is not None:
            columns.setdefault(str(name), frame.index.get_level_values(level).array)
    if dates is not None:
        columns.setdefault("date", dates.array)
    return columns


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


def column_named(table: Any, name: str, role: str) -> Any:
    """A column or an index level of a table, which has labels only if the table has."""
    frame = as_frame(table, "data") if has_names(table) else pd.DataFrame()
    if name not in (columns := named_columns(frame, None)):
        raise ValueError(f"Unknown column {name!r} for {role}; name a column of data.")
    return (
        pd.Series(columns[name], frame.index, name=name)
        if has_index(table)
        else {name: columns[name]}
    )


def one_column(frame: pd.DataFrame, time: pd.Index, role: str) -> np.ndarray:
    if frame.shape[1] != 1:
        raise ValueError(f"{role} must be one column, not of shape {frame.shape}.")
    return numbers(frame, time)[:, 0]


def weights_of(frames: Frames, time: pd.Index, rows: Any = slice(None)) -> np.ndarray:
    if "weights" not in frames:
        return np.ones(len(time))
    weights = one_column(frames["weights"].iloc[rows], time, "weights")
    if (weights < 0).any():
        row = int((weights < 0).argmax())
        raise ValueError(
            f"weights must not be negative, but row {label_text(time[row])} has {weights[row]:g}."
        )
    return weights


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
