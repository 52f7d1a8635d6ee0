"""Evaluate a formula's factors one operation at a time, so that a missing value stays missing.

Python alone would make `NaN < 0` False. Here the result of each operation is missing wherever one
of its operands is, and a truth value can be missing too, so a later lag moves the gap along.
"""

import ast
import builtins
import inspect
import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.hashed import md5_to_int

from jaxtvp._inputs.formula.syntax import called_name, operands_of, variables_in
from jaxtvp._inputs.formula.user_names import Borrowed
from jaxtvp._inputs.limits import require_coefficients
from jaxtvp._inputs.time.dates import parse_dates
from jaxtvp._inputs.time.spelling import is_date

_LOGIC = ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert
_OPAQUE = ast.MatMult, ast.LShift, ast.RShift, ast.Not, ast.In, ast.NotIn, ast.Is, ast.IsNot
# The operators that `ast` and `operator` name differently.
_RENAMED = {"Mult": "mul", "Div": "truediv", "USub": "neg", "UAdd": "pos"}
_RENAMED |= {"LtE": "le", "GtE": "ge", "NotEq": "ne"}
_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLS = {"fillna", "ffill", "bfill", "interpolate", "combine_first", "replace", "fmax", "fmin"}
_FILLERS = {"fill_value", "na"}  # arguments
_WINDOWS = {"roll", "diff", "rolling", "expanding", "ewm", "groupby"}
_SHIFTS = {"lag", "shift"}
_MIND_GAPS = _TESTS | _FILLS | _WINDOWS | _SHIFTS  # these deal with missing values themselves
_NUMBERS = {"boolean", "integer", "floating", "mixed-integer-float", "decimal", "empty"}


class Category(NamedTuple):
    """Values to be coded as categories, with the other arguments of `C`."""

    values: pd.Series
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True


class Evaluator:
    """Evaluates syntax trees on a table whose index counts its rows.

    `learned` holds what the sample determines, such as a mean. It is filled on the first table,
    and applied to later ones.
    """

    def __init__(self, table: pd.DataFrame, borrowed: Borrowed, learned: dict[str, Any]) -> None:
        self.table, self.borrowed, self.learned = table, borrowed.restored(), learned
        self._gaps: dict[ast.AST, np.ndarray] = {}  # of calls that give several columns
        self._called: dict[ast.AST, str] = {}  # the `_library_name` of each call's function

    def factor(self, text: str, tree: ast.expr) -> tuple[Any, np.ndarray]:
        """A factor's values, and the rows on which it is missing."""
        try:
            with np.errstate(all="ignore"):
                value = self._visit(tree)
        except MemoryError:
            raise
        except Exception as error:  # the formula is the caller's code, and may fail in any way
            cause = str(error).partition("\n")[0]
            raise ValueError(f"Cannot evaluate {text!r}: {cause or repr(error)}") from error
        if isinstance(value, Category) and self._is_column(value.values):
            return value, value.values.isna().to_numpy()
        if self._is_column(value):
            # A shifted comparison is a category, as it is in formulaic.
            compared = any(isinstance(node, ast.Compare) for node in ast.walk(tree))
            coded = value.dtype == "boolean" and self._called.get(tree) in _SHIFTS and compared
            return Category(value) if coded else _encodable(text, value), value.isna().to_numpy()
        if isinstance(value, dict) or (np.ndim(value) and len(value) == len(self.table)):
            return value, self._gaps.get(tree, np.zeros(len(self.table), bool))
        raise ValueError(
            f"{text!r} in the formula does not give one value for each of the {len(self.table)} "
            f"rows; the columns in use are {list(self.table.columns)}."
        )

    def _visit(self, node: ast.expr, exact: bool = False) -> Any:
        """Numbers are floats, which neither overflow nor add up as logic, unless `exact`."""
        match node:
            case ast.Name(name) if name in self.table.columns:
                return _plain(self.table[name], exact)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if isinstance(op, _LOGIC):
                return self._apply(op, [_as_flags(self._visit(n, True)) for n in operands_of(node)])
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if not isinstance(op, _OPAQUE):
                operands = [self._visit(each, exact) for each in operands_of(node)]
                return self._apply(op, _flags_as(float, operands))
            case ast.Compare(left, [comparison], [right]) if not isinstance(comparison, _OPAQUE):
                one, other = self._visit(left), self._visit(right)
                return self._apply(comparison, [_dated_like(one, other), _dated_like(other, one)])
            case ast.Call() if not _unpacks(node):
                return self._call(node, exact)
            case ast.List(items) | ast.Tuple(items) if not _unpacks(node):
                values = [self._visit(item, exact) for item in items]
                return values if isinstance(node, ast.List) else tuple(values)
            case ast.Attribute(owner, name):
                return self._own_rows(node, getattr(self._visit(owner, exact), name))
            case ast.Subscript(owner, key) if not isinstance(key, ast.Slice | ast.Tuple):
                value = self._visit(owner, exact)[_flags_as(bool, self._visit(key, True))]
                return self._own_rows(node, value)
        columns = {n: _plain(self.table[n], exact) for n in variables_in(node) if n in self.table}
        code = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        return self._column(eval(code, {**TRANSFORMS, **self.borrowed, **columns}))

    def _apply(self, op: ast.AST, operands: list[Any]) -> Any:
        name = type(op).__name__
        operation = getattr(operator, f"__{_RENAMED.get(name, name.lower().removeprefix('bit'))}__")
        return self._masked(operation(*_flags_as(bool, operands)), self._missing(operands))

    def _call(self, node: ast.Call, exact: bool) -> Any:
        name, owner = called_name(node), None
        if isinstance(node.func, ast.Attribute):
            owner = self._visit(node.func.value, exact)
            function = getattr(owner if name in _MIND_GAPS else _flags_as(bool, owner), name)
        elif name:
            function = TRANSFORMS.get(name) or self.borrowed.get(name) or getattr(builtins, name)
        else:
            function = self._visit(node.func)
        self._called[node] = name = _library_name(function)
        coded = function is TRANSFORMS["C"] or function is TRANSFORMS["hashed"]
        stateful = getattr(function, "__is_stateful_transform__", False)
        trees, named = node.args, {str(each.arg): each.value for each in node.keywords}
        if (stateful or function is TRANSFORMS.get(name)) and not trees:  # the data, by name
            if (first := next(iter(inspect.signature(function).parameters))) not in named:
                raise ValueError(f"it lacks its argument {first!r}.")
            trees = [named.pop(first)]
        exact = exact or coded or name in ("where", "mask")
        args = [self._visit(each, exact) for each in trees]
        options = {option: self._visit(each, exact) for option, each in named.items()}
        if function is TRANSFORMS["lag"] and "k" in options:  # formulaic documents k, takes offset
            options = {"offset": options.pop("k"), **options}
        key, operands = ast.dump(node), [owner, *args, *options.values()]

        if coded:
            column = self.table.get(getattr(trees[0], "id", None))
            if column is not None and column.dtype.kind in "iu":  # whole, even beside gaps
                args[0] = column
            kind: Any = Category if name == "C" else _hashed
            return kind(self._column(args[0]), *args[1:], **options)
        if stateful:
            value = self._transform(function, key, _flags_as(float, args), options)
        elif name in _MIND_GAPS or name.startswith("nan") or (name and options.keys() & _FILLERS):
            return self._remembered(key, node, self._column(function(*args, **options)))
        else:
            filled = {option: _flags_as(bool, each) for option, each in options.items()}
            value = self._remembered(key, node, function(*_flags_as(bool, args), **filled))

        if isinstance(node.func, ast.Attribute) and isinstance(node.func.value, ast.Attribute):
            operands.append(self._visit(node.func.value.value))  # the g of g.str.startswith
        if any(self._called.get(each, called_name(each)) in _TESTS for each in ast.walk(node)):
            operands = [each for each in _series_in(operands) if each.dtype == "boolean"]
        self._gaps[node] = gaps = self._missing(operands)
        value = self._column(value)
        if not name and self._is_column(value) and (value.isna() & ~gaps).any():
            return value  # the caller's function moves values between rows, and their gaps too
        return self._masked(value, gaps)

    def _transform(self, function: Any, key: str, args: list[Any], options: dict[str, Any]) -> Any:
        """Run a transform such as `center`, which learns from the sample's observed values."""
        given = inspect.signature(function).bind_partial(*args, **options).arguments
        require_coefficients(given.get("df") or given.get("degree") or 0)
        state = self.learned.setdefault(key, {})
        if not state and self._is_column(args[0]) and args[0].hasnans:
            function(args[0].dropna(), *args[1:], _state=state, **options)
        return function(*args, _state=state, **options)

    def _remembered(self, key: str, node: ast.Call, value: Any) -> Any:
        """A summary of columns, such as `x.mean()`, keeps the value that it has in the sample."""
        summary = pd.api.types.is_scalar(value) and self._called[node] != "len"
        return self.learned.setdefault(key, value) if summary else value

    def _own_rows(self, node: ast.expr, value: Any) -> Any:
        """Refuse a column of another table, whose rows have not been sorted with ours."""
        foreign = not any(name in self.table.columns for name in variables_in(node))
        if foreign and getattr(value, "shape", None) == (len(self.table),):
            raise ValueError(f"make {ast.unparse(node)} a column of data, to match it to the rows.")
        return self._column(value)

    def _is_column(self, value: Any) -> bool:
        plain = isinstance(value, pd.Series) and not isinstance(value, FactorValues)
        return plain and value.index.equals(self.table.index)

    def _column(self, value: Any) -> Any:
        """Anything with one value a row as a Series, whose truth values can be missing."""
        array = isinstance(value, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray)
        if array and not isinstance(value, FactorValues) and value.shape == (len(self.table),):
            value = pd.Series(value, self.table.index)
        return value.astype("boolean") if self._is_column(value) and value.dtype == bool else value

    def _missing(self, operands: list[Any]) -> np.ndarray:
        gaps = np.zeros(len(self.table), bool)
        for column in filter(self._is_column, _series_in(operands)):
            gaps |= column.isna().to_numpy()
        return gaps

    def _masked(self, value: Any, gaps: np.ndarray) -> Any:
        value = self._column(value)
        return value.mask(gaps) if self._is_column(value) and gaps.any() else value


def _hashed(values: pd.Series, levels: int, contrasts: Any = None, **options: Any) -> Category:
    """formulaic's `hashed`, but that a missing value stays missing."""
    require_coefficients(levels)
    codes = values.astype(object).map(lambda v: md5_to_int(str(v)) % levels, na_action="ignore")
    return Category(codes, contrasts, range(levels), options.get("spans_intercept", False))


def _library_name(function: Any) -> str:
    """Its own name in NumPy, pandas or the formula's language; "" if it is anyone else's."""
    module = "numpy" if isinstance(function, np.ufunc) else getattr(function, "__module__", None)
    known = str(module).split(".")[0] in ("numpy", "pandas", "formulaic", "builtins")
    return getattr(function, "__name__", "") if known else ""


def _unpacks(node: ast.expr) -> bool:
    parts = ast.iter_child_nodes(node)
    return any(isinstance(part, ast.Starred) or getattr(part, "arg", "") is None for part in parts)


def _series_in(value: Any) -> Iterator[pd.Series]:
    if isinstance(value, pd.Series):
        yield value
    elif type(value) in (list, tuple):
        for item in value:
            yield from _series_in(item)


def _flags_as(dtype: type, value: Any) -> Any:
    """Truth values as floats, with NaN where missing, or as plain bools, with False."""
    if type(value) in (list, tuple):
        return type(value)(_flags_as(dtype, item) for item in value)
    if isinstance(value, pd.Series) and value.dtype == "boolean":
        filler = np.nan if dtype is float else False
        return pd.Series(value.to_numpy(dtype, na_value=filler), value.index)
    return value


def _as_flags(value: Any) -> Any:
    """Zeros and ones as truth values, where gaps have made floats of them."""
    if isinstance(value, pd.Series) and value.dtype == float and value.dropna().isin((0, 1)).all():
        return value.astype("boolean")
    return value


def _plain(column: pd.Series, exact: bool) -> pd.Series:
    """A column in NumPy's types, or as categories or dates."""
    kind = pd.api.types.infer_dtype(column)
    if kind in _NUMBERS:
        values = pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
        if exact and kind == "boolean":
            return values.astype("boolean")
        whole = exact and kind == "integer" and not values.hasnans
        return column.astype(np.int64) if whole else values
    if column.dtype.kind == "M":
        return pd.Series(pd.DatetimeIndex(column), column.index)
    if kind == "string":
        return pd.Series(column.to_numpy(object, na_value=np.nan), column.index, object)
    return column


def _dated_like(value: Any, other: Any) -> Any:
    """A column of dates in text as true dates, if it is compared with a date."""
    spelled = isinstance(other, str) and not other.isdigit() and is_date(other)
    date = spelled or hasattr(other, "toordinal")
    if date and isinstance(value, pd.Series) and not isinstance(value.dtype, pd.PeriodDtype):
        dates = parse_dates(value)
        return value if dates is None else pd.Series(dates, value.index)
    if hasattr(value, "toordinal") and isinstance(other, pd.Series):
        return pd.Timestamp(value)
    return value


def _encodable(text: str, column: pd.Series) -> pd.Series | Category:
    """A factor's column as floats or as a category."""
    if column.dtype.kind in "cmM" or isinstance(column.dtype, pd.PeriodDtype):
        raise ValueError(
            f"{text!r} holds {column.dtype} values, not real numbers. Take a part of a date, as "
            "in C(date.dt.month), or compare it, as in I(date > '2020-06-01')."
        )
    column = _plain(column, exact=False)
    return column if column.dtype == float else Category(column)
