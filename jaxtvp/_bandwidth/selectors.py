"""Settings of the bandwidth selectors, for where a plain string is not enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jaxtvp._base import (
    require_between,
    require_count,
    require_level,
    require_positive,
)
from jaxtvp._engine import check_draws
from jaxtvp.core._selection.criteria import check_criterion

CV_GAMMAS = tuple(hundredths / 100 for hundredths in range(-50, -19))
_MOST_DRAWN, _MOST_SCORED = 100, 100_000  # candidates; the bootstrap's table has their square
CV_SCALES = tuple(twentieths / 20 for twentieths in range(10, 31))


class _DefaultDraws(int):
    """The default number of draws, which can be told from the same number passed on purpose."""


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """Choose `gamma` by the paper's Algorithm 1: the largest whose bands keep their coverage.

    Attributes:
        candidates: The values of `gamma` to try.
        n_boot: The number of draws. One that you give is used exactly. Otherwise draws go on while
            the choice is within their noise, up to 12,800 on a short sample, and a long sample may
            need fewer than 200.
        level: The level of the bands whose coverage is counted.
        tolerance: A candidate passes if all its coverage rates are at least `1 - tolerance`.
        multiplier: The distribution of the factors on the residuals, which is "normal",
            "rademacher" or "mammen".
        mesh: A `jax.sharding.Mesh` whose devices share the draws.

    >>> tvp.Bootstrap(n_boot=2000).candidates
    (-0.5, -0.4, -0.33, -0.2)
    """

    candidates: Sequence[float] = (-0.5, -0.4, -0.33, -0.2)
    n_boot: int = _DefaultDraws(200)
    level: float = 0.95
    tolerance: float = 0.1
    multiplier: str = "normal"
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "candidates", _ascending(self.candidates, _MOST_DRAWN))
        require_level(self.level)
        require_between("tolerance", self.tolerance, 0, 1, "between 0 and 1, such as 0.1")
        check_draws(self.n_boot, self.multiplier, self.mesh)

    @property
    def _adaptive(self) -> bool:
        return isinstance(self.n_boot, _DefaultDraws)


@dataclass(frozen=True, kw_only=True)
class CV:
    """Choose `gamma` or `c` by cross-validation, or by a criterion that approximates it.

    Attributes:
        candidates: The values to try. By default they are the paper's grid.
        leave_out: Cross-validation also omits so many rows on each side of the row that it
            predicts, which helps when errors are autocorrelated.
        criterion: "cv", "gcv" (generalised cross-validation) or "aic" (Akaike's, corrected).

    >>> tvp.CV(candidates=[2, 1], leave_out=1).candidates
    (1.0, 2.0)
    """

    candidates: Sequence[float] | None = None
    leave_out: int = 0
    criterion: str = "cv"

    def __post_init__(self) -> None:
        if self.candidates is not None:
            object.__setattr__(self, "candidates", _ascending(self.candidates, _MOST_SCORED))
        check_criterion(self.criterion, self.leave_out)


@dataclass(frozen=True, kw_only=True)
class Gradient:
    """Choose `c` by gradient descent on cross-validation.

    Attributes:
        bounds: The least and the greatest `c` to consider.
        leave_out: The further rows to omit on each side of the row that is predicted.

    >>> tvp.Gradient(bounds=(0.25, 4)).bounds
    (0.25, 4)
    """

    bounds: tuple[float, float] = (0.5, 1.5)
    leave_out: int = 0

    def __post_init__(self) -> None:
        if np.shape(self.bounds) != (2,):
            raise ValueError(f"bounds must be (lower, upper), not {self.bounds!r}.")
        require_positive("The lower bound", self.bounds[0])
        require_between("The upper bound", self.bounds[1], self.bounds[0], math.inf, "the larger")
        require_count("leave_out", self.leave_out, 0)


def _ascending(candidates: Any, most: int) -> tuple[float, ...]:
    values = np.asarray(candidates)
    if values.ndim != 1 or not len(values) or values.dtype.kind not in "iuf":
        raise ValueError(f"candidates must list one or more numbers, not {candidates!r}.")
    require_count("The number of candidates", len(values), 1, most)
    return tuple(np.unique(values.astype(float)).tolist())
