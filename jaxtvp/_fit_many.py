"""Fit many responses on the same regressors."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jaxtvp._bandwidth import (
    DEFAULT_C,
    DEFAULT_GAMMA,
    Bandwidth,
    Gamma,
    Scale,
    Selection,
    read_request,
)
from jaxtvp._base import listing, warn
from jaxtvp._device import (
    Smoother,
    over_devices,
    read_settings,
)
from jaxtvp._engine import check_mesh
from jaxtvp._inputs import Sample, Unidentified, read_samples, require_identified
from jaxtvp._many import in_batches, solve
from jaxtvp._results import Results, nothing_valid, warm_up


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
    mesh: Mesh | None = None,
) -> dict[Hashable, Results]:
    """Fit each column of Y, (T, N), on X, (T, p), as `fit` would with the same options.

    Each series has its own missing rows and, unless one is given, its own bandwidth. A series
    that cannot be fitted is named in a warning, and has NaN estimates with `valid` False.

    A `mesh` shares the series among its devices. Under `jax.distributed`, make the same call in
    every process; each gets all the results.

    >>> Y = pd.DataFrame({"low": np.full(50, 1.0), "high": np.full(50, 3.0)})
    >>> fits = tvp.fit_many(Y, np.ones((50, 1)), h=0.2)
    >>> {name: float(res.params.iloc[-1, 0]) for name, res in fits.items()}
    {'low': 1.0, 'high': 3.0}
    """
    settings = read_settings(Smoother(kernel, degree, side), seed, dtype, progress)
    settings = replace(settings, many=True)
    request = read_request(h, gamma, c, side)
    check_mesh(mesh)
    if isinstance(Y, str):
        raise ValueError("fit_many takes a table of responses, not a formula.")
    samples = read_samples(Y, X, data=None, date=date, weights=weights, missing=missing)
    require_identified(replace(samples[0], y=np.zeros_like(samples[0].y), response="X"))
    if mesh is None:
        parts = [solve(samples, settings, request)]
    else:
        parts = over_devices(
            lambda some: solve(samples[some], settings, request), len(samples), mesh
        )
    choices = [choice for part, _ in parts for choice in part]
    params = [path for _, part in parts for path in part]
    batches = in_batches(samples, settings, [bandwidth.h for bandwidth, _ in choices])

    results, failures, singular = {}, [], []
    for sample, (bandwidth, selection), path, batch in zip(
        samples, choices, params, batches, strict=True
    ):
        lost = np.isnan(path[:, 0])
        if lost.all():
            if not np.isnan(bandwidth.h):
                selection = Selection((_why_not(sample, bandwidth),))
            failures.append((sample.response, selection.reasons[0]))
        elif (
            lost.any() and (lost & ~warm_up(settings.smoother, sample.usable, path.shape[1])).any()
        ):
            singular.append(repr(sample.response))
        results[sample.response] = Results(*batch, bandwidth, selection, path)
    _warn(samples, failures, singular)
    return results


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
