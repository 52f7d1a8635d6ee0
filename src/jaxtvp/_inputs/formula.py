"""Evaluate formulas, on the sample and on new rows."""

import re
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from jaxtvp._inputs.checks import MOST_COEFFICIENTS


def _skipping_nan(transform: Callable[..., Any]) -> Callable[..., Any]:
    """A transform that learns from the observed values, so that one NaN does not spoil them all."""

    @stateful_transform
    def skipping(data: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        if not _state:
            transform(pd.Series(data).dropna(), *args, _state=_state, **options)
        return transform(data, *args, _state=_state, **options)

    return skipping


_CONTEXT = {name: _skipping_nan(TRANSFORMS[name]) for name in ("center", "scale", "standardize")}


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to build the regressors of new rows. Lags reach back into `history`."""

    spec: formulaic.ModelSpec
    history: pd.DataFrame

    def regressors(self, new: pd.DataFrame, rows_before: int) -> pd.DataFrame:
        """The regressors of `new`, taken to follow the first `rows_before` rows of the sample."""
        for name in self.history.columns.difference(new.columns, sort=False):
            lagged = rf"lag\([^()]*{re.escape(str(name))}"
            if not any(re.search(lagged, column) for column in self.spec.column_names):
                raise ValueError(f"X_new has no column {name!r}, which the formula needs.")
        new = _plain(new.reindex(columns=self.history.columns))
        both = pd.concat([self.history.iloc[:rows_before], new], ignore_index=True)
        return _evaluate(self.spec, both)[0].iloc[rows_before:]


def evaluate(
    formula: str, data: pd.DataFrame, dates: Hashable | None
) -> tuple[pd.DataFrame, pd.DataFrame, Recipe]:
    """The response and the regressors, with NaN on the rows where a term is missing."""
    available = [name for name in data.columns if name != dates]
    try:
        parsed = formulaic.Formula.from_spec(
            formula, context={"__formulaic_variables_available__": available}
        )
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"Cannot read the formula {formula!r}: {_first_line(error)}") from error
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides):
        raise ValueError(f"The formula must have the form 'y ~ x1 + x2', not {formula!r}.")
    terms = str(parsed)
    frame = _plain(data[[name for name in data.columns if str(name) in terms]])
    _check_categories(frame, terms)
    y, _ = _evaluate(sides[0], frame, data.columns)
    if y.shape[1] != 1 or (re.search(r"\[.*\]$", y.columns[0]) and y.columns[0] not in terms):
        raise ValueError(
            f"The left side of {formula!r} must be one column of numbers, but it gives "
            f"{list(y.columns[:3])}. Convert text to numbers, or use fit_many for several."
        )
    X, spec = _evaluate(sides[1], frame, data.columns)
    needed = [name for name in frame.columns if name in spec.required_variables]
    return y, X, Recipe(spec, frame[needed].copy())


def _evaluate(
    spec: Any, frame: pd.DataFrame, columns: pd.Index | None = None
) -> tuple[pd.DataFrame, formulaic.ModelSpec]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = spec.get_model_matrix(frame, context=_CONTEXT)
    except DataMismatchWarning as error:
        unseen = re.search(r"\{.*\}", str(error))
        raise ValueError(f"Unknown category {unseen[0] if unseen else error}.") from error
    except FormulaicError as error:
        unknown = re.search(r"NameError: (?:name )?[`'](.+?)[`']", str(error))
        if not unknown or columns is None:
            raise ValueError(_first_line(error)) from error
        raise ValueError(
            f"Unknown column {unknown[1]!r} in the formula; the data has {list(columns[:30])}. "
            "Put a name with spaces or signs in backticks, as in `Mkt-RF`."
        ) from error
    return pd.DataFrame(matrix).reindex(frame.index), matrix.model_spec


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows by position, and numbers in wide NumPy types, so that none overflows or is `pd.NA`."""
    frame = frame.reset_index(drop=True)
    numeric = ("boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty")
    for name, column in list(frame.items()):
        if (kind := pd.api.types.infer_dtype(column)) in numeric:
            values = column.to_numpy(float, na_value=np.nan)
            # Small whole numbers and flags may be categories or conditions, so they stay as such.
            small = kind in numeric[:2] and (np.abs(values) < 2**12).all()
            frame[name] = (
                values.astype(bool if kind == "boolean" else np.int64) if small else values
            )
    return frame


def _check_categories(frame: pd.DataFrame, terms: str) -> None:
    """Refuse a category with a level for nearly every row before it becomes a huge matrix."""
    for name, column in frame.items():
        word = rf"(?<!\w){re.escape(str(name))}(?!\w)"
        pattern = rf"C\(`?{word}" if column.dtype.kind in "biuf" else rf"(?:^|[\s:`(]){word}(?![.])"
        if re.search(pattern, terms) and (levels := column.nunique()) > MOST_COEFFICIENTS:
            text = column[pd.to_numeric(column, errors="coerce").isna() & column.notna()]
            example = f" (row {text.index[0]} holds {text.iloc[0]!r})" if len(text) else ""
            raise ValueError(
                f"Column {name!r} is read as {levels} categories{example}, past the limit of "
                f"{MOST_COEFFICIENTS} coefficients. Convert it to numbers, or merge categories."
            )


def _first_line(error: Exception) -> str:
    return str(error).splitlines()[0]
