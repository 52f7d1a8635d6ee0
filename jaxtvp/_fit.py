"""Fit one response."""

from typing import Any

import numpy as np

from jaxtvp._bandwidth import (
    DEFAULT_C,
    DEFAULT_GAMMA,
    Gamma,
    Request,
    Scale,
    Widths,
    choose_ridges,
    read_request,
)
from jaxtvp._base import keeps_filters
from jaxtvp._fitting import Adjustment, Settings, adjust, model_of, read_settings, require_rows_for
from jaxtvp._inputs import read_ridge, read_sample
from jaxtvp._pipeline import solve
from jaxtvp._results import Results, nothing_valid, warn_of_losses, warn_of_options
from jaxtvp.core._regression.kernels import Smoother


@keeps_filters
def fit(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    date: Any = None,
    horizon: int | None = None,
    robust: bool = False,
    jumps: Any = False,
    family: str | None = None,
    quantile: float | None = None,
    ridge: float | str = 0.0,
    along: Any = None,
    window: Widths | None = None,
    h: Widths | None = None,
    gamma: Gamma = DEFAULT_GAMMA,
    c: Scale = DEFAULT_C,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    min_rows: int | None = None,
    constant: Any = (),
    weights: Any = None,
    missing: str = "mask",
    seed: int = 0,
    dtype: Any = "float64",
    progress: bool | None = None,
) -> Results:
    """Estimate `y_t = x_t' b_t + e_t` by kernel regression, at a bandwidth `h = c * T**gamma`.

    Args:
        y: The response, (T,), or a formula such as "y ~ x + lag(x)". Instruments are written
            as in "y ~ w + [x ~ z1 + z2]".
        X: The regressors, (T, p), used as given: no intercept is added.
        data: The pandas or polars frame that a formula refers to.
        date: The column or index level that holds the time, a list such as ["year", "month"], or
            False to keep the rows' order. By default it is found from the values.
        horizon: For a predictive regression: `y_t` is known only so many rows after `x_t`, as a
            return over the next n rows is. The bias from feedback is then removed, and the
            bandwidth, the band and the test allow for the overlap; above 1, the default is
            `h="mse"`. It may be at most a quarter of the rows, and 1,000.
        robust: Limit what one row can do, through y or through x.
        jumps: True finds the dates at which coefficients jump, beside their drift. Or give known
            dates, each the first after its jump: a list for all the coefficients that vary, or a
            dict of lists by term. With `along`, they are thresholds in that variable.
        family: "logit", "probit" or "poisson", for a generalised linear model. With this, with
            `quantile` and with instruments, the default is `h="each"`.
        quantile: A level between 0 and 1, for a quantile regression.
        ridge: So many rows' worth of belief that each slope is zero, in its regressor's own scale,
            or "auto" to choose that by cross-validation. X may then be collinear, with up to 256
            columns, and the default `gamma` is "cv".
        along: A variable, (T,), or the name of its column. The coefficients then vary with it in
            place of time, and the default is `h="mse"`.
        window: The bandwidth in rows, in place of `h`: rows fewer than so many steps away get
            weight. A span of time, such as "90D", weighs rows by calendar distance; they may then
            share a date. "each" and "mse" choose such spans, as they do for `h`. With `along`, it
            is in that variable's units. For the Gaussian kernel it is the standard deviation, and
            for the exponential the half-life. Like `h`, it may have an entry for each coefficient.
        h: The bandwidth, as a share of the sample. It excludes `gamma` and `c`. "each" chooses
            one for each coefficient, and is the choice for applied work; "mse" chooses the single
            one with the least expected squared error. A list, or a dict by name, gives each
            coefficient its own, where an infinite one means a constant.
        gamma: A number, "bootstrap", "cv", or the settings `Bootstrap(...)` or `CV(...)`.
            With `side="past"` the default is "cv", which is then the one-step-ahead error.
        c: A number, "cv", "gradient", or the settings `CV(...)` or `Gradient(...)`.
        kernel: "epanechnikov", "uniform", "triangular", "biweight", "triweight", "gaussian" or
            "exponential".
        degree: 0 for a local constant, 1 for a local line.
        side: "both", or "past" for the rows up to and including each date.
        min_rows: A date whose window has fewer observed rows is not valid.
        constant: The names or positions of coefficients that do not vary.
        weights: Non-negative row weights, (T,), or the name of a column of `data`.
        missing: "mask" gives a row with NaN no weight and keeps its place in time; "raise" refuses.
        seed: Seeds every bootstrap of the fit and of its results.
        dtype: "float64" or "float32", whatever JAX's own setting is.
        progress: Whether to show a bar; by default, on long work in a terminal or a notebook.

    Returns:
        The `Results`, with a row for each row of the data, oldest first.

    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=200)
    >>> y = np.linspace(0, 2, 200) * x + 0.1 * rng.normal(size=200)
    >>> res = tvp.fit("y ~ x", data=pd.DataFrame({"y": y, "x": x}))
    >>> res.params["x"].iloc[[50, 100, 150]].round(1).tolist()
    [0.5, 1.0, 1.5]
    """
    smoother, ridge = Smoother(kernel, degree, side), read_ridge(ridge)
    kind = {"jumps": jumps, "family": family, "quantile": quantile, "ridge": ridge, "formula": y}
    settings = read_settings(smoother, seed, dtype, progress, min_rows, horizon, robust, **kind)
    overlap, working = settings.overlap, settings.working
    request = read_request(window, h, gamma, c, side, overlap, along, ridge, working)
    table = {"data": data, "date": date, "weights": weights, "missing": missing}
    table |= {"ridge": ridge, "instrumented": True}
    given = read_sample(y, X, **table, constant=constant, calendar=request.calendar, along=along)
    require_rows_for(settings.horizon, [given])
    adjustment = adjust(given, settings)
    if ridge == "auto":
        (adjustment,) = choose_ridges([adjustment], [0], settings, request)
    return fit_adjusted(adjustment, settings, request)


def fit_adjusted(
    adjustment: Adjustment, settings: Settings, request: Request, *first_widths: Any
) -> Results:
    solved = solve(model_of(adjustment.fitted, settings), adjustment, request, None, first_widths)
    estimates, bandwidth, selection, params, identified = solved
    if np.isnan(params[:, 0]).all():
        raise ValueError(nothing_valid(adjustment.fitted, settings, bandwidth))
    warn_of_losses(adjustment.fitted, settings, bandwidth, ~solved.lost, identified)
    warn_of_options(adjustment.given, settings, bool(adjustment.feedback))
    return Results(estimates, bandwidth, selection, params)
