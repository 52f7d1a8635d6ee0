"""Fit one response."""

from typing import Any

import numpy as np

from jaxtvp._inputs import Sample, read_sample
from jaxtvp._messages import runs_text, warn
from jaxtvp._problem import on_device, read_settings
from jaxtvp._results import Results
from jaxtvp._select import select_bandwidth
from jaxtvp._selection import Bandwidth
from jaxtvp._selectors import DEFAULT_C, DEFAULT_GAMMA, Gamma, Scale, read_request
from jaxtvp.core._kernels import Smoother


def fit(
    y: Any,
    X: Any = None,
    *,
    data: Any = None,
    h: float | None = None,
    gamma: Gamma = DEFAULT_GAMMA,
    c: Scale = DEFAULT_C,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: Any = None,
    missing: str = "mask",
    seed: int = 0,
    dtype: Any = "float64",
    progress: bool | None = None,
) -> Results:
    """Estimate `y_t = x_t' b_t + e_t` by kernel regression, at a bandwidth `h = c * T**gamma`.

    Args:
        y: The response, (T,), or a formula such as "y ~ x + lag(x)".
        X: The regressors, (T, p), used as given: no intercept is added.
        data: The pandas or polars frame that a formula refers to.
        h: The bandwidth, as a share of the sample. It excludes `gamma` and `c`.
        gamma: A number, "bootstrap", "cv", or the settings `Bootstrap(...)` or `CV(...)`.
            With `side="past"` the default is "cv", which is then the one-step-ahead error.
        c: A number, "cv", "gradient", or the settings `CV(...)` or `Gradient(...)`.
        kernel: "epanechnikov", "uniform", "triangular", "biweight", "triweight" or "gaussian".
        degree: 0 for a local constant, 1 for a local line.
        side: "both", or "past" for the rows up to and including each date.
        weights: Non-negative row weights, (T,), or the name of a column of `data`.
        missing: "mask" gives a row with NaN no weight and keeps its place in time; "raise" refuses.
        seed: Seeds every bootstrap of the fit and of its results.
        dtype: "float64" or "float32", whatever JAX's own setting is.
        progress: Whether to show a bar; by default, on long work in a terminal or a notebook.

    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=200)
    >>> y = np.linspace(0, 2, 200) * x + 0.1 * rng.normal(size=200)
    >>> res = tvp.fit("y ~ x", data=pd.DataFrame({"y": y, "x": x}))
    >>> res.params["x"].iloc[[50, 100, 150]].round(1).tolist()
    [0.5, 1.0, 1.5]
    """
    settings = read_settings(Smoother(kernel, degree, side), seed, dtype, progress)
    request = read_request(h, gamma, c, side)
    sample = read_sample(y, X, data=data, weights=weights, missing=missing)
    with on_device(sample, settings) as problem:
        bandwidth, selection = select_bandwidth(problem, request)
        local = problem.fit(bandwidth.h)
        params = problem.estimate(local).params
        identified = np.asarray(local.identified)[:, : problem.rows]
    valid = ~np.isnan(params[:, 0])
    if not valid.any():
        raise ValueError(nothing_valid(sample, bandwidth))
    _warn_of_losses(sample, settings.smoother, bandwidth, valid, identified)
    return Results(sample, settings, bandwidth, selection, np.asarray(params))


def nothing_valid(sample: Sample, bandwidth: Bandwidth) -> str:
    return (
        f"Too few rows in every window: at h = {bandwidth.h:.3g}, a half-width of "
        f"{bandwidth.window:.3g} rows, no date identifies the {len(sample.names)} coefficients of "
        f"{sample.response!r}. Widen the bandwidth, or drop nearly collinear regressors."
    )


def warm_up(smoother: Smoother, usable: np.ndarray, p: int) -> np.ndarray:
    """The first dates of a one-sided fit, which have fewer rows than unknowns, as is expected."""
    return (usable.cumsum() < p * (smoother.degree + 1)) & (smoother.side == "past")


def _warn_of_losses(
    sample: Sample,
    smoother: Smoother,
    bandwidth: Bandwidth,
    valid: np.ndarray,
    identified: np.ndarray,
) -> None:
    """One warning for missing rows and the dates they empty, and one for other singular dates."""
    missing = ~sample.present
    lost = ~valid
    if lost.any():
        lost &= ~warm_up(smoother, sample.usable, len(sample.names))
    if missing.any():
        starved = lost & _starved(sample, smoother, bandwidth)
        lost &= ~starved
        warn(
            f"{missing.sum()} of {len(missing)} rows have missing values and get no weight "
            f"({runs_text(missing, sample.time)})."
            + f" That leaves no estimate at {runs_text(starved, sample.time)}."
            * bool(starved.any())
        )
    if lost.any():
        names = ", ".join(map(repr, sample.names[~identified[:, lost].all(axis=1)]))
        warn(
            f"The window cannot identify {names or 'the coefficients'} at {lost.sum()} dates "
            f"({runs_text(lost, sample.time)}): there it is constant or collinear, or rows are "
            "too few. Those dates are NaN, with `valid` False; a wider bandwidth may help."
        )


def _starved(sample: Sample, smoother: Smoother, bandwidth: Bandwidth) -> np.ndarray:
    """The dates whose window has fewer usable rows than unknowns."""
    length, p = sample.X.shape
    reach = int(smoother.reach(np.asarray(bandwidth.window), length))
    before = np.append(0, sample.usable.cumsum())
    dates = np.arange(length)
    stop = np.minimum(dates + 1 + reach * (smoother.side == "both"), length)
    return before[stop] - before[np.maximum(dates - reach, 0)] < p * (smoother.degree + 1)
