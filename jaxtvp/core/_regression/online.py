"""The one-sided fit with exponential weights, a date at a time.

The state holds means and products about them, which only ever decay and are added to. No inverse is
carried along, so neither rounding nor an outlier outlasts the weights.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxtvp._base import require_count
from jaxtvp._engine import dot, invert, jit_public, ratio
from jaxtvp.core._regression.ridge import WIDER


class Filter(NamedTuple):
    """The state of `update_filter`: moments of the regressors and the response.

    The first axis has those at the half-life, and then those that give a ridge its scale.

    Attributes:
        mass: The total weight of the rows so far, (2,).
        mean: Their weighted means, (2, p + 1).
        scatter: Their weighted products about those means, (2, p + 1, p + 1).
    """

    mass: Array
    mean: Array
    scatter: Array


def start_filter(p: int, dtype: DTypeLike | None = None) -> Filter:
    """Make the state of a filter that has seen no rows.

    Args:
        p: The number of regressors.
        dtype: The precision that the filter works in. By default it is JAX's.

    Returns:
        A `Filter`, for `update_filter`.

    >>> core.start_filter(3).mean.shape
    (2, 4)
    """
    require_count("p", p, 1)
    dtype = float if dtype is None else dtype
    if not jnp.issubdtype(dtype, jnp.floating) or jnp.finfo(dtype).bits < 32:
        raise ValueError(f"dtype must be float32 or float64, not {dtype!r}.")
    return Filter(*(jnp.zeros((2, *[p + 1] * axes), dtype) for axes in range(3)))


@jit_public()
def update_filter(
    state: Filter, y_t: ArrayLike, x_t: ArrayLike, half_life: ArrayLike, ridge: ArrayLike = 0.0
) -> tuple[Filter, Array]:
    """Take in one date, at a cost that does not grow with the dates before it.

    The coefficients are those of `estimate` with `kernel="exponential"`, `side="past"` and
    `h = half_life / T`. A row that is not finite, or whose squares overflow, only lets time pass.

    Args:
        state: The `Filter` from `start_filter`, or from the last update.
        y_t: The response: a scalar, or (N,) for a date of a pooled panel.
        x_t: The regressors: (p,), or (N, p).
        half_life: The dates after which a row has half its weight, a scalar. It may be infinite.
        ridge: The rows' worth of belief that each slope is zero, as for `estimate`.

    Returns:
        The new state, and the (p,) coefficients, which are NaN until the rows identify them.

    >>> state = core.start_filter(1)
    >>> for y in (1.0, 4.0):
    ...     state, params = core.update_filter(state, y, np.ones(1), half_life=1.0)
    >>> params.round(4).tolist()
    [3.0]
    """
    dtype, p = state.mean.dtype, state.mean.shape[-1] - 1
    y, x, half_life, ridge = (jnp.asarray(each, dtype) for each in (y_t, x_t, half_life, ridge))
    if y.ndim > 1 or x.shape != (*y.shape, p) or half_life.ndim or ridge.ndim:
        raise ValueError(
            f"This filter takes a scalar y_t with x_t of shape ({p},), or (N,) with (N, {p}), and "
            f"a scalar half_life and ridge, not {y.shape}, {x.shape}, {half_life.shape} and "
            f"{ridge.shape}. Use scan for several dates, and vmap for several filters."
        )
    rows = jnp.concatenate([x, y[..., None]], axis=-1).reshape(-1, p + 1)
    decay = jnp.exp2(-ratio(1, half_life) / jnp.array([1, WIDER], dtype))
    state = jax.vmap(_absorb, (0, 0, None))(state, decay, rows)
    params, identified = _coefficients(state, ridge)
    valid = jnp.where(ridge == 0, identified.all(), (ridge > 0) & (state.mass[0] > 0))
    return state, jnp.where(valid & (half_life > 0), params, jnp.nan)


def _absorb(state: Filter, decay: Array, rows: Array) -> Filter:
    """Welford's update, for (N, p + 1) rows."""
    present = (abs(rows) < jnp.finfo(rows.dtype).max ** 0.5 / 16).all(axis=1, keepdims=True)
    old = decay * state.mass
    mass = old + present.sum(dtype=rows.dtype)
    shift = ratio(jnp.where(present, rows - state.mean[None], 0).sum(axis=0), mass)
    apart = jnp.where(present, rows - (state.mean + shift)[None], 0)
    scatter = decay * state.scatter + jnp.outer(old * shift, shift) + dot(apart.T, apart)
    return Filter(mass, state.mean + shift, scatter)


def _coefficients(state: Filter, ridge: Array) -> tuple[Array, Array]:
    """Solve about the means if a column is constant, as a `Design` does, and else about zero."""
    mass, mean, scatter = (each[0] for each in state)
    spread, level = jnp.diagonal(scatter), mass * mean**2
    flat = spread <= jnp.finfo(mass.dtype).eps ** 1.25 * level
    constant = (flat & (mean != 0))[:-1]
    steadiest = jnp.argmin(jnp.where(constant, ratio(spread, level)[:-1], jnp.inf))
    anchor = (jnp.arange(len(mean), dtype=steadiest.dtype) == steadiest) & constant.any()
    centre = jnp.where(anchor | ~constant.any(), 0, mean)
    gram = jnp.where(flat[:, None] | flat[None], 0, scatter)
    gram += jnp.outer(mass * (mean - centre), mean - centre)
    scale = jnp.where(anchor, 0, ratio(jnp.diagonal(state.scatter[1]), state.mass[1]))
    inverse, identified = invert((gram + jnp.diag(ridge * scale))[:-1, :-1])
    params = dot(inverse, gram[:-1, -1])
    to_ones = jnp.where(anchor, 1 / jnp.where(anchor, mean, 1), 0)[:-1]
    return params + to_ones * (centre[-1] - dot(centre[:-1], params)), identified
