"""The options of a band, and the procedure that gives each kind."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from jax import Array
from jax.sharding import Mesh

from jaxtvp._base import require_choice, require_level
from jaxtvp._engine import DRAWS, Draws, Strip, check_draws
from jaxtvp.core._inference.bootstrap import bootstrap_radius, noise_stretch
from jaxtvp.core._inference.covariance import COVARIANCES, hac_lags, standard_errors
from jaxtvp.core._inference.sieve import sieve_radius
from jaxtvp.core._regression.separate import SeparateFit

METHODS = ("drift", *COVARIANCES, "bootstrap", "sieve")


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
        if (self.simultaneous or self.drawn) and self.n_boot * (1 - self.level) < 1:
            raise ValueError(
                f"{self.n_boot} draws cannot resolve level {self.level}; raise n_boot."
            )

    @property
    def drawn(self) -> bool:
        """Whether each date's quantile comes from draws."""
        return self.method in ("bootstrap", "sieve")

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

    def draws(self, key: Array) -> Draws:
        return Draws(key, self.n_boot, self.multiplier, mesh=self.mesh)

    @property
    def title(self) -> str:
        reach = "simultaneous" if self.simultaneous else "pointwise"
        return f"{100 * self.level:g}% {reach} {self.method} band"


def noise_radius(
    band: BandOptions, fit: Any, posterior: Any, strip: Strip | None, key: Array
) -> Array:
    """The (T, p) half-width of a band for noise alone. Only the sieve needs the `Posterior`."""
    draws, level = band.draws(key), fit.design.number(band.level)
    if isinstance(fit, SeparateFit) and band.method != "sandwich":
        raise ValueError(
            f"The {band.method!r} band is defined for one window, and this fit has a bandwidth for "
            "each coefficient. Use the default method='drift', or 'sandwich' for noise alone."
        )
    if band.method == "sieve":
        return sieve_radius(fit, posterior, draws, level, band.simultaneous)
    if band.method == "bootstrap":
        radius = bootstrap_radius(fit, strip, draws, level)
    else:
        lags = hac_lags(band.method, band.lags, int(fit.design.dates))
        radius = band.normal_quantile * standard_errors(band.method, lags, fit)
    return radius * noise_stretch(fit, draws, level) if band.simultaneous else radius
