"""Parse a formula into terms, and its factors into syntax trees whose names can be looked up."""

import ast
import builtins
import math
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import formulaic
import numpy as np
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import ASTNode, Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names

from jaxtvp._inputs.limits import MOST_COEFFICIENTS

_UNARY = {name for name, f in vars(np).items() if isinstance(f, np.ufunc) and f.nin == 1}
_ELEMENTWISE = {name for name in _UNARY if not name.startswith("is")}  # missing where x is
_MOST_PRODUCTS = 10_000  # terms that formulaic may form, before it merges those that are alike


class Side(NamedTuple):
    """One side of a formula."""

    terms: formulaic.SimpleFormula
    factors: dict[str, ast.expr]  # by their text; a literal number is left to formulaic

    @property
    def variables(self) -> list[str]:
        """The names that stand for values, in the order written."""
        names = (name for tree in self.factors.values() for name in variables_in(tree))
        return list(dict.fromkeys(names))


def parse(formula: str, available: Iterable[Hashable]) -> tuple[Side, Side]:
    """The two sides. A "." on the right is each of `available` that is not on the left."""
    left, _ = _sides(formula, [])
    used = set(left.variables)
    _, right = _sides(formula, [str(name) for name in available if str(name) not in used])
    for token in tokenize(formula):
        if token.kind is token.Kind.OPERATOR and "~" in token.token:
            break
        if token.kind is token.Kind.OPERATOR and "-" in token.token:
            written = formula.split("~")[0].strip()
            raise ValueError(f"In a formula, '-' removes a term. To subtract, write I({written}).")
    return left, right


def borrow(sides: Iterable[Side], columns: Collection[str], scope: Mapping[str, Any]) -> dict:
    """The caller's values for the names that are neither columns nor the formula's own."""
    found = {}
    for side in sides:
        nodes = (node for tree in side.factors.values() for node in ast.walk(tree))
        called = (node.func for node in nodes if isinstance(node, ast.Call))
        functions = [f.id for f in called if isinstance(f, ast.Name) and f.id not in TRANSFORMS]
        for name in functions + [name for name in side.variables if name not in columns]:
            bare = name in side.factors  # a term by itself, so nothing built in will do
            if name in scope:
                found[name] = scope[name]
            elif bare or not (name in TRANSFORMS or hasattr(builtins, name)):
                raise ValueError(
                    f"Unknown {'function' if name in functions else 'column'} {name!r} in the "
                    f"formula; the data has {list(columns)[:30]}. Put a name with spaces or signs "
                    "in backticks, as in `Mkt-RF`."
                )
    return found


def called_name(node: ast.AST) -> str:
    """The last name of the function or method that a node calls, or ""."""
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "attr", None) or getattr(function, "id", "")


def variables_in(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    else:
        called = node.func if isinstance(node, ast.Call) else None
        bound = _bound_by(node)
        for child in ast.iter_child_nodes(node):
            if not (child is called and isinstance(child, ast.Name)):
                yield from (name for name in variables_in(child) if name not in bound)


def _bound_by(node: ast.AST) -> set[str]:
    """The names that a lambda or a comprehension introduces."""
    if isinstance(node, ast.Lambda):
        return {each.arg for each in ast.walk(node.args) if isinstance(each, ast.arg)}
    return {name for loop in getattr(node, "generators", ()) for name in variables_in(loop.target)}


def _sides(formula: str, available: list[str]) -> list[Side]:
    try:
        context = {"__formulaic_variables_available__": available}
        braced = _with_chains_braced(formula)
        tree = DefaultFormulaParser().get_ast(braced, context=context)
        if _products(tree, len(available)) > _MOST_PRODUCTS:
            raise ValueError(
                f"The formula expands past the limit of {_MOST_PRODUCTS:,} terms, and a fit takes "
                f"{MOST_COEFFICIENTS} coefficients. Write out the interactions that you need."
            )
        parsed = formulaic.Formula.from_spec(braced, context=context)
        sides: list[Any] = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
        if all(isinstance(side, formulaic.SimpleFormula) for side in sides):
            return [Side(side, _factors(side)) for side in sides]
    except (FormulaicError, SyntaxError, RecursionError) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"Cannot read the formula {formula!r:.200}: {cause}") from error
    raise ValueError(f"The formula must have the form 'y ~ x1 + x2', not {formula!r}.")


def _products(node: Any, columns: int) -> int:
    """How many terms formulaic would form for a node of its syntax tree."""
    if not isinstance(node, ASTNode):
        return 1
    sizes, symbol = [_products(each, columns) for each in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        power = max(map(int, re.findall(r"\d+", str(node.args[1]))), default=1)
        return max(sizes[0] ** min(power, 64), power)
    product, total = math.prod(sizes), sum(sizes)
    return {".": columns, ":": product, "*": product + total}.get(symbol, total)


def _with_chains_braced(formula: str) -> str:
    """Keep `lag(x).rolling(5).mean()` in one factor: formulaic would cut it at each bracket."""
    spans: dict[int, int] = {}
    start = 0
    for token in tokenize(formula):
        first, last = token.source_loc
        assert first is not None and last is not None
        if token.kind is token.Kind.PYTHON and token.token[0] == "." and formula[start] != ")":
            spans[start] = last + 1
        else:
            start = first
    for start, stop in reversed(spans.items()):
        formula = f"{formula[:start]}{{{formula[start:stop]}}}{formula[stop:]}"
    return formula


def _factors(terms: formulaic.SimpleFormula) -> dict[str, ast.expr]:
    trees: dict[str, ast.expr] = {}
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            trees[factor.expr] = ast.Name(factor.expr, ast.Load())
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            aliases: dict[str, str] = {}
            code = sanitize_variable_names(factor.expr, {}, aliases, template="_quoted_{}")
            trees[factor.expr] = _Unquote(aliases).visit(ast.parse(code, mode="eval").body)
    return trees


class _Unquote(ast.NodeTransformer):
    """Turn `a b` and Q("a b") into names like any other, though Python could not spell them."""

    def __init__(self, aliases: dict[str, str]) -> None:
        self.aliases = aliases

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self.aliases.get(node.id, node.id), node.ctx)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
                return ast.Name(name, ast.Load())
        return self.generic_visit(node)


def operands_of(node: ast.AST) -> list[ast.expr]:
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def rows_back(node: ast.AST) -> int | None:
    """The rows before its own that a factor needs, or None if it may use any others.

    Arithmetic, NumPy's elementwise functions and lags by a written number are known.
    """
    shift: Any = 0
    match node:
        case ast.Name() | ast.Constant():
            return 0
        case ast.BinOp() | ast.UnaryOp() | ast.Compare():
            parts = operands_of(node)
        case ast.Call(ast.Name("I"), parts, []):
            pass
        case ast.Call(ast.Attribute(ast.Name("np"), name), parts, []) if name in _ELEMENTWISE:
            pass
        case ast.Call(ast.Name("lag"), [operand, *steps], []) | ast.Call(
            ast.Attribute(operand, "shift" | "diff"), steps, []
        ) if len(steps) < 2:
            parts, shift = [operand], getattr(steps[0], "value", None) if steps else 1
        case _:
            return None
    known = [back for back in map(rows_back, parts) if back is not None]
    sure = len(known) == len(parts) and isinstance(shift, int)
    return max(known, default=0) + shift if sure else None
