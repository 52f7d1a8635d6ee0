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
from jaxtvp._base import keeps_filters, warn
from jaxtvp._engine import DRAWS, check_draws
from jaxtvp._fitting import (
    LONG_SAMPLE,
    Adjusted,
    Model,
    draws_for,
    estimates_of,
    jump_paths,
    movements,
    rows_in_windows,
    with_jumps,
)
from jaxtvp._inputs import beyond_model
from jaxtvp._results.cautions import cautions, model_notes
from jaxtvp._results.constancy import ConstancyTest
from jaxtvp._results.expressions import Nonlinear, read_contrast
from jaxtvp._results.findings import Findings, verdicts_of
from jaxtvp._results.forecasts import WithForecasts
from jaxtvp._results.jumps import by_row, hint, jump_section, labelled
from jaxtvp._results.plots import plot_paths
from jaxtvp._results.report import Section, Summary
from jaxtvp._results.summary import describe_window, summarise
from jaxtvp._runtime import side_by_side
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._inference.covariance import hac_lags
from jaxtvp.core._working.strength import WEAK

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLEAR_GAIN = 0.15  # the share of the root mean squared error that is worth a refit


@keeps_filters
class Results(WithForecasts):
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
        if estimates.final.model.sample.jumps:
            self._params = (params + jump_paths(estimates.final.model)).astype(params.dtype)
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

    @property
    def ridge(self) -> float:
        """The ridge in rows, as it was given or chosen."""
        return float(self._estimates.fitted.ridge)

    @property
    def jumps(self) -> pd.DataFrame:
        """A row for each jump of each `term`, in the order of their dates; none without `jumps=`.

        `date` is the first row after the jump, and `first` and `last` are its 95% interval. With
        `along` they are values of that variable. `lower` and `upper` are the 95% interval of the
        `size`. `probability` is that of the term's jumping at about that date; 1 if it was given.
        """
        return labelled(self._sample, self._jumps)

    @property
    def first_stage(self) -> pd.DataFrame:
        """The first stage's F statistic at each date, with a column for each endogenous term.

        It is robust, given the other endogenous terms, and in the narrower of the two stages'
        windows. Under 10, the instruments are weak. A fit with no instruments has no columns.
        """
        strength = getattr(self._estimates.working, "strength", None)
        if strength is None:
            return pd.DataFrame(index=self._sample.index)
        return strength.set_axis(self._sample.index)

    @cached_property
    def _jumps(self) -> pd.DataFrame:
        return by_row(model := self._estimates.final.model, model.sample.jumps)

    @cached_property
    def _advice(self) -> str:
        """What `h="each"` would gain on a bandwidth that was chosen, if that is clear."""
        if (
            self.selection._by in ("", "each")
            or self._estimates.working
            or len(self._params) > LONG_SAMPLE
            or not (self.valid.any() and self._estimates.model.enough)
        ):
            return ""
        model = self._estimates.model
        each = estimates_of(model, select_by_model(model, "each")[0]._shares).estimate()[0]
        ours, theirs = model.expected_errors(np.array([self._params, each + jump_paths(model)]))[1]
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

        If the coefficients' windows differ, that is the narrowest, given the others' paths. With
        instruments, a family or a quantile, it is that of the working regression.
        """
        values = self._estimates.rsquared() if self.valid.any() else np.nan
        return pd.Series(np.where(self.valid, values, np.nan), self._sample.index, name="rsquared")

    @property
    def persistence(self) -> float:
        """The errors' first autocorrelation, estimated together with the drift.

        It does not depend on the bandwidth. That of `resid` does, and a narrow window hides it.
        """
        return float(self._estimates.model.errors().persistence) if self._modelled else np.nan

    @property
    def _modelled(self) -> bool:
        return bool(self.valid.any()) and not beyond_model(self._estimates.model.sample)

    @property
    def fittedvalues(self) -> pd.Series:
        """(T,): `x_t' b_t` on the response's scale; NaN where X is missing or not `valid`."""
        return self._in_sample[0]

    @property
    def resid(self) -> pd.Series:
        """(T,): y less the fitted values. A row is in its own fit: this is no forecast error."""
        return self._in_sample[1]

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

    def test_constancy(self, n_boot: int = DRAWS) -> ConstancyTest:
        """Test whether the coefficients vary at all. The result does not depend on the bandwidth.

        A jump counts as variation, whether or not the fit has it.

        Args:
            n_boot: The number of bootstrap draws.

        Returns:
            The joint test, with that of each coefficient in `by_coefficient`.
        """
        check_draws(n_boot, "normal", None)
        return self._test(self._with_jumps, n_boot)

    @cached_property
    def _with_jumps(self) -> Model:
        return with_jumps(self._estimates.model)

    @cached_property
    def _drift_test(self) -> ConstancyTest:
        """That of constancy but for any jumps."""
        return self._test(self._estimates.model, draws_for(len(self._params)))

    def _test(self, model: Model, n_boot: int) -> ConstancyTest:
        statistic, pvalue = model.constancy(n_boot)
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
        kind, modelled = BandOptions(*band, **options), self._modelled
        tasks: list[Callable[[], Any]] = [
            lambda: self._drift_test if modelled else None,
            lambda: (self.bands(*band, **options), self._advice),
        ]
        if len(self._params) <= LONG_SAMPLE and options.get("mesh") is None:
            test, (limits, advice) = side_by_side(call, tasks)
        else:  # for the sake of memory, and of the order in which processes meet
            test, (limits, advice) = map(call, tasks)
        errors = self._estimates.model.errors() if test else None
        averages, verdicts = (
            (self.average(level=kind.level), self._verdicts) if test else (None, None)
        )
        found = Findings(
            self.params,
            limits[0],
            limits[1],
            self.bandwidths["window"],
            test,
            averages,
            verdicts,
            self._jumps,
        )
        context = self._sample, self._settings, self.bandwidth, self.selection
        bse = self.bse if self._sample.constant else None
        notes = model_notes(self._estimates) | self._on_jumps(bool(test and test.statistic))
        notes |= self._cautions(found) if test and test.statistic else {}
        return summarise(*context, found, bse, kind.method, errors, advice, notes)

    @cached_property
    def _verdicts(self) -> np.ndarray:
        """Whether each term moves, for the summary and the plot alike."""
        test, p = self._drift_test, self._params.shape[1]
        movement = np.full(p, np.inf)
        if self._inferable:
            movement = movements(self._estimates.inner, self._shares_of(None))
        tracked = np.zeros(p, bool)
        if self.selection._by == "each":
            tracked = (self.params.std() > self.average().eval("upper - lower") / 4).to_numpy()
        held, jumping = (np.isin(range(p), a) for a in (self._sample.constant, self._jumps["term"]))
        return verdicts_of(test, movement, held, tracked, jumping)

    def _on_jumps(self, noisy: bool) -> dict[str, Section]:
        section = jump_section(self._sample, self._jumps, self._settings.jumps is True)
        plain = not self._settings.jumps and self._settings.smoother.side == "both"
        if plain and noisy and len(self._params) <= LONG_SAMPLE:
            section = hint(self._estimates.model, self._sample)
        return {"Jumps": section} if section else {}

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
            f" ({verdict})" + f": {describe(window)}" * (separate and j in self._sample.varying)
            for j, (window, verdict) in enumerate(
                zip(self.bandwidths["window"], self._verdicts, strict=True)
            )
        ]
        one = f": h = {self.bandwidth.h:.3g} ({describe(self.bandwidth.window)})"
        title = self._sample.title + one * (not separate)
        tables = self.params, *self.bands(*band, **options)
        weak = (self.first_stage < WEAK).reindex(columns=self._sample.names, fill_value=False)
        texts = windows, title, self._advice
        marks = self._jumps, weak, not self._settings.family
        return plot_paths(self._sample, self.bandwidth.h, *texts, tables, self._level(), *marks, ax)

    def _level(self) -> pd.Series:
        """The constants that a plot sets the paths beside, named for its legend."""
        if self._estimates.working:
            return self.average()["estimate"].rename("average")
        changes = {"without feedback": self._estimates.feedback, "robust": self._settings.robust}
        label = ", ".join(["least squares", *(text for text, made in changes.items() if made)])
        return pd.Series(estimates_of(self._with_jumps, np.inf).least_squares(), name=label)

    def __repr__(self) -> str:
        (length, p), shares = self._params.shape, np.atleast_1d(self.bandwidth._shares)
        h = ", ".join(f"{each:.4g}" for each in shares)
        return f"<Results of {self._sample.title}: T = {length}, p = {p}, h = {h}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
