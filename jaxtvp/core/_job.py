"""A regression, and how the steps of a procedure are run on it."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import Draws, Plan
from jaxtvp.core._design import prepare
from jaxtvp.core._kernels import Smoother


class Job:
    """What every procedure takes first. A procedure does its arithmetic in jitted steps.

    This class runs the steps in line, inside a public function's `jit`. The labelled layer's
    subclass runs the same steps one by one, on padded data and with a progress bar.
    """

    def __init__(
        self, y: ArrayLike, X: ArrayLike, weights: ArrayLike | None, smoother: Smoother
    ) -> None:
        self.smoother = smoother
        self.design = self.call(prepare, y, X, weights, smoother.side)

    @property
    def rows(self) -> int:
        """T, which does not count padding."""
        return self.design.length

    @property
    def observed(self) -> Any:
        """The number of rows that carry weight."""
        return self.design.observed

    def number(self, value: Any) -> Any:
        """A value at the precision of the data."""
        return jnp.asarray(value, self.design.rows.dtype)

    def width(self, h: Any) -> Any:
        """H = T h, the half-width in rows."""
        if jnp.ndim(h):
            raise ValueError(f"h must be a scalar, not of shape {jnp.shape(h)}; vmap over several.")
        return self.number(jnp.asarray(h) * self.rows)

    def call(self, step: Callable[..., Any], *args: Any) -> Any:
        """Run a jitted step."""
        return step(*args)

    def over_draws(self, step: Callable[..., Array], draws: Draws, label: str, *args: Any) -> Any:
        """Add up `step(plan, *args, key, first, stop)` over all draws."""
        return step(self.plan(draws), *args, draws.key, 0, draws.n_boot)

    def plan(self, draws: Draws) -> Plan:
        return draws.plan((len(self.design.basis), self.design.length))
