"""Machinery with no statistics in it: window sums, small solves, recursions, draws and sizes."""

from jaxtvp._engine.banded import Strip
from jaxtvp._engine.capacity import default_device, device_memory, layout, sizes
from jaxtvp._engine.draws import (
    DRAWS,
    MULTIPLIERS,
    Draws,
    Plan,
    add_up,
    check_draws,
    check_mesh,
    draw_chunk,
    multipliers,
    seeded_key,
    sum_over_draws,
)
from jaxtvp._engine.histograms import histogram, histogram_quantiles, typical_size
from jaxtvp._engine.quantiles import count_within, normal_quantile, quantile_of
from jaxtvp._engine.recursion import lagged, recur
from jaxtvp._engine.sharding import jit_public, scan
from jaxtvp._engine.solve import (
    combine,
    diagonal,
    dot,
    einsum,
    invert,
    invert_lower_blocks,
    matmul,
    matvec,
    outer_triangle,
    ratio,
    root,
    symmetric,
    transform,
)
from jaxtvp._engine.tiles import map_rows, take
from jaxtvp._engine.window import Window, window_sum

__all__ = [
    "DRAWS",
    "MULTIPLIERS",
    "Draws",
    "Plan",
    "Strip",
    "Window",
    "add_up",
    "check_draws",
    "check_mesh",
    "combine",
    "count_within",
    "default_device",
    "device_memory",
    "diagonal",
    "dot",
    "draw_chunk",
    "einsum",
    "histogram",
    "histogram_quantiles",
    "invert",
    "invert_lower_blocks",
    "jit_public",
    "lagged",
    "layout",
    "map_rows",
    "matmul",
    "matvec",
    "multipliers",
    "normal_quantile",
    "outer_triangle",
    "quantile_of",
    "ratio",
    "recur",
    "root",
    "scan",
    "seeded_key",
    "sizes",
    "sum_over_draws",
    "symmetric",
    "take",
    "transform",
    "typical_size",
    "window_sum",
]
