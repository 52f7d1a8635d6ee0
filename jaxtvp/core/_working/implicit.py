"""The path under a loss, as a fixed point whose derivatives are implicit."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxtvp._base import require_choice
from jaxtvp._engine import frozen, ratio
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._working.fixed_point import constant_fits, settle
from jaxtvp.core._working.losses import FAMILIES, Loss, own_loss

_SETTLED = 0.01  # the most that the index may still change by, in a row's standard errors


def settled_regression(
    loss: Any,
    index_of: Callable[[Array, Array], Array],
    y: Any,
    X: Any,
    weights: Any,
    share: Any,
    side: str,
) -> tuple[Array, Array, Array, Loss]:
    """The working response and weights that `index_of` fits by the index that they came from.

    They have the shape of y, which X has before its last axis. The other results are whether the
    index settled, and the loss. `share` is that of the rows in a window.
    """
    if not callable(loss):
        require_choice("loss", loss, FAMILIES)
    given = jnp.ones(y.shape) if weights is None else jnp.asarray(weights)
    design = prepare("both", y.ravel(), X.reshape(y.size, -1), given.ravel())
    used, dtype = design.weights > 0, design.rows.dtype
    share = jnp.asarray(share, dtype)
    given, count = given.astype(dtype), used.sum(dtype=dtype)
    rows = design.weights * ratio(count, design.weights.sum())
    response = jnp.where(used, y.ravel().astype(dtype), 0)
    loss = own_loss(loss, used.astype(dtype)) if callable(loss) else FAMILIES[loss]
    tolerance = float(jnp.finfo(dtype).eps) ** 0.6

    def score(params: Array) -> Array:
        return design.x @ (rows * loss.scoring(response, params @ design.x)[0])

    def constant(_: Any, start: Array) -> Array:
        return constant_fits(loss, response[None], design.x, rows[None], start[:, None])[:, 0]

    def solve_small(linear: Callable[[Array], Array], target: Array) -> Array:
        return jnp.linalg.pinv(jax.jacobian(linear)(target)) @ target

    start = (
        lax.custom_root(score, jnp.zeros(len(design.x), dtype), constant, solve_small) @ design.x
    )
    scale = frozen(jnp.sqrt(loss.scoring(response, start)[1] @ rows / count))
    suited = jnp.array(True)
    if loss.events is not None:
        suited = (loss.events(response) >= 0).all()
        seen = jnp.cumsum(used, dtype=dtype) if side == "past" else count
        events = jnp.minimum(share * count, seen) * loss.events(response @ rows / count)
        response = loss.tempered(response, loss.mean(start), events, share)

    def regression(index: Array) -> tuple[Array, Array]:
        z, own = (each.reshape(y.shape) for each in loss.working(response, index))
        return jnp.where(jnp.isfinite(y), z, jnp.nan), own * given

    def change(index: Array) -> Array:
        new = index_of(*regression(index)).ravel()
        return jnp.where(jnp.isfinite(new), new, start) - index

    def search(change: Callable[[Array], Array], start: Array) -> Array:
        return settle(lambda each: each + change(each), start, scale, tolerance, loss.longest)[0]

    def iterate(linear: Callable[[Array], Array], target: Array) -> Array:
        size = abs(target).max() + jnp.finfo(dtype).tiny
        update = lambda each: each + linear(each) - target / size  # noqa: E731
        return size * settle(update, -target / size, 1.0, tolerance, jnp.inf)[0]

    def solve_large(linear: Callable[[Array], Array], target: Array) -> Array:
        return lax.custom_linear_solve(linear, target, iterate, iterate)

    index = lax.custom_root(change, frozen(start), search, solve_large)
    settled = (abs(frozen(change(index)) * scale).max() <= _SETTLED) & suited
    return *regression(index), settled, loss
