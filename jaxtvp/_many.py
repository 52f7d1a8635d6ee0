"""Choose bandwidths, estimate and forecast for many series, grouped by what they can share."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from jaxtvp._bandwidth import (
    NO_BANDWIDTH,
    Bandwidth,
    Request,
    Selection,
    given_bandwidth,
    select_bandwidths,
)
from jaxtvp._device import (
    Batch,
    Family,
    Settings,
    estimate_each,
    estimate_siblings,
    forecast_siblings,
    new_batch,
    on_device,
    padded_length,
    track,
    without_constants,
    without_thin_windows,
)
from jaxtvp._inputs import Sample, Unidentified, require_identified

Key = TypeVar("Key", bound=Hashable)
_CHOSEN_TOGETHER = 2048  # series whose responses are on the device at one time
_BATCH = 64  # series whose standard errors or bands are found when one of them asks
_FEW = 4  # series that typically share a chosen bandwidth
_REPAYS = 32  # series of one shape, past which fully optimised steps repay their compilation


def for_many(settings: Settings, samples: Sequence[Sample]) -> Settings:
    """The settings for these series together."""
    shapes = len({_shape(sample) for sample in samples})
    return replace(settings, many=len(samples) > _REPAYS * shapes)


def find_families(samples: Sequence[Sample]) -> list[int]:
    """For each series, the first that has the same regressors, weights and observed rows."""
    leaders: dict[Hashable, list[int]] = defaultdict(list)

    def same(one: Sample, other: Sample) -> bool:
        pairs = (one.X, other.X), (one.weights, other.weights)
        return all(a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs)

    families = []
    for i, sample in enumerate(samples):
        glance = sample.X[:: len(sample.y) // 16 + 1].tobytes(), sample.X.shape
        known = leaders[glance, np.packbits(np.isnan(sample.y)).tobytes()]
        families.append(next((k for k in known[-_FEW:] if same(samples[k], sample)), i))
        if families[-1] == i:
            known.append(i)
    return families


def solve(
    samples: Sequence[Sample], families: Sequence[int], settings: Settings, request: Request
) -> list[tuple[Bandwidth, Selection, np.ndarray]]:
    """Each series' bandwidth, its evidence, and the (T, p) estimates."""
    choices = _choose(samples, families, settings, request)
    shares = [bandwidth.h for bandwidth, _ in choices]
    paths = _estimate(samples, families, settings, shares)
    return [
        (*choice, without_thin_windows(paths[i], samples[i], settings, shares[i]))
        for i, choice in enumerate(choices)
    ]


def _choose(
    samples: Sequence[Sample], families: Sequence[int], settings: Settings, request: Request
) -> list[tuple[Bandwidth, Selection]]:
    given = {
        rows: given_bandwidth(request, settings.smoother, rows)
        for rows in {len(s.y) for s in samples}
    }
    if found := [choice for sample in samples if (choice := given[len(sample.y)])]:
        return found
    choices: dict[int, tuple[Bandwidth, Selection]] = {}
    parts = [
        members[k : k + _CHOSEN_TOGETHER]
        for members in _groups(families).values()
        for k in range(0, len(members), _CHOSEN_TOGETHER)
    ]
    for members in track(parts, "bandwidths", settings.progress):
        try:
            require_identified(samples[members[0]])
            own = [without_constants(samples[i], settings) for i in members]
            with on_device(own[0], replace(settings, progress=False)) as problem:
                found = select_bandwidths(
                    Family(problem, own, len(own) > 1 and settings.progress), request
                )
        except Unidentified as error:
            found = [(NO_BANDWIDTH, Selection((str(error),)))] * len(members)
        choices |= dict(zip(members, found, strict=True))
    return [choices[i] for i in range(len(samples))]


def _estimate(
    samples: Sequence[Sample], families: Sequence[int], settings: Settings, shares: list[float]
) -> dict[int, np.ndarray]:
    paths: dict[int, np.ndarray] = {}
    loners, most = [], _typical(families, shares)
    for (_, h), members in _groups(zip(families, shares, strict=True)).items():
        own = [samples[i] for i in members]
        if np.isnan(h):
            paths |= {i: np.full(own[0].X.shape, np.nan, settings.dtype) for i in members}
        elif own[0].constant:
            paths |= {i: new_batch(samples[i], settings, h).estimate(0)[0] for i in members}
        elif len(members) >= _FEW:
            paths |= zip(members, estimate_siblings(own, settings, h, most), strict=True)
        else:
            loners += members

    def kind(i: int) -> Hashable:
        width = len(samples[i].y) * shares[i]  # that of a given window may differ in its last digit
        return _shape(samples[i]), int(settings.smoother.reach(width, 2**30)), round(width, 9)

    for places in _groups(map(kind, loners)).values():
        members = [loners[k] for k in places]
        own, most = [samples[i] for i in members], len(loners) if len(members) >= _FEW else 1
        paths |= zip(members, estimate_each(own, settings, shares[members[0]], most), strict=True)
    return paths


def in_batches(
    samples: Sequence[Sample], families: Sequence[int], settings: Settings, shares: list[float]
) -> list[tuple[Batch, int]]:
    """For each series, the batch that will find its standard errors and bands, and its place."""
    places: dict[int, tuple[Batch, int]] = {}
    most = min(_typical(families, shares), _BATCH)
    for (_, h), members in _groups(zip(families, shares, strict=True)).items():
        if len(members) == 1 or samples[members[0]].constant:
            places |= {i: (new_batch(samples[i], settings, h), 0) for i in members}
            continue
        for start in range(0, len(members), _BATCH):
            part = members[start : start + _BATCH]
            batch = Batch([samples[i] for i in part], settings, h, most)
            places |= {i: (batch, place) for place, i in enumerate(part)}
    return [places[i] for i in range(len(samples))]


def forecast(samples: Sequence[Sample], settings: Settings, widths: Sequence[float]) -> list[Any]:
    """Each series' one-step forecasts and their coefficients, averaged over these widths."""
    found: dict[int, Any] = {}
    groups = list(_groups(find_families(samples)).values())
    most, quiet = (
        max(map(len, groups)),
        replace(settings, progress=len(groups) == 1 and settings.progress),
    )
    for members in track(groups, "series", len(groups) > 1 and settings.progress):
        own, size = [samples[i] for i in members], most if len(members) >= _FEW else 1
        found |= zip(members, forecast_siblings(own, quiet, widths, size), strict=True)
    return [found[i] for i in range(len(samples))]


def _shape(sample: Sample) -> tuple[int, int]:
    return padded_length(len(sample.y)), sample.X.shape[1]


def _groups(keys: Iterable[Key]) -> dict[Key, list[int]]:
    groups = defaultdict(list)
    for i, key in enumerate(keys):
        groups[key].append(i)
    return groups


def _typical(families: Sequence[int], shares: list[float]) -> int:
    """How many series share their inverses, roughly, so that batches compile for few shapes."""
    groups = _groups(zip(families, shares, strict=True))
    return max(map(len, groups.values())) if len(groups) == len(set(families)) else _FEW
