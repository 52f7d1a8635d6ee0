"""Fit a VAR."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxtvp._bandwidth import Request
from jaxtvp._base import keeps_filters, label_text, require_choice, require_count
from jaxtvp._fitting import Settings, read_settings
from jaxtvp._inputs import Variables, read_variables
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._var.covariance import sigma_path
from jaxtvp.core._var.estimate import fit_system, unbiased_errors
from jaxtvp.core._var.posterior import Windows
from jaxtvp.var._bandwidths import PARTS, Chosen, as_given, read_bandwidths
from jaxtvp.var._equations import equations, loaded, series_of
from jaxtvp.var._lags import PENALTIES, lag_criteria
from jaxtvp.var._paths import Paths
from jaxtvp.var._results import VarResults
from jaxtvp.var._selection import choose_coefficients, choose_covariance, undersmoothed
from jaxtvp.var._validity import blank_unmeasured


@keeps_filters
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
    """Fit a vector autoregression whose coefficients and error covariance may change over time.

    Each series is regressed on an intercept and the lags of all, with kernel weights around each
    date. By default the coefficients, the volatilities and the correlations each get a bandwidth
    of their own, by cross-validation.

    Args:
        Y: The series, (T, k), as a frame or an array. Their order is that of the orthogonalised
            shocks.
        lags: The number of lags, or "aic", "bic" or "hqic" to choose it by that criterion. With 0
            the paths are the local means and covariances.
        h: The bandwidths, as shares of the `T - lags` rows that have their lags. A dict gives those
            of the "coefficients", the "volatility" or the "correlation", and leaves the rest to the
            data; `np.inf` holds a part constant. One number serves all three, and gives the plain
            kernel-weighted covariance of the residuals.
        kernel: The kernel's name, as for `jaxtvp.fit`.
        side: "both", or "past" for the rows up to and including each date. Lags and bandwidths
            that are chosen from the data use the whole sample on either side.
        window: The bandwidths in rows, in place of `h`.
        exog: More regressors for every equation, (T, q), without a constant.
        max_lags: The most lags that a criterion tries. The default is 4, or fewer if the sample is
            too short for that.
        min_rows: The complete rows that the coefficients' window must hold for a date to be valid.
        date: The column or index level that holds the time, as for `jaxtvp.fit`.
        missing: "mask" gives no weight to a row with NaN in it or in its lags, and "raise" refuses
            such data.
        seed: The seed of the draws behind the bands.
        dtype: "float64" or "float32".
        progress: Whether to show a progress bar.

    Returns:
        A `VarResults`, with the paths and the methods for responses and connectedness.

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
        raise ValueError(
            'max_lags applies only when a criterion chooses the lags. Give lags="bic", or drop it.'
        )
    require_count("lags", lags, 0)

    paths, chosen = _estimate(data, lags, settings, request)
    blank_unmeasured(paths, chosen)
    return VarResults(paths, chosen, criteria)


def _estimate(
    data: Variables, lags: int, settings: Settings, request: Request | dict[str, Request]
) -> tuple[Paths, dict[str, Chosen]]:
    samples, split = equations(data, lags), None
    with loaded(samples, settings) as regression:
        if isinstance(request, dict):
            slopes = as_given(regression, request.get("coefficients"), "coefficients")
        else:
            slopes = as_given(regression, request)
        if slopes is None:
            best = choose_coefficients(regression, lags)
            slopes = undersmoothed(best, len(samples), regression.rows)
        chosen, local = dict.fromkeys(PARTS, slopes), regression.fit(slopes.h)
        params, sigma, resid, valid = fit_system(local, series_of(regression))[0]
        if isinstance(request, dict) and np.any(valid):
            errors = unbiased_errors(local, resid)
            chosen["volatility"], chosen["correlation"], split = choose_covariance(
                regression, errors, request
            )
            split = jax.device_get(split)
            sigma = sigma_path(split)
        arrays = [regression.unpad(each).copy() for each in (params, sigma, resid)]
    widths = Windows(*(chosen[part].reported.window for part in PARTS))
    return Paths(data, lags, samples, settings, slopes.h, widths, split, *arrays), chosen


def _require_complete(data: Variables) -> None:
    if len(gaps := np.argwhere(np.isnan(np.hstack([data.values, data.exog])))):
        row, name = gaps[0, 0], [*data.names, *data.exog_names][gaps[0, 1]]
        raise ValueError(
            f"Column {name!r} is missing (NaN) at row {label_text(data.timeline.time[row])}; fill "
            "it, or pass missing='mask' to give such rows no weight."
        )
