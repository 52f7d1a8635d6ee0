"""Repeat a working regression until its fit settles."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jaxtvp._engine import dot, einsum, invert, matvec, only_if, scan, xp
from jaxtvp.core._working.losses import Loss

_ROUNDS = 100
_MEMORY = 5  # earlier steps that Anderson's method combines
_MIXING = 0.7


class _Newton(NamedTuple):
    params: Array  # (p, W)
    total: Array  # (W,): the loss there
    step: Array  # (p, W): the next to try
    size: Array  # (W,): its length, in standard errors


def constant_fits(
    loss: Loss, y: Any, x: Any, weights: Any, start: Any, tolerance: float = 0.0
) -> Array:
    """The (p, W) constant coefficients on (p, n) x, for (W, n) weights, by Newton's method.

    A step that raises the loss is cut short. y is (n,), or (W, n).
    """
    eps = xp.finfo(x.dtype).eps

    def at(params: Array) -> _Newton:
        f = dot(params.T, x)
        score, curvature = (each * weights for each in loss.scoring(y, f))
        pull = dot(x, score.T)
        step = matvec(invert(einsum("awn,bn->abw", x[:, None] * curvature[None], x))[0], pull)
        total = xp.where(weights > 0, weights * loss.value(y, f), 0).sum(axis=1)
        size = xp.sqrt(abs((step * pull).sum(axis=0)))
        return _Newton(params, total, step, size)

    def advance(old: _Newton) -> _Newton:
        new, cut = at(old.params + old.step), old._replace(step=old.step / 4, size=old.size / 4)
        better = new.total <= old.total + 100 * eps * abs(old.total)
        pairs = zip(new, cut, strict=True)
        return _Newton(*(xp.where(xp.broadcast_to(better, a.shape), a, b) for a, b in pairs))

    def attempt(state: _Newton, _: Any) -> tuple[_Newton, None]:
        return only_if((state.size > max(tolerance, eps**0.6)).any(), advance, state), None

    return scan(attempt, at(start), xp.zeros(_ROUNDS))[0].params


class _Anderson(NamedTuple):
    states: Array  # (_MEMORY + 1, n), the latest first
    changes: Array  # what the update did to each
    best: Array  # (2, n): the state with the least change so far, and that change


def settle(
    update: Callable[[Any], Any], start: Any, scale: Any, tolerance: float, longest: float
) -> tuple[Array, Array]:
    """An (n,) state that `update` leaves as it is, and the change that is left, times `scale`.

    This is Anderson's method, with steps of at most `longest`. It stops when no change is over the
    `tolerance`.
    """

    def advance(old: _Anderson) -> _Anderson:
        states, changes = (each[:1] - each[1:] for each in old[:2])
        scaled = changes * scale
        gram = dot(scaled, scaled.T)
        inverse = invert(gram + 1e-4 * xp.diag(xp.diagonal(gram)))[0]
        mix = dot(inverse, dot(scaled, old.changes[0] * scale))
        step = _MIXING * old.changes[0] - dot(mix, states + _MIXING * changes)
        state = old.states[0] + xp.clip(step, -longest, longest)
        new = xp.stack([state, change_at(state)])
        better = abs(new[1] * scale).max() < abs(old.best[1] * scale).max()
        states, changes = (xp.concatenate([new[k, None], old[k][:-1]]) for k in (0, 1))
        return _Anderson(states, changes, xp.where(better, new, old.best))

    def change_at(state: Array) -> Array:
        return xp.clip(update(state) - state, -longest, longest)

    def attempt(old: _Anderson, _: Any) -> tuple[_Anderson, None]:
        return only_if(abs(old.best[1] * scale).max() > tolerance, advance, old), None

    first = xp.stack([start, change_at(start)])
    states, changes = (xp.broadcast_to(each, (_MEMORY + 1, len(start))) for each in first)
    state, change = scan(attempt, _Anderson(states, changes, first), xp.zeros(_ROUNDS))[0].best
    return state, abs(change * scale)
