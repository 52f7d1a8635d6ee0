"""Fit a VAR."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxtvp._bandwidth import Request
from jaxtvp._base import label_text, require_choice, require_count
from jaxtvp._fitting import Settings, read_settings
from jaxtvp._inputs import Variables, read_variables
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._var.covariance import sigma_path
from jaxtvp.core._var.estimate import fit_system, unbiased_errors
from jaxtvp.var._bandwidths import (
    PARTS,
    Chosen,
    as_given,
    choose_coefficients,
    choose_covariance,
    read_bandwidths,
    undersmoothed,
)
from jaxtvp.var._equations import equations
from jaxtvp.var._lags import PENALTIES, lag_criteria
from jaxtvp.var._paths import Paths
from jaxtvp.var._results import VarResults
from jaxtvp.var._system import loaded
from jaxtvp.var._validity import blank_unmeasured


def fit(
    Y: Any,
    lags: int | str = 2,
    h: float | Mapping[str, float] | None = None,
    kernel: str = "epanechnikov",
    side: str = "both",
    *,
    window: float | Mapping[str, float] | None = None,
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
        h: The bandwidths, as shares of the `T - lags` rows that have their lags. By default the
            "coefficients", the "volatility" and the "correlation" each get one by
            cross-validation; a dict with these keys gives some or all. One number serves all three,
            and gives the plain kernel estimator of the covariance.
        kernel: As for `jaxtvp.fit`.
        side: "both", or "past" for the rows up to and including each date.
        window: The bandwidths in rows, in place of `h`.
        exog: More regressors for every equation, (T, q), without a constant.
        max_lags: The most that a criterion tries; by default 4, or what the data can bear.
        min_rows: A date whose coefficients have fewer complete rows is not valid.
        date: What holds the time, as for `jaxtvp.fit`.
        missing: "mask" gives no weight to a row with NaN in it or in its lags; "raise" refuses.
        seed: Seeds the bands.
        dtype: "float64" or "float32".
        progress: Whether to show a bar.

    >>> Y = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["a", "b"])
    >>> m = tvp.var.fit(Y, lags=1, h=0.5)
    >>> list(m.params["a"]), m.irf(horizon=4).values.shape
    (['Intercept', 'a.L1', 'b.L1'], (200, 5, 2, 2))
    """
    settings = read_settings(Smoother(kernel, 0, side), seed, dtype, progress, min_rows)
    request = read_bandwidths(h, window, side)
    require_choice("missing", missing, ("mask", "raise"))
    data = read_variables(Y, exog, date)
    if missing == "raise":
        _require_complete(data)
    criteria = None
    if isinstance(lags, str):
        require_choice("lags", lags, PENALTIES)
        if max_lags is not None:
            require_count("max_lags", max_lags, 1)
        criteria = lag_criteria(data, settings, lags, max_lags)
        lags = int(criteria.idxmin())
    elif max_lags is not None:
        raise ValueError('max_lags bounds a criterion; give lags="bic", or drop max_lags.')
    require_count("lags", lags, 0)

    paths, chosen = _estimate(data, lags, settings, request)
    blank_unmeasured(paths, chosen)
    return VarResults(paths, chosen, criteria)


def _estimate(
    data: Variables, lags: int, settings: Settings, request: Request | dict[str, Request]
) -> tuple[Paths, dict[str, Chosen]]:
    samples, speeds = equations(data, lags), None
    with loaded(samples, settings) as (regression, Y):
        first = as_given(
            regression, request.get(PARTS[0]) if isinstance(request, dict) else request
        )
        chosen = [
            first
            or undersmoothed(choose_coefficients(regression, Y, lags), len(Y), regression.rows)
        ] * len(PARTS)
        local = regression.fit(h := chosen[0][0].h)
        params, sigma, resid, valid = fit_system(local, Y)[0]
        if isinstance(request, dict) and np.any(valid):
            errors = unbiased_errors(local, resid)
            chosen[1], chosen[2], speeds = jax.device_get(
                choose_covariance(regression, errors, request)
            )
            sigma = sigma_path(speeds)
        arrays = [regression.unpad(each).copy() for each in (params, sigma, resid)]
    return Paths(data, lags, samples, settings, h, speeds, *arrays), dict(
        zip(PARTS, chosen, strict=True)
    )


def _require_complete(data: Variables) -> None:
    if len(gaps := np.argwhere(np.isnan(np.hstack([data.values, data.exog])))):
        row, name = gaps[0, 0], [*data.names, *data.exog_names][gaps[0, 1]]
        raise ValueError(
            f"Column {name!r} is missing (NaN) at row {label_text(data.timeline.time[row])}; fill "
            "it, or pass missing='mask' to give such rows no weight."
        )
