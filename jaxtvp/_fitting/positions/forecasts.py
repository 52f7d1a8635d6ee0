"""Coefficients for rows that played no part in them: later ones, or new values of a variable."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtvp._fitting.positions.estimates import PositionEstimates
from jaxtvp._fitting.positions.rows import Rows
from jaxtvp._fitting.settings import Settings, Shares
from jaxtvp._inputs import Sample, along_variable
from jaxtvp.core._regression.backtest import Forecasts


def past_forecasts(sample: Sample, settings: Settings, h: float) -> Forecasts:
    """Each row's forecast and its coefficients: those of the date `horizon` dates before."""
    assert sample.places is not None
    at, estimates = sample.places.at, PositionEstimates(Rows(sample, settings), h)
    known = at - settings.overlap - 1
    params: Any = estimates.estimate()[0][at.searchsorted(known)]
    params[known < 0] = np.nan
    return Forecasts((sample.X * params).sum(axis=1).astype(params.dtype), params)


def at_new_values(sample: Sample, settings: Settings, h: Shares, values: np.ndarray) -> np.ndarray:
    """The (n, p) coefficients at these values of the variable. Each is an empty row of a refit."""
    assert sample.places is not None
    old, own = sample.places, np.asarray(sample.along)
    low, high = np.nanmin(own), np.nanmax(own)
    near = np.where(abs(values - (low + high) / 2) < 16 * (high - low), values, np.nan)
    places = along_variable(np.append(own, near), None)
    X, more = np.pad(sample.X, ((0, len(near)), (0, 0))), (0, len(near))
    y, weights, complete = (np.pad(a, more) for a in (sample.y, sample.weights, sample.complete))
    longer = replace(sample, y=y, X=X, weights=weights, complete=complete, places=places)
    shares = np.atleast_1d(h) * (old.extent * old.tick / places.extent / places.tick)
    return PositionEstimates(Rows(longer, settings), tuple(shares)).estimate()[0][len(own) :]
