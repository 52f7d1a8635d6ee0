"""The error that the model of drift and noise expects of a fit's paths."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxtvp._fitting.regression import Regression, on_device, without_constants
from jaxtvp._fitting.settings import Settings
from jaxtvp._inputs import Sample
from jaxtvp.core._drift.model import DriftModel, fit_drift_of_each
from jaxtvp.core._drift.posterior import expected_errors
from jaxtvp.core._regression.estimate import coefficients
from jaxtvp.core._regression.separate import separate_fit
from jaxtvp.core._selection.each import choose_widths


def expected_path_errors(
    sample: Sample, settings: Settings, paths: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """For (T, p) estimates of one sample: each coefficient's root mean squared error, and a total.

    The total is over the standardised coefficients. All are judged on the dates that they share.
    """
    with on_device([replace(sample, constant=())], settings) as regression:
        return _errors(regression, fit_drift_of_each(regression.design), paths)


def gain_from_each(sample: Sample, settings: Settings, params: np.ndarray) -> float:
    """The share of these (T, p) estimates' total error that `h="each"` is expected to save."""
    with on_device([without_constants(sample, settings)], settings) as regression:
        smoother, design = regression.smoother, regression.design
        model = fit_drift_of_each(design)
        widths = choose_widths(smoother, design, model, settings.min_rows).chosen
        each = regression.unpad(coefficients(separate_fit(smoother, design, widths)))
        ours, theirs = _errors(regression, model, [params[:, sample.varying], each])[1]
    return float(1 - theirs / ours) if ours > 0 else 0.0


def _errors(
    regression: Regression, model: DriftModel, paths: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    shared = np.isfinite(paths).all(axis=(0, 2)) & regression.sample.usable
    if regression.smoother.side == "past":
        shared &= shared.cumsum() > 2 * regression.p  # a one-sided fit's first estimates are wild
    padded = (regression.pad(np.where(shared[:, None], each, np.nan)) for each in paths)
    found = np.array([expected_errors(regression.design, model, each) for each in padded])
    return np.sqrt(found[:, 0]), np.sqrt(found.prod(axis=1).sum(axis=1))
