"""Limit a sample's outliers, and say where that cannot be done."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxtvp._base import warn
from jaxtvp._fitting.regression import Regression, on_device
from jaxtvp._fitting.settings import Settings
from jaxtvp._inputs import Sample
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import local_fit
from jaxtvp.core._regression.outliers import FEWEST_ROWS, Pilot, limit_outliers, tied_rows

_TIED = 0.1  # the share of rows whose y may go unjudged without a word


def limited(sample: Sample, settings: Settings) -> Sample:
    """The sample with its outliers pulled in or left out. Only y and the weights change.

    If the rows have places, they may come in any order, and share a place, as a panel's do.
    """
    if cause := unlimited(sample, settings):
        warn(cause)
    if len(rows := _in_order(sample)) < _fewest(sample):
        return sample
    y, X, weights = sample.y[rows], sample.X[rows], sample.weights[rows] / sample.weights[rows[0]]
    closed = replace(sample, y=y, X=X, weights=np.ones(len(y)), complete=sample.complete[rows])
    side, new_y, new_weights = settings.smoother.side, sample.y.copy(), sample.weights.copy()
    plain = replace(settings, smoother=Smoother(side=side), dtype="float64")
    with on_device([closed], plain) as regression:
        new_y[rows], factors = limit_outliers(y, X, weights, side, partial(_predict, regression))
    new_weights[rows] *= factors
    return replace(sample, y=new_y, weights=new_weights)


def unlimited(sample: Sample, settings: Settings) -> str:
    """What `limited` cannot do for this sample, and why; or ""."""
    if len(rows := _in_order(sample)) < _fewest(sample):
        return (
            f"robust=True needs {_fewest(sample)} rows to tell an outlier, so it limits nothing in "
            "a series that has fewer."
        ) * bool(len(rows))
    y = sample.y[rows]
    if np.ptp(y) and tied_rows(y, settings.smoother.side == "past").mean() > _TIED:
        return (
            f"robust=True cannot limit outliers in {sample.response!r} where most rows have the "
            "same value, as with a 0/1 response, since every other value would count as one. "
            "There it limits outliers in x alone."
        )
    return ""


def _fewest(sample: Sample) -> int:
    return max(FEWEST_ROWS, 2 * sample.X.shape[1])


def _in_order(sample: Sample) -> np.ndarray:
    """The usable rows, each beside its neighbours."""
    rows = np.flatnonzero(sample.usable)
    return rows[sample.places.at[rows].argsort(kind="stable")] if sample.places else rows


def _predict(regression: Regression, weights: np.ndarray, side: str) -> Pilot:
    rows, order = regression.rows, slice(None, None, -1 if side == "future" else 1)
    table: Any = np.array(regression.design.rows)
    table[-1, :rows] = weights
    table[:, :rows] = table[:, :rows][:, order]
    smoother = Smoother(side="both" if side == "both" else "past")
    width = max(30, 8 * regression.p) * (1 if side == "both" else 2)
    fit = local_fit(smoother, regression.design._replace(rows=table), regression.number(width), 0)
    doubt = np.einsum("at,abt,bt->t", table[:-2], np.asarray(fit.inverse), table[:-2])
    found = table[-2] - np.asarray(fit.fitted), doubt, np.asarray(fit.identified)
    return Pilot(*(each[..., :rows][..., order] for each in found))
