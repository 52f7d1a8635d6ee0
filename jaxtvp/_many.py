"""Choose bandwidths and estimate for many series, grouped by what they can share."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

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
    estimate_many,
    on_device,
    track,
)
from jaxtvp._inputs import Sample, Unidentified, require_identified

_CHOSEN_TOGETHER = 2048  # series whose responses are on the device at one time
_BATCH = 64  # series whose standard errors or bands are found when one of them asks
_FEW = 4  # series that typically share a chosen bandwidth


def solve(
    samples: list[Sample], settings: Settings, request: Request
) -> tuple[list[tuple[Bandwidth, Selection]], np.ndarray]:
    """Each series' bandwidth, and the (N, T, p) estimates."""
    families = _families(samples)
    choices = _choose(samples, families, settings, request)
    return choices, _estimate(
        samples, settings, [bandwidth.h for bandwidth, _ in choices], families
    )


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
    samples: list[Sample], settings: Settings, shares: list[float], families: list[list[int]]
) -> np.ndarray:
    params = np.empty((len(samples), *samples[0].X.shape), settings.dtype)
    loners: dict[float, list[int]] = defaultdict(list)

    def estimate(members: list[int], h: float, sharing: bool) -> None:
        own, out = [samples[i] for i in members], [params[i] for i in members]
        estimate_many(own, settings, h, _typical(shares), sharing, out)

    for h, members in _alike(families, shares):
        if np.isnan(h):
            params[members] = np.nan
        elif len(members) > 1:
            estimate(members, h, True)
        else:
            loners[h] += members
    for h, members in loners.items():
        estimate(members, h, False)
    return params


def in_batches(
    samples: list[Sample], settings: Settings, shares: list[float]
) -> list[tuple[Batch, int]]:
    """For each series, the batch that will find its standard errors and bands, and its place."""
    places: dict[int, tuple[Batch, int]] = {}
    most = min(_typical(shares), _BATCH)
    for h, members in _alike(_families(samples), shares):
        for start in range(0, len(members), _BATCH):
            part = members[start : start + _BATCH]
            batch = Batch([samples[i] for i in part], settings, h, most if len(members) > 1 else 1)
            places |= {i: (batch, place) for place, i in enumerate(part)}
    return [places[i] for i in range(len(samples))]


def _alike(families: list[list[int]], shares: list[float]) -> Iterator[tuple[float, list[int]]]:
    """The series that have both their rows and their bandwidth in common."""
    for family in families:
        groups = defaultdict(list)
        for i in family:
            groups[shares[i]].append(i)
        yield from groups.items()


def _typical(shares: list[float]) -> int:
    """How many series share a bandwidth, roughly, so that batches compile for few shapes."""
    return len(shares) if shares.count(shares[0]) == len(shares) else _FEW
