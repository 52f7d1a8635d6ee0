"""Turn one side of a formula into columns of numbers, on the sample and on other rows."""

import math
from functools import reduce
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C

from jaxtvp._inputs.formula.evaluation import Category, Evaluator
from jaxtvp._inputs.formula.syntax import Side
from jaxtvp._inputs.formula.user_names import Borrowed
from jaxtvp._inputs.limits import MOST_COEFFICIENTS, require_coefficients

Factors = dict[str, tuple[Any, np.ndarray]]  # by text: the values, and where they are missing


class Encoder:
    """One side of a formula. The first table that it meets fixes its means, levels and columns."""

    def __init__(self, side: Side, borrowed: Borrowed) -> None:
        self.side, self.borrowed = side, borrowed
        self._learned: dict[str, Any] = {}
        self.levels: dict[str, pd.Index] = {}
        self._spec = formulaic.ModelSpec(_as_lookups(side), na_action="ignore", output="numpy")

    def evaluate(self, table: pd.DataFrame) -> Factors:
        evaluator = Evaluator(table.reset_index(drop=True), self.borrowed, self._learned)
        return {text: evaluator.factor(text, tree) for text, tree in self.side.factors.items()}

    def encode(self, factors: Factors, counted: np.ndarray) -> pd.DataFrame:
        """The columns, with NaN wherever a factor of their term is missing.

        The `counted` rows decide the levels of a category, and must later keep to them.
        """
        context, gaps, widths = {}, {}, {}
        for text, (value, missing) in factors.items():
            if isinstance(value, Category):
                value, missing = self._code(text, value, counted)
                widths[text] = max(len(self.levels[text]) - 1, 1)
            elif isinstance(value, dict) or np.ndim(value) > 1:
                widths[text] = len(value) if isinstance(value, dict) else np.shape(value)[1]
            context[text], gaps[text] = value, missing
        each = (math.prod(widths.get(f.expr, 1) for f in term.factors) for term in self.side.terms)
        require_coefficients(sum(each))  # before so many columns are made
        rows = pd.DataFrame(index=pd.RangeIndex(len(counted)))
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(rows, context=context)
        except FormulaicError as error:
            raise ValueError(str(error).splitlines()[0]) from error
        self._spec = spec = matrix.model_spec
        values = np.array(matrix, float)
        for term, columns in spec.term_indices.items():
            for factor in term.factors:
                if factor.expr in gaps:
                    values[np.ix_(gaps[factor.expr], columns)] = np.nan
        return pd.DataFrame(values, columns=list(spec.column_names), copy=False)

    def _code(self, text: str, category: Category, counted: np.ndarray) -> tuple[Any, np.ndarray]:
        values = category.values
        if text not in self.levels:
            self.levels[text] = _levels(text, category, counted)
        levels = self.levels[text]
        own, distinct = pd.factorize(values)
        places = {level: place for place, level in enumerate(levels)}
        codes = np.array([*(places.get(value, -1) for value in distinct), -1])[own]
        if len(unknown := values[counted & (codes < 0) & (own >= 0)]):
            raise ValueError(
                f"Unknown category {unknown.tolist()[0]!r} of {text!r}; it has {levels.tolist()}."
            )
        # formulaic would code a missing category as zeros, so it gets a level, to be masked.
        coded = pd.Series(pd.Categorical.from_codes(codes.clip(0), levels))
        return C(coded, category.contrasts, spans_intercept=category.spans_intercept), codes < 0


def known_rows(length: int, *sides: Factors) -> np.ndarray:
    """The rows on which no factor is missing."""
    gaps = (missing for factors in sides for _, missing in factors.values())
    return ~reduce(np.logical_or, gaps, np.zeros(length, bool))


def _levels(text: str, category: Category, counted: np.ndarray) -> pd.Index:
    """The levels in use. Too many are refused before they become a huge matrix."""
    if category.levels is not None:
        return pd.Index(list(category.levels))
    values = category.values[counted] if counted.any() else category.values
    levels = pd.Index(pd.Categorical(values).remove_unused_categories().categories.tolist())
    if not len(levels):
        raise ValueError(f"Column {text!r} is missing (NaN) on every row; nothing is left to fit.")
    if len(levels) > MOST_COEFFICIENTS:
        words = values[pd.to_numeric(values.astype(object), errors="coerce").isna()].dropna()
        example = f" (row {words.index[0]} holds {words.iloc[0]!r})" if len(words) else ""
        raise ValueError(
            f"Column {text!r} is read as {len(levels)} categories{example}, past the limit of "
            f"{MOST_COEFFICIENTS} coefficients. Convert it to numbers, or merge categories."
        )
    return levels


def _as_lookups(side: Side) -> formulaic.SimpleFormula:
    """The terms with each factor looked up by its text, as its values are computed already."""
    lookups = {text: Factor(text, eval_method="lookup") for text in side.factors}
    terms = [Term(lookups.get(each.expr, each) for each in term.factors) for term in side.terms]
    return formulaic.SimpleFormula(terms, _ordering="none")
