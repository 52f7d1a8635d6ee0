"""Forecast each row from the rows before it."""

import math
from copy import copy
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Request, given_bandwidths, length_text, read_window
from jaxtvp._base import keeps_filters, listing, warn
from jaxtvp._fitting import Settings, past_forecasts, read_settings, require_rows_for
from jaxtvp._inputs import (
    DAYS,
    Sample,
    read_ridge,
    read_samples,
    refuse_hindsight,
    require_identified,
)
from jaxtvp._many import adjust_all, for_many, forecast
from jaxtvp._results import Backtest
from jaxtvp.core._regression.kernels import Smoother

HALF_LIVES = (math.inf, *(6 * 2 ** (k / 2) for k in range(13)))  # in rows, whatever the sample
_RIDGES = 0.3, 3.0, 30.0, 300.0  # in rows, likewise


@keeps_filters
def backtest(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    by: Any = None,
    date: Any = None,
    horizon: int = 1,
    robust: bool = False,
    ridge: float | str = 0.0,
    family: str | None = None,
    quantile: float | None = None,
    window: float | str | timedelta | None = None,
    kernel: str | None = None,
    min_rows: int | None = None,
    weights: Any = None,
    missing: str = "mask",
    dtype: Any = "float64",
    progress: bool | None = None,
) -> Backtest:
    """Forecast each `y_t` by `x_t' b`, where b is estimated from the rows before t alone.

    By default b averages exponentially weighted fits, whose half-lives run from 6 rows to
    infinity, by their forecast errors so far. So nothing is tuned on the future. A formula with a
    term that would see later rows is refused.

    Args:
        y: A response (T,), a table of them (T, N), or a formula.
        X: The regressors, (T, p), used as given.
        data: The frame that a formula refers to.
        by: For a long table, the column or columns that name each row's series.
        date: What holds the time, as for `fit`.
        horizon: `y_t` is known only so many rows after `x_t`, as a return over the next n rows
            is. Row t's forecast then uses y up to row `t - horizon`. It may be at most a quarter
            of the rows, and 1,000.
        robust: Limit what one row can do, judged by the rows before it. The rivals stay plain.
        ridge: The rows' worth of belief that each slope is zero, as for `fit`. "auto" averages
            over several ridges, by their forecast errors so far. The rivals have none.
        family: As for `fit`. The forecasts are then on the response's scale, the rivals are of the
            same family, and the score is the log loss, or for counts half the deviance.
        quantile: Likewise, with the check loss as the score.
        window: One fixed window in place of the average: rows, or a span of time such as "90D".
            Rows may then share a date, and none of them is used to forecast another; `horizon`
            then counts dates.
        kernel: That window's kernel, as for `fit`; by default "epanechnikov".
        min_rows: The observed rows that a forecast needs. Without it, a fixed window needs as
            many as there are coefficients, and the average more than twice as many. With a ridge,
            a fixed window needs one, and the average at most 21.
        weights: Row weights, as for `fit`.
        missing: "mask" or "raise". A row whose response alone is missing still gets a forecast.
        dtype: "float64" or "float32".
        progress: Whether to show a bar.

    Returns:
        The `Backtest`, with the forecasts and their comparison with least squares.

    >>> y = np.array([1.0, 3.0, 5.0, 7.0])
    >>> tvp.backtest(y, np.ones(4), window=2, kernel="uniform").forecast.tolist()
    [nan, 1.0, 2.0, 4.0]
    """
    if window is None and kernel not in (None, "exponential"):
        raise ValueError(
            f"kernel={kernel!r} needs window=; the default averages exponential weights."
        )
    smoother = Smoother("exponential" if window is None else kernel or "epanechnikov", 0, "past")
    kind = {"family": family, "quantile": quantile, "ridge": (ridge := read_ridge(ridge))}
    settings = read_settings(smoother, 0, dtype, progress, min_rows, horizon, robust, **kind)
    horizon = settings.overlap + 1
    request = Request(None if window is None else read_window(window), None, 0.0, 1.0)
    arguments = {"data": data, "by": by, "date": date, "weights": weights, "missing": missing}
    if settings.working and request.calendar:
        raise ValueError("With family= or quantile=, give a backtest's window in rows.")
    named = read_samples(y, X, **arguments, calendar=request.calendar, ridge=ridge)
    samples = list(named.values())
    require_rows_for(horizon, samples)
    for sample in samples:
        refuse_hindsight(sample, horizon)
    table = by is not None or len(samples) > 1 or isinstance(y, pd.DataFrame)
    if not table:
        require_identified(samples[0])
    settings = for_many(settings, samples)
    # Feedback is measured on the whole sample, so it has no place here.
    fitted = [each.fitted for each in adjust_all(samples, replace(settings, horizon=None))]
    if ridge == "auto":
        fitted = [replace(each, ridge=_RIDGES) for each in fitted]
    forecasts, rule = _by_rule(fitted, settings, request)
    found = dict(zip(named, forecasts, strict=True))
    if empty := [repr(name) for name, each in found.items() if pd.isna(each.forecast).all()]:
        cause = "Too few rows, or collinear regressors, leave no forecast"
        if len(empty) == len(found):
            raise ValueError(f"{cause}. Add rows, widen the window, or lower min_rows.")
        warn(f"{cause} in {len(empty)} series: {listing(empty)}.")
    if ridge == "auto":
        rule += f". Ridges of {_RIDGES[0]:g} to {_RIDGES[-1]:g} rows are averaged by their errors"
    elif ridge:
        rule += f". The ridge's size in rows is {ridge:g}"
    rule += ". An outlier's pull is limited, by the rows before it" * settings.robust
    least_squares = partial(_least_squares, samples, settings)
    # A shallow copy keeps the order of the rows, for rivals that name a column.
    kept = data.copy(deep=False) if isinstance(data, pd.DataFrame) else copy(data)
    return Backtest(named, found, table, rule, horizon, least_squares, kept, family or quantile)


def _by_rule(samples: list[Sample], settings: Settings, request: Request) -> tuple[list[Any], str]:
    """Each series' forecasts, and the rule in words."""
    smoother = settings.smoother
    if request.window is None:
        widths = [(settings.overlap + 1) * each for each in HALF_LIVES]
        return forecast(samples, settings, widths), (
            f"an average of exponential weights, with half-lives from {widths[1]:g} rows to "
            "infinity, weighted by their errors so far"
        )
    rule = f"the {smoother.kernel} kernel, with a {smoother.shape.width_name} of "
    if not request.calendar:
        widths = [smoother.width_of(request.window)]
        return forecast(samples, settings, widths), f"{rule}{request.window:g} rows"
    pairs = zip(samples, given_bandwidths(request, smoother, samples), strict=True)
    found = [past_forecasts(sample, settings, given.h) for sample, (given, _) in pairs]
    return found, rule + length_text(request.window, DAYS, 0)


def _least_squares(samples: list[Sample], settings: Settings, window: float) -> list[Any]:
    """The forecasts of a constant fit on the last `window` rows, which may be infinite."""
    smoother = Smoother("uniform", 0, "past")
    settings, overlap = replace(settings, smoother=smoother, min_rows=0), settings.overlap
    widths = [smoother.width_of(window)]
    in_rows = [replace(each, places=None, ridge=0.0) for each in samples]
    if not any(each.places and each.places.shared for each in samples):
        return [each.forecast for each in forecast(in_rows, settings, widths)]
    found = forecast(in_rows, replace(settings, horizon=1), widths)
    return [_by_date(s, each.params, overlap) for s, each in zip(samples, found, strict=True)]


def _by_date(sample: Sample, params: np.ndarray, overlap: int) -> np.ndarray:
    """Rows that share a date all take the coefficients of one date's first row."""
    assert sample.places is not None
    at = sample.places.at
    return (sample.X * params[at.searchsorted(at - overlap)]).sum(axis=1)
