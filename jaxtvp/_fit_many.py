"""Fit many responses on the same regressors."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxtvp._bandwidth import (
    DEFAULT_C,
    DEFAULT_GAMMA,
    NO_BANDWIDTH,
    Bandwidth,
    Gamma,
    Request,
    Scale,
    Selection,
    given_bandwidth,
    read_request,
    select_bandwidth,
)
from jaxtvp._base import listing, warn
from jaxtvp._device import Settings, Smoother, estimate_many, on_device, read_settings, track
from jaxtvp._inputs import Sample, Unidentified, read_samples, require_identified
from jaxtvp._results import Results, nothing_valid, warm_up


def fit_many(
    Y: Any,
    X: Any,
    *,
    date: Any = None,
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
) -> dict[Hashable, Results]:
    """Fit each column of Y, (T, N), on X, (T, p), as `fit` would with the same options.

    Each series has its own missing rows and, unless one is given, its own bandwidth. A series
    that cannot be fitted is named in a warning, and has NaN estimates with `valid` False.

    >>> Y = pd.DataFrame({"low": np.full(50, 1.0), "high": np.full(50, 3.0)})
    >>> fits = tvp.fit_many(Y, np.ones((50, 1)), h=0.2)
    >>> {name: float(res.params.iloc[-1, 0]) for name, res in fits.items()}
    {'low': 1.0, 'high': 3.0}
    """
    settings = read_settings(Smoother(kernel, degree, side), seed, dtype, progress)
    settings = replace(settings, many=True)
    request = read_request(h, gamma, c, side)
    if isinstance(Y, str):
        raise ValueError("fit_many takes a table of responses, not a formula.")
    samples = read_samples(Y, X, data=None, date=date, weights=weights, missing=missing)
    require_identified(replace(samples[0], y=np.zeros_like(samples[0].y), response="X"))
    shared = np.array([not np.isnan(sample.y[sample.complete]).any() for sample in samples])
    choices = [
        _choose(sample, settings, request) for sample in track(samples, "bandwidths", progress)
    ]

    groups = defaultdict(list)
    for i, (bandwidth, _) in enumerate(choices):
        if bandwidth is not NO_BANDWIDTH:
            groups[bandwidth.h, shared[i]].append(i)
    params = np.empty((len(samples), *samples[0].X.shape), settings.dtype)
    params[[bandwidth is NO_BANDWIDTH for bandwidth, _ in choices]] = np.nan
    for (share, sharing), members in groups.items():
        estimate_many(samples, members, settings, share, sharing, params)

    results, failures, singular = {}, [], []
    for sample, (bandwidth, selection), path in zip(samples, choices, params, strict=True):
        lost = np.isnan(path[:, 0])
        if lost.all():
            if bandwidth is not NO_BANDWIDTH:
                selection = Selection((_why_not(sample, bandwidth),))
            failures.append((sample.response, selection.reasons[0]))
        elif (
            lost.any() and (lost & ~warm_up(settings.smoother, sample.usable, path.shape[1])).any()
        ):
            singular.append(repr(sample.response))
        results[sample.response] = Results(sample, settings, bandwidth, selection, path)
    _warn(samples, shared, failures, singular)
    return results


def _choose(sample: Sample, settings: Settings, request: Request) -> tuple[Bandwidth, Selection]:
    if given := given_bandwidth(request, len(sample.y)):
        return given
    try:
        require_identified(sample)
        with on_device(sample, replace(settings, progress=False)) as problem:
            return select_bandwidth(problem, request)
    except Unidentified as error:
        return NO_BANDWIDTH, Selection((str(error),))


def _why_not(sample: Sample, bandwidth: Bandwidth) -> str:
    try:
        require_identified(sample)
    except Unidentified as error:
        return str(error)
    return nothing_valid(sample, bandwidth)


def _warn(
    samples: list[Sample],
    shared: np.ndarray,
    failures: list[tuple[Hashable, str]],
    singular: list[str],
) -> None:
    failed = {name for name, _ in failures}
    holed = [
        s for s, whole in zip(samples, shared, strict=True) if not (whole and s.complete.all())
    ]
    if holed := [sample for sample in holed if sample.response not in failed]:
        warn(
            f"{sum((~sample.present).sum() for sample in holed)} rows with missing values get no "
            f"weight, in {len(holed)} series: {listing([repr(s.response) for s in holed])}."
        )
    if singular:
        warn(
            f"Some windows cannot identify the coefficients in {len(singular)} series: "
            f"{listing(singular)}. Those dates are NaN, with `valid` False."
        )
    if failures:
        warn(
            f"{len(failures)} series could not be fitted and are NaN, with `valid` False: "
            f"{listing([repr(name) for name, _ in failures])}. {failures[0][1]}"
        )
