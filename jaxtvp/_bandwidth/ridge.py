"""Choose the ridge by cross-validation, ahead of any choice of the bandwidth."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxtvp._bandwidth.request import Request
from jaxtvp._bandwidth.scoring import prediction_errors, scorable
from jaxtvp._bandwidth.search import given_bandwidths
from jaxtvp._base import groups_of
from jaxtvp._fitting import Adjustment, Settings, on_device
from jaxtvp._inputs import Sample

_RIDGES = 4.0 ** np.arange(-2, 6)  # rows
_GAMMAS = -0.5, -0.35, -0.2  # of the bandwidths that stand in for one that is still to be chosen


def choose_ridges(
    adjustments: Sequence[Adjustment], families: Sequence[int], settings: Settings, request: Request
) -> list[Adjustment]:
    """Each series with its best ridge. Those of a family share their regressors and their rows."""
    chosen: dict[int, float] = {}
    for members in groups_of(families).values():
        samples = [adjustments[i].fitted for i in members]
        chosen |= zip(members, _best(samples, settings, request), strict=True)
    return [
        each._replace(fitted=replace(each.fitted, ridge=chosen[i]))
        for i, each in enumerate(adjustments)
    ]


def _best(samples: list[Sample], settings: Settings, request: Request) -> list[float]:
    """Where no row can be predicted, that is the lightest."""
    given = given_bandwidths(request, settings.smoother, samples[:1])
    shares = np.array([given[0][0].h] if given else [len(samples[0].y) ** g for g in _GAMMAS])
    with on_device(samples, replace(settings, progress=False)) as regression:

        def losses(ridge: float) -> np.ndarray:
            regression.design = regression.design._replace(ridge=regression.number(ridge))
            criterion = prediction_errors(regression, "cv", settings.overlap)
            return np.fmin.reduce(criterion(shares, scorable(regression))[0], axis=1)

        table = np.nan_to_num([losses(each) for each in _RIDGES], nan=np.inf)
    return _RIDGES[table.argmin(axis=0)].tolist()
