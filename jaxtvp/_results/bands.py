"""The results' bands, around the coefficients or a function of them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxtvp._base import keeps_filters, warn
from jaxtvp._engine import DRAWS
from jaxtvp._results.claims import WithClaims
from jaxtvp._results.expressions import Nonlinear, read_contrast
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._inference.covariance import hac_lags


@keeps_filters
class WithBands(WithClaims):
    """The part of `Results` that puts limits around each date's estimate."""

    def bands(
        self,
        level: float = 0.95,
        method: str = "drift",
        simultaneous: bool = False,
        *,
        lags: int | None = None,
        n_boot: int = DRAWS,
        multiplier: str = "normal",
        mesh: Mesh | None = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A confidence band around each coefficient's path.

        Args:
            level: The intended coverage.
            method: "drift" allows for smoothing bias and persistent errors. The others allow for
                noise alone: "sieve" and "hac" for persistent noise, and "sandwich" (the paper's),
                "stationary" and "bootstrap" for uncorrelated noise.
            simultaneous: Hold each coefficient's whole path, not one date at a time.
            lags: For "hac", the last lag with weight; by default Newey and West's rule, plus
                twice the rows of overlap.
            n_boot: Draws for "bootstrap", "sieve" and a simultaneous band.
            multiplier: Their distribution: "normal", "rademacher" or "mammen".
            mesh: Devices to share the draws among.

        Returns:
            The lower and the upper limits, each (T, p). Their `attrs["band"]` names the band.
        """
        band = self._band(level, method, simultaneous, lags, n_boot, multiplier, mesh)
        limits: Any = [self._params] * 2
        if self.valid.any():
            limits = self._estimates.limits(band, self._params)
        if band.local:
            limits = map(self._where_measured, limits)
        lower, upper = map(self._sample.frame, limits)
        lower.attrs["band"] = upper.attrs["band"] = band.title
        return lower, upper

    def _band(self, *options: Any, **named: Any) -> BandOptions:
        band, overlap = BandOptions(*options, **named), self._settings.overlap
        if overlap and band.method == "hac" and band.lags is None:
            return replace(band, lags=hac_lags("hac", None, len(self._params)) + 2 * overlap)
        if overlap and band.method != "hac" and not band.modelled:
            warn(
                f"The {band.method} band takes the errors as uncorrelated, so it is too narrow for "
                "overlapping rows. Use the default, method='drift'."
            )
        return band

    def contrast(self, contrast: Any, *band: Any, **options: Any) -> pd.DataFrame:
        """A function of the coefficients at each date, with its band.

        Args:
            contrast: Text such as "x + lag(x)" or "x / (1 - lag(y))"; a function of a dict from the
                terms to arrays whose last axis is the dates; a dict of multipliers by name; or p
                numbers. Where a denominator may be zero, the limits are infinite, with a warning.
            *band: The band's level, method and so on, as for `bands`.
            **options: The same, by name.

        Returns:
            A table of T rows, with the columns `estimate`, `lower` and `upper`.
        """
        kind = self._band(*band, **options)
        function = read_contrast(self._sample, contrast)
        if isinstance(function, Nonlinear):
            columns = self._nonlinear_band(function, kind)
        else:
            columns = self._linear_band(function.multipliers, kind) + function.added
        table = pd.DataFrame(columns.T, self._sample.index, ["estimate", "lower", "upper"])
        table.attrs["band"] = kind.title
        return table

    def _linear_band(self, multipliers: np.ndarray, band: BandOptions) -> np.ndarray:
        estimate = self._params @ multipliers.astype(self._params.dtype)
        if not self.valid.any():
            return np.array([estimate] * 3)
        limits = self._estimates.limits(band, estimate[:, None], multipliers)[..., 0]
        if band.local:
            limits *= self._where_measured(np.ones_like(self._params))[:, multipliers != 0].min(1)
        return np.vstack([estimate, limits])

    def _nonlinear_band(self, function: Nonlinear, band: BandOptions) -> np.ndarray:
        """(3, T): the function at the estimates, and its limits."""
        if band.method != "drift":
            raise ValueError(
                f"The {band.method!r} band is for linear contrasts; use method='drift'."
            )
        estimate = function.on(self._params[None].astype(float))[0][0]
        if not self._inferable:
            return np.array([estimate, estimate * np.nan, estimate * np.nan])
        drawn = self._drawn(function, ~np.isnan(self._params[:, 0]), band.level)
        limits = drawn.band(self._estimates.settings, estimate, band.level, band.simultaneous)
        return np.vstack([estimate, limits])

    def to_frame(self, *band: Any, **options: Any) -> pd.DataFrame:
        """All the estimates as one tidy table.

        Args:
            *band: The band's level, method and so on, as for `bands`.
            **options: The same, by name.

        Returns:
            A row for each date and coefficient, with the columns `date`, `term`, `estimate`, `se`,
            `lower`, `upper`, `band` and `valid`. A fit along a variable also has `along`.
        """
        lower, upper = self.bands(*band, **options)
        tables = {"estimate": self.params, "se": self.bse, "lower": lower, "upper": upper}
        return pd.DataFrame(
            {
                **self._sample.tidy_labels,
                **{name: table.to_numpy().ravel() for name, table in tables.items()},
                "band": lower.attrs["band"],
                "valid": self.valid.to_numpy().repeat(self._params.shape[1]),
            }
        )
