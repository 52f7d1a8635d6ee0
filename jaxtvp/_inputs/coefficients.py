"""Find the coefficients that an argument such as `constant=` names."""

import re
from collections.abc import Hashable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from jaxtvp._inputs.frames import as_list
from jaxtvp._inputs.sample import Sample


def with_constants(samples: dict[Hashable, Sample], constant: Any) -> dict[Hashable, Sample]:
    """Mark the coefficients that `constant` names. A formula's term stands for all its columns.

    Some series of a long table may lack a term, as when a category has one level in them.
    """
    if not (terms := as_list(constant)):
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
    spellings = [(each, re.sub(r"\[.*?\]+(?=:|$)", "", each)) for each in map(squeezed, names)]
    return [j for j, each in enumerate(spellings) if squeezed(term) in each]


def is_term(term: Any) -> bool:
    """Whether it could be a name or a position. A mask of truth values is neither."""
    return isinstance(term, Hashable) and not isinstance(term, bool | np.bool_)


def squeezed(name: Any) -> str:
    return re.sub(r"[\s`]", "", str(name))
