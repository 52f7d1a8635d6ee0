"""The interval of a forecast of the response itself."""

from statistics import NormalDist
from typing import Any

import numpy as np

from jaxtvp._fitting.adjusted import Adjusted
from jaxtvp._fitting.jumps import jump_part
from jaxtvp._runtime import on_host
from jaxtvp.core._inference.claims import carried_on, drift_variance, latest_variance
from jaxtvp.core._working.losses import overdispersion


def forecast_limits(
    fit: Adjusted,
    resid: np.ndarray,
    X: np.ndarray,
    params: np.ndarray,
    steps: np.ndarray,
    echo: np.ndarray,
    level: Any,
    nearest: np.ndarray | None = None,
) -> np.ndarray:
    """The (2, n) limits for rows in the order of time, less their forecasts `X @ params`.

    The rows lie so many `steps` after the sample, or else along a variable, beside its `nearest`
    rows. `echo` is what each forecast moves by for a unit error in the first, through lags of y.
    """
    model, posterior, count = fit.model, fit.inner.posterior, len(X)
    rows, usable = model.sample, fit.sample.usable
    own = (rows.places is None or not rows.places.shared) and nearest is None
    own = own and not (
        fit.feedback or fit.settings.robust or fit.working
    )  # the model saw y's own errors
    last = np.flatnonzero(usable)[-1:].repeat(count) if nearest is None else nearest
    dates = model.date_of(last)

    def echoed(values: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(lambda each: np.convolve(each, echo)[:count], 0, values)

    with on_host():
        mean, errors = np.asarray(posterior.mean)[:, dates].T, posterior.errors
        shift, effective, whole = (X * (mean - params)).sum(axis=1), X, np.rint(steps).astype(int)
        if own:  # the last errors are known up to the coefficients, and persist
            seen, lags = np.flatnonzero(usable), errors.autoregression.taps.shape[1] - 1
            known = np.column_stack([rows.X, rows.y + jump_part(model)])[seen[-lags:]].T
            later, impulse = carried_on(errors.autoregression, known, int(whole.max()))
            later = later[:, whole - 1].T
            shift, effective = (
                shift + later[:, -1] - (later[:, :-1] * mean).sum(axis=1),
                X - later[:, :-1],
            )
            squares: Any = (
                errors.innovations[0, : len(seen)] / posterior.scale[model.date_of(seen)]
            ) ** 2
            spread = (np.convolve(impulse, echo)[: len(impulse)] ** 2).cumsum()[whole - 1]
        else:
            squares, spread = (
                _by_date(model.sample, resid**2),
                (np.pad(echo, (0, count))[:count] ** 2).cumsum(),
            )
        variance = posterior.variance_at(dates, echoed(effective))
        if not (fit.settings.family or fit.settings.quantile):  # whose limits are of the index
            variance += spread * latest_variance(squares, level)
        if nearest is None:
            variance += drift_variance(posterior, echoed(X), steps)
    radius = NormalDist().inv_cdf((1 + level) / 2) * np.sqrt(variance)
    return np.array([np.minimum(echoed(shift) - radius, 0), np.maximum(echoed(shift) + radius, 0)])


def count_limits(fit: Adjusted, resid: np.ndarray, index: np.ndarray, level: float) -> np.ndarray:
    """(2, n) limits of a Poisson fit's response, from (3, n) forecasts of its index and limits.

    They are a negative binomial law's, with the sample's overdispersion and the doubt in the mean.
    """
    from scipy.stats import nbinom  # slow to import

    assert fit.working is not None
    known = ~np.isnan(resid) & fit.working.given.usable
    y = fit.working.given.y[known]
    extra = overdispersion(y, y - resid[known])
    doubt = ((index[2] - index[1]) / 2 / NormalDist().inv_cdf((1 + level) / 2)) ** 2
    shape = 1 / np.maximum((1 + extra) * np.exp(np.minimum(doubt, 5)) - 1, 1e-9)
    tails = np.array([[1 - level], [1 + level]]) / 2
    return nbinom.ppf(tails, shape, shape / (shape + np.exp(index[0])))


def _by_date(sample: Any, squares: np.ndarray) -> np.ndarray:
    """The means of the known ones at each date, in the order of time."""
    known = ~np.isnan(squares) & sample.usable
    if sample.places is None or sample.along is not None:
        return squares[known]
    total, count = (np.bincount(sample.places.at[known], each) for each in (squares[known], None))
    return total[count > 0] / count[count > 0]
