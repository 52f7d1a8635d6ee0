"""Standard errors, bands and the constancy test of a fitted sample, as NumPy arrays."""

from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np
from jax.sharding import Mesh

from jaxtvp._problem import Problem
from jaxtvp.core._bootstrap import studentised_counts, studentised_radius
from jaxtvp.core._checks import require_choice, require_level
from jaxtvp.core._constancy import constancy_tally, p_value, plan_constancy
from jaxtvp.core._covariance import KINDS, hac_lags, standard_errors
from jaxtvp.core._draws import DRAWS, check_draws, plan_draws, quantile_of
from jaxtvp.core._drift import Spread, drift_radius, error_spread, path_counts
from jaxtvp.core._estimate import Fit, local_fit
from jaxtvp.core._motion import PILOT, Motion, measure_motion, pilot_width

METHODS = ("drift", *KINDS, "bootstrap")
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
        hac_lags(self.method, self.lags, 1)
        if (self.simultaneous or self.method == "bootstrap") and self.n_boot * (1 - self.level) < 1:
            raise ValueError(
                f"{self.n_boot} draws cannot resolve level {self.level}; raise n_boot."
            )

    @property
    def title(self) -> str:
        reach = "simultaneous" if self.simultaneous else "pointwise"
        return f"{100 * self.level:g}% {reach} {self.method} band"


def errors(problem: Problem, h: float, fit: Fit, kind: str, lags: int | None = None) -> np.ndarray:
    """Standard errors, still padded."""
    options = problem.smoother, kind, hac_lags(kind, lags, problem.rows)
    return np.asarray(
        standard_errors(*options, problem.design, problem.width(h), fit, problem.rows)
    )


def band_radius(problem: Problem, h: float, band: BandOptions) -> np.ndarray:
    """The (T, p) half-width of the band."""
    problem.require_room(3, _LADDER_VALUES if band.method == "bootstrap" else 8)
    smoother, design, width, fit = (
        problem.smoother,
        problem.design,
        problem.width(h),
        problem.fit(h),
    )
    level, normal = problem.number(band.level), NormalDist().inv_cdf((1 + band.level) / 2)
    plan = plan_draws(band.n_boot, design.x.shape, band.multiplier, None, band.mesh)

    def critical(spread: Spread, motion: Motion) -> np.ndarray:
        if not band.simultaneous:
            return problem.number([normal] * problem.p)
        total = partial(
            path_counts, smoother, plan, design, width, fit, spread, motion, problem.rows, level
        )
        counts = problem.over_draws(total, band.n_boot, plan, "whole-path band")
        return np.maximum(problem.number(quantile_of(counts, band.n_boot, level)), normal)

    if band.method == "drift":
        pilot = problem.number(pilot_width(problem.sample.usable.sum(), problem.p))
        motion = measure_motion(design, local_fit(PILOT, design, pilot), pilot)
        spread = error_spread(smoother, design, width, fit, motion, problem.rows)
        return problem.unpad(drift_radius(spread, critical(spread, motion)))

    kind = "sandwich" if band.method == "bootstrap" else band.method
    bse = errors(problem, h, fit, kind, band.lags)
    radius = normal * bse
    if band.method == "bootstrap":
        total = partial(studentised_counts, smoother, plan, design, width, fit, level)
        counts = problem.over_draws(total, band.n_boot, plan, "bootstrap band")
        radius = np.asarray(studentised_radius(counts, band.n_boot, level, bse))
    if band.simultaneous:  # widen as the noise alone requires
        sd = errors(problem, h, fit, "sandwich").T
        squares = (np.asarray(design.y) - np.asarray(fit.fitted)) ** 2
        zeros = partial(np.zeros, dtype=sd.dtype)
        still = Motion(zeros((problem.p,) * 2), zeros(problem.p), zeros(sd.shape), squares, sd)
        radius = radius * critical(Spread(sd, sd, squares), still) / normal
    return radius[: problem.rows]


def constancy(problem: Problem, n_boot: int) -> tuple[np.ndarray, np.ndarray]:
    """The statistics and their p-values: the joint test, then each coefficient's."""
    plan = plan_constancy(n_boot, problem.design)
    total = partial(constancy_tally, plan, problem.design)
    statistic, exceeded = problem.over_draws(total, n_boot, plan, "constancy test")
    return statistic, p_value(exceeded, n_boot)
