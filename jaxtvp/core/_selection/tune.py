"""Tune the scale c of the bandwidth by gradient descent on a smoothed cross-validation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtvp._engine import jit_public, scan
from jaxtvp._runtime import step
from jaxtvp.core._regression.design import Design, prepare
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.ridge import penalty
from jaxtvp.core._selection.criteria import check_criterion, prediction_error, score

_GRID = 21  # the paper's grid; the search screens these points and as many between them
_STARTS = 6
_STEPS = 30
_SHRINK = 0.7  # the ratio of each step to the one before
_NEWTON_STEPS = 2
_FADE = 0.5  # rows, at the first step
_NEAR = 1e-4  # `converged` means that no c this near, relatively, is better


class Tuning(NamedTuple):
    """The result of `tune_scale`. Every field is a scalar.

    Attributes:
        c: The chosen scale of the bandwidth `h = c * T**gamma`.
        loss: The cross-validation loss at `c`.
        converged: Whether `c` is a local minimum within the bounds.
        at_bound: Whether `c` is one of the bounds, so that a better one may lie outside.
    """

    c: Array
    loss: Array
    converged: Array
    at_bound: Array


@jit_public(*SMOOTHER_ARGS, "leave_out")
def tune_scale(
    y: ArrayLike,
    X: ArrayLike,
    gamma: ArrayLike,
    bounds: tuple[ArrayLike, ArrayLike] = (0.5, 1.5),
    *,
    leave_out: int = 0,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Tuning:
    """Find the scale c that minimises `cv_loss` at `h = c * T**gamma`, by gradient descent.

    Every c is scored on the rows that the lower bound can predict. The result is differentiable
    in the data, by the implicit function theorem. Its derivative is zero on a bound, and at a kink
    of the loss, where a row enters the window.

    Args:
        y: The response, (T,).
        X: The regressors, (T, p).
        gamma: The exponent of the bandwidth, a scalar such as -0.5.
        bounds: The least and the greatest c to consider.
        leave_out: The rows left out on each side of the predicted one, as in `cv_loss`.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        A `Tuning`, with the scale, its loss and how the search ended.

    >>> tuned = core.tune_scale(np.arange(100.0) ** 2, np.ones((100, 1)), -0.5)
    >>> float(tuned.c), bool(tuned.at_bound)
    (0.5, True)
    """
    check_criterion("cv", leave_out)
    if len(bounds) != 2:
        raise ValueError(f"bounds must be (lower, upper), not {len(bounds)} values.")
    if jnp.ndim(gamma):
        raise ValueError(
            f"gamma must be a scalar, not of shape {jnp.shape(gamma)}; vmap over several."
        )
    smoother, design = Smoother(kernel, degree, side), prepare(side, y, X, weights)
    unit = design.width(design.length ** design.number(gamma))
    return tune(smoother, design, unit, design.number(bounds), leave_out, design.in_sample)


@step("smoother")
def tune(
    smoother: Smoother, design: Design, unit: Array, bounds: Array, leave_out: Any, among: Array
) -> Tuning:
    """Tune c for the half-width `c * unit`, scoring only rows `among` the given."""
    live = (design, unit)
    frozen, (low, high) = lax.stop_gradient((live, bounds))
    rows = score(smoother, "cv", frozen[0], low * frozen[1], leave_out, among & (low <= high))[1]

    def loss(c: Array, fade: Array | None = None, data: tuple[Design, Array] = frozen) -> Array:
        return _smoothed_cv(smoother, data[0], c * data[1], leave_out, rows, fade)

    def slope(c: Array, fade: Array | None = None, data: tuple[Design, Array] = frozen) -> Array:
        return jax.jvp(lambda c: loss(c, fade, data), (c,), (jnp.ones_like(c),))[1]

    between = jnp.linspace(0.5, _GRID - 0.5, _GRID, dtype=low.dtype) / _GRID
    grid = jnp.concatenate([jnp.linspace(low, high, _GRID), low * (high / low) ** between])
    starts = grid[lax.top_k(-lax.map(loss, grid), _STARTS)[1]]
    ends = _descend(jax.vmap(slope, (0, None)), starts, low, high)
    kinks = jnp.clip(jnp.round(ends * frozen[1]) / frozen[1], low, high)
    candidates = jnp.concatenate([starts, kinks, ends])  # a tie goes to the earlier
    best = jnp.argmin(lax.map(loss, candidates))

    def newton(c: Array, _: Array) -> tuple[Array, Array]:
        gradient, curvature = jax.jvp(slope, (c,), (jnp.ones_like(c),))
        moved = c - gradient / curvature
        interior = (curvature > 0) & (abs(moved - c) < _NEAR * c) & (low < moved) & (moved < high)
        interior &= best >= 2 * _STARTS
        return jnp.where(interior, moved, c), jnp.where(interior, 1 / curvature, 0)

    c, inverse_curvature = scan(newton, candidates[best], jnp.zeros(_NEWTON_STEPS, bool))
    around = lax.map(loss, jnp.clip(c * jnp.array([1, 1 - _NEAR, 1 + _NEAR], c.dtype), low, high))
    converged = around[0] <= around.min() * (1 + 16 * jnp.finfo(c.dtype).eps)
    at_bound = (c == low) | (c == high)

    # The slope stays zero as the data move, so dc = -d(slope) / curvature.
    c -= inverse_curvature[-1] * _tangent_only(slope(c, None, live))
    c = jnp.where(jnp.isfinite(around[0]), c, jnp.nan)
    return Tuning(c, loss(c, None, live), converged, at_bound)


@jax.custom_jvp
def _tangent_only(value: Array) -> Array:
    """Zero, with the derivative of `value`, which need not be computed unless differentiated."""
    return jnp.zeros_like(value)


_tangent_only.defjvp(lambda primals, tangents: (jnp.zeros_like(primals[0]), tangents[0]))


def _descend(slope: Callable[..., Array], starts: Array, low: Array, high: Array) -> Array:
    """Sign descent on log c from every start at once, as the step and the smoothing both shrink."""
    import optax  # slow to import, and only this needs it

    shrink = optax.exponential_decay(1.0, 1, _SHRINK)
    optimiser = optax.sign_sgd(shrink)
    spacing = jnp.log(high / low) / (2 * _GRID)

    def advance(state: tuple[Array, Any], count: Array) -> tuple[tuple[Array, Any], None]:
        c, memory = state
        fade = _FADE * jnp.asarray(shrink(count), c.dtype)
        change, memory = optimiser.update(slope(c, fade), memory)
        return (jnp.clip(c * jnp.exp(spacing * change), low, high), memory), None

    with jax.numpy_dtype_promotion("standard"):
        return scan(advance, (starts, optimiser.init(starts)), jnp.arange(_STEPS))[0][0]


def _smoothed_cv(
    smoother: Smoother,
    design: Design,
    width: Array,
    leave_out: Any,
    rows: Array,
    fade: Array | None,
) -> Array:
    """Cross-validation without its kinks, or the exact one if `fade` is None.

    A kink is a row entering the window. Here its weight fades in, twice differentiably, while the
    half-width grows by `fade` rows. With `fade` under 1 that touches the outermost row alone,
    which the engine never interpolates.
    """
    exact = smoother.window(width, design.length, 1, 2 * smoother.degree, leave_out)
    added = penalty(smoother, design, width)
    if fade is None:
        return prediction_error(design, exact, added, rows)

    def weight(offsets: Array) -> Array:
        depth = jnp.clip((width * smoother.shape.radius - abs(offsets)) / fade, 0, 1)
        return exact.weight(offsets) * (depth**3 * (10 - 15 * depth + 6 * depth**2))[None]

    return prediction_error(design, exact._replace(weight=weight), added, rows)
