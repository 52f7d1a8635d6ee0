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


def on_shared_dates(sample: Sample, paths: Sequence[np.ndarray], past: bool) -> np.ndarray:
    """(T, p) estimates, with NaN wherever one has it. Those from the `past` alone start wild."""
    shared = np.isfinite(paths).all(axis=(0, 2)) & sample.usable
    shared &= shared.cumsum() > 2 * paths[0].shape[1] * past
    return np.where(shared[:, None], paths, np.nan)


def expected_path_errors(
    sample: Sample, settings: Settings, paths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    with on_device([replace(sample, constant=())], settings) as regression:
        return _errors(regression, fit_drift_of_each(regression.design), paths)


def gain_from_each(sample: Sample, settings: Settings, params: np.ndarray) -> float:
    with on_device([without_constants(sample, settings)], settings) as regression:
        smoother, design = regression.smoother, regression.design
        model = fit_drift_of_each(design)
        widths = choose_widths(smoother, design, model, settings.min_rows).chosen
        each = regression.unpad(coefficients(separate_fit(smoother, design, widths)))
        paths = on_shared_dates(sample, [params[:, sample.varying], each], smoother.side == "past")
        ours, theirs = _errors(regression, model, paths)[1]
    return float(1 - theirs / ours) if ours > 0 else 0.0


def _errors(
    regression: Regression, model: DriftModel, paths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    found = np.array(
        [expected_errors(regression.design, model, regression.pad(each)) for each in paths]
    )
    return np.sqrt(found[:, 0]), np.sqrt(found.prod(axis=1).sum(axis=1))
