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
    select_bandwidths,
)
from jaxtvp._base import listing, warn
from jaxtvp._device import (
    Batch,
    Family,
    Settings,
    Smoother,
    estimate_many,
    on_device,
    read_settings,
    track,
)
from jaxtvp._inputs import Sample, Unidentified, read_samples, require_identified
from jaxtvp._results import Results, nothing_valid, warm_up

_CHOSEN_TOGETHER = 2048  # series whose responses are on the device at one time
_BATCH = 64  # series whose standard errors or bands are found when one of them asks
_FEW = 4  # series that typically share a chosen bandwidth


def fit_many(
    Y: Any,
    X: Any,
    *,
    date: Any = None,
    h: float | str | None = None,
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
    families = _families(samples)
    choices = _choose(samples, families, settings, request)
    params, batches = _estimate(samples, families, settings, [each.h for each, _ in choices])

    results, failures, singular = {}, [], []
    for sample, (bandwidth, selection), path, batch in zip(
        samples, choices, params, batches, strict=True
    ):
        lost = np.isnan(path[:, 0])
        if lost.all():
            if bandwidth is not NO_BANDWIDTH:
                selection = Selection((_why_not(sample, bandwidth),))
            failures.append((sample.response, selection.reasons[0]))
        elif (
            lost.any() and (lost & ~warm_up(settings.smoother, sample.usable, path.shape[1])).any()
        ):
            singular.append(repr(sample.response))
        results[sample.response] = Results(*batch, bandwidth, selection, path)
    _warn(samples, failures, singular)
    return results


def _families(samples: list[Sample]) -> list[list[int]]:
    """The series, grouped by the rows on which they are observed."""
    groups = defaultdict(list)
    for i, sample in enumerate(samples):
        groups[np.packbits(sample.present).tobytes()].append(i)
    return list(groups.values())


def _choose(
    samples: list[Sample], families: list[list[int]], settings: Settings, request: Request
) -> list[tuple[Bandwidth, Selection]]:
    if given := given_bandwidth(request, len(samples[0].y)):
        return [given] * len(samples)
    choices: dict[int, tuple[Bandwidth, Selection]] = {}
    parts = [
        members[k : k + _CHOSEN_TOGETHER]
        for members in families
        for k in range(0, len(members), _CHOSEN_TOGETHER)
    ]
    for members in track(parts, "bandwidths", settings.progress):
        own = [samples[i] for i in members]
        try:
            require_identified(own[0])
            with on_device(own[0], replace(settings, progress=False)) as problem:
                found = select_bandwidths(Family(problem, own, settings.progress), request)
        except Unidentified as error:
            found = [(NO_BANDWIDTH, Selection((str(error),)))] * len(members)
        choices |= dict(zip(members, found, strict=True))
    return [choices[i] for i in range(len(samples))]


def _estimate(
    samples: list[Sample], families: list[list[int]], settings: Settings, shares: list[float]
) -> tuple[np.ndarray, list[tuple[Batch, int]]]:
    """The (N, T, p) estimates, and each series' batch and its place there."""
    groups = defaultdict(list)
    loners: dict[float, list[int]] = defaultdict(list)
    places: dict[int, tuple[Batch, int]] = {}
    for k, family in enumerate(families):
        for i in family:
            groups[k, shares[i]].append(i)
    params = np.empty((len(samples), *samples[0].X.shape), settings.dtype)
    typical = len(samples) if len(set(shares)) == 1 else _FEW

    def estimate(members: list[int], h: float, sharing: bool) -> None:
        own, out = [samples[i] for i in members], [params[i] for i in members]
        estimate_many(own, settings, h, typical, sharing, out)

    for (_, h), members in groups.items():
        if np.isnan(h):
            params[members] = np.nan
        elif len(members) > 1:
            estimate(members, h, True)
        else:
            loners[h] += members
        for start in range(0, len(members), _BATCH):
            part = members[start : start + _BATCH]
            most = 1 if len(members) == 1 else min(typical, _BATCH)
            batch = Batch([samples[i] for i in part], settings, h, most)
            places |= {i: (batch, place) for place, i in enumerate(part)}
    for h, members in loners.items():
        estimate(members, h, False)
    return params, [places[i] for i in range(len(samples))]


def _why_not(sample: Sample, bandwidth: Bandwidth) -> str:
    try:
        require_identified(sample)
    except Unidentified as error:
        return str(error)
    return nothing_valid(sample, bandwidth)


def _warn(
    samples: list[Sample],
    failures: list[tuple[Hashable, str]],
    singular: list[str],
) -> None:
    failed = {name for name, _ in failures}
    if holed := [s for s in samples if s.response not in failed and not s.present.all()]:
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
