"""Machinery with no statistics in it: window sums, small solves, filters and draws."""

from jaxtvp._engine.draws import (
    DRAWS,
    MULTIPLIERS,
    Draws,
    Plan,
    check_draws,
    count_within,
    multipliers,
    normal_quantile,
    quantile_of,
    sum_over_draws,
)
from jaxtvp._engine.kalman import States, kalman_filter, kalman_smoother
from jaxtvp._engine.solve import (
    combine,
    diagonal,
    invert,
    matmul,
    matvec,
    outer_triangle,
    ratio,
    symmetric,
)
from jaxtvp._engine.tiles import take
from jaxtvp._engine.window import Window, window_sum

__all__ = [
    "DRAWS",
    "MULTIPLIERS",
    "Draws",
    "Plan",
    "States",
    "Window",
    "check_draws",
    "combine",
    "count_within",
    "diagonal",
    "invert",
    "kalman_filter",
    "kalman_smoother",
    "matmul",
    "matvec",
    "multipliers",
    "normal_quantile",
    "outer_triangle",
    "quantile_of",
    "ratio",
    "sum_over_draws",
    "symmetric",
    "take",
    "window_sum",
]
