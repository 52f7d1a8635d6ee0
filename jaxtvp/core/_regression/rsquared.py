"""How much of the response each date's fit explains over its own window."""

from jax import Array

from jaxtvp._engine import invert, matvec, outer_triangle, window_sum, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import moment_matrix


@step("smoother", cost=Cost.SEARCH)
def rsquared(smoother: Smoother, design: Design, width: Array, y: Array, centred: Array) -> Array:
    """`1 - SSR_t / SST_t`, (T,), in the kernel's weights; NaN where `y` does not vary.

    The total is that of `y`, about the window's mean if `centred`, and else about zero.
    """
    p = len(design.basis)

    def terms(rows: Array, y: Array) -> Array:
        x, own, weights = rows[:-2], rows[-2], rows[-1]
        squares = xp.stack([own**2, y**2, y, xp.ones_like(y)])
        others = xp.concatenate([x * own[None], squares])
        return xp.concatenate([outer_triangle(x, weights), others * weights[None]])

    def finish(sums: Array) -> Array:
        inverse = invert(moment_matrix(sums[:, : -p - 4], p))[0]
        score = sums[: len(inverse) // p, -p - 4 : -4].reshape(len(inverse), -1)
        own, square, first, mass = sums[0, -4:]
        left = xp.maximum(own - matvec(matvec(inverse, score), score), 0)
        total = square - xp.where(centred, first * (first / mass), 0)
        return xp.where(total > 100 * xp.finfo(total.dtype).eps * square, 1 - left / total, xp.nan)

    window = smoother.window(width, design.length, 1, 2 * smoother.degree)
    return window_sum(window, terms, [design.rows, y], finish)
