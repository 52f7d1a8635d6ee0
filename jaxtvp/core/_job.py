"""A regression, and how the steps of a procedure are run on it."""

import math
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import cached_property
from itertools import takewhile
from types import FunctionType
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import Draws, Plan, Strip, sum_over_draws
from jaxtvp.core._design import Design, prepare
from jaxtvp.core._kernels import Smoother
from jaxtvp.core._motion import Motion, measure_motion


class Job:
    """What every procedure takes first. A procedure does its arithmetic in jitted steps.

    This class runs the steps in line, inside a public function's `jit`. The labelled layer's
    subclass runs the same steps one by one, on padded data and with a progress bar.
    """

    def __init__(self, smoother: Smoother, design: Design, even: bool = False) -> None:
        self.smoother, self.design = smoother, design
        self.even = even  # whether the weights are known to be within float32's range of each other

    @staticmethod
    def of(y: ArrayLike, X: ArrayLike, weights: ArrayLike | None, smoother: Smoother) -> "Job":
        return Job(smoother, prepare(smoother.side, y, X, weights), weights is None)

    @property
    def rows(self) -> int:
        """T, which does not count padding."""
        return self.design.length

    @cached_property
    def motion(self) -> Motion:
        """The model of drift and noise."""
        return self.call(measure_motion, self.design)

    def number(self, value: Any) -> Any:
        """A value at the precision of the data."""
        return jnp.asarray(value, self.design.rows.dtype)

    def width(self, h: Any) -> Any:
        """H = T h, the half-width in rows."""
        if jnp.ndim(h):
            raise ValueError(f"h must be a scalar, not of shape {jnp.shape(h)}; vmap over several.")
        return self.number(h) * self.rows

    def widest(self, width: Any) -> float:
        """A bound on `width` that is known when the steps are compiled."""
        return math.inf

    def call(self, step: Callable[..., Any], *args: Any) -> Any:
        """Run a jitted step."""
        return step(*args)

    def plan(self, draws: Draws, values: int, shape: tuple[int, ...] | None = None) -> Plan:
        """Lay out draws that each work on so many `values`, by default from T multipliers."""
        return draws.plan(shape or (self.design.length,), self.design.rows.dtype, values)

    def over_draws(
        self, step: Callable[..., Array], draws: Draws, plan: Plan, label: str, *args: Any
    ) -> Any:
        """Add up `step(*args, multipliers, wanted)` over all chunks of draws."""
        fixed = count_static(args)
        return sum_over_draws(
            step, args[:fixed], plan, draws.n_boot, draws.key, draws.first, *args[fixed:]
        )


def count_static(args: tuple[Any, ...]) -> int:
    """How many of a step's first arguments are options, and not arrays."""

    def is_option(arg: Any) -> bool:
        return is_dataclass(arg) or isinstance(arg, Strip | Plan | str | FunctionType | None)

    return len(list(takewhile(is_option, args)))
