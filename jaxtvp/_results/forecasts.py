"""The results' forecasts of new rows."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxtvp._base import keeps_filters, label_text, require_level, warn
from jaxtvp._fitting import at_new_values, count_limits, forecast_limits, jump_paths
from jaxtvp._inputs import Sample, as_frame, has_names, read_new_rows, read_new_values
from jaxtvp._results.paths import WithPaths


@keeps_filters
class WithForecasts(WithPaths):
    """The part of `Results` that applies the coefficients to new rows."""

    def predict(self, X_new: Any, *, along: Any = None) -> pd.Series:
        """Forecast new rows with the last date's coefficients, or with those at their own `along`.

        Args:
            X_new: An (n, p) array, or a table with the columns of X or of the formula. Lags reach
                back into the sample. Where a lagged response is absent, earlier forecasts stand
                in for it.
            along: For a fit along a variable, its (n,) new values, if `X_new` lacks that column.

        Returns:
            The (n,) forecasts on the response's scale, with the labels of `X_new`.
        """
        params = self._params_for(X_new, along)
        regressors, index = self._new_rows(X_new, params)
        forecasts = self._on_scale((regressors * params).sum(axis=1))
        return pd.Series(forecasts, index, name=self._sample.response)

    def _new_rows(self, X_new: Any, params: np.ndarray) -> tuple[np.ndarray, pd.Index]:
        """Only the forecast of a linear model's mean can stand in for a lagged response."""
        X, index = read_new_rows(self._pattern, X_new, params)
        known = X
        if self._settings.family or self._settings.quantile:
            known = read_new_rows(self._pattern, X_new, params * np.nan)[0]
        if not np.array_equal(X, known, equal_nan=True):
            raise ValueError(
                "With family= or quantile=, a forecast cannot stand in for the lagged response of "
                "a later row. Forecast one row, or give the response's earlier values."
            )
        return X, index

    def _on_scale(self, index: np.ndarray) -> np.ndarray:
        return self._estimates.working.mean(index) if self._estimates.working else index

    def forecast(self, X_new: Any, level: float = 0.95, *, along: Any = None) -> pd.DataFrame:
        """The forecasts of `predict`, with an interval for the response itself.

        It allows for the error in the coefficients, for their drift to come, and for the errors'
        latest variance and persistence, so it widens with the steps and need not be symmetric.
        For a logit, a probit or a quantile, it is that of the probability or the quantile.

        Args:
            X_new: The new rows, as for `predict`. Their dates say how far ahead they lie; rows
                with no dates follow each other.
            level: The interval's coverage.
            along: As for `predict`.

        Returns:
            A row for each new row, with the columns `estimate`, `lower` and `upper`.
        """
        require_level(level)
        params, sample = self._params_for(X_new, along), self._sample
        X, index = self._new_rows(X_new, params)
        params, limits = np.broadcast_to(params, X.shape), np.full((2, len(X)), np.nan)
        estimate, places = (X * params).sum(axis=1), self._pattern.places
        steps = _steps_ahead(sample, X_new, index, bool(places and places.shared))
        rows, resid = np.flatnonzero(np.isfinite(estimate)), self.resid.to_numpy()
        if len(rows) and self._inferable:
            rows, nearest = rows[np.argsort(steps[rows], kind="stable")], None
            if sample.along is not None:
                values = read_new_values(sample.along.name, X_new, along)[rows]
                nearest = _next_up(sample.along, sample.usable, values)
            inputs = X[rows], params[rows], steps[rows], self._echo(X_new, X, params, rows)
            limits[:, rows] = forecast_limits(self._estimates, resid, *inputs, level, nearest)
        columns = self._on_scale(indices := np.vstack([estimate, estimate + limits]))
        if self._settings.family == "poisson":
            columns[1:] = count_limits(self._estimates, resid, indices, level)
        return pd.DataFrame(columns.T, index, ["estimate", "lower", "upper"])

    def _echo(self, X_new: Any, X: np.ndarray, params: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What the forecasts of these `rows` move by for a unit error in the first one's."""
        moved, first = params.astype(float), X[rows[0]]
        moved[rows[0]] += first / (first @ first or 1)
        echo = ((read_new_rows(self._pattern, X_new, moved)[0] - X) * params).sum(axis=1)[rows]
        return np.trim_zeros(np.append(1, echo[1:]), "b")

    def _params_for(self, X_new: Any, along: Any) -> np.ndarray:
        if (variable := self._sample.along) is not None:
            return self._at_values(read_new_values(variable.name, X_new, along))
        if along is not None:
            raise ValueError(
                "These coefficients vary over time. Leave along= out, or give it to fit too."
            )
        if np.isnan(params := self._params[-1]).any():
            raise ValueError(
                f"The last date, {label_text(self._sample.time[-1])}, has no valid coefficients "
                "to forecast with; widen the bandwidth, or drop the unusable rows at the end."
            )
        return params

    @property
    def _pattern(self) -> Sample:
        """The sample that new rows are read like."""
        return self._sample

    def _at_values(self, values: np.ndarray) -> np.ndarray:
        final, along = self._estimates.final, self._sample.along
        params = at_new_values(final.sample, self._settings, final.h, values)
        if final.model.sample.jumps:
            params = params + jump_paths(final.model)[_next_up(along, ~pd.isna(along), values)]
        if len(sparse := values[np.isnan(params[:, 0]) & ~np.isnan(values)]):
            warn(
                f"{len(sparse):,} of {len(values):,} forecasts are NaN: the sample has too few "
                f"rows near their values, such as {sparse[0]:.4g}. A wider window reaches farther."
            )
        return params


def _next_up(along: Any, among: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the row `among` these with the next one up, or else with the highest."""
    rows = np.flatnonzero(among)[along[among].argsort()]
    return rows[along[rows].searchsorted(values).clip(max=len(rows) - 1)]


def _steps_ahead(sample: Sample, new: Any, index: pd.Index, shared: bool) -> np.ndarray:
    """How many of the sample's steps each new row lies after its last observed one.

    Rows with no dates follow each other, or all take the next step if dates are `shared`.
    """
    time, later = sample.time, pd.Index(index)
    if has_names(new) and time.name in (frame := as_frame(new, "X_new")).columns:
        later = pd.Index(frame[time.name])
    last = np.flatnonzero(sample.usable)[-1]
    with suppress(TypeError, ValueError):
        later = later.to_timestamp() if isinstance(later, pd.PeriodIndex) else later
        if isinstance(time, pd.DatetimeIndex) and not pd.api.types.is_numeric_dtype(later):
            later = pd.DatetimeIndex(later)
        steps = np.asarray((later - time[last]) / ((time[-1] - time[0]) / (time.nunique() - 1)))
        if (steps > 0).all():
            return np.maximum(steps, np.unique(steps, return_inverse=True)[1] + 1.0)
    return len(time) - last + np.arange(len(index)) * (0.0 if shared else 1.0)
