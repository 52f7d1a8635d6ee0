"""Fit a VAR."""

from typing import Any

import numpy as np

from jaxtvp._bandwidth import DEFAULT_C, DEFAULT_GAMMA, read_request
from jaxtvp._base import (
    label_text,
    require_choice,
    require_count,
    require_positive,
    runs_text,
    warn,
)
from jaxtvp._fitting import read_settings, rows_in_windows
from jaxtvp._inputs import Variables, read_variables
from jaxtvp._results import unexpected
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.var._equations import equations
from jaxtvp.var._paths import Paths
from jaxtvp.var._results import VarResults
from jaxtvp.var._select import PENALTIES, choose_bandwidth, lag_criteria
from jaxtvp.var._system import estimate_system


def fit(
    Y: Any,
    lags: int | str = 2,
    h: float | None = None,
    kernel: str = "epanechnikov",
    side: str = "both",
    *,
    window: float | None = None,
    exog: Any = None,
    max_lags: int | None = None,
    min_rows: int | None = None,
    date: Any = None,
    missing: str = "mask",
    seed: int = 0,
    dtype: Any = "float64",
    progress: bool | None = None,
) -> VarResults:
    """Regress each series on an intercept and the lags of all, with coefficients that may change.

    Args:
        Y: The series, (T, k). Their order is that of the orthogonalised shocks.
        lags: How many, or "aic", "bic" or "hqic" to choose. With 0 the paths are the local means
            and covariances.
        h: The bandwidth of coefficients and covariance alike, as a share of the `T - lags` rows
            that have their lags. By default it is chosen by cross-validation.
        kernel: As for `jaxtvp.fit`.
        side: "both", or "past" for the rows up to and including each date.
        window: The bandwidth in rows, in place of `h`.
        exog: More regressors for every equation, (T, q), without a constant.
        max_lags: The most that a criterion tries; by default 4, or what the data can bear.
        min_rows: A date whose window has fewer complete rows is not valid.
        date: What holds the time, as for `jaxtvp.fit`.
        missing: "mask" gives no weight to a row with NaN in it or in its lags; "raise" refuses.
        seed: Seeds the bands of the responses.
        dtype: "float64" or "float32".
        progress: Whether to show a bar.

    >>> Y = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["a", "b"])
    >>> m = tvp.var.fit(Y, lags=1, h=0.5)
    >>> list(m.params["a"]), m.irf(horizon=4).values.shape
    (['Intercept', 'a.L1', 'b.L1'], (200, 5, 2, 2))
    """
    settings = read_settings(Smoother(kernel, 0, side), seed, dtype, progress, min_rows)
    if h is not None:
        require_positive("h", h)
    request = read_request(window, h, DEFAULT_GAMMA, DEFAULT_C, side)
    require_choice("missing", missing, ("mask", "raise"))
    data = read_variables(Y, exog, date)
    if missing == "raise":
        _require_complete(data)
    criteria = None
    if isinstance(lags, str):
        require_choice("lags", lags, PENALTIES)
        if max_lags is not None:
            require_count("max_lags", max_lags, 1)
        criteria = lag_criteria(data, settings, request, lags, max_lags)
        lags = int(criteria.idxmin())
    elif max_lags is not None:
        raise ValueError('max_lags bounds a criterion; give lags="bic", or drop max_lags.')
    require_count("lags", lags, 0)

    samples = equations(data, lags)
    bandwidth, selection = choose_bandwidth(samples, settings, lags, request)
    (params, sigma, resid, valid), lead = (
        estimate_system(samples, settings, bandwidth.h)[0],
        samples[0],
    )
    held, (k, m) = rows_in_windows(lead, settings, bandwidth.h), params.shape[1:]
    valid &= held >= settings.min_rows
    params[~valid] = resid[~valid] = np.nan
    measured = valid & (held >= m + k)  # with fewer rows the residuals cannot span the series
    sigma[~measured] = np.nan
    if not measured.any():
        raise ValueError(
            f"Too few rows in every window: the fullest has {held.max()}, and {m} coefficients "
            f"with the covariance of {k} series need {max(m + k, settings.min_rows)}. Widen the "
            "bandwidth, or use fewer lags."
        )
    if not lead.present.all():
        warn(
            f"{(~lead.present).sum()} of {len(lead.y)} rows have missing values, in themselves or "
            f"their lags, and get no weight ({runs_text(~lead.present, lead.time)})."
        )
    if (lost := unexpected(lead, settings, bandwidth.h, ~valid)).any():
        warn(
            f"The window cannot identify the coefficients at {lost.sum()} dates "
            f"({runs_text(lost, lead.time)}). They are NaN; a wider bandwidth may help."
        )
    paths = Paths(data, lags, samples, settings, bandwidth.h, params, sigma, resid)
    return VarResults(paths, bandwidth, selection, criteria)


def _require_complete(data: Variables) -> None:
    if len(gaps := np.argwhere(np.isnan(np.hstack([data.values, data.exog])))):
        row, name = gaps[0, 0], [*data.names, *data.exog_names][gaps[0, 1]]
        raise ValueError(
            f"Column {name!r} is missing (NaN) at row {label_text(data.timeline.time[row])}; fill "
            "it, or pass missing='mask' to give such rows no weight."
        )
