"""Read a function of the coefficients: multipliers, text, or a function of the caller's."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._inputs import Sample, squeezed, term_columns

_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Any] = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}


class Linear(NamedTuple):
    multipliers: np.ndarray  # (p,)
    added: float


class Nonlinear(NamedTuple):
    function: Callable[[dict[Any, Any]], Any]
    names: pd.Index

    def on(self, paths: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The (n, T) values on (n, T, p) paths, and each denominator that was met on the way."""
        denominators: list[np.ndarray] = []

        class Watched(np.ndarray):
            def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
                plain = [np.asarray(each) for each in inputs]
                inverse = ufunc is np.reciprocal or (ufunc is np.power and (plain[1] < 0).all())
                if inverse or ufunc is np.divide:
                    denominators.append(plain[not inverse])
                options.pop("out", None)
                return np.asarray(getattr(ufunc, method)(*plain, **options)).view(Watched)

        terms = {name: paths[..., j].view(Watched) for j, name in enumerate(self.names)}
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(terms), float)
        except KeyError as error:
            raise ValueError(
                f"Unknown coefficient {error}; the terms are {list(self.names)}."
            ) from error
        if values.shape != (shape := paths.shape[:2]):
            raise ValueError(
                f"The function gave the shape {values.shape} for terms of the shape {shape}, which "
                "is draws by dates. It must give a value for each."
            )
        return values, [each for each in denominators if each.shape == shape]


def read_contrast(sample: Sample, contrast: Any) -> Linear | Nonlinear:
    if callable(contrast):
        return Nonlinear(contrast, sample.names)
    p, named = len(sample.names), isinstance(contrast, Mapping | pd.Series)
    given = dict(contrast).values() if named else np.ravel(contrast).tolist()
    real, added = all(isinstance(each, Real) for each in given), 0.0
    if isinstance(contrast, str):
        function, degree = _parse(contrast, sample.names)
        if degree > 1:
            return function
        corners = np.eye(p + 1, p)[None]  # each term alone, and then none
        *multipliers, added = function.on(corners)[0][0] if degree else np.zeros(p + 1)
        values = np.subtract(multipliers, added)
    elif named and real:
        values = np.zeros(p)
        for term, multiplier in contrast.items():
            values[term_columns(sample, term)] += multiplier
    elif np.shape(contrast) == (p,) and real:
        values = np.asarray(contrast, float)
    else:
        raise ValueError(
            f'A contrast is text such as "x1 + x2", a function, a dict of multipliers, or {p} '
            f"numbers, not {contrast!r:.60}."
        )
    if not (np.isfinite(values).all() and values.any()):
        raise ValueError(f"The contrast {contrast!r} needs finite multipliers, not all zero.")
    return Linear(values, float(added))


def _parse(text: str, names: pd.Index) -> tuple[Nonlinear, int]:
    """The function, and its degree: 0 for a number, 1 if it is linear, and else more.

    Names need not be Python's, so each becomes a placeholder first, the longest foremost.
    """
    order = sorted(range(len(names)), key=lambda j: -len(str(names[j])))
    spellings = ("(" + r"[\s`]*".join(map(re.escape, squeezed(names[j]))) + ")" for j in order)
    pattern = rf"(?<![\w.])`?(?:{'|'.join(spellings)})`?(?![\w.])"
    code = re.sub(pattern, lambda found: f"_{order[(found.lastindex or 0) - 1]}_", text)
    known = {f"_{j}_": name for j, name in enumerate(names)}
    fault = ValueError(
        f"Cannot read the contrast {text!r}. Write arithmetic in the coefficients "
        f'{[str(name) for name in names]}, as in "x1 / (1 - 2 * x2)", perhaps with '
        f"{', '.join(_FUNCTIONS)}."
    )

    def read(node: ast.AST) -> tuple[Callable[[Any], Any], int]:
        match node:
            case ast.Name(name) if name in known:
                return operator.itemgetter(known[name]), 1
            case ast.Constant(int(number) | float(number)):
                return lambda _: np.float64(number), 0
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                work, parts = _OPERATORS[type(sign)], [read(operand)]
            case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
                work, parts = _OPERATORS[type(operation)], [read(left), read(right)]
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np"), name), [operand], []) if (
                name in _FUNCTIONS
            ):
                work, parts = _FUNCTIONS[name], [read(operand)]
            case _:
                raise fault
        degrees = [degree for _, degree in parts]
        if work in (operator.mul, operator.truediv):
            degree = sum(degrees) + (work is operator.truediv) * degrees[1]
        else:
            curved = work is operator.pow or work in _FUNCTIONS.values()
            degree = max(degrees) * (2 if curved else 1)
        return lambda terms: work(*(part(terms) for part, _ in parts)), degree

    try:
        function, degree = read(ast.parse(code.strip(), mode="eval").body)
    except (SyntaxError, RecursionError):
        raise fault from None
    return Nonlinear(function, names), degree
