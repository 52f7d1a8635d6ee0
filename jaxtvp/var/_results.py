"""What `var.fit` returns."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth, Selection
from jaxtvp._base import keeps_filters, require_choice
from jaxtvp._results import Summary
from jaxtvp.core._inference.covariance import sandwich_errors
from jaxtvp.core._var.impulses import Impulses, require_horizon
from jaxtvp.var._bands import volatility_limits
from jaxtvp.var._bandwidths import Chosen
from jaxtvp.var._connectedness import Connectedness
from jaxtvp.var._equations import loaded
from jaxtvp.var._forecast import forecast
from jaxtvp.var._paths import Paths
from jaxtvp.var._plots import plot_volatility
from jaxtvp.var._responses import Responses
from jaxtvp.var._summary import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@keeps_filters
class VarResults:
    """A fitted VAR of k series over T dates, as `jaxtvp.var.fit` returns it.

    Each equation has m coefficients. Every path is NaN in the first `lags` rows.

    Attributes:
        lags: The number of lags in use.
        bandwidths: A (3, 2) frame with the `h` and the `window` of the coefficients, the
            volatility and the correlation. Either column can be passed back to `fit`.
        bandwidth: The `Bandwidth` of the coefficients.
        selection: A `Selection` with the reasons for all three bandwidths, and the
            cross-validation curve behind that of the coefficients.
        lag_criteria: A Series with the criterion at each number of lags, or None if `lags` was
            given as a number.
    """

    lags: int
    bandwidths: pd.DataFrame
    bandwidth: Bandwidth
    selection: Selection
    lag_criteria: pd.Series | None

    def __init__(self, paths: Paths, chosen: dict[str, Chosen], criteria: pd.Series | None) -> None:
        self._paths, self._names = paths, paths.data.names
        self.lags, self.lag_criteria = paths.lags, criteria
        widths = {part: each.reported for part, each in chosen.items()}
        self.bandwidths = pd.DataFrame(
            [(each.h, each.window) for each in widths.values()], list(widths), ["h", "window"]
        )
        self.bandwidth = widths["coefficients"]
        reasons = dict.fromkeys(each.selection.reasons[0] for each in chosen.values())
        self.selection = replace(chosen["coefficients"].selection, reasons=tuple(reasons))

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients, (T, k * m), in columns labelled (equation, term).

        The terms are "Intercept", the lags such as "a.L1", and then the columns of `exog`.
        """
        return self._by_term(self._paths.params)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """The sandwich standard errors, shaped like `params`. They leave out smoothing bias."""
        paths = self._paths
        with loaded(paths.samples, paths.settings) as regression:
            values = regression.p * (regression.p + 1)
            each = regression.each(sandwich_errors, paths.h, values, len(self._names))
        errors = regression.unpad(np.stack(each, axis=1))
        return self._by_term(np.where(np.isnan(paths.sigma[:, :, :1]), np.nan, errors))

    def _by_term(self, values: np.ndarray) -> pd.DataFrame:
        labels = [self._names.repeat(len(self._terms)), np.tile(self._terms, len(self._names))]
        columns = pd.MultiIndex.from_arrays(labels, names=["equation", "term"])
        return self._by_date(values.reshape(len(values), -1), columns)

    def _by_date(self, values: np.ndarray, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(self._paths.with_first_rows(values), self._paths.index, columns)

    @property
    def _terms(self) -> pd.Index:
        return self._paths.samples[0].names

    @cached_property
    def sigma(self) -> np.ndarray:
        """The errors' covariance, (T, k, k)."""
        return self._paths.with_first_rows(self._paths.sigma)

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """The errors' standard deviations, (T, k)."""
        return self._by_date(self._paths.volatility, self._names)

    def plot_volatility(self, level: float | None = 0.95, *, ax: Any = None) -> "Figure":
        """Draw each series' `volatility` in a panel of its own.

        Args:
            level: The coverage of the pointwise bands, or None for no bands.
            ax: A matplotlib Axes for each of the k series. By default a new figure is made.

        Returns:
            The figure.
        """
        limits = None if level is None else volatility_limits(self._paths, level)
        return plot_volatility(self._paths.time, self.volatility, limits, level, ax)

    @cached_property
    def correlation(self) -> np.ndarray:
        """The errors' correlations, (T, k, k)."""
        sd = self.volatility.to_numpy()
        return self.sigma / sd[:, :, None] / sd[:, None]

    @cached_property
    def resid(self) -> pd.DataFrame:
        """The residuals, (T, k). Each row uses its own date's coefficients."""
        return self._by_date(self._paths.resid, self._names)

    @cached_property
    def valid(self) -> pd.Series:
        """Whether each date has coefficients, (T,)."""
        paths = self._paths
        return pd.Series(np.pad(paths.valid, (self.lags, 0)), paths.index, name="valid")

    @cached_property
    def stable(self) -> pd.Series:
        """Whether each date is valid and its coefficients are not explosive, (T,)."""
        return pd.Series(self._largest_roots < 1, self._paths.index, name="stable")

    @cached_property
    def _largest_roots(self) -> np.ndarray:
        return self._paths.with_first_rows(self._paths.largest_roots())

    def irf(
        self,
        horizon: int = 10,
        kind: str = "orthogonalised",
        cumulative: bool = False,
        *,
        unit: bool = False,
    ) -> Responses:
        """Compute the impulse responses at every date, with that date's coefficients held fixed.

        Args:
            horizon: The last horizon, in rows. Horizon 0 is the impact.
            kind: "orthogonalised", by the Cholesky factor in the order of the series, or
                "generalised", which no order affects.
            cumulative: Whether to add up the responses over the horizons.
            unit: Whether a shock moves its own series by one on impact. By default its size is one
                standard deviation at that date.

        Returns:
            `Responses`, whose values have shape (T, horizon + 1, k, k).
        """
        form = "cumulative" if cumulative else "level"
        impulses = Impulses(self.lags, horizon, _spelled(kind), form, bool(unit))
        return Responses(self._paths, impulses)

    def fevd(self, horizon: int = 10, kind: str = "orthogonalised") -> Responses:
        """Compute each shock's share of each series' forecast error variance, at every date.

        Args:
            horizon: The most steps ahead, in rows.
            kind: "orthogonalised" or "generalised", as for `irf`. Generalised shares are scaled so
                that they too add up to 1.

        Returns:
            `Responses`, whose values have shape (T, horizon, k, k), for 1 to `horizon` steps ahead.
        """
        require_horizon(horizon, 1)
        return Responses(self._paths, Impulses(self.lags, horizon - 1, _spelled(kind), "shares"))

    def connectedness(self, horizon: int = 10, periods: Any = None) -> Connectedness:
        """Compute Diebold and Yilmaz's (2012) connectedness at every date.

        Args:
            horizon: The steps ahead of the forecast whose error variance is decomposed.
            periods: The shortest and the longest cycle to keep, in rows, such as (2, 5) or
                (5, np.inf) (Barunik and Krehlik, 2018). Use it with a horizon over which the
                responses die out, such as 100. By default all cycles count.

        Returns:
            A `Connectedness`, with the table at each date and its margins.
        """
        return Connectedness(self._paths, horizon, periods)

    def forecast(self, steps: int = 1, exog: Any = None) -> pd.DataFrame:
        """Forecast the series, with the coefficients held at those of the last date.

        Args:
            steps: The number of rows to forecast.
            exog: The exogenous regressors on those rows, (steps, q), if the VAR has any.

        Returns:
            A (steps, k) frame, on the next dates if the sample's are regular, and otherwise on the
            steps from 1.
        """
        return forecast(self._paths, steps, exog)

    def to_frame(self, what: str = "params") -> pd.DataFrame:
        """Arrange the paths as a tidy table.

        Args:
            what: "params", "volatility" or "sigma".

        Returns:
            For "params", T * k * m rows of `date`, `equation`, `term`, `estimate`, `se` and
            `stable`. For "volatility", T * k rows of `date`, `series` and `volatility`. For
            "sigma", T * k * k rows of `date`, `series`, `other`, `covariance` and `correlation`.
        """
        require_choice("what", what, ("params", "volatility", "sigma"))
        names = self._names
        if what == "volatility":
            return self._paths.tidy({"series": names}, volatility=self.volatility)
        if what == "sigma":
            columns = {"covariance": self.sigma, "correlation": self.correlation}
            return self._paths.tidy({"series": names, "other": names}, **columns)
        axes, stable = {"equation": names, "term": self._terms}, self.stable.to_numpy()
        stable = stable.repeat(self.params.shape[1])
        return self._paths.tidy(axes, estimate=self.params, se=self.bse, stable=stable)

    def summary(self) -> Summary:
        """Describe the fit: volatility, connectedness, stability, the sample and the bandwidths.

        Returns:
            A string, which shows as HTML in a notebook.
        """
        return summarise(
            self._paths, self.bandwidths, self.selection, self.lag_criteria, self._largest_roots
        )

    def __repr__(self) -> str:
        size = f"k = {len(self._names)}, lags = {self.lags}, h = {self.bandwidth.h:.4g}"
        return f"<VarResults: T = {len(self._paths.index)}, {size}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _spelled(kind: Any) -> Any:
    return kind.replace("ized", "ised") if isinstance(kind, str) else kind
