"""The results' estimates: the paths, their standard errors, and the fitted values."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth, Selection
from jaxtvp._base import keeps_filters
from jaxtvp._fitting import Adjusted, jump_paths, rows_in_windows
from jaxtvp._inputs import beyond_model
from jaxtvp._results.jumps import by_row, labelled


@keeps_filters
class WithPaths:
    """The part of `Results` that all the others build on."""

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
        if not self._settings.instrumented or (working := self._estimates.working) is None:
            return pd.DataFrame(index=self._sample.index)
        return working.strength.set_axis(self._sample.index)

    @cached_property
    def _jumps(self) -> pd.DataFrame:
        return by_row(model := self._estimates.final.model, model.sample.jumps)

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
        """Whether there is a model of the errors, though it may have too few dates for a claim."""
        return bool(self.valid.any()) and not beyond_model(self._estimates.model.sample)

    @property
    def fittedvalues(self) -> pd.Series:
        """(T,): `x_t' b_t` on the response's scale; NaN where X is missing or not `valid`."""
        return self._in_sample[0]

    @property
    def resid(self) -> pd.Series:
        """(T,): y less the fitted values. A row is in its own fit: this is no forecast error."""
        return self._in_sample[1]

    @cached_property
    def _in_sample(self) -> tuple[pd.Series, ...]:
        """The fitted values and the residuals."""
        valid = self.valid.to_numpy()
        both: Any = self._estimates.in_sample() if valid.any() else (np.nan, np.nan)
        return tuple(
            pd.Series(np.where(valid, each, np.nan), self._sample.index, name=name)
            for name, each in zip(("fitted", "resid"), both, strict=True)
        )

    @property
    def _inferable(self) -> bool:
        return self._estimates.model.enough and not np.isnan(self._params).all()
