"""Standard errors, bands and the constancy test of a fitted sample, as NumPy arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import jax.numpy as jnp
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
    def normal_quantile(self) -> float:
        return NormalDist().inv_cdf((1 + self.level) / 2)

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
    radius = _drift_radius if band.method == "drift" else _noise_radius
    return problem.unpad(radius(problem, h, problem.fit(h), band))


def _drift_radius(problem: Problem, h: float, fit: Fit, band: BandOptions) -> Any:
    design, call = problem.design, problem.call
    pilot = problem.number(pilot_width(problem.sample.usable.sum(), problem.p))
    motion = call(measure_motion, design, call(local_fit, PILOT, design, pilot), pilot)
    spread = call(
        error_spread, problem.smoother, design, problem.width(h), fit, motion, problem.rows
    )
    critical = problem.number([band.normal_quantile] * problem.p)
    if band.simultaneous:
        critical = _path_quantile(problem, h, fit, band, spread, motion)
    return call(drift_radius, spread, critical)


def _noise_radius(problem: Problem, h: float, fit: Fit, band: BandOptions) -> Any:
    if band.method == "bootstrap":
        counts = _count(problem, band, studentised_counts, problem.width(h), fit)
        bse = errors(problem, h, fit, "sandwich")
        radius = np.asarray(
            studentised_radius(counts, band.n_boot, problem.number(band.level), bse)
        )
    else:
        radius = band.normal_quantile * errors(problem, h, fit, band.method, band.lags)
    if not band.simultaneous:
        return radius
    # Widen by as much as noise would ask of the sandwich band, if the coefficients stood still.
    sd = jnp.asarray(errors(problem, h, fit, "sandwich").T)
    noise, zeros = problem.design.residuals(fit.fitted) ** 2, partial(jnp.zeros, dtype=sd.dtype)
    still = Motion(zeros((problem.p, problem.p)), zeros(problem.p), zeros(sd.shape), noise, sd)
    critical = _path_quantile(problem, h, fit, band, Spread(sd, sd, noise), still)
    return radius * critical / band.normal_quantile


def _path_quantile(
    problem: Problem, h: float, fit: Fit, band: BandOptions, spread: Spread, motion: Motion
) -> np.ndarray:
    """For each coefficient, the normal quantile that holds its whole path."""
    counts = _count(problem, band, path_counts, problem.width(h), fit, spread, motion, problem.rows)
    quantile = np.asarray(quantile_of(counts, band.n_boot, problem.number(band.level)))
    return np.maximum(quantile, band.normal_quantile)


def _count(problem: Problem, band: BandOptions, piece: Callable[..., Any], *args: Any) -> Any:
    plan = plan_draws(band.n_boot, (problem.p, problem.length), band.multiplier, None, band.mesh)
    level = problem.number(band.level)
    total = partial(problem.call, piece, problem.smoother, plan, problem.design, *args, level)
    return problem.over_draws(total, band.n_boot, plan, band.title)


def constancy(problem: Problem, n_boot: int) -> tuple[np.ndarray, np.ndarray]:
    """The statistics and their p-values: the joint test, then each coefficient's."""
    plan = plan_constancy(n_boot, problem.design)
    total = partial(problem.call, constancy_tally, plan, problem.design)
    statistic, exceeded = problem.over_draws(total, n_boot, plan, "constancy test")
    return statistic, p_value(exceeded, n_boot)
