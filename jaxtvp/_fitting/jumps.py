"""Take a sample's jumps out of its response. The posterior and the results put them back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._fitting.constants import estimates_of
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.model import Model
from jaxtvp._fitting.settings import Shares
from jaxtvp._inputs import Sample, read_period, require_room, term_columns
from jaxtvp._runtime import on_host
from jaxtvp.core._drift.prior import wave_count
from jaxtvp.core._jumps.search import Jumps, JumpSearch

_FEWEST_DATES = 10  # in which a jump is looked for


def without_jumps(model: Model, labels: Sample) -> Model:
    """The model of the response less the jumps that its settings ask for, if there are any."""
    asked = model.settings.jumps
    if asked is True:
        jumps = find_jumps(model)
    elif asked and model.enough and labels.usable.any():
        with on_host():
            jumps = _search(model).given(_known(model, labels, asked))
    else:
        return model
    return model if jumps is None else _shifted(model, jumps, -1)


def with_jumps(model: Model) -> Model:
    """The inverse of `without_jumps`."""
    return _shifted(model, model.sample.jumps, 1) if model.sample.jumps else model


def resized(model: Model, h: Shares, dates: Sample | None) -> Estimates:
    """The estimates, with any jumps' sizes by profile least squares at h, as for a constant."""
    sample = model.sample
    if (jumps := sample.jumps) is None:
        return estimates_of(model, h, dates)

    def left(y: np.ndarray) -> np.ndarray:
        own = model.like(replace(sample, y=y + 0 * sample.y, jumps=None), dtype="float64")
        resid = estimates_of(own, h, dates).in_sample()[1]
        return np.nan_to_num(resid * np.sqrt(sample.weights * sample.usable))

    terms, which = np.nonzero(~np.isnan(jumps.errors))
    steps = sample.X[:, terms] * model.on_own_rows(model.to_rows(jumps.steps.done[which].T))
    steps = np.transpose([left(each) for each in steps.T]) * jumps.errors[terms, which]
    resid, sizes = left(sample.y), jumps.sizes.copy()
    # A window so narrow that it takes up a step by itself leaves that size as it was.
    ridge = 1e-10 * resid.var() * np.eye(len(terms))
    change = np.linalg.lstsq(steps.T @ steps + ridge, steps.T @ resid)[0]
    sizes[terms, which] += change * jumps.errors[terms, which]
    return estimates_of(_shifted(with_jumps(model), jumps._replace(sizes=sizes), -1), h, dates)


def find_jumps(model: Model, clear: bool = False) -> Jumps | None:
    """A summary asks for the `clear` ones. Its posterior has already fitted the drift with none."""
    if len(np.unique(model.sample.at[model.sample.usable])) < _FEWEST_DATES:
        return None
    rounds = model.posterior(True).rounds if clear and model.settings.dtype == "float64" else None
    with on_host():
        return _search(model).find(clear, rounds)


def jump_paths(model: Model, jumps: Jumps | None = None) -> Any:
    """(T, p): what the jumps add to the coefficients; by default those that were taken out."""
    if (jumps := jumps or model.sample.jumps) is None:
        return 0.0
    return model.to_rows((jumps.sizes @ jumps.steps.done).T)


def jump_part(model: Model, jumps: Jumps | None = None) -> Any:
    """What they add to the response, on each row of the model's sample."""
    paths = jump_paths(model, jumps)
    return np.ndim(paths) and (model.sample.X * model.on_own_rows(paths)).sum(axis=1)


def _shifted(model: Model, jumps: Jumps, sign: int) -> Model:
    sample, part = model.sample, sign * jump_part(model, jumps)
    tested, kept = tuple(y + part for y in sample.tested), jumps if sign < 0 else None
    return model.like(replace(sample, y=sample.y + part, tested=tested, jumps=kept))


def _search(model: Model) -> JumpSearch:
    if model.settings.dtype != "float64":
        model = model.like(model.sample, dtype="float64")
    with model.working() as design:
        p = len(model.free)
        require_room(design.length, p, 3 * p * wave_count(p) + 4 * p**2)
        return JumpSearch(design, model.free, model.noise)


def _known(model: Model, labels: Sample, asked: Any) -> dict[int, list[int]]:
    """The terms that jump at each of the model's dates."""
    known: dict[int, set[int]] = {}
    if isinstance(asked, Mapping):
        pairs = [(term_columns(labels, term), dates) for term, dates in asked.items()]
    else:
        pairs = [(labels.varying, asked)]
    for terms, dates in pairs:
        for date in dates if pd.api.types.is_list_like(dates) else [dates]:
            if date is None or not pd.api.types.is_hashable(date):
                raise ValueError(f"jumps= takes dates, and {date!r} is not one.")
            later = np.flatnonzero(read_period(labels, (date, None)))
            known.setdefault(int(model.date_of(later).min()), set()).update(terms)
    X, at = model.sample.X[model.sample.usable], model.sample.at[model.sample.usable]
    X = X / np.maximum(abs(X).max(axis=0), np.finfo(float).tiny)
    for date, own in sorted(known.items()):
        X = np.column_stack([X, X[:, sorted(own)] * (at >= date)[:, None]])
        if np.linalg.matrix_rank(X) < X.shape[1]:
            row = np.flatnonzero(model.to_rows(np.arange(model.dates)) == date)[0]
            raise ValueError(
                f"The rows cannot show the size of a jump at {labels.row_text(row)}: too few lie "
                "on one side of it, or a regressor is constant there. A jump's date is the first "
                "row after it. Drop that date, or name fewer terms, as in jumps={'x': [date]}."
            )
    return {date: sorted(terms) for date, terms in known.items()}
