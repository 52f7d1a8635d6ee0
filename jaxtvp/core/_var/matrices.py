"""Factor a small matrix at every date, with no batched call to LAPACK on a CPU.

In jaxlib 0.10 such a call hands its batch to XLA's threads and waits for them. If two run at once,
in one program or from two of the caller's threads, they can wait for each other forever.
"""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxtvp._engine import cholesky, diagonal, in_turn, layout, ratio, root, scan, uses_numpy, xp


def date_by_date(work: Callable[..., Any], *arrays: Array) -> Any:
    """`work` on arrays whose first axis is the date. It must accept one date, or all at once."""
    if uses_numpy() or layout() != "cpu":
        return work(*arrays)
    return in_turn(lambda each: work(*each), arrays)


def whiten(matrix: Array, vectors: Array) -> tuple[Array, Array]:
    """For a (..., q, q) matrix `L L'` and (..., n, q) vectors z: the diagonal of L, and `L^-1 z`.

    Bordered with the vectors, a matrix has those in the last rows of its Cholesky factor. Call this
    inside `date_by_date`.
    """
    (*dates, n, q), dtype = vectors.shape, vectors.dtype
    corner = xp.broadcast_to(xp.eye(n, dtype=dtype) * (xp.finfo(dtype).max / 4), (*dates, n, n))
    factor = cholesky(xp.block([[matrix, vectors.swapaxes(-1, -2)], [vectors, corner]]))
    return xp.diagonal(factor, 0, -2, -1)[..., :q], factor[..., q:, :q]


def impact_matrix(sigma: Array) -> Array:
    """The Cholesky factors of (k, k, T) matrices; NaN, with a finite derivative, for none."""
    rows = xp.arange(len(sigma), dtype=xp.int32)

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        column = xp.where(rows[:, None] >= j, rest[j], 0) * ratio(1, root(rest[j, j]))[None]
        return rest - column[:, None] * column[None], column

    sigma = xp.where(xp.isfinite(sigma).all(axis=(0, 1), keepdims=True), sigma, 0)
    factor = scan(eliminate, (sigma + sigma.swapaxes(0, 1)) / 2, rows)[1].swapaxes(0, 1)
    return xp.where((diagonal(factor) > 0).all(axis=0)[None, None], factor, xp.nan)
