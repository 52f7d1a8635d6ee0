"""Build samples from the arguments of `fit` and `fit_many`."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxtvp._base import label_text, require_choice, warn
from jaxtvp._inputs.coefficients import with_constants
from jaxtvp._inputs.frames import (
    Frames,
    as_frame,
    column_named,
    dimensions,
    has_names,
    numbers,
    one_column,
    weights_of,
)
from jaxtvp._inputs.identification import require_complete, require_identified
from jaxtvp._inputs.instruments import stages_of, with_instruments
from jaxtvp._inputs.limits import MOST_COEFFICIENTS, require_coefficients, require_table
from jaxtvp._inputs.places import along_variable, in_calendar
from jaxtvp._inputs.ridge import with_ridge
from jaxtvp._inputs.sample import Panel, Sample, complete_rows
from jaxtvp._inputs.time.alignment import comparable, line_up
from jaxtvp._inputs.time.candidates import Axis
from jaxtvp._inputs.time.choice import date_names
from jaxtvp._inputs.time.dates import has_date_type, parse_clock, spelled_as_dates
from jaxtvp._inputs.time.new_dates import Clock
from jaxtvp._inputs.time.spacing import warn_of_gaps
from jaxtvp._inputs.time.timeline import Timeline, read_timeline, refuse_panel


def read_sample(y: Any, X: Any = None, *, date: Any = None, **options: Any) -> Sample:
    """The one sample that a formula or `y` and `X` describe, fit to be estimated on."""
    if not isinstance(y, str) and (shape := dimensions(y, "y"))[1] != 1:
        dated = len(time_columns(as_frame(y, "y"), date)) if has_names(y) else 0
        if shape[1] - dated != 1:
            raise ValueError(f"y must be one column, not of shape {shape}; fit_many takes several.")
    (sample,) = read_samples(y, X, date=date, **options).values()
    require_identified(sample)
    return sample


def read_samples(
    Y: Any,
    X: Any,
    *,
    data: Any = None,
    date: Any = None,
    weights: Any = None,
    missing: str = "mask",
    constant: Any = (),
    by: Any = None,
    calendar: bool = False,
    along: Any = None,
    instrumented: bool = False,
    ridge: float | str = 0.0,
) -> dict[Hashable, Sample]:
    """A sample for each response on the same regressors, or for each series `by` of a table.

    The rows get `Places` in the `calendar`, or `along` a variable. A formula may have
    instruments only if the caller can fit an `instrumented` one.
    """
    require_choice("missing", missing, ("mask", "raise"))
    if by is not None and not isinstance(Y, str):
        raise ValueError("by= takes a formula and a long table, as in ('y ~ x', data=df, by='id').")
    frames, index = line_up(_tables(Y, X, data, weights=weights, along=along))
    if along is not None and has_date_type(frames["along"].dtypes.iloc[0]):
        raise ValueError("along= takes numbers. To weigh rows by their dates, give window='90D'.")

    def read(Y: Any) -> dict[Hashable, Sample]:
        if by is None:
            return _samples(Y, X, frames, index, date, calendar)
        from jaxtvp._inputs.long.samples import split_table  # slow to import

        return split_table(Y, frames, index, date, by, calendar)

    second, first = stages_of(Y)
    if first and not instrumented:
        raise ValueError(
            "Instruments are for fit, fit_many, panel.fit and lp.fit; drop the [x ~ z]."
        )
    samples = read(second)
    if first:
        pairs = zip(samples.items(), read(first).values(), strict=True)
        samples = {name: with_instruments(own, other) for (name, own), other in pairs}
    if missing == "raise":
        for sample in samples.values():
            require_complete(sample)
    return with_ridge(with_constants(samples, constant), ridge)


def _samples(
    Y: Any, X: Any, frames: Frames, index: pd.Index | None, date: Any, calendar: bool
) -> dict[Hashable, Sample]:
    evidence = frames["data"] if "data" in frames else _take_time(frames, date)
    timeline = read_timeline(evidence, index, date, repeats=calendar or "along" in frames)
    places = None
    if "along" in frames:
        variable = frames["along"].iloc[timeline.order]
        values = one_column(variable, timeline.time, "along")
        places = along_variable(values, variable.columns[0], timeline.dates)
    elif calendar:
        places = in_calendar(timeline.dates)
    else:
        warn_of_gaps(timeline.dates)
    recipe = None
    if isinstance(Y, str):
        from jaxtvp._inputs.formula.recipe import evaluate, gather  # slow to import

        dates = None if timeline.axis is None else timeline.axis.dates
        formula, columns = gather(Y, frames["data"], index is not None, dates, timeline.spent)
        table = pd.DataFrame(columns, pd.RangeIndex(len(timeline.index)))
        table = table.iloc[timeline.order].reset_index(drop=True)
        numbers(table.select_dtypes(float), timeline.time)  # name an infinity before it spreads
        responses, regressors, recipe = evaluate(formula, table, Clock.of(timeline, date))
    else:
        responses, regressors = (frames[role].iloc[timeline.order] for role in ("y", "X"))
        require_table(len(regressors), regressors.shape[1], responses.shape[1])
    if timeline.axis and not timeline.axis.sound:
        _mind_units(timeline.axis, evidence, index, recipe)

    design = numbers(regressors, timeline.time)
    weights = weights_of(frames, timeline.time, timeline.order)
    complete, order = complete_rows(design, weights, places), timeline.order
    named = recipe is not None or has_names(X)
    labels = regressors.columns, timeline.index, timeline.dates, named, recipe, timeline.note
    return {
        name: Sample(y, design, weights, complete, name, *labels, places=places, origin=order)
        for name, y in zip(responses.columns, numbers(responses, timeline.time).T, strict=True)
    }


def _mind_units(axis: Axis, frame: pd.DataFrame, index: pd.Index | None, recipe: Any) -> None:
    """Dates may repeat, but in a stacked panel a lag would reach into another series."""
    try:
        refuse_panel(axis, frame, index)
    except ValueError:
        if recipe is not None and recipe.looks_back:
            raise
        warn(
            "The rows look like a stacked panel. They are pooled, and the band does not allow for "
            "an error that lasts within a unit. That of panel.fit(..., by=...) does."
        )


def read_panel(
    formula: Any,
    data: Any,
    weights: Any,
    missing: str,
    constant: Any = (),
    effects: bool = False,
    **options: Any,
) -> Panel:
    """Any `effects` take the place of the intercept. The `options` are those of `panel_of`."""
    from jaxtvp._inputs.long.panel import panel_of, without_intercept  # slow to import

    require_choice("missing", missing, ("mask", "raise"))
    if not isinstance(formula, str):
        raise ValueError("panel.fit takes a formula and a long table, as in ('y ~ x', data=df).")
    frames, index = line_up(_tables(formula, None, data, weights=weights))
    second, first = stages_of(formula)
    panel = panel_of(second, frames, index, **options)
    require_coefficients(len((rows := panel.rows).names), MOST_COEFFICIENTS)
    if first:
        rows = with_instruments(rows, panel_of(first, frames, index, **options).rows)
    if missing == "raise":
        require_complete(rows)
    rows = without_intercept(rows) if effects else rows
    return panel._replace(rows=with_constants({0: rows}, constant)[0])


def refuse_hindsight(sample: Sample, horizon: int = 1) -> None:
    """Refuse a formula whose regressors use later rows, or a response under `horizon` rows old."""
    if sample.recipe is not None:
        from jaxtvp._inputs.formula.leaks import refuse_leaks  # slow to import

        refuse_leaks(sample.recipe, horizon)


def columns_used(formula: str, columns: list[str], dot: list[str]) -> tuple[list[str], list[str]]:
    """The columns that a formula needs if "." stands for `dot`, and those that it names."""
    from jaxtvp._inputs.formula.syntax import borrow, parse  # slow to import

    def used(available: list[str]) -> list[str]:
        sides = [side for text in stages_of(formula) if text for side in parse(text, available)]
        borrow(sides, columns, {"date": None})  # refuses an unknown name
        variables = {name for side in sides for name in side.variables}
        return [name for name in columns if name in variables]

    return used(dot), used([])


def _tables(Y: Any, X: Any, data: Any, **columns: Any) -> dict[str, Any]:
    """The arguments that have rows, by role. Each of `columns` may be the name of one."""
    if isinstance(Y, str):
        if data is None or X is not None:
            raise ValueError("A formula takes its table as data=..., and no X.")
        if not has_names(data):
            raise ValueError(f"data must be a pandas, polars or Arrow table, not {type(data)}.")
        tables = {"data": data}
    else:
        if X is None or data is not None:
            raise ValueError("Give y with its regressors X, or a formula like 'y ~ x' with data.")
        require_table(*dimensions(X, "X"), dimensions(Y, "y")[1])
        tables = {"y": Y, "X": X}
    for role, column in columns.items():
        if column is not None:
            source = X if data is None else data
            tables[role] = column_named(source, column, role) if isinstance(column, str) else column
    return tables


def time_columns(frame: pd.DataFrame, date: Any) -> list[Hashable]:
    """The columns of y or X that are not variables: dates, times of day, and those in `date`."""
    named = date_names(date)
    return [
        name
        for name, dtype in frame.dtypes.items()
        if name in named or has_date_type(dtype) or (dtype.kind == "O" and _is_time(frame[name]))
    ]


def _is_time(text: pd.Series) -> bool:
    spelled = spelled_as_dates(text) or parse_clock(text) is not None
    return spelled and pd.to_numeric(text.astype(object), errors="coerce").isna().all()


def _take_time(frames: Frames, date: Any) -> pd.DataFrame:
    """Move the time out of y and X, and return it beside X. If both have one, they must agree."""
    found = {role: time_columns(frames[role], date) for role in ("y", "X")}
    if not any(found.values()):
        return frames["X"]
    taken = {role: frames[role][names] for role, names in found.items()}
    evidence = frames["X"].reset_index(drop=True)
    pairs = [(name, name) for name in taken["y"] if name in taken["X"]]
    if not pairs and taken["y"].shape[1] == taken["X"].shape[1] == 1:
        pairs = [(taken["y"].columns[0], taken["X"].columns[0])]
    for ours, theirs in pairs:
        one, other = comparable(pd.Index(taken["y"][ours]), pd.Index(taken["X"][theirs]))
        if len(rows := np.flatnonzero((one != other) & one.notna())):
            raise ValueError(
                f"The responses and X have different dates, first {label_text(one[rows[0]])} "
                f"beside {label_text(other[rows[0]])}. Join them on their dates, or make the dates "
                "the index of each."
            )
    for role, columns in taken.items():
        frames[role] = frames[role].drop(columns=columns.columns)
    extra = taken["y"][[name for name in taken["y"] if name not in evidence]]
    return pd.concat([extra.reset_index(drop=True), evidence], axis=1) if extra.size else evidence


class Variables(NamedTuple):
    """Our own copy, oldest row first."""

    values: np.ndarray  # (T, k)
    names: pd.Index
    exog: np.ndarray  # (T, q)
    exog_names: pd.Index
    timeline: Timeline


def read_variables(Y: Any, exog: Any, date: Any) -> Variables:
    """No column of Y that gives the time is a series, though it be a plain year."""
    tables, index = line_up({"Y": Y} if exog is None else {"Y": Y, "exog": exog})
    frames = {"y": tables.get("exog", tables["Y"][[]]), "X": tables["Y"]}
    timeline = read_timeline(_take_time(frames, date), index, date)
    warn_of_gaps(timeline.dates)
    fields = () if timeline.axis is None else timeline.axis.fields
    used = [field.name for field in fields if field.level is None]
    series, others = frames["X"].drop(columns=used, errors="ignore"), frames["y"]
    if not series.shape[1]:
        raise ValueError("Y has no series: give a table with a column for each.")
    values, more = (numbers(each.iloc[timeline.order], timeline.time) for each in (series, others))
    return Variables(values, series.columns, more, others.columns, timeline)
