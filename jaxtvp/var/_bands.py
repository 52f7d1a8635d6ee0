"""Intervals from a fitted VAR's posterior: at each date, or for a change."""

from typing import Any

import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxtvp._runtime import on_host
from jaxtvp.core._drift.streams import BINS
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._var.bands import GridPoints, quantiles, volatility_band
from jaxtvp.core._var.impulses import Impulses
from jaxtvp.var._equations import loaded
from jaxtvp.var._paths import Paths, in_blocks

_CELLS = 2**18  # values whose histograms are held at one time


def draw_options(level: float, n_boot: int, mesh: Mesh | None) -> BandOptions:
    """The checked arguments of an interval."""
    return BandOptions(level, "bootstrap", n_boot=n_boot, mesh=mesh)


def limits_at(
    paths: Paths, measure: Impulses, values: np.ndarray, rows: np.ndarray, options: BandOptions
) -> np.ndarray:
    """The (2, rows, ...) limits, which hold the (T, ...) `values`. All rows meet the same draws.

    The model of drift dates a sharp move only to within one of its bins. So a row's interval spans
    those that are a bin before it and a bin after.
    """
    around = rows + len(paths.valid) // BINS * np.array([[-1], [0], [1]])
    sides, shares = _neighbours(paths, around.clip(paths.lags, len(values) - 1))
    at, inverse = np.unique(sides, return_inverse=True)
    histograms = -(-len(at) * measure.cells(len(paths.samples)) // _CELLS)
    blocks = in_blocks(at, max(histograms, paths.blocks(measure, len(at))))
    found = _limits(paths, measure, [GridPoints(block) for block in blocks], options)
    limits = np.array([values[rows]] * 2)
    sides = inverse.reshape(sides.shape)
    for side, share in zip(sides.swapaxes(0, 1), shares.swapaxes(0, 1), strict=True):
        limits = _spanning(limits, *np.einsum("asn...,sn->an...", found[:, side], share))
    return limits


def change(
    paths: Paths, measure: Impulses, values: np.ndarray, periods: tuple, options: BandOptions
) -> pd.DataFrame:
    """A row for each cell of the (T, ...) `values`: the second period's mean less the first's."""
    known = ~np.isnan(values.reshape(len(values), -1)[:, 0])
    before, after = (paths.rows_in(period, known) for period in periods)
    sides, shares = _neighbours(paths, np.arange(paths.lags, len(values)))
    signed = (after / after.sum() - before / before.sum())[paths.lags :]
    weights = np.bincount(sides.ravel(), (shares * signed).ravel(), len(paths.posterior.dates))
    places = GridPoints(np.arange(len(weights), dtype=np.int32), weights.astype(values.dtype))
    estimate = values[after].mean(axis=0) - values[before].mean(axis=0)
    lower, upper = _spanning(_limits(paths, measure, [places], options)[:, 0], estimate)
    columns = {"estimate": estimate, "lower": lower, "upper": upper}
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()})


def volatility_limits(paths: Paths, level: float) -> np.ndarray:
    """(2, T, k). They need no draws, and none of the rest of the posterior."""
    z, errors = BandOptions(level).normal_quantile, paths.errors()
    with on_host():
        limits = volatility_band(errors, paths.widths.volatility, z)
    return np.array([paths.with_first_rows(each) for each in _spanning(limits, paths.volatility)])


def _neighbours(paths: Paths, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places on the posterior's grid on each side of these rows, and their shares."""
    dates, rows = paths.posterior.dates, rows - paths.lags
    left = np.searchsorted(dates, rows, "right") - 1
    share = (rows - dates[left]) / (dates[1] - dates[0])
    return np.array([left, left + (share > 0)]), np.array([1 - share, share])


def _limits(
    paths: Paths, measure: Impulses, blocks: list[GridPoints], options: BandOptions
) -> np.ndarray:
    posterior = paths.posterior
    with loaded(paths.samples, paths.settings) as regression:
        draws = options.draws(regression.key)
        parts = [
            np.asarray(quantiles(posterior, measure, each, draws, options.level)) for each in blocks
        ]
    return measure.limits(*np.concatenate(parts, axis=1))


def _spanning(limits: Any, *values: np.ndarray) -> np.ndarray:
    return np.array([np.min([limits[0], *values], axis=0), np.max([limits[1], *values], axis=0)])
