"""Find leaks by experiment: change what a forecast may not see, and watch whether it moves."""

import ast
from collections.abc import Collection, Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.formula.evaluation import Category, Evaluator
from jaxtvp._inputs.formula.recipe import Recipe
from jaxtvp._inputs.formula.syntax import rows_back, variables_in

_ENOUGH = 50_000  # rows, beyond the gaps, on which to experiment


def refuse_leaks(recipe: Recipe, horizon: int) -> None:
    """A table's series is tried only if it is much longer than the others, or has longer gaps."""
    gaps = {(n, gap[0] == 0): gap for n, column in recipe.columns.items() for gap in _gaps(column)}
    sizes: dict[Hashable, int] = {(horizon, key): end - start for key, (start, end) in gaps.items()}
    sizes[horizon] = recipe.rows.bit_length()
    tried = recipe.formula.tried
    if news := {key: size for key, size in sizes.items() if size > tried.get(key, 0)}:
        tried |= news  # first, so that a table's leak is reported once
        _experiment(recipe, horizon, [row for gap in gaps.values() for row in gap])


def _experiment(recipe: Recipe, horizon: int, cuts: list[int]) -> None:
    left, right = (
        [_Factor(recipe, text, tree, cuts) for text, tree in side.factors.items()]
        for side in recipe.formula.sides
    )
    for factor, limit in [(each, horizon) for each in left] + [(each, 0) for each in right]:
        if rows_back(factor.tree) is None and factor.reach(factor.names, limit) > limit:
            advice = "Give a horizon= that covers them, or use" if limit else "Use"
            raise ValueError(
                f"{factor.text!r} sees the future: its value on a row depends on later rows. "
                f"{advice} lags, or a trailing form such as I(x - x.expanding().mean())."
            )
    main, rivals = _carriers(recipe)
    own = {name for factor in left for name in factor.names}
    for factor in right:
        for name in factor.names & (rivals if factor.names <= own else main):
            most = max(each.reach({name}, horizon) for each in left) - horizon
            if np.isfinite(most) and factor.reach({name}, int(most)) > most:
                known = f", or under {horizon} rows before it" * (horizon > 1)
                raise ValueError(
                    f"{factor.text!r} uses the response on the row that is to be forecast{known}. "
                    f"Lag it, as in lag({name}, {-most:.0f}); or, if {name!r} is not the "
                    "response, compute the left side beforehand as a column."
                )


def _carriers(recipe: Recipe) -> tuple[set[str], set[str]]:
    """The column that carries the response, and that one with any which may just as well.

    In `y - rf` and in `rf - y`, it is y: the left side moves more when y is a row out of date.
    """
    if len(names := recipe.responses) < 2:
        return set(names), set(names)
    table, stale = recipe.table, np.maximum(np.arange(recipe.rows) - 1, 0)
    sides = [recipe.response(table.assign(**{n: table[n].array[stale]})) for n in names]
    moves = np.nansum(abs(sides - recipe.response(table)), axis=1)
    main = {names[np.argmax(moves >= moves.max() / 3)]}
    return main, main | {names[j] for j in np.flatnonzero(moves > 0.8 * moves.max())}


def _gaps(column: Any) -> list[tuple[int, int]]:
    """Those that end, the longest last. A fill from later rows shows only at a gap."""
    edges = np.flatnonzero(np.diff(pd.isna(column), prepend=False)).tolist()
    return sorted(zip(edges[::2], edges[1::2], strict=False), key=lambda gap: gap[1] - gap[0])


class _Factor:
    """A factor, evaluated afresh on changed copies of its columns."""

    def __init__(self, recipe: Recipe, text: str, tree: ast.expr, cuts: list[int]) -> None:
        self.recipe, self.text, self.tree, self.cuts = recipe, text, tree, cuts
        self.names = recipe.columns.keys() & variables_in(tree)
        self._codes: dict[Hashable, int] = {}

    def reach(self, names: Collection[str], limit: int) -> float:
        """How many rows after its own it is seen to use these columns; `limit` is the suspect."""
        table = self.recipe.table.iloc[: max([0, *self.cuts]) + _ENOUGH]
        rows, values = np.arange(len(table)), self._values(table)
        tolerance = 1e-8 * (abs(values) + np.median(abs(np.nan_to_num(values))))
        ranks = {n: pd.factorize(table[n], sort=True)[0] for n in self.names.intersection(names)}
        ends = {n: (r.argmax(), np.where(r < 0, len(r), r).argmin()) for n, r in ranks.items()}

        def moved(start: int) -> np.ndarray:
            """The rows that move when the columns are at their highest, or lowest, from `start`."""
            found = np.zeros(len(rows), bool)
            for k in range(2):
                new = {n: table[n].array[np.where(rows < start, rows, ends[n][k])] for n in ends}
                with suppress(ValueError), np.errstate(all="ignore"):  # a spline needs spread
                    other = self._values(table.assign(**new))
                    differs = abs(other - values) > tolerance
                    found |= (differs | (np.isnan(other) != np.isnan(values))).any(axis=1)
            return rows[found]

        count = int(np.clip(100_000 // len(rows), 6, 24))
        starts = {*self.cuts, *np.linspace(1, len(rows) - 1, count).astype(int)}
        used = np.intersect1d(moved(0), rows[~np.isnan(values).any(axis=1)])  # perhaps few rows
        starts |= {row + k for row in used[:: len(used) // 3 + 1] for k in (0, limit, limit + 1)}
        seen = (at - row for at in starts if 0 < at < len(rows) for row in moved(at)[:1])
        return max(seen, default=-np.inf)

    def _values(self, table: pd.DataFrame) -> np.ndarray:
        value = Evaluator(table, self.recipe.formula.borrowed, {}).factor(self.text, self.tree)[0]
        if isinstance(value, Category):
            own, distinct = pd.factorize(value.values)
            codes = [self._codes.setdefault(each, len(self._codes)) for each in distinct]
            value = np.array([*codes, np.nan])[own]
        elif isinstance(value, dict):
            value = np.transpose([v for k, v in value.items() if not str(k).startswith("__")])
        return np.asarray(value, float).reshape(len(table), -1)
