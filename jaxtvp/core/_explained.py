"""How much of the response each date's fit explains over its own window."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxtvp._engine import invert, matvec, outer_triangle, window_sum
from jaxtvp.core._design import Design
from jaxtvp.core._estimate import moment_matrix
from jaxtvp.core._kernels import Smoother


@partial(jax.jit, static_argnums=0)
def rsquared(smoother: Smoother, design: Design, width: Array, y: Array, centred: Array) -> Array:
    """`1 - SSR_t / SST_t`, (T,), in the kernel's weights; NaN where `y` does not vary.

    The total is that of `y`, about the window's mean if `centred`, and else about zero.
    """
    p = len(design.basis)

    def terms(rows: Array, y: Array) -> Array:
        x, own, weights = rows[:-2], rows[-2], rows[-1]
        squares = jnp.stack([own**2, y**2, y, jnp.ones_like(y)])
        return jnp.concatenate(
            [outer_triangle(x, weights), jnp.concatenate([x * own[None], squares]) * weights[None]]
        )

    def finish(sums: Array) -> Array:
        inverse = invert(moment_matrix(sums[:, : -p - 4], p))[0]
        score = sums[: len(inverse) // p, -p - 4 : -4].reshape(len(inverse), -1)
        own, square, first, mass = sums[0, -4:]
        left = jnp.maximum(own - matvec(matvec(inverse, score), score), 0)
        total = square - jnp.where(centred, first * (first / mass), 0)
        return jnp.where(
            total > 100 * jnp.finfo(total.dtype).eps * square, 1 - left / total, jnp.nan
        )

    window = smoother.window(width, design.length, 1, 2 * smoother.degree)
    return window_sum(window, terms, [design.rows, y], finish)
