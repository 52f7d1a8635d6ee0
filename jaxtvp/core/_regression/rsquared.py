"""How much of the response each date's fit explains over its own window."""

from jax import Array

from jaxtvp._engine import matvec, outer_triangle, window_sum, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import moment_matrix
from jaxtvp.core._regression.ridge import penalised, penalty


@step("smoother", cost=Cost.SUMS)
def rsquared(smoother: Smoother, design: Design, width: Array, y: Array, centred: Array) -> Array:
    """`1 - SSR_t / SST_t`, (T,), in the kernel's weights; NaN where `y` does not vary.

    The total is that of `y`, about the window's mean if `centred`, and else about zero.
    """
    window = design.window(smoother, width, 1, 0)
    square, first, mass = window_sum(
        window, lambda y, weights: xp.stack([y**2, y, y**0]) * weights[None], [y, design.weights]
    )[0]
    total = square - xp.where(centred, first * (first / mass), 0)
    left = unexplained(smoother, design, width)
    return xp.where(total > 100 * xp.finfo(total.dtype).eps * square, 1 - left / total, xp.nan)


def unexplained(smoother: Smoother, design: Design, width: Array) -> Array:
    """`SSR_t`, (T,): what each date's estimate leaves of y over its own window."""
    p, added = len(design.basis), penalty(smoother, design, width)

    def finish(sums: Array, added: Array | None) -> Array:
        inverse = penalised(design, moment_matrix(sums[:, : -p - 1], p), added)[1]
        score = sums[: len(inverse) // p, -p - 1 : -1].reshape(len(inverse), -1)
        params = matvec(inverse, score)
        if added is not None:
            score = score + xp.tile(added, (len(score) // p, 1)) * params
        return xp.maximum(sums[0, -1] - matvec(params, score), 0)

    window = design.window(smoother, width, 1, 2 * smoother.degree)
    return window_sum(
        window, lambda rows: outer_triangle(rows[:-1], rows[-1]), [design.rows], finish, [added]
    )
