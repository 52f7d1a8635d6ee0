"""Small symmetric matrices, batched on trailing axes so that arithmetic runs along the batch."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.typing import ArrayLike

from jaxtvp._engine.arrays import put, scan, uses_numpy, vmap, xp
from jaxtvp._engine.capacity import layout
from jaxtvp._engine.tiles import map_rows

_UNROLL_LIMIT = 16
_PLANNED = 2**21  # the product of the operands' sizes, past which NumPy gains from planning
_BLOCKED_FROM = 48  # columns, from which pivots are taken in blocks


def ratio(top: ArrayLike, bottom: Array) -> Array:
    """`top / bottom` where `bottom` is positive and 0 elsewhere, with finite derivatives."""
    return xp.where(
        bottom > 0, xp.divide(top, bottom if uses_numpy() else xp.where(bottom > 0, bottom, 1)), 0
    )


def root(square: Array) -> Array:
    """A square root that is zero, with a zero derivative, where `square` is not positive."""
    return xp.where(square > 0, xp.sqrt(xp.where(square > 0, square, 1)), 0)


def dot(left: ArrayLike, right: ArrayLike) -> Any:
    """`left @ right` at full precision, which keeps a GPU from rounding to TF32."""
    return np.matmul(left, right) if uses_numpy() else xp.matmul(left, right, precision="highest")


def einsum(indices: str, *operands: Any) -> Array:
    if not uses_numpy():
        return xp.einsum(indices, *operands, precision="highest")
    return xp.einsum(indices, *operands, optimize=math.prod(map(np.size, operands)) > _PLANNED)


def outer_triangle(x: Array, weight: Array | None = None) -> Array:
    """The p(p+1)/2 distinct entries of `weight * x x'`, for x of shape (p, ...)."""
    left = x if weight is None else x * weight[None]
    if len(x) > _UNROLL_LIMIT and not uses_numpy():  # so many slices are slow to compile
        rows, columns = np.tril_indices(len(x))
        return left[rows] * x[columns]
    return xp.concatenate([left[i : i + 1] * x[: i + 1] for i in range(len(x))])


def symmetric(triangle: Array, p: int) -> Array:
    """The (p, p, ...) matrix whose distinct entries `outer_triangle` lists."""
    low, high = np.minimum.outer(*[np.arange(p)] * 2), np.maximum.outer(*[np.arange(p)] * 2)
    return triangle[high * (high + 1) // 2 + low]


def matvec(matrix: Array, vector: Array) -> Array:
    """Contract (..., q, T) with (q, T) over q."""
    if uses_numpy():
        return xp.einsum("...qt,qt->...t", matrix, vector)
    if len(vector) > _UNROLL_LIMIT:
        return einsum("...qt,qt->...t", matrix, vector)
    lead = (None,) * (matrix.ndim - 2)
    first, *rest = (matrix[..., k, :] * vector[k][lead] for k in range(len(vector)))
    return sum(rest, first)


def combine(rows: Array | list[Array], coefficients: Array) -> Array:
    """`sum_k coefficients[k] * rows[k]`, with the same coefficients at every date."""
    if len(rows) > _UNROLL_LIMIT:
        return einsum("k,k...->...", coefficients, xp.asarray(rows))
    first, *rest = (row * coefficient for row, coefficient in zip(rows, coefficients, strict=True))
    return sum(rest, first)


def transform(matrix: Array, values: Array) -> Array:
    """Apply one (a, q) matrix to (q, ...) values, with no transpose of the batch."""
    if uses_numpy():
        return dot(matrix, values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    return vmap(combine, (None, 0))(values, matrix)


def cholesky(matrices: Array) -> Any:
    """The lower factors of (..., q, q) matrices; NaN for one that is not positive definite."""
    if not uses_numpy():
        alone = matrices.ndim == 2 and layout() == "cpu"
        return (_factor_in_turn if alone else lax.linalg.cholesky)(matrices)
    try:
        return np.linalg.cholesky((matrices + matrices.swapaxes(-1, -2)) / 2)
    except np.linalg.LinAlgError:
        return vmap(cholesky)(matrices) if matrices.ndim > 2 else np.full_like(matrices, np.nan)


@jax.custom_jvp
def _factor_in_turn(matrix: Array) -> Array:
    """Under `vmap`, LAPACK waits for XLA's threads, and two such calls at once can deadlock."""
    return sequential_vmap(lax.linalg.cholesky)(matrix)


@_factor_in_turn.defjvp
def _factor_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    factor, (change,) = _factor_in_turn(*primals), tangents
    inverse = invert_lower(factor)
    inner = dot(dot(inverse, (change + change.T) / 2), inverse.T)
    return factor, dot(factor, xp.tril(inner) - xp.diag(xp.diagonal(inner)) / 2)


def matmul(left: Array, right: Array) -> Array:
    """Multiply (a, q, T) by (q, b, T), date by date."""
    return vmap(matvec, (None, 1), 1)(left, right)


def product_diagonal(bread: Array, meat: Array) -> Array:
    """The (p, T) diagonal of `bread meat bread'`."""
    return vmap(lambda row: matvec(matvec(meat, row), row))(bread)


def diagonal(matrix: Array) -> Array:
    """The diagonal, (q, ...), of a (q, q, ...) matrix."""
    q = len(matrix)
    if q <= _UNROLL_LIMIT and not uses_numpy():  # XLA fuses these, and not a strided slice
        return xp.stack([matrix[k, k] for k in range(q)])
    return matrix.reshape(q * q, *matrix.shape[2:])[:: q + 1]


def all_of(flags: Array | list[Array]) -> Array:
    """`flags.all(axis=0)`, in a form that XLA fuses with what makes them."""
    if len(flags) > _UNROLL_LIMIT:
        return xp.asarray(flags).all(axis=0)
    return reduce(xp.logical_and, flags)


def columns_of(table: Array) -> Any:
    """The rows of `table.T`: as a list if they are few, since a transpose would be a copy."""
    p = table.shape[-1]
    return table.T if p > _UNROLL_LIMIT else [table[..., j].T for j in range(p)]


def each_row(work: Callable[..., Array], rows: Any, *more: Array) -> Any:
    """`work` on each of the `columns_of` a table, with its entry of any `more` vectors."""
    if isinstance(rows, list):
        return [work(row, *(each[k] for each in more)) for k, row in enumerate(rows)]
    return vmap(work)(rows, *more)


def invert(gram: Array) -> tuple[Array, Array]:
    """Invert positive semi-definite matrices of shape (q, q, ...).

    Returns the inverse and a (q, ...) flag that is True for each identified column. A column
    that earlier ones explain gets a zero row and column, which leaves a generalised inverse:
    finite, with finite derivatives, and still right for fitted values.
    """
    inverse = _eliminate(gram) if uses_numpy() else _sweep(gram)
    inflation = diagonal(inverse) * diagonal(gram)
    return inverse, (inflation > 0) & (inflation * _tolerance(gram) < 1)


def solution(gram: Array, inverse: Array, target: Array) -> Array:
    """`matvec(inverse, target)`, whose derivative takes no product of two matrices."""
    return matvec(inverse, target) if uses_numpy() else _solve(gram, inverse, target)


@jax.custom_jvp
def _solve(gram: Array, inverse: Array, target: Array) -> Array:
    return matvec(inverse, target)


@_solve.defjvp
def _solve_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    found = _solve(*primals)
    return found, matvec(primals[1], tangents[2] - matvec(tangents[0], found))


def invert_lower(matrix: Array) -> Array:
    """Invert one lower-triangular matrix, by joining diagonal blocks that double in size.

    LAPACK's solver starts threads of its own, which costs far more than a matrix this small.
    """
    if uses_numpy():
        return xp.linalg.inv(matrix)
    row, column = (lax.broadcasted_iota(xp.int32, matrix.shape, axis) for axis in (0, 1))

    def join(inverse: Array, level: Array) -> tuple[Array, None]:
        corners = xp.where((row ^ column) >> level == 1, matrix, 0)
        return inverse - dot(dot(inverse, corners), inverse), None

    levels = xp.arange((len(matrix) - 1).bit_length(), dtype=xp.int32)
    return scan(join, xp.diag(1 / xp.diagonal(matrix)), levels)[0]


def invert_lower_blocks(matrix: Array, count: int) -> Array:
    """`invert_lower` in fewer operations, for a matrix of `count` blocks each way."""
    rows, index = matrix.reshape(count, -1, len(matrix)), np.arange(count)
    size = rows.shape[1]
    corners = rows.reshape(count, size, count, size)[index, :, index]
    corners = (invert_lower if uses_numpy() else vmap(invert_lower))(corners)
    unit = xp.eye(len(matrix), dtype=matrix.dtype).reshape(rows.shape)

    def substitute(inverse: Array, each: tuple[Array, ...]) -> tuple[Array, None]:
        k, row, corner, unit = each
        solved = dot(corner, unit - dot(row, inverse.reshape(matrix.shape)))
        return put(inverse, k, solved), None

    inputs = xp.asarray(index, xp.int32), rows, corners, unit
    return scan(substitute, xp.zeros_like(rows), inputs)[0].reshape(matrix.shape)


def _tolerance(gram: Array) -> float:
    """The smallest share of a column's sum of squares that others must leave unexplained."""
    return float(xp.finfo(gram.dtype).eps) ** 0.75


def _eliminate(gram: Array) -> Array:
    """Gauss-Jordan elimination in its symmetric form, the sweep operator."""
    floor = diagonal(gram) * _tolerance(gram)
    if uses_numpy():
        a: Any = gram.copy()
        for k in range(len(a)):
            column = a[k].copy()
            scale = xp.where(column[k] > floor[k], 1 / column[k], 0)
            a[k], a[:, k], column[k] = 0, 0, -1
            a -= (column * scale)[:, None] * column
        return -a
    index = xp.arange(len(gram)).reshape(-1, *[1] * (gram.ndim - 2))
    entry = partial(lax.dynamic_index_in_dim, keepdims=False)

    def pivot_on(k: Array | int, a: Array) -> tuple[Array, Array, Array]:
        column = entry(a, k)
        pivot = entry(column, k)
        scale = xp.where(pivot > entry(floor, k), 1 / pivot, 0)[None]
        return a, xp.where(index == k, -1, column), scale

    # Carrying the next pivot column lets XLA update the matrix in place, with no copy per step.
    def step(k: Any, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        a, column, scale = state
        a = xp.where((index == k)[:, None] | (index == k)[None], 0, a)
        return pivot_on(k + 1, a - (column * scale)[:, None] * column[None])

    unroll = layout() == "accelerator" and len(gram) <= _UNROLL_LIMIT
    return -lax.fori_loop(0, len(gram), step, pivot_on(0, gram), unroll=unroll or 1)[0]


def _eliminate_in_blocks(gram: Array) -> Array:
    """The same steps on one large matrix. A block of pivots updates the rest in one product."""
    q, blocks = len(gram), math.isqrt(len(gram) // 2)
    size = -(-q // blocks)
    gram = xp.pad(gram, (0, size * blocks - q))
    floors, index = xp.diagonal(gram) * _tolerance(gram), xp.arange(len(gram), dtype=xp.int32)

    def block(a: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
        start, floor = each
        panel = lax.dynamic_slice_in_dim(a, start, size)
        lower, scales = _pivot_rows(lax.dynamic_slice_in_dim(panel, start, size, 1), floor)
        rows = lax.dynamic_update_slice_in_dim(-dot(lower, panel), lower, start, 1)
        outside = ((index < start) | (start + size <= index)).astype(a.dtype)
        return a * xp.outer(outside, outside) - dot((rows * scales[:, None]).T, rows), None

    return -scan(block, gram, (index[::size], floors.reshape(blocks, size)))[0][:q, :q]


def _pivot_rows(corner: Array, floors: Array) -> tuple[Array, Array]:
    """Each row of a small matrix as the sweep reaches it, up to the diagonal; and 1 / its pivot."""
    index = xp.arange(len(corner), dtype=xp.int32)

    def step(a: Array, each: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        own, before, floor = each
        row = (a * own[:, None]).sum(axis=0)  # a slice would cost XLA its vector instructions
        pivot = (row * own).sum()
        scale, row = xp.where(pivot > floor, 1 / pivot, 0), row * (1 - own) - own
        return a * (1 - own)[None] - xp.outer(row * scale, row), (row * before, scale)

    masks = index[:, None] == index[None], index[:, None] >= index[None]
    return scan(step, corner, (*(each.astype(corner.dtype) for each in masks), floors))[1]


@jax.custom_jvp
def _sweep(gram: Array) -> Array:
    if (q := len(gram)) < _BLOCKED_FROM:
        return _eliminate(gram)
    matrices = xp.moveaxis(gram.reshape(q, q, -1), -1, 0)
    return xp.moveaxis(map_rows(_eliminate_in_blocks, matrices, q * q), 0, -1).reshape(gram.shape)


@_sweep.defjvp
def _sweep_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = _sweep(*primals)
    flat, change = (a.reshape(*a.shape[:2], -1) for a in (inverse, *tangents))
    return inverse, -matmul(matmul(flat, change), flat).reshape(inverse.shape)
