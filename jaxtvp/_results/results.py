"""What `fit` returns."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from operator import call
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxtvp._bandwidth import Bandwidth, Selection, select_by_model
from jaxtvp._base import keeps_filters, label_text, warn
from jaxtvp._engine import DRAWS, check_draws
from jaxtvp._fitting import (
    LONG_SAMPLE,
    Adjusted,
    at_new_values,
    draws_for,
    estimates_of,
    rows_in_windows,
)
from jaxtvp._inputs import Sample, read_contrast, read_new_rows, read_new_values
from jaxtvp._results.cautions import cautions
from jaxtvp._results.constancy import ConstancyTest
from jaxtvp._results.findings import Findings
from jaxtvp._results.plots import plot_paths
from jaxtvp._results.report import Section, Summary
from jaxtvp._results.summary import describe_window, summarise
from jaxtvp._runtime import side_by_side
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._inference.covariance import hac_lags

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLEAR_GAIN = 0.15  # the share of the root mean squared error that is worth a refit


@keeps_filters
class Results:
    """Coefficient paths over T dates, and inference on them. Every kind of fit makes these.

    Attributes:
        bandwidth: The bandwidth in use; the narrowest, if each coefficient has its own.
        selection: The evidence behind it.

    >>> res = tvp.fit(np.arange(100.0), np.ones(100), h=0.1)
    >>> lower, upper = res.bands()
    >>> res.params.shape, lower.attrs["band"]
    ((100, 1), '95% pointwise drift band')
    """

    bandwidth: Bandwidth
    selection: Selection

    def __init__(
        self, estimates: Adjusted, bandwidth: Bandwidth, selection: Selection, params: np.ndarray
    ) -> None:
        self.bandwidth, self.selection = bandwidth, selection
        self._estimates, self._params = estimates, params
        self._sample, self._settings = estimates.sample, estimates.settings

    @cached_property
    def params(self) -> pd.DataFrame:
        """The (T, p) estimates, NaN where not `valid`."""
        return self._sample.frame(self._params)

    @property
    def bandwidths(self) -> pd.DataFrame:
        """Each term's `h`, and its `window` as in `Bandwidth`. Both are infinite for a constant."""
        table, each = np.full((len(self._sample.names), 2), np.inf), self.bandwidth._each
        table[self._sample.varying] = [(one.h, one.window) for one in each or [self.bandwidth]]
        return pd.DataFrame(table, self._sample.names, ["h", "window"])

    @cached_property
    def _advice(self) -> str:
        """What `h="each"` would gain on a bandwidth that was chosen, if that is clear."""
        if (
            self.selection._by in ("", "each")
            or len(self._params) > LONG_SAMPLE
            or not (self.valid.any() and self._estimates.model.enough)
        ):
            return ""
        model = self._estimates.model
        each = estimates_of(model, select_by_model(model, "each")[0]._shares).estimate()[0]
        ours, theirs = model.expected_errors(np.array([self._params, each]))[1]
        gain = 1 - theirs / ours if ours > 0 else 0
        advice = (
            f'Refit with h="each", which gives each coefficient its own window: the error in these '
            f"paths is then expected to be {gain:.0%} smaller."
        )
        return advice if gain >= _CLEAR_GAIN else ""

    @cached_property
    def valid(self) -> pd.Series:
        """(T,): False where the window cannot identify the coefficients, or is under `min_rows`."""
        return pd.Series(~np.isnan(self._params[:, 0]), self._sample.index, name="valid")

    @cached_property
    def bse(self) -> pd.DataFrame:
        """The paper's (T, p) sandwich standard errors. They leave out bias and persistence."""
        if not self.valid.any():
            return self._sample.frame(self._params)
        return self._sample.frame(self._where_measured(self._estimates.standard_errors()))

    def cov_params(self) -> pd.DataFrame:
        """The sandwich covariances, (T p, p), on a (date, term) index like that of RollingOLS."""
        (length, p), index, names = self._params.shape, self._sample.index, self._sample.names
        matrices = self._estimates.covariances() if self.valid.any() else np.nan
        shown = self._where_measured(np.ones_like(self._params))
        rows = pd.MultiIndex.from_product(
            [index.to_flat_index(), names.to_flat_index()], names=[index.name or "date", "term"]
        )
        return pd.DataFrame(
            (matrices * shown[:, :, None] * shown[:, None]).reshape(length * p, p), rows, names
        )

    def _where_measured(self, errors: np.ndarray) -> np.ndarray:
        """NaN where a date is not valid, or its window has no row to spare for a residual."""
        errors, varying = np.where(np.isnan(self._params), np.nan, errors), self._sample.varying
        if self.valid.any():
            rows = rows_in_windows(self._estimates.fitted, self._settings, self.bandwidth.h)
            exact = rows <= self._settings.smoother.unknowns(len(varying))
            errors[np.flatnonzero(exact)[:, None], varying] = np.nan
        return errors

    @cached_property
    def rsquared(self) -> pd.Series:
        """(T,): the R-squared of each date's fit over its window, in the kernel's weights.

        If the coefficients' windows differ, that is the narrowest, given the others' paths.
        """
        return self._series(self._estimates.rsquared() if self.valid.any() else np.nan, "rsquared")

    def _series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(np.where(self.valid, values, np.nan), self._sample.index, name=name)

    @property
    def persistence(self) -> float:
        """The errors' first autocorrelation, estimated together with the drift.

        It does not depend on the bandwidth. That of `resid` does, and a narrow window hides it.
        """
        return float(self._estimates.model.errors().persistence) if self.valid.any() else np.nan

    @property
    def fittedvalues(self) -> pd.Series:
        """(T,): `x_t' b_t`, NaN where X is missing or the date is not valid."""
        return self._in_sample[0]

    @property
    def resid(self) -> pd.Series:
        """(T,): y less the fitted values. A row is in its own fit: this is no forecast error."""
        return self._in_sample[1]

    @cached_property
    def _in_sample(self) -> tuple[pd.Series, ...]:
        fitted, resid = self._estimates.in_sample() if self.valid.any() else (np.nan, np.nan)
        return self._series(fitted, "fitted"), self._series(resid, "resid")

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
        limits = (
            self._estimates.limits(band, self._params) if self.valid.any() else [self._params] * 2
        )
        lower, upper = map(
            self._sample.frame, map(self._where_measured, limits) if band.local else limits
        )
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
        """A linear combination of the coefficients at each date, with its band.

        Args:
            contrast: Text such as "x + lag(x)", a dict of multipliers by name, or p numbers.
            *band: The band's level, method and so on, as for `bands`.
            **options: The same, by name.

        Returns:
            A table of T rows, with the columns `estimate`, `lower` and `upper`.
        """
        kind = self._band(*band, **options)
        multipliers, added = read_contrast(self._sample, contrast)
        estimate = self._params @ multipliers.astype(self._params.dtype)
        limits = np.array([estimate, estimate])
        if self.valid.any():
            limits = self._estimates.limits(kind, estimate[:, None], multipliers)[..., 0]
        if kind.local:
            limits = limits * self._where_measured(np.ones_like(self._params))[
                :, multipliers != 0
            ].min(axis=1)
        columns = {
            "estimate": estimate + added,
            "lower": limits[0] + added,
            "upper": limits[1] + added,
        }
        table = pd.DataFrame(columns, self._sample.index)
        table.attrs["band"] = kind.title
        return table

    def predict(self, X_new: Any, *, along: Any = None) -> pd.Series:
        """Forecast new rows with the last date's coefficients, or with those at their own `along`.

        Args:
            X_new: An (n, p) array, or a table with the columns of X or of the formula. Lags reach
                back into the sample. Where a lagged response is absent, earlier forecasts stand
                in for it.
            along: For a fit along a variable, its (n,) new values, if `X_new` lacks that column.

        Returns:
            The (n,) forecasts, with the labels of `X_new`.
        """
        if (variable := self._sample.along) is not None:
            params = self._at_values(read_new_values(variable.name, X_new, along))
        elif along is not None:
            raise ValueError(
                "These coefficients vary over time. Leave along= out, or give it to fit too."
            )
        elif np.isnan(params := self._params[-1]).any():
            raise ValueError(
                f"The last date, {label_text(self._sample.time[-1])}, has no valid coefficients "
                "to forecast with; widen the bandwidth, or drop the unusable rows at the end."
            )
        regressors, index = read_new_rows(self._pattern, X_new, params)
        return pd.Series((regressors * params).sum(axis=1), index, name=self._sample.response)

    @property
    def _pattern(self) -> Sample:
        """The sample that new rows are read like."""
        return self._sample

    def _at_values(self, values: np.ndarray) -> np.ndarray:
        params = at_new_values(
            self._estimates.fitted, self._settings, self.bandwidth._shares, values
        )
        if len(sparse := values[np.isnan(params[:, 0]) & ~np.isnan(values)]):
            warn(
                f"{len(sparse):,} of {len(values):,} forecasts are NaN: the sample has too few "
                f"rows near their values, such as {sparse[0]:.4g}. A wider window reaches farther."
            )
        return params

    def test_constancy(self, n_boot: int = DRAWS) -> ConstancyTest:
        """Test whether the coefficients vary at all. The result does not depend on the bandwidth.

        Args:
            n_boot: The number of bootstrap draws.

        Returns:
            The joint test, with that of each coefficient in `by_coefficient`.
        """
        check_draws(n_boot, "normal", None)
        statistic, pvalue = self._estimates.model.constancy(n_boot)
        each = pd.DataFrame({"statistic": statistic[1:], "pvalue": pvalue[1:]}, self._sample.names)
        return ConstancyTest(float(statistic[0]), float(pvalue[0]), each, n_boot)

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

    def summary(self, *band: Any, **options: Any) -> Summary:
        """The fit in words: what moves, the coefficients, the bandwidth, and any cautions.

        Args:
            *band: The band's level, method and so on, as for `bands`.
            **options: The same, by name.

        Returns:
            Text, which a notebook shows as HTML.
        """
        draws = draws_for(len(self._params))
        method = BandOptions(*band, **options).method
        tasks: list[Callable[[], Any]] = [
            lambda: self.test_constancy(draws) if self.valid.any() else None,
            lambda: (self.bands(*band, **options), self._advice),
        ]
        if len(self._params) <= LONG_SAMPLE and options.get("mesh") is None:
            test, (limits, advice) = side_by_side(call, tasks)
        else:  # for the sake of memory, and of the order in which processes meet
            test, (limits, advice) = map(call, tasks)
        errors = self._estimates.model.errors() if test else None
        found = Findings(self.params, limits[0], limits[1], self.bandwidths["window"], test)
        context = self._sample, self._settings, self.bandwidth, self.selection
        bse = self.bse if self._sample.constant else None
        notes = self._cautions(found) if test and test.statistic else {}
        return summarise(*context, found, bse, method, errors, advice, notes)

    def _cautions(self, found: Findings) -> dict[str, Section]:
        return cautions(self._estimates, found, self.bandwidths["h"].tolist())

    def plot(self, *band: Any, ax: Any = None, **options: Any) -> "Figure":
        """Draw each coefficient's path with its band, beside its constant least-squares estimate.

        Args:
            *band: The band's level, method and so on, as for `bands`.
            ax: One matplotlib Axes for each term. By default a new figure is made.
            **options: The band's other arguments, by name.

        Returns:
            The matplotlib figure.
        """
        separate = bool(self.bandwidth._each)
        describe = partial(
            describe_window, smoother=self._settings.smoother, unit=self.bandwidth._unit
        )
        windows = [
            ", held constant" if j in self._sample.constant else f": {describe(window)}" * separate
            for j, window in enumerate(self.bandwidths["window"])
        ]
        one = f": h = {self.bandwidth.h:.3g} ({describe(self.bandwidth.window)})"
        title = self._sample.title + one * (not separate)
        tables = self.params, *self.bands(*band, **options)
        constant = self._estimates.inner.least_squares()
        texts = windows, title, self._advice
        return plot_paths(self._sample, self.bandwidth.h, *texts, tables, constant, ax)

    def __repr__(self) -> str:
        (length, p), shares = self._params.shape, np.atleast_1d(self.bandwidth._shares)
        h = ", ".join(f"{each:.4g}" for each in shares)
        return f"<Results of {self._sample.title}: T = {length}, p = {p}, h = {h}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
