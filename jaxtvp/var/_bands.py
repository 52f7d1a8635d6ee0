"""Run the bootstrap of a fitted VAR, a block of dates at a time."""

from typing import Any

import numpy as np
from jax.sharding import Mesh

from jaxtvp._engine import Draws
from jaxtvp._fitting import Regression
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._var.bands import Model, plain_model, quantiles, split_model
from jaxtvp.core._var.impulses import Impulses
from jaxtvp.var._device import loaded
from jaxtvp.var._paths import Paths, in_blocks

_CELLS = 2**18  # values whose histograms are held at one time
_NARROWER, _WIDEST_PILOT = 0.5, 0.25  # of the windows that show the smoothing bias
_ROWS_PER_COEFFICIENT = 3  # that such a window keeps


def bootstrap(
    paths: Paths, measure: Impulses, rows: np.ndarray, level: float, n_boot: int, mesh: Mesh | None
) -> np.ndarray:
    """The `quantiles` at these rows of the data. Each block of them meets the same draws."""
    BandOptions(level, "bootstrap", n_boot=n_boot, mesh=mesh)  # refuses bad options
    histograms = -(-len(rows) * measure.cells(len(paths.samples)) // _CELLS)
    blocks = in_blocks(rows - paths.lags, max(histograms, paths.blocks(measure, len(rows))))
    with loaded(paths.samples, paths.settings) as (regression, Y):
        model = _model(paths, regression, Y)
        draws = Draws(regression.key, n_boot, "mammen", mesh=mesh)
        parts = [np.asarray(quantiles(model, measure, draws, block, level)) for block in blocks]
    return np.concatenate(parts, axis=1)[:, : len(rows)]


def _model(paths: Paths, regression: Regression, Y: Any) -> Model:
    fit, split, rows = regression.fit(paths.h), paths.split, regression.rows
    if split is None:
        return plain_model(fit, Y)

    def narrower(width: Any, unknowns: int) -> Any:
        bulk = regression.smoother.shape.bulk
        least = min(width, _ROWS_PER_COEFFICIENT * unknowns / bulk)
        return regression.number(max(min(_NARROWER * width, _WIDEST_PILOT * rows / bulk), least))

    quick = split._replace(
        volatility=narrower(split.volatility, 1),
        correlation=narrower(split.correlation, 2),
        shrinkage=split.shrinkage**2,  # so that the bias from shrinking shows too
    )
    narrow = regression.fit(narrower(fit.width, regression.p) / rows)
    return split_model(fit, narrow, Y, split, quick)
