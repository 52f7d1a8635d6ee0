"""A fit's jumps, as a table and in words."""

from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import listing
from jaxtvp._engine import normal_quantile
from jaxtvp._fitting import Model, find_jumps
from jaxtvp._inputs import Sample
from jaxtvp._results.report import Section
from jaxtvp._runtime import on_host
from jaxtvp.core._inference.drift_band import holding

_TAIL = 0.025
_CLEAR = 0.75  # the probability at which a fit that has no jumps tells of one
_DATES, _NUMBERS = ["date", "first", "last"], ["size", "lower", "upper", "probability"]
_COLUMNS = ["term", *_DATES, *_NUMBERS]


def by_row(model: Model, jumps: Any) -> pd.DataFrame:
    """The table of `Results.jumps`, with the terms and the rows as positions."""
    if jumps is None:
        return pd.DataFrame(
            {name: np.empty(0, float if name in _NUMBERS else int) for name in _COLUMNS}
        )
    which, terms = np.nonzero(~np.isnan(jumps.errors.T))
    done, dates = jumps.steps.done[which], jumps.dates[which]
    ends = (done > _TAIL).argmax(axis=1), (done >= 1 - _TAIL).argmax(axis=1)
    dates = np.array([dates, np.minimum(ends[0], dates), np.maximum(ends[1], dates)])
    of_rows = model.to_rows(np.arange(model.dates))
    order = np.argsort(of_rows, kind="stable")
    rows = order[of_rows[order].searchsorted(dates)]
    size, centre, radius = (a[terms, which] for a in (jumps.sizes, jumps.steps.sizes, jumps.errors))
    with on_host():
        radius = radius * normal_quantile(1 - 2 * _TAIL) * model.sample.doubt
        limits = holding("both", size, centre - radius, centre + radius)
    columns = terms, *rows, size, *limits, jumps.probability[terms, which]
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)))


def labelled(sample: Sample, table: pd.DataFrame) -> pd.DataFrame:
    axis = sample.along
    if axis is None:
        axis = sample.index if isinstance(sample.index, pd.PeriodIndex) else sample.time
    dates = {name: axis.to_flat_index()[table[name]] for name in _DATES}
    return table.assign(term=sample.names.to_flat_index()[table["term"]], **dates)


def jump_text(sample: Sample, table: pd.DataFrame) -> str:
    """What one term's jumps are, as in "by 2 at 1990"."""
    pairs = zip(table["size"], table["date"], strict=True)
    return listing(f"by {size:.3g} at {sample.row_text(row)}" for size, row in pairs)


def jump_section(sample: Sample, table: pd.DataFrame, searched: bool) -> Section:
    if not len(table):
        return ["No jump is more likely than not, so the paths have none."] * searched
    text = table[_DATES].map(sample.row_text).join(table[_NUMBERS].map("{:.4g}".format))
    text["probability"] = table["probability"].map("{:.2f}".format)
    dates = "'first' and 'last' hold that date" if searched else "The dates were given"
    return [
        text.set_axis(list(sample.names[table["term"]])),
        f"'date' is the first row after a jump. {dates}, and 'lower' and 'upper' hold the size, "
        "with probability 0.95. The tests of constancy below are of drift beside these jumps.",
    ]


def hint(model: Model, sample: Sample) -> Section:
    """For a fit that has no jumps."""
    table = by_row(model, find_jumps(model, clear=True))
    if not len(table := table[table["probability"] >= _CLEAR]):
        return []
    each = [f"{sample.names[j]} {jump_text(sample, own)}" for j, own in table.groupby("term")]
    return [
        f"There is clear evidence of a jump (probability {table['probability'].max():.2f}): "
        f"{'; '.join(each)}. A window spreads a jump over the dates around it. Refit with "
        f"jumps=True{' and no ridge' * bool(model.sample.ridge)}, which lets the paths step, and "
        "dates each step."
    ]
