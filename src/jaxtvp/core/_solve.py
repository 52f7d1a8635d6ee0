"""Small symmetric matrices, batched on trailing axes so that arithmetic runs along the batch."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_UNROLL_LIMIT = 8


def outer_triangle(x: Array) -> Array:
    """The p(p+1)/2 distinct entries of x x', for x of shape (p, ...)."""
    return jnp.concatenate([x[i : i + 1] * x[: i + 1] for i in range(len(x))])


def symmetric(triangle: Array, p: int) -> Array:
    """The (p, p, ...) matrix whose distinct entries `outer_triangle` lists."""
    low, high = np.minimum.outer(*[np.arange(p)] * 2), np.maximum.outer(*[np.arange(p)] * 2)
    return triangle[high * (high + 1) // 2 + low]


def matvec(matrix: Array, vector: Array) -> Array:
    """Contract (..., q, T) with (q, T) over q."""
    if len(vector) > _UNROLL_LIMIT:
        return jnp.einsum("...qt,qt->...t", matrix, vector, precision="highest")
    lead = (None,) * (matrix.ndim - 2)
    first, *rest = (matrix[..., k, :] * vector[k][lead] for k in range(len(vector)))
    return sum(rest, first)


def matmul(left: Array, right: Array) -> Array:
    """Multiply (a, q, T) by (q, b, T), date by date."""
    return jax.vmap(matvec, (None, 1), 1)(left, right)


def diagonal(matrix: Array) -> Array:
    """The diagonal, (q, ...), of a (q, q, ...) matrix."""
    q = len(matrix)
    return matrix.reshape(q * q, *matrix.shape[2:])[:: q + 1]


def invert(gram: Array) -> tuple[Array, Array]:
    """Invert positive semi-definite matrices of shape (q, q, ...).

    Returns the inverse and a (q, ...) flag that is True for each identified column. A column
    that earlier ones explain gets a zero row and column, which leaves a generalised inverse:
    finite, with finite derivatives, and still right for fitted values.
    """
    inverse = _sweep(gram)
    inflation = diagonal(inverse) * diagonal(gram)
    return inverse, (inflation > 0) & (inflation * _tolerance(gram) < 1)


def _tolerance(gram: Array) -> float:
    """The smallest share of a column's sum of squares that others must leave unexplained."""
    return float(jnp.finfo(gram.dtype).eps) ** 0.75


@jax.custom_jvp
def _sweep(gram: Array) -> Array:
    """Gauss-Jordan elimination in its symmetric form, the sweep operator."""
    floor = diagonal(gram) * _tolerance(gram)
    index = jnp.arange(len(gram)).reshape(-1, *[1] * (gram.ndim - 2))

    def step(k: Array, a: Array) -> Array:
        column = lax.dynamic_index_in_dim(a, k, keepdims=False)
        pivot = lax.dynamic_index_in_dim(column, k)
        scale = jnp.where(pivot > lax.dynamic_index_in_dim(floor, k), 1 / pivot, 0)
        here = index == k
        column = jnp.where(here, -1, column)
        return jnp.where(here[:, None] | here[None], 0, a) - (column * scale)[:, None] * column[None]

    return -lax.fori_loop(0, len(gram), step, gram)


@_sweep.defjvp
def _sweep_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = _sweep(*primals)
    flat, change = (a.reshape(*a.shape[:2], -1) for a in (inverse, *tangents))
    return inverse, -matmul(matmul(flat, change), flat).reshape(inverse.shape)
