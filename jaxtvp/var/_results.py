"""What `var.fit` returns."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth, Selection
from jaxtvp._base import label_text, require_choice, require_count, runs_text
from jaxtvp._fitting import on_device
from jaxtvp._results import Section, Summary, about_sample, describe_bandwidth, lay_out
from jaxtvp.core._inference.covariance import sandwich_errors
from jaxtvp.core._var.impulses import Impulses
from jaxtvp.var._connectedness import Connectedness
from jaxtvp.var._forecast import forecast
from jaxtvp.var._paths import Paths
from jaxtvp.var._responses import Responses


class VarResults:
    """The paths of a VAR of k series over T dates. All are NaN in the first `lags` rows.

    Attributes:
        lags: The number in use.
        bandwidth: The bandwidth in use.
        selection: The evidence behind it.
        lag_criteria: The criterion at each number of lags, if they were chosen.
    """

    lags: int
    bandwidth: Bandwidth
    selection: Selection
    lag_criteria: pd.Series | None

    def __init__(
        self, paths: Paths, bandwidth: Bandwidth, selection: Selection, criteria: pd.Series | None
    ) -> None:
        self._paths, self._names = paths, paths.data.names
        self.lags, self.bandwidth, self.selection = paths.lags, bandwidth, selection
        self.lag_criteria = criteria

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients, in columns (equation, term). Terms are "Intercept", "a.L1", ..."""
        return self._by_term(self._paths.params)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """Their sandwich standard errors, which leave out smoothing bias."""
        paths = self._paths
        with on_device(paths.samples, paths.settings) as regression:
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
        """The errors' covariance, (T, k, k): the kernel's mean of the residuals' products."""
        return self._paths.whole(self._paths.sigma)

    @cached_property
    def correlation(self) -> np.ndarray:
        """The errors' correlations, (T, k, k)."""
        sd = np.sqrt(np.diagonal(self.sigma, 0, 1, 2))
        sd = np.where(sd > 0, sd, np.nan)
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
        self, horizon: int = 10, kind: str = "orthogonalised", cumulative: bool = False
    ) -> Responses:
        """The responses to shocks of one standard deviation, with each date's coefficients held.

        `kind` is "orthogonalised", by Cholesky in the order of the series, or "generalised",
        which no order affects.
        """
        form = "cumulative" if cumulative else "level"
        return Responses(self._paths, Impulses(self.lags, horizon, _spelled(kind), form))

    def fevd(self, horizon: int = 10, kind: str = "orthogonalised") -> Responses:
        """Each shock's share of each series' forecast error variance, 1 to `horizon` steps ahead.

        Generalised shares are scaled to add up to 1.
        """
        require_count("horizon", horizon, 1)
        return Responses(self._paths, Impulses(self.lags, horizon - 1, _spelled(kind), "shares"))

    def connectedness(self, horizon: int = 10) -> Connectedness:
        """Diebold and Yilmaz's (2012) measures, from the generalised shares at this horizon."""
        return Connectedness(self._paths, self.fevd(horizon, "generalised").values[:, -1], horizon)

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
        paths, settings = self._paths, self._paths.settings
        about: Section = [
            *about_sample(paths.samples[0], settings, self.valid.to_numpy()[self.lags :])
        ]
        if (criteria := self.lag_criteria) is not None:
            about.append(
                f"Of 0 to {criteria.index[-1]} lags, {self.lags} has the lowest {criteria.name}."
            )
        last = np.flatnonzero(self.valid)[-1]
        latest = pd.DataFrame(paths.params[last - self.lags].T, self._terms, self._names)
        sd = pd.DataFrame(np.sqrt(np.diagonal(paths.sigma, 0, 1, 2)), columns=self._names).dropna()
        spread = {"median": sd.median(), "min": sd.min(), "max": sd.max(), "last": sd.iloc[-1]}
        sections: dict[str, Section] = {
            f"Time-varying VAR({self.lags}) of {', '.join(map(str, self._names))}": about,
            "Bandwidth": [describe_bandwidth(self.bandwidth, settings), *self.selection.reasons],
            f"Coefficients at {label_text(paths.time[last])}, an equation to a column": [
                _text(latest)
            ],
            "Standard deviations of the errors, over the dates": [_text(pd.DataFrame(spread))],
        }
        return lay_out(sections | ({"Stability": [self._stability()]} if self.lags else {}))

    def _stability(self) -> str:
        roots, time = self._largest_root, self._paths.time
        worst = np.nanargmax(roots)
        largest = f"The largest root is {roots[worst]:.3f}, at {label_text(time[worst])}."
        if not (explosive := roots >= 1).any():
            return f"Every date is stable. {largest}"
        return (
            f"{explosive.sum():,} dates are explosive: {runs_text(explosive, time)}. {largest} "
            "Their responses grow with the horizon; `stable` marks them. A wider bandwidth, or "
            "differences of trending series, may help."
        )

    def __repr__(self) -> str:
        size = f"k = {len(self._names)}, lags = {self.lags}, h = {self.bandwidth.h:.4g}"
        return f"<VarResults: T = {len(self._paths.index)}, {size}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _spelled(kind: Any) -> Any:
    return kind.replace("ized", "ised") if isinstance(kind, str) else kind


def _text(table: pd.DataFrame) -> pd.DataFrame:
    return table.map("{:.4g}".format).rename_axis(index=None, columns=None)
