"""What `var.fit` returns."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth, Selection
from jaxtvp._base import require_choice
from jaxtvp._results import Summary
from jaxtvp.core._inference.covariance import sandwich_errors
from jaxtvp.core._var.impulses import Impulses, require_horizon
from jaxtvp.var._bandwidths import Chosen, shown
from jaxtvp.var._connectedness import Connectedness
from jaxtvp.var._forecast import forecast
from jaxtvp.var._paths import Paths
from jaxtvp.var._plots import plot_volatility
from jaxtvp.var._responses import Responses
from jaxtvp.var._summary import summarise
from jaxtvp.var._system import loaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class VarResults:
    """The paths of a VAR of k series over T dates. All are NaN in the first `lags` rows.

    Attributes:
        lags: The number in use.
        bandwidths: The `h` and `window` of the coefficients, the volatility and the correlation.
        bandwidth: That of the coefficients.
        selection: The reasons for all three, and the curve behind that of the coefficients.
        lag_criteria: The criterion at each number of lags, if they were chosen.
    """

    lags: int
    bandwidths: pd.DataFrame
    bandwidth: Bandwidth
    selection: Selection
    lag_criteria: pd.Series | None

    def __init__(self, paths: Paths, chosen: dict[str, Chosen], criteria: pd.Series | None) -> None:
        self._paths, self._names = paths, paths.data.names
        self.lags, self.lag_criteria = paths.lags, criteria
        widths = {part: shown(bandwidth) for part, (bandwidth, _) in chosen.items()}
        self.bandwidths = pd.DataFrame(
            [(each.h, each.window) for each in widths.values()], list(widths), ["h", "window"]
        )
        self.bandwidth = widths["coefficients"]
        reasons = [
            f"The bandwidth for the {part} was given."
            if paths.speeds and each.h_curve is None
            else each.reasons[0]
            for part, (_, each) in chosen.items()
        ]
        self.selection = replace(chosen["coefficients"][1], reasons=tuple(dict.fromkeys(reasons)))

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients, in columns (equation, term). Terms are "Intercept", "a.L1", ..."""
        return self._by_term(self._paths.params)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """Their sandwich standard errors, which leave out smoothing bias."""
        paths = self._paths
        with loaded(paths.samples, paths.settings) as (regression, _):
            values = regression.p * (regression.p + 1)
            each = regression.each(sandwich_errors, paths.h, values, len(self._names))
        errors = regression.unpad(np.stack(each, axis=1))
        return self._by_term(np.where(np.isnan(paths.sigma[:, :, :1]), np.nan, errors))

    def _by_term(self, values: np.ndarray) -> pd.DataFrame:
        columns = pd.MultiIndex.from_arrays(
            [self._names.repeat(len(self._terms)), np.tile(self._terms, len(self._names))],
            names=["equation", "term"],
        )
        return pd.DataFrame(
            self._paths.whole(values.reshape(len(values), -1)), self._paths.index, columns
        )

    @property
    def _terms(self) -> pd.Index:
        return self._paths.samples[0].names

    @cached_property
    def sigma(self) -> np.ndarray:
        """The errors' covariance, (T, k, k)."""
        return self._paths.whole(self._paths.sigma)

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """The errors' standard deviations, (T, k)."""
        return pd.DataFrame(
            np.sqrt(np.diagonal(self.sigma, 0, 1, 2)), self._paths.index, self._names
        )

    def plot_volatility(self, *, ax: Any = None) -> "Figure":
        """Draw each series' `volatility` in a panel of its own. `ax` has an Axes for each."""
        return plot_volatility(self._paths.time, self.volatility, ax)

    @cached_property
    def correlation(self) -> np.ndarray:
        """The errors' correlations, (T, k, k)."""
        sd = self.volatility.to_numpy()
        return self.sigma / sd[:, :, None] / sd[:, None]

    @cached_property
    def resid(self) -> pd.DataFrame:
        """(T, k): each row at its own date's coefficients."""
        return pd.DataFrame(self._paths.whole(self._paths.resid), self._paths.index, self._names)

    @cached_property
    def valid(self) -> pd.Series:
        """(T,): False where there are no coefficients."""
        return pd.Series(
            ~np.isnan(self._paths.whole(self._paths.params[:, 0, 0])),
            self._paths.index,
            name="valid",
        )

    @cached_property
    def stable(self) -> pd.Series:
        """(T,): False where the date's coefficients are explosive, or it is not `valid`."""
        return pd.Series(self._largest_root < 1, self._paths.index, name="stable")

    @cached_property
    def _largest_root(self) -> np.ndarray:
        """The largest modulus among the eigenvalues of each date's companion matrix."""
        params, k = self._paths.params, len(self._names)
        known, size = ~np.isnan(params[:, 0, 0]), k * self.lags
        roots = np.where(known, 0.0, np.nan)
        if size:
            companion = np.tile(np.eye(size, k=-k), (known.sum(), 1, 1))
            companion[:, :k] = params[known, :, 1 : 1 + size]
            roots[known] = abs(np.linalg.eigvals(companion)).max(axis=1)
        return self._paths.whole(roots)

    def irf(
        self,
        horizon: int = 10,
        kind: str = "orthogonalised",
        cumulative: bool = False,
        *,
        unit: bool = False,
    ) -> Responses:
        """The responses to shocks of one standard deviation, with each date's coefficients held.

        `kind` is "orthogonalised", by Cholesky in the order of the series, or "generalised",
        which no order affects. A `unit` shock moves its own series by one on impact.
        """
        form = "cumulative" if cumulative else "level"
        return Responses(
            self._paths, Impulses(self.lags, horizon, _spelled(kind), form, bool(unit))
        )

    def fevd(self, horizon: int = 10, kind: str = "orthogonalised") -> Responses:
        """Each shock's share of each series' forecast error variance, 1 to `horizon` steps ahead.

        Generalised shares are scaled to add up to 1.
        """
        require_horizon(horizon, 1)
        return Responses(self._paths, Impulses(self.lags, horizon - 1, _spelled(kind), "shares"))

    def connectedness(self, horizon: int = 10, periods: Any = None) -> Connectedness:
        """Diebold and Yilmaz's (2012) measures, from the generalised shares at this horizon.

        `periods`, such as (2, 5), keeps the part that is due to cycles of so many rows (Barunik and
        Krehlik, 2018). Give it a horizon over which the responses die out, such as 100.
        """
        return Connectedness(self._paths, horizon, periods)

    def forecast(self, steps: int = 1, exog: Any = None) -> pd.DataFrame:
        """The next (steps, k) values, by the last date's coefficients. `exog` is for those rows."""
        return forecast(self._paths, steps, exog)

    def to_frame(self, what: str = "params") -> pd.DataFrame:
        """A tidy table of `date`, `equation`, `term`, `estimate`, `se` and `stable`.

        For "sigma", one of `date`, `series`, `other`, `covariance` and `correlation`.
        """
        require_choice("what", what, ("params", "sigma"))
        names = self._names
        if what == "sigma":
            return self._paths.tidy(
                {"series": names, "other": names},
                covariance=self.sigma,
                correlation=self.correlation,
            )
        return self._paths.tidy(
            {"equation": names, "term": self._terms},
            estimate=self.params.to_numpy(),
            se=self.bse.to_numpy(),
            stable=self.stable.to_numpy().repeat(self.params.shape[1]),
        )

    def summary(self) -> Summary:
        """The fit in words, as text that shows as HTML in a notebook."""
        return summarise(
            self._paths, self.bandwidths, self.selection, self.lag_criteria, self._largest_root
        )

    def __repr__(self) -> str:
        size = f"k = {len(self._names)}, lags = {self.lags}, h = {self.bandwidth.h:.4g}"
        return f"<VarResults: T = {len(self._paths.index)}, {size}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _spelled(kind: Any) -> Any:
    return kind.replace("ized", "ised") if isinstance(kind, str) else kind
