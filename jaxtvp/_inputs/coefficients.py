"""Read the arguments that name coefficients: `constant=`, and a contrast."""

import ast
import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._inputs.sample import Sample


def as_terms(constant: Any) -> list[Any]:
    """The argument `constant`, which may be one name, as a list."""
    if pd.api.types.is_list_like(constant):
        return list(constant)
    return [] if constant is None else [constant]


def with_constants(samples: dict[Hashable, Sample], constant: Any) -> dict[Hashable, Sample]:
    """Mark the coefficients that `constant` names. A formula's term stands for all its columns.

    Some series of a long table may lack a term, as when a category has one level in them.
    """
    if not (terms := as_terms(constant)):
        return samples
    for term in terms:
        if not any(_matches(sample, term) for sample in samples.values()):
            term_columns(next(iter(samples.values())), term)  # which refuses it
    marked = {}
    for name, sample in samples.items():
        held = sorted({j for term in terms for j in _matches(sample, term)})
        if len(held) == len(sample.names):
            raise ValueError(
                "constant= names every coefficient, which is ordinary least squares; let one vary."
            )
        marked[name] = replace(sample, constant=tuple(held))
    return marked


def term_columns(sample: Sample, term: Any) -> list[int]:
    if found := _matches(sample, term):
        return found
    raise ValueError(
        f"Unknown coefficient {term!r}; give names or positions from {list(sample.names)}."
    )


def _matches(sample: Sample, term: Any) -> list[int]:
    names = list(sample.names)
    if not is_term(term):
        return []
    if sample.named and term in names:
        return [names.index(term)]
    if isinstance(term, Integral):
        return [int(term) % len(names)] * (-len(names) <= int(term) < len(names))
    # "C(month)" is "C(month)[T.2]" and the rest, and "g:x" is "g[a]:x" and "g[b]:x".
    spellings = [(each, re.sub(r"\[.*?\]+(?=:|$)", "", each)) for each in map(_squeezed, names)]
    return [j for j, each in enumerate(spellings) if _squeezed(term) in each]


def is_term(term: Any) -> bool:
    """Whether it could be a name or a position. A mask of truth values is neither."""
    return isinstance(term, Hashable) and not isinstance(term, bool | np.bool_)


def _squeezed(name: Any) -> str:
    return re.sub(r"[\s`]", "", str(name))


def read_contrast(sample: Sample, contrast: Any) -> tuple[np.ndarray, float]:
    """The (p,) multipliers of a linear combination of the coefficients, and the number added."""
    p, named = len(sample.names), isinstance(contrast, Mapping | pd.Series)
    given = dict(contrast).values() if named else np.ravel(contrast).tolist()
    real = all(isinstance(each, Real) for each in given)
    if isinstance(contrast, str):
        values = _parse(contrast, [str(name) for name in sample.names])
    elif named and real:
        values = np.zeros(p + 1)
        for term, multiplier in contrast.items():
            values[term_columns(sample, term)] += multiplier
    elif np.shape(contrast) == (p,) and real:
        values = np.append(np.asarray(contrast, float), 0)
    else:
        raise ValueError(
            f'A contrast is text such as "x1 + x2", a dict of multipliers, or {p} numbers, not '
            f"{contrast!r:.60}."
        )
    if not (np.isfinite(values).all() and values[:-1].any()):
        raise ValueError(f"The contrast {contrast!r} needs finite multipliers, not all zero.")
    return values[:-1], float(values[-1])


def _parse(text: str, names: list[str]) -> np.ndarray:
    """Names need not be Python's, so each becomes a placeholder first, the longest foremost."""
    # formulaic's LinearConstraints cannot read "1e-3 * x" or "2 * -x".
    order = sorted(range(len(names)), key=lambda j: -len(names[j]))
    spellings = ("(" + r"[\s`]*".join(map(re.escape, _squeezed(names[j]))) + ")" for j in order)
    pattern = rf"(?<![\w.])`?(?:{'|'.join(spellings)})`?(?![\w.])"
    code = re.sub(pattern, lambda found: f"_{order[(found.lastindex or 0) - 1]}_", text)
    units = np.eye(len(names) + 1)
    known = {f"_{j}_": unit for j, unit in enumerate(units[:-1])}
    fault = ValueError(
        f"Cannot read the contrast {text!r}. Add or subtract the coefficients {names}, each "
        'perhaps times a number, as in "x1 + 2 * x2".'
    )

    def value(node: ast.AST) -> np.ndarray:
        match node:
            case ast.Name(name) if name in known:
                return known[name]
            case ast.Constant(int(number) | float(number)):
                return number * units[-1]
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return -value(operand) if isinstance(sign, ast.USub) else value(operand)
            case ast.BinOp(left, operation, right):
                a, b = value(left), value(right)
                if isinstance(operation, ast.Add | ast.Sub):
                    return a + b if isinstance(operation, ast.Add) else a - b
                if isinstance(operation, ast.Mult) and not (a[:-1].any() and b[:-1].any()):
                    return a * b[-1] if a[:-1].any() else a[-1] * b
                if isinstance(operation, ast.Div) and b[-1] and not b[:-1].any():
                    return a / b[-1]
        raise fault

    try:
        return value(ast.parse(code.strip(), mode="eval").body)
    except SyntaxError:
        raise fault from None
