"""Find the terms of a formula whose value on a row depends on later rows."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.formula.evaluation import Category, Evaluator
from jaxtvp._inputs.formula.recipe import Recipe
from jaxtvp._inputs.formula.syntax import rows_back


def check_recipe(recipe: Recipe) -> None:
    left, right = recipe.response.side, recipe.design.side
    own = [name for name in left.variables if name in recipe.columns]
    if own and own[0] in right.current_variables:
        raise ValueError(
            f"The right side uses {own[0]!r} on the row that is to be forecast. Lag it, as in "
            f"lag({own[0]}); or, if it is not the response, write that first on the left."
        )
    for text, tree in (left.factors | right.factors).items():
        if rows_back(tree) is None and _sees_ahead(recipe, text, tree):
            raise ValueError(
                f"{text!r} sees the future: its value on a row depends on later rows. Use lags, "
                "or a trailing form such as I(x - x.expanding().mean())."
            )


def _sees_ahead(recipe: Recipe, text: str, tree: Any) -> bool:
    """Whether cutting the table short changes the rows that are left."""
    table = recipe.table

    def cells(rows: int) -> np.ndarray:
        value = Evaluator(table.iloc[:rows], recipe.borrowed.restored(), {}).factor(text, tree)[0]
        value = value.values if isinstance(value, Category) else value
        parts = (
            [v for k, v in value.items() if not str(k).startswith("__")]
            if isinstance(value, dict)
            else [value]
        )
        return np.column_stack([np.asarray(part, object) for part in parts])

    # A gap that is filled from later rows shows only if the cut falls on it.
    gaps = table.isna().to_numpy()
    ends = gaps[:-1] & ~gaps[1:]
    cuts = {
        *np.geomspace(1, max(len(table) - 1, 1), 8).astype(int),
        *(ends.argmax(axis=0) + 1 if len(ends) else ()),
    }
    cuts |= {*(len(ends) - ends[::-1].argmax(axis=0))} if len(ends) else set()
    whole = cells(len(table))
    for rows in sorted(cuts):
        with suppress(ValueError):  # a spline, say, needs more rows
            if not _same(cells(rows), whole[:rows]):
                return True
    return False


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    if one.shape != other.shape or (pd.isna(one) != pd.isna(other)).any():
        return False
    one, other = one[~pd.isna(one)], other[~pd.isna(other)]
    try:
        return bool(np.allclose(one.astype(float), other.astype(float), rtol=1e-9, atol=0))
    except (TypeError, ValueError):
        return bool((one == other).all())
