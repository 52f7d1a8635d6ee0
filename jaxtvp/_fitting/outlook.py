"""The interval of a forecast of the response itself."""

from typing import Any

import numpy as np

from jaxtvp._engine import normal_quantile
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
    sample, seen = model.sample, np.flatnonzero(fit.sample.usable)
    dates = model.date_of(seen[-1:].repeat(count) if nearest is None else nearest)
    one_series = nearest is None and not (sample.places and sample.places.shared)
    own_errors = one_series and not (fit.feedback or fit.settings.robust or fit.working)

    def echoed(values: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(lambda each: np.convolve(each, echo)[:count], 0, values)

    with on_host():
        mean, errors = np.asarray(posterior.mean)[:, dates].T, posterior.errors
        shift = (X * (mean - params)).sum(axis=1)
        if own_errors:  # the last errors are known up to the coefficients, and persist
            whole, lags = np.rint(steps).astype(int), errors.autoregression.taps.shape[1] - 1
            known = np.column_stack([sample.X, sample.y + jump_part(model)])[seen[-lags:]].T
            later, impulse = carried_on(errors.autoregression, known, int(whole.max()))
            later_x, later_y = later[:-1, whole - 1].T, later[-1, whole - 1]
            shift, effective = shift + later_y - (later_x * mean).sum(axis=1), X - later_x
            innovations = errors.innovations[0, : len(seen)] / posterior.scale[model.date_of(seen)]
            squares: Any = innovations**2
            spread = (np.convolve(impulse, echo)[: len(impulse)] ** 2).cumsum()[whole - 1]
        else:
            effective, squares = X, _by_date(sample, resid**2)
            spread = (np.pad(echo, (0, count))[:count] ** 2).cumsum()
        variance = posterior.variance_at(dates, echoed(effective))
        if not (fit.settings.family or fit.settings.quantile):  # whose limits are of the index
            variance += spread * latest_variance(squares, level)
        if nearest is None:
            variance += drift_variance(posterior, echoed(X), steps)
        radius = normal_quantile(level) * np.sqrt(variance)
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
    with on_host():
        doubt = ((index[2] - index[1]) / 2 / normal_quantile(level)) ** 2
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
