"""How far back a factor looks, where its syntax alone tells."""

import ast

import numpy as np

from jaxtvp._inputs.formula import SHIFTS, called_name

_OPERATIONS = ast.BinOp, ast.UnaryOp, ast.Compare


def rows_back(node: ast.AST) -> int | None:
    """The rows before its own that a factor needs, or None if it may use any others.

    Arithmetic, NumPy's elementwise functions and lags by a written number are known.
    """
    name, shift = called_name(node), 0
    match node:
        case ast.Name() | ast.Constant():
            return 0
        case _ if isinstance(node, _OPERATIONS):
            parts = [each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr)]
        case ast.Call(ast.Name("I"), parts, []):
            pass
        case ast.Call(ast.Attribute(ast.Name("np")), parts, []) if _is_elementwise(name):
            pass
        case ast.Call(ast.Name("lag"), [operand, *steps], []) | ast.Call(
            ast.Attribute(operand), steps, []
        ) if name in (*SHIFTS, "diff"):
            match steps:
                case []:
                    parts, shift = [operand], 1
                case [ast.Constant(int(shift))]:
                    parts = [operand]
                case _:
                    return None
        case _:
            return None
    known = [back for back in map(rows_back, parts) if back is not None]
    return max(known, default=0) + shift if len(known) == len(parts) else None


def _is_elementwise(name: str) -> bool:
    """Of one argument, and missing where that is."""
    function = getattr(np, name, None)
    return isinstance(function, np.ufunc) and function.nin == 1 and not name.startswith("is")
