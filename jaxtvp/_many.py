"""Choose bandwidths, estimate and forecast for many series, grouped by what they can share."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import repeat
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtvp._bandwidth import (
    NO_BANDWIDTH,
    Bandwidth,
    Request,
    Selection,
    choose_ridges,
    given_bandwidths,
    select_bandwidths,
)
from jaxtvp._base import groups_of
from jaxtvp._fitting import (
    Adjusted,
    Adjustment,
    Estimates,
    Settings,
    Shares,
    adjust,
    estimates_of,
    model_of,
    on_device,
    reach_of,
    require_suited,
    rows_in_windows,
    share_of,
    without_thin_windows,
)
from jaxtvp._inputs import Sample, Unidentified, require_identified
from jaxtvp._pipeline import Solved, solve
from jaxtvp._runtime import on_host, over_devices, padded_length, track
from jaxtvp.core._regression.backtest import forecasts
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._regression.estimate import coefficients
from jaxtvp.core._regression.many_series import estimate_apart
from jaxtvp.core._working.backtest import forecasts_by_loss

_CHOSEN_TOGETHER = 2048  # series whose responses are on the device at one time
_BATCH = 64  # series whose standard errors or bands are found when one of them asks
_FEW = 4  # series that typically share a chosen bandwidth
_REPAYS = 32  # series of one shape, past which fully optimised steps repay their compilation


def for_many(settings: Settings, samples: Sequence[Sample]) -> Settings:
    """The settings for these series together."""
    shapes = len({_shape(sample) for sample in samples})
    return replace(settings, many=len(samples) > _REPAYS * shapes)


def adjust_all(samples: Sequence[Sample], settings: Settings) -> list[Adjustment]:
    shown = len(samples) > 1 and bool(settings.robust or settings.horizon) and settings.progress
    return [adjust(sample, settings) for sample in track(samples, "series", shown)]


def find_families(samples: Sequence[Sample]) -> list[int]:
    """For each series, the first that has the same regressors, weights and observed rows."""
    leaders: dict[Hashable, list[int]] = defaultdict(list)

    def same(one: Sample, other: Sample) -> bool:
        pairs = (one.X, other.X), (one.weights, other.weights)
        return one.places is other.places and all(
            a is b or np.array_equal(a, b, equal_nan=True) for a, b in pairs
        )

    families = []
    for i, sample in enumerate(samples):
        glance = sample.X[:: len(sample.y) // 16 + 1].tobytes(), sample.X.shape, sample.ridge
        known = leaders[glance, np.packbits(np.isnan(sample.y)).tobytes()]
        families.append(next((k for k in known[-_FEW:] if same(samples[k], sample)), i))
        if families[-1] == i:
            known.append(i)
    return families


def solve_all(
    samples: Sequence[Sample], settings: Settings, request: Request, ridge: Any, mesh: Mesh | None
) -> list[Solved]:
    """What `solve` gives for each series. One that cannot be fitted has NaN estimates."""
    if settings.working or settings.jumps:  # where series share no work
        if mesh is not None:
            raise ValueError("mesh= does not go with instruments, jumps=, family= or quantile=.")
        quiet, shown = replace(settings, progress=False), settings.progress
        return [_solve_alone(each, quiet, request) for each in track(samples, "series", shown)]
    settings = for_many(settings, samples)
    adjustments = adjust_all(samples, settings)
    if ridge == "auto":
        families = find_families([each.fitted for each in adjustments])
        adjustments = choose_ridges(adjustments, families, settings, request)
    samples = [each.fitted for each in adjustments]
    families = find_families(samples)

    def work(some: slice) -> list[tuple[Bandwidth, Selection, np.ndarray]]:
        return _solve_together(samples[some], families[some], settings, request)

    parts = [work(slice(None))] if mesh is None else over_devices(work, len(samples), mesh)
    found = [each for part in parts for each in part]
    estimates = _joined_estimates(samples, families, settings, [each[0]._shares for each in found])
    adjusted = map(Adjusted, estimates, adjustments)
    return [Solved(own, *rest) for own, rest in zip(adjusted, found, strict=True)]


def _solve_alone(sample: Sample, settings: Settings, request: Request) -> Solved:
    adjustment = adjust(sample, settings)
    model = model_of(adjustment.fitted, settings)
    try:
        require_identified(sample)
        return solve(model, adjustment, request)
    except Unidentified as error:
        estimates = Adjusted(estimates_of(model, np.nan), adjustment)
        params = np.full(sample.X.shape, np.nan, settings.dtype)
        return Solved(estimates, NO_BANDWIDTH, Selection((str(error),)), params)


def _solve_together(
    samples: Sequence[Sample], families: Sequence[int], settings: Settings, request: Request
) -> list[tuple[Bandwidth, Selection, np.ndarray]]:
    """Each series' bandwidth, its evidence, and the (T, p) estimates."""
    choices = _choose(samples, families, settings, request)
    shares = [bandwidth._shares for bandwidth, _ in choices]
    paths = _estimate(samples, families, settings, shares)
    return [
        (*choice, without_thin_windows(paths[i], samples[i], settings, choice[0].h))
        for i, choice in enumerate(choices)
    ]


def _choose(
    samples: Sequence[Sample], families: Sequence[int], settings: Settings, request: Request
) -> list[tuple[Bandwidth, Selection]]:
    if given := given_bandwidths(request, settings.smoother, samples):
        return given
    choices: dict[int, tuple[Bandwidth, Selection]] = {}
    parts = [
        members[k : k + _CHOSEN_TOGETHER]
        for members in groups_of(families).values()
        for k in range(0, len(members), _CHOSEN_TOGETHER)
    ]
    for members in track(parts, "bandwidths", settings.progress):
        try:
            require_identified(samples[members[0]])
            quiet = replace(settings, progress=len(parts) == 1 and settings.progress)
            found = select_bandwidths([model_of(samples[i], quiet) for i in members], request)
        except Unidentified as error:
            found = [(NO_BANDWIDTH, Selection((str(error),)))] * len(members)
        choices |= dict(zip(members, found, strict=True))
    return [choices[i] for i in range(len(samples))]


def _shape(sample: Sample) -> tuple[int, int]:
    return padded_length(len(sample.y)), sample.X.shape[1]


def _alone(sample: Sample, h: Shares) -> bool:
    """Whether its estimator is one that takes a series at a time."""
    return bool(sample.constant or sample.uneven or isinstance(h, tuple))


def _sharing(families: Sequence[int], shares: list[Shares]) -> tuple[dict[Any, list[int]], int]:
    """The series that share their inverses, by family and h; and about how many do.

    That number is rough, so that batches compile for few shapes.
    """
    groups = groups_of(zip(families, shares, strict=True))
    return groups, max(map(len, groups.values())) if len(groups) == len(set(families)) else _FEW


def _estimate(
    samples: Sequence[Sample], families: Sequence[int], settings: Settings, shares: list[Shares]
) -> dict[int, np.ndarray]:
    paths: dict[int, np.ndarray] = {}
    loners, (groups, most) = [], _sharing(families, shares)
    for (_, h), members in groups.items():
        own = [samples[i] for i in members]
        if np.isnan(h).any():
            paths |= {i: np.full(own[0].X.shape, np.nan, settings.dtype) for i in members}
        elif _alone(own[0], h):
            each = (estimates_of(model_of(sample, settings), h).estimate()[0] for sample in own)
            paths |= zip(members, each, strict=True)
        elif len(members) >= _FEW:
            with on_device(own, settings) as regression:
                found = regression.each(coefficients, h, regression.p, most)
            paths |= zip(members, found, strict=True)
        else:
            loners += members

    @cache
    def window(rows: int, h: float) -> Hashable:
        # The width of a given window may differ in its last digit.
        return reach_of(settings, rows * h, 2**30), round(rows * h, 9)

    kinds = (
        (_shape(samples[i]), window(len(samples[i].y), shares[i]), samples[i].ridge) for i in loners
    )
    for places in groups_of(kinds).values():
        members = [loners[k] for k in places]
        own, most = [samples[i] for i in members], len(loners) if len(members) >= _FEW else 1
        paths |= zip(members, _estimate_apart(own, settings, shares[members[0]], most), strict=True)
    return {i: path[: len(samples[i].y)] for i, path in paths.items()}


def _estimate_apart(samples: list[Sample], settings: Settings, h: Shares, most: int) -> list[Any]:
    """For series with one padded shape and one width, which is the first one's at `h`."""
    with on_device(samples, settings) as regression:
        size = regression.batch_size(regression.p * (regression.p + 3) // 2, most)
        rest: Iterable[Any] = (regression.batches(size, name) for name in ("X", "weights"))
        if all(sample.X is samples[0].X for sample in samples):
            rest = map(repeat, jax.device_put(regression.data[1:]))
        width = regression.width(h)
        return regression.map(
            lambda *batch: estimate_apart(settings.smoother, *batch, width, regression.ridge),
            size,
            *rest,
        )


def _joined_estimates(
    samples: Sequence[Sample], families: Sequence[int], settings: Settings, shares: list[Shares]
) -> list[Estimates]:
    """Those of each series, which will find their standard errors and bands in batches."""
    estimates = list(map(estimates_of, map(model_of, samples, repeat(settings)), shares))
    groups, most = _sharing(families, shares)
    for (_, h), members in groups.items():
        if _alone(samples[members[0]], h):
            continue
        for start in range(0, len(members) - 1, _BATCH):
            batch = [estimates[i] for i in members[start : start + _BATCH]]
            Estimates.join(batch, min(most, _BATCH))
    return estimates


def forecast(samples: Sequence[Sample], settings: Settings, widths: Sequence[float]) -> list[Any]:
    """Each series' forecasts and their coefficients, averaged over these widths."""
    if settings.working:
        return [
            _by_loss(each, settings, widths) for each in track(samples, "series", settings.progress)
        ]
    found: dict[int, Any] = {}
    groups = list(groups_of(find_families(samples)).values())
    most = max(map(len, groups))
    quiet = replace(settings, progress=len(groups) == 1 and settings.progress)
    for members in track(groups, "series", len(groups) > 1 and settings.progress):
        own, size = [samples[i] for i in members], most if len(members) >= _FEW else 1
        found |= zip(members, _forecast_together(own, quiet, widths, size), strict=True)
    return [found[i] for i in range(len(samples))]


def _by_loss(sample: Sample, settings: Settings, widths: Sequence[float]) -> Any:
    kind, horizon, p = settings.family or settings.quantile, settings.overlap + 1, len(sample.names)
    assert kind is not None
    if settings.family:
        require_suited(sample, settings.family)
    fewest = max(settings.min_rows, p if len(widths) == 1 else 2 * p * horizon + 1)
    with on_host():
        design = prepare("past", sample.y, sample.X, sample.weights)
        found = forecasts_by_loss(
            kind, sample.y, design, settings.smoother, widths, horizon, fewest
        )
    return jax.tree.map(lambda each: each.astype(settings.dtype), found)


def _forecast_together(
    samples: Sequence[Sample], settings: Settings, widths: Sequence[float], most: int
) -> list[Any]:
    with on_device(samples, settings) as regression:
        regression.require_room(3, 8)
        lead, rows, horizon = regression.sample, regression.rows, settings.overlap + 1
        held = rows_in_windows(lead, settings, share_of(widths[0], rows))
        flags = (
            np.pad(held, (horizon, 0))[:rows] >= settings.min_rows,
            ~np.isnan(lead.X).any(axis=1),
        )
        enough, known = (np.pad(each, (0, regression.length - rows)) for each in flags)
        inputs = regression.design, regression.number(widths), enough, known
        size = regression.batch_size(2 * regression.p, most)
        found = regression.map(lambda Y: forecasts(settings.smoother, horizon, Y, *inputs), size)
    return [jax.tree.map(regression.unpad, each) for each in found]
