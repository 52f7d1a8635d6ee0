"""Fit a panel."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtvp._bandwidth import DEFAULT_C, DEFAULT_GAMMA, Request, Widths, read_request
from jaxtvp._base import keeps_filters, require_choice, warn
from jaxtvp._fitting import Adjustment, Settings, count_within, offsets_of, read_settings
from jaxtvp._inputs import Panel, Sample, read_panel, require_identified
from jaxtvp._pipeline import solve
from jaxtvp._results import Results, nothing_valid, warn_of_losses, warn_of_options
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.panel._checks import (
    EFFECTS,
    has_lagged_response,
    nickell_note,
    require_compatible,
    require_cross_sections,
    require_unabsorbed,
    size_notes,
    warn_of_missing,
)
from jaxtvp.panel._results import PanelResults
from jaxtvp.panel._robust import limited_panel, limits_note
from jaxtvp.panel._rows import FamaMacBeth, PanelRows, Within

_METHODS = {
    "pooled": "Pooled least squares",
    "fama-macbeth": "Fama and MacBeth's mean of each date's slopes",
}


@keeps_filters
def fit(
    formula: str,
    data: Any,
    *,
    by: Any = None,
    date: Any = None,
    effects: str | None = None,
    method: str = "pooled",
    robust: bool = False,
    jumps: Any = False,
    family: str | None = None,
    quantile: float | None = None,
    window: Widths | None = None,
    h: Widths | None = None,
    kernel: str = "epanechnikov",
    side: str = "both",
    min_rows: int | None = None,
    constant: Any = (),
    weights: Any = None,
    missing: str = "mask",
    seed: int = 0,
) -> Results:
    """Estimate `y_it = x_it' b_t + e_it`, where all units i share the coefficients of date t.

    Args:
        formula: Such as "ret ~ size + lag(bm)". Lags stay within a unit, and count dates.
            Instruments are written as for `jaxtvp.fit`.
        data: A pandas or polars table with a row for each unit and date, in any order.
        by: The column or columns that name each row's unit. By default it is the other level of
            a (unit, date) index. Otherwise the rows are then repeated cross-sections, which have
            no lags and no unit effects.
        date: The column or index level that holds the time, or a list such as ["year", "month"].
            By default it is found from the values.
        effects: "unit", "date" or "both" adds a dummy for each to every window. No intercept is
            then reported.
        method: "pooled" is least squares on a window's rows. "fama-macbeth" is the window's mean
            of each date's own cross-sectional slopes.
        robust: Limit what one row can do, through y or through x.
        jumps: As for `jaxtvp.fit`. All the units share a jump.
        family: As for `jaxtvp.fit`, in a pooled panel with no effects.
        quantile: Likewise.
        window: The bandwidth in dates, or a span of time such as "90D". Like `h`, it may have an
            entry for each coefficient. "each" and "mse" choose it in calendar time.
        h: The bandwidth, as a share of the dates. The default, "mse", has the least expected
            squared error, and "each" chooses one for each coefficient. A list, or a dict by name,
            gives each its own, where an infinite one means a constant.
        kernel: As for `jaxtvp.fit`.
        side: "both", or "past" for the dates up to and including each one.
        min_rows: A date whose window has fewer observed rows is not valid.
        constant: The names or positions of coefficients that do not vary.
        weights: Non-negative row weights, or the name of their column.
        missing: "mask" gives a row with NaN no weight; "raise" refuses it.
        seed: Seeds the draws of the constancy test and of a simultaneous band.

    Returns:
        `Results` with a row for each date. Its `fittedvalues` and `resid` have the rows of `data`.

    >>> rng = np.random.default_rng(0)
    >>> long = pd.DataFrame({"firm": np.arange(6000) // 60, "month": np.arange(6000) % 60})
    >>> long["x"] = rng.normal(size=6000)
    >>> long["y"] = long["firm"] + long["month"] / 30 * long["x"] + 0.3 * rng.normal(size=6000)
    >>> res = tvp.panel.fit("y ~ x", data=long, by="firm", date="month", effects="unit")
    >>> res.params["x"].loc[[15, 30, 45]].round(1).tolist()
    [0.5, 1.0, 1.5]
    """
    if effects is not None:
        require_choice("effects", effects, EFFECTS)
    require_choice("method", method, _METHODS)
    kind = {"formula": formula, "jumps": jumps, "family": family, "quantile": quantile}
    smoother = Smoother(kernel, 0, side)
    settings = read_settings(smoother, seed, "float64", False, min_rows, None, robust, **kind)
    h = ("each" if settings.working else "mse") if h is None and window is None else h
    request = read_request(window, h, DEFAULT_GAMMA, DEFAULT_C, side)
    time = {"date": date, "calendar": request.calendar}
    panel = read_panel(formula, data, weights, missing, constant, bool(effects), by=by, **time)
    return fit_panel(panel, settings, request, effects, method)


def fit_panel(
    panel: Panel,
    settings: Settings,
    request: Request,
    effects: str | None,
    method: str,
    *first_widths: Any,
) -> Results:
    within, side, robust = effects in ("unit", "both"), settings.smoother.side, settings.robust
    require_compatible(panel, settings, effects, method)
    require_identified(panel.rows)
    sample = limited_panel(panel, settings, effects) if robust else panel.rows
    kind = Within if within else PanelRows if method == "pooled" else FamaMacBeth
    rows = kind(sample, settings, panel.units, effects)
    if effects:
        require_unabsorbed(rows, effects)
    if method != "pooled":
        require_cross_sections(rows)

    dates = _by_date(panel, rows)
    solved = solve(rows, Adjustment(dates, dates), request, dates, first_widths)
    estimates, bandwidth, selection, params, identified = solved
    if not (valid := ~np.isnan(params[:, 0])).any():
        raise ValueError(nothing_valid(dates, settings, bandwidth))
    warn_of_missing(panel.rows)
    starting = (side == "past") & (valid.cumsum() == 0)
    warn_of_losses(dates, settings, bandwidth, ~solved.lost | starting, identified)
    warn_of_options(panel.rows, settings, False)

    kinds = EFFECTS[effects][0] if effects else "no effects"
    notes = [f"{_METHODS[method]}, with {kinds}. {_size(rows)}"]
    notes += [limits_note(panel.rows, sample)] if robust else []
    notes += size_notes(int((valid & dates.usable).sum()))
    if within and has_lagged_response(panel):
        extent = rows.places.extent
        offsets = offsets_of(settings.smoother, bandwidth.h * extent, extent)
        notes.append(nickell_note(count_within(rows.places.ticks, dates.usable, *offsets).max()))
        warn(notes[-1])
    return PanelResults(estimates, panel.rows, (bandwidth, selection), params, [*notes])


def _by_date(panel: Panel, rows: PanelRows) -> Sample:
    """The sample that labels the results. It holds each date's sums, which tell panels apart."""
    own, count, usable = panel.rows, rows.dates, panel.rows.usable
    at = rows.places.at[used := slice(None) if usable.all() else usable]
    y, weights, *X = (np.bincount(at, each[used], count) for each in (own.y, own.weights, *own.X.T))
    places = rows.places._replace(at=np.arange(count), rows=rows.counts)
    sums = replace(own, y=y, X=np.transpose(X), weights=weights * (rows.counts > 0), recipe=None)
    every = np.ones(count, bool)
    return replace(sums, complete=every, index=panel.index, dates=panel.dates, places=places)


def _size(rows: PanelRows) -> str:
    counts = rows.counts[rows.counts > 0]
    units = "" if rows.units is None else f" of {np.count_nonzero(np.bincount(rows.units)):,} units"
    each = " to ".join(f"{n:,.0f}" for n in sorted({counts.min(), counts.max()}))
    unused = len(rows.sample.y) - counts.sum()
    left = f" Rows given no weight: {unused:,.0f}." * bool(unused)
    return f"It uses {counts.sum():,.0f} rows{units}, {each} at a date.{left}"
