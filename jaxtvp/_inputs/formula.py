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

from jaxtvp._inputs.frames import numbers
from jaxtvp._inputs.limits import MOST_COEFFICIENTS
from jaxtvp._inputs.timeline import Timeline


def _skipping_nan(transform: Callable[..., Any]) -> Callable[..., Any]:
    """A transform that learns from the observed values, so that one NaN does not spoil them all."""

    @stateful_transform
    def skipping(data: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        if not _state:
            transform(pd.Series(data).dropna(), *args, _state=_state, **options)
        return transform(data, *args, _state=_state, **options)

    return skipping


_LAG = re.compile(r"\blag\((?:[^()]|\([^()]*\))*\)")
_CONTEXT = {name: _skipping_nan(TRANSFORMS[name]) for name in ("center", "scale", "standardize")}


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to build the regressors of new rows. Lags reach back into `history`."""

    spec: formulaic.ModelSpec
    history: pd.DataFrame

    @property
    def terms(self) -> str:
        return str(self.spec.formula)

    @property
    def lags(self) -> bool:
        return bool(_LAG.search(self.terms))

    def regressors(self, new: pd.DataFrame, rows_before: int) -> pd.DataFrame:
        """The regressors of `new`, taken to follow the first `rows_before` rows of the sample."""
        for name in self.history.columns.difference(new.columns, sort=False):
            if re.search(_word(name), _LAG.sub("", self.terms)):
                raise ValueError(f"X_new has no column {name!r}, which the formula needs.")
        new = _plain(new.reindex(columns=self.history.columns), self.terms)
        both = pd.concat([self.history.iloc[:rows_before], new], ignore_index=True)
        return _evaluate(self.spec, both)[0].iloc[rows_before:]


def evaluate(
    formula: str, data: pd.DataFrame, timeline: Timeline
) -> tuple[pd.DataFrame, pd.DataFrame, Recipe]:
    """The response and the regressors, with NaN where a term is missing."""
    left, right = _parse(formula, [name for name in data.columns if name != timeline.column])
    terms = f"{left} ~ {right}"
    frame = _plain(data[[name for name in data.columns if re.search(_word(name), terms)]], terms)
    numbers(frame.select_dtypes(float), timeline.time)  # name an infinity before it spreads
    _check_categories(frame, terms)
    y, _ = _evaluate(left, frame, data.columns)
    if y.shape[1] != 1 or (y.columns[0].endswith("]") and y.columns[0] not in terms):
        raise ValueError(
            f"The left side of {formula!r} must be one column of numbers, but it gives "
            f"{list(y.columns[:3])}. Convert text to numbers, or use fit_many for several."
        )
    X, spec = _evaluate(right, frame, data.columns)
    needed = [name for name in frame.columns if name in spec.required_variables]
    return y, X, Recipe(spec, frame[needed].copy())


def _parse(formula: str, available: list[Hashable]) -> list[Any]:
    """The two sides of the formula."""
    try:
        context = {"__formulaic_variables_available__": available}
        parsed = formulaic.Formula.from_spec(formula, context=context)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"Cannot read the formula {formula!r}: {_first_line(error)}") from error
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides):
        raise ValueError(f"The formula must have the form 'y ~ x1 + x2', not {formula!r}.")
    written = formula.split("~")[0].strip()
    if written.count("-") > str(sides[0]).count("-"):
        raise ValueError(f"In a formula, '-' removes a term. To subtract, write I({written}).")
    return sides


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
    return _with_missing(matrix, frame), matrix.model_spec


def _with_missing(matrix: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """Restore the rows that formulaic dropped, with NaN in the terms that were missing.

    Left to keep those rows, formulaic would code a missing category as zeros. A comparison with
    NaN is a missing value too, though it evaluates to False.
    """
    values = pd.DataFrame(matrix).reindex(frame.index).astype(float)
    if len(matrix) < len(frame):
        with warnings.catch_warnings(action="ignore"):
            spec = matrix.model_spec.update(na_action="ignore")
            kept = pd.DataFrame(spec.get_model_matrix(frame, context=_CONTEXT)).astype(float)
        plain = [term for term in values.columns if not term.endswith("]")]
        values[plain] = kept[plain]
    for term in values.columns:
        if re.search(r"[<>]|[=!]=", bare := _LAG.sub("", term)):
            compared = [name for name in frame.columns if re.search(_word(name), bare)]
            values.loc[frame[compared].isna().any(axis=1), term] = np.nan
    return values


def _plain(frame: pd.DataFrame, terms: str) -> pd.DataFrame:
    """Rows by position, and numbers as floats, which neither overflow nor add up as logic.

    Whole numbers and flags stay as they are where they label categories or enter logic.
    """
    frame = frame.reset_index(drop=True)
    exact = {"boolean": bool, "integer": np.int64}
    for name, column in list(frame.items()):
        kind = pd.api.types.infer_dtype(column)
        if kind in (*exact, "floating", "mixed-integer-float", "decimal", "empty"):
            values = column.to_numpy(float, na_value=np.nan)
            word = _word(name)
            stays = re.search(rf"C\(`?{word}|[&|~]`?{word}|[&|] `?{word}|{word}`? [&|]", terms)
            whole = kind in exact and not np.isnan(values).any()
            frame[name] = values.astype(exact[kind]) if stays and whole else values
    return frame


def _check_categories(frame: pd.DataFrame, terms: str) -> None:
    """Refuse a category with a level for nearly every row before it becomes a huge matrix."""
    for name, column in frame.items():
        word = _word(name)
        pattern = rf"C\(`?{word}" if column.dtype.kind in "biuf" else rf"{word}(?![.])"
        if re.search(pattern, terms) and (levels := column.nunique()) > MOST_COEFFICIENTS:
            text = column[pd.to_numeric(column, errors="coerce").isna() & column.notna()]
            example = f" (row {text.index[0]} holds {text.iloc[0]!r})" if len(text) else ""
            raise ValueError(
                f"Column {name!r} is read as {levels} categories{example}, past the limit of "
                f"{MOST_COEFFICIENTS} coefficients. Convert it to numbers, or merge categories."
            )


def _word(name: Hashable) -> str:
    """A pattern for the name, but not for a longer one that holds it."""
    return rf"(?<!\w){re.escape(str(name))}(?!\w)"


def _first_line(error: Exception) -> str:
    return str(error).splitlines()[0]
