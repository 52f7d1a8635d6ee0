"""Fit many series: responses on the same regressors, or those of a long table."""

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
    Widths,
    read_request,
)
from jaxtvp._base import keeps_filters, listing, warn
from jaxtvp._engine import check_mesh
from jaxtvp._fitting import Settings, read_settings, require_rows_for
from jaxtvp._inputs import Sample, Unidentified, read_ridge, read_samples, require_identified
from jaxtvp._many import solve_all
from jaxtvp._results import Fits, Results, nothing_valid, unexpected, warn_of_options
from jaxtvp.core._regression.kernels import Smoother


@keeps_filters
def fit_many(
    Y: Any,
    X: Any = None,
    *,
    data: Any = None,
    by: Any = None,
    date: Any = None,
    horizon: int | None = None,
    robust: bool = False,
    jumps: Any = False,
    family: str | None = None,
    quantile: float | None = None,
    ridge: float | str = 0.0,
    along: Any = None,
    window: Widths | None = None,
    h: Widths | None = None,
    gamma: Gamma = DEFAULT_GAMMA,
    c: Scale = DEFAULT_C,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    min_rows: int | None = None,
    constant: Any = (),
    weights: Any = None,
    missing: str = "mask",
    seed: int = 0,
    dtype: Any = "float64",
    progress: bool | None = None,
    mesh: Mesh | None = None,
) -> Fits:
    """Fit many series at once, each as `fit` would with the same options.

    Each series has its own missing rows and, unless one is given, its own bandwidth. A series
    that cannot be fitted is named in a warning, and has NaN estimates with `valid` False. The
    arguments that are not listed here are those of `fit`.

    Args:
        Y: The responses, (T, N), or a formula for each series of a long table.
        X: The regressors that all the responses share, (T, p), used as given.
        data: The long table that a formula refers to.
        by: The column or columns of `data` that tell its series apart. Lags stay within a series.
            A date that it lacks is a missing row, unless the window is in calendar time.
        mesh: Devices to share the series among. Under `jax.distributed`, make the same call in
            every process; each gets all the results.

    Returns:
        `Fits`, a dict from each series' name to its `Results`.

    >>> Y = pd.DataFrame({"low": np.full(50, 1.0), "high": np.full(50, 3.0)})
    >>> fits = tvp.fit_many(Y, np.ones((50, 1)), h=0.2)
    >>> {name: float(res.params.iloc[-1, 0]) for name, res in fits.items()}
    {'low': 1.0, 'high': 3.0}
    """
    smoother, ridge = Smoother(kernel, degree, side), read_ridge(ridge)
    kind = {"jumps": jumps, "family": family, "quantile": quantile, "ridge": ridge, "formula": Y}
    settings = read_settings(smoother, seed, dtype, progress, min_rows, horizon, robust, **kind)
    overlap, working = settings.overlap, settings.working
    request = read_request(window, h, gamma, c, side, overlap, along, ridge, working)
    check_mesh(mesh)
    if isinstance(Y, str) and by is None:
        raise ValueError(
            "fit_many takes a table of responses, or a formula with by=, the column of a long "
            "table that names each row's series. For one series, use fit."
        )
    table = {"data": data, "by": by, "date": date, "weights": weights, "missing": missing}
    table |= {"ridge": ridge, "instrumented": True}
    named = read_samples(Y, X, **table, constant=constant, calendar=request.calendar, along=along)
    samples = list(named.values())
    if by is None:
        require_identified(replace(samples[0], y=np.zeros_like(samples[0].y), response="X"))
    require_rows_for(settings.horizon, samples)

    found = solve_all(samples, settings, request, ridge, mesh)
    results, failures, singular = Fits(), {}, []
    for name, solved in zip(named, found, strict=True):
        estimates, bandwidth, selection, params, _ = solved
        if np.isnan(params[:, 0]).all():
            if not np.isnan(bandwidth.h):
                selection = Selection((_why_not(estimates.fitted, settings, bandwidth),))
            failures[name] = selection.reasons[0]
        elif unexpected(estimates.fitted, settings, bandwidth.h, solved.lost).any():
            singular.append(repr(name))
        results[name] = Results(estimates, bandwidth, selection, params)
    _warn(named, failures, singular)
    warn_of_options(samples[0], settings, any(res._estimates.feedback for res in results.values()))
    return results


def _why_not(sample: Sample, settings: Settings, bandwidth: Bandwidth) -> str:
    try:
        require_identified(sample)
    except Unidentified as error:
        return str(error)
    return nothing_valid(sample, settings, bandwidth)


def _warn(
    samples: dict[Hashable, Sample], failures: dict[Hashable, str], singular: list[str]
) -> None:
    gaps = {
        name: len(each.y) - np.count_nonzero(each.present)
        for name, each in samples.items()
        if name not in failures
    }
    if holed := [repr(name) for name, count in gaps.items() if count]:
        warn(
            f"{sum(gaps.values())} rows with missing values get no weight, in {len(holed)} series: "
            f"{listing(holed)}."
        )
    if singular:
        warn(
            f"Some windows cannot identify the coefficients in {len(singular)} series: "
            f"{listing(singular)}. Those dates are NaN, with `valid` False."
        )
    if failures:
        warn(
            f"{len(failures)} series could not be fitted and are NaN, with `valid` False: "
            f"{listing(map(repr, failures))}. {next(iter(failures.values()))}"
        )
