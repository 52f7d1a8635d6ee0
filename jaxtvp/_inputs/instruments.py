"""Read a formula with instruments, `y ~ w + [x ~ z]`, as two plain ones."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import listing
from jaxtvp._inputs.identification import Unidentified, require_identified
from jaxtvp._inputs.sample import Sample

_QUOTED = re.compile(r"`[^`]*`|\"[^\"]*\"|'[^']*'")


def stages_of(formula: Any) -> tuple[Any, str]:
    """The formula with its endogenous terms, and with their instruments in their place; or "".

    Anything but a formula is returned as it is.
    """
    if not isinstance(formula, str):
        return formula, ""
    opened: list[list[Any]] = []
    parts = []
    for place, mark in enumerate(_QUOTED.sub(lambda match: "_" * len(match[0]), formula)):
        if mark in "([{":
            opened.append([mark, place, 0])
        elif mark == "~" and len(opened) == 1:
            opened[0][2] = place
        elif mark in ")]}" and opened:
            kind, start, tilde = opened.pop()
            parts += [(start, tilde, place)] * bool(kind == "[" and tilde)
    if not parts:
        return formula, ""
    endogenous = instruments = formula
    for start, tilde, stop in reversed(parts):
        left, right = formula[start + 1 : tilde], formula[tilde + 1 : stop]
        if not (left.strip() and right.strip()):
            raise ValueError(f"Instruments are written as in 'y ~ w + [x ~ z]', not {formula!r}.")
        endogenous, instruments = (
            f"{text[:start]}({part}){text[stop + 1 :]}"
            for text, part in ((endogenous, left), (instruments, right))
        )
    return endogenous, instruments


def with_instruments(sample: Sample, first: Sample) -> Sample:
    """The sample, with the regressors of its `first` stage, on the rows that have both."""
    endogenous, excluded = (
        a.names[~a.names.isin(b.names)] for a, b in ((sample, first), (first, sample))
    )
    if not len(endogenous):
        raise ValueError(
            "Every term left of the inner '~' is an instrument too; drop the brackets."
        )
    if len(excluded) < len(endogenous):
        raise ValueError(
            f"Too few instruments: {len(endogenous)} endogenous terms "
            f"({listing(map(repr, endogenous))}) need as many instruments that are not "
            f"regressors themselves, and the formula has {len(excluded)}. Add some."
        )
    complete, y = sample.complete & first.complete, np.where(first.complete, sample.y, np.nan)
    return replace(
        sample, y=y, complete=complete, instruments=pd.DataFrame(first.X, None, first.names)
    )


def require_relevant(sample: Sample) -> None:
    """Refuse instruments that are collinear, with each other or with the regressors."""
    Z = sample.instruments
    try:
        require_identified(replace(sample, X=Z.to_numpy(), names=Z.columns))
    except Unidentified as error:
        raise Unidentified(f"The instruments cannot serve. {error}") from error
