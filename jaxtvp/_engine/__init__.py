"""Machinery with no statistics in it: window sums, small solves, recursions, draws and sizes."""
# ruff: noqa: F401

from jaxtvp._engine.arrays import (
    frozen,
    in_numpy,
    in_turn,
    lagged,
    normal_quantile,
    only_if,
    padded,
    pick,
    put,
    running_max,
    scan,
    segment_sums,
    sigmoid,
    uses_numpy,
    vmap,
    xp,
)
from jaxtvp._engine.banded import Strip
from jaxtvp._engine.capacity import default_device, device_memory, layout, sizes
from jaxtvp._engine.draws import (
    DRAWS,
    MULTIPLIERS,
    SIGNS,
    THREEFRY,
    Draws,
    Plan,
    add_up,
    check_draws,
    check_mesh,
    multipliers,
    seeded_key,
)
from jaxtvp._engine.quantiles import SIGNED_BINS, SIZE_BINS, typical_size
from jaxtvp._engine.recursion import convolve, recur
from jaxtvp._engine.sharding import jit_public
from jaxtvp._engine.solve import (
    all_of,
    cholesky,
    columns_of,
    combine,
    diagonal,
    dot,
    each_row,
    einsum,
    invert,
    invert_lower_blocks,
    matmul,
    matvec,
    outer_triangle,
    product_diagonal,
    ratio,
    root,
    solution,
    symmetric,
    transform,
)
from jaxtvp._engine.tiles import map_rows, take, total_of
from jaxtvp._engine.window import Window, window_sum
