"""The bands of a fitted sample: their options, and the procedure of `core` that gives each."""

from dataclasses import dataclass
from statistics import NormalDist

import jax
import numpy as np
from jax.sharding import Mesh

from jaxtvp._base import require_choice, require_level
from jaxtvp._device.problem import Problem
from jaxtvp._engine import DRAWS, Draws, check_draws
from jaxtvp._inputs import Sample
from jaxtvp.core import _steps

METHODS = ("drift", *_steps.KINDS, "bootstrap", "sieve")
_DRAWN = ("bootstrap", "sieve")
_LADDER_VALUES = 128  # memory of the bootstrap band's counts, for each coefficient and date


@dataclass(frozen=True)
class BandOptions:
    """The checked arguments of `Results.bands`."""

    level: float = 0.95
    method: str = "drift"
    simultaneous: bool = False
    lags: int | None = None
    n_boot: int = DRAWS
    multiplier: str = "normal"
    mesh: Mesh | None = None

    def __post_init__(self) -> None:
        require_level(self.level)
        require_choice("band method", self.method, METHODS)
        check_draws(self.n_boot, self.multiplier, self.mesh)
        _steps.hac_lags(self.method, self.lags, 1)
        if (self.simultaneous or self.method in _DRAWN) and self.n_boot * (1 - self.level) < 1:
            raise ValueError(
                f"{self.n_boot} draws cannot resolve level {self.level}; raise n_boot."
            )

    @property
    def modelled(self) -> bool:
        """Whether the band comes from the model of drift and noise."""
        return self.method in ("drift", "sieve")

    @property
    def local(self) -> bool:
        """Whether it is a normal band from the window's own residuals."""
        return self.method in ("sandwich", "hac")

    @property
    def normal_quantile(self) -> float:
        return NormalDist().inv_cdf((1 + self.level) / 2)

    @property
    def title(self) -> str:
        reach = "simultaneous" if self.simultaneous else "pointwise"
        return f"{100 * self.level:g}% {reach} {self.method} band"


def borrow_model(problem: Problem, source: Sample, change: np.ndarray) -> None:
    """Give a problem the model of drift and noise of `source`, whose coefficients it mixes.

    The problem's own are `change` times those.
    """
    other = Problem(source, problem.settings)
    theirs, ours = (np.asarray(each.design.basis, float) for each in (other, problem))
    regressors = np.linalg.solve(ours, change @ theirs).T
    motion = other.motion
    problem.motion = motion._replace(
        standardiser=jax.device_put(problem.number(np.asarray(motion.standardiser) @ regressors))
    )


def band_radius(problem: Problem, h: float, band: BandOptions) -> np.ndarray:
    """The (T, p) half-width of the band."""
    problem.require_room(3, _LADDER_VALUES if band.method in _DRAWN else 8)
    draws = Draws(problem.key, band.n_boot, band.multiplier, mesh=band.mesh)
    width, fit = problem.width(h), problem.fit(h)
    if band.method == "drift":
        whole_path = draws if band.simultaneous else None
        return problem.unpad(_steps.drift_radius(problem, whole_path, width, fit, band.level))
    if band.method == "sieve":
        inputs = width, fit, band.level, band.simultaneous
        return problem.unpad(_steps.sieve_radius(problem, draws, *inputs))
    if band.method == "bootstrap":
        radius = problem.unpad(_steps.bootstrap_radius(problem, draws, width, fit, band.level))
    else:
        errors = _steps.standard_errors(problem, width, fit, band.method, band.lags)
        radius = band.normal_quantile * problem.unpad(errors)
    if band.simultaneous:
        return radius * np.asarray(_steps.noise_stretch(problem, draws, width, fit, band.level))
    return radius
