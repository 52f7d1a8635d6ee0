"""A scikit-learn regressor. It needs the extra `sklearn`."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Gamma, Scale, Widths
from jaxtvp._base import ignoring, keeps_filters, warn
from jaxtvp._fit import fit
from jaxtvp._inputs import (
    Unidentified,
    as_frame,
    as_terms,
    has_names,
    is_term,
    names_time,
    time_columns,
)
from jaxtvp._results import CONSTANTS_SEE_AHEAD, FEEDBACK_SEES_AHEAD, Results

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError("jaxtvp.sklearn needs scikit-learn: pip install scikit-learn") from error

__all__ = ["TVPRegressor"]


@keeps_filters
class TVPRegressor(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor that forecasts with the coefficients of the last training row.

    Rows without dates must come oldest first. Columns of dates in X order the rows, and are not
    used as regressors. `jaxtvp.fit` describes the arguments in full, and None means its default.

    Args:
        h: The bandwidth as a share of the sample, or "each" or "mse" to choose it. A list, or a
            dict by "Intercept" and the names or positions in X, gives each coefficient its own.
        gamma: The exponent in `h = c * T**gamma`, or the way to choose it.
        c: The scale in that formula, or the way to choose it.
        kernel: The name of the kernel.
        degree: 0 to fit a constant in each window, or 1 to fit a line in time.
        side: "past" chooses the bandwidth by one-step-ahead error, which suits a forecast. "both"
            uses two-sided windows.
        fit_intercept: Whether to add an intercept, which may vary too.
        seed: The seed of the bootstraps.
        date: The column or columns of X that hold the time, or False to keep the rows' order.
        window: The bandwidth in rows, in place of `h`.
        min_rows: The fewest observed rows that a window must hold.
        constant: The coefficients that do not vary: "Intercept", or names or positions in X.
        horizon: The number of rows after which `y_t` becomes known, in a predictive regression.
        robust: Whether to limit the influence of outliers in y and in X.

    Attributes:
        coef_: The coefficients at the last row, (p,).
        intercept_: The intercept at the last row, or 0 if there is none.
        results_: The `jaxtvp.Results` of the whole fit. Any intercept is its first coefficient.

    >>> from jaxtvp.sklearn import TVPRegressor
    >>> X = np.random.default_rng(0).normal(size=(100, 1))
    >>> y = np.repeat([1.0, 3.0], 50) * X[:, 0]
    >>> TVPRegressor(h=0.2).fit(X, y).predict([[2.0]]).round(6).tolist()
    [6.0]
    """

    coef_: np.ndarray
    intercept_: float
    results_: Results

    def __init__(
        self,
        *,
        h: Widths | str | None = None,
        gamma: Gamma | None = None,
        c: Scale | None = None,
        kernel: str = "epanechnikov",
        degree: int = 0,
        side: str = "past",
        fit_intercept: bool = True,
        seed: int = 0,
        date: Any = None,
        window: Widths | None = None,
        min_rows: int | None = None,
        constant: Any = (),
        horizon: int | None = None,
        robust: bool = False,
    ) -> None:
        self.h, self.gamma, self.c = h, gamma, c
        self.kernel, self.degree, self.side = kernel, degree, side
        self.fit_intercept, self.seed, self.date = fit_intercept, seed, date
        self.window, self.min_rows, self.constant = window, min_rows, constant
        self.horizon, self.robust = horizon, robust

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the coefficient paths, and keep their last values.

        Args:
            X: The regressors, (T, p), as an array or a frame. A row with NaN gets no weight.
            y: The response, (T,).
            sample_weight: Non-negative weights on the rows, (T,).

        Returns:
            The regressor itself, fitted.
        """
        options = {name: value for name, value in self.get_params().items() if value is not None}
        frame = as_frame(X, "X") if _is_table(X) else pd.DataFrame()
        self._time_columns = time_columns(frame, self.date)
        values = self._regressors(X, reset=True)
        if not has_names(y):
            y = _response(y)
        ones = int(options.pop("fit_intercept"))
        values = np.column_stack([np.ones((len(values), ones)), values])
        columns = frame.columns.drop(self._time_columns)
        # A regressor keeps its name only if it may order the rows, as a year does.
        names = {j: n for j, n in enumerate(columns, ones) if isinstance(n, str) and names_time(n)}
        table = {names.get(j, f"x{j}"): column for j, column in enumerate(values.T)}
        table |= {str(name): frame[name].array for name in self._time_columns}
        regressors = pd.DataFrame(table, X.index) if isinstance(X, pd.DataFrame) else table
        place_of = partial(self._place_of, columns, ones)
        options["constant"] = [place_of("constant", each) for each in as_terms(self.constant)]
        for option in ("h", "window"):
            if isinstance(widths := options.get(option), Mapping | pd.Series):
                options[option] = {place_of(option, k): width for k, width in widths.items()}
        run = partial(_fit_quietly, y, regressors, weights=sample_weight, **options)
        try:
            self.results_ = run()
        except Unidentified:
            if {"window", "h", "gamma", "c"} & set(options):
                raise
            self.results_ = run(h=1.0)  # an early fold may be too short to choose a bandwidth
            warn("Too few rows to choose a bandwidth, so the window is the whole sample (h=1).")
        last = self.results_.predict(np.eye(values.shape[1])).to_numpy()
        self.coef_ = last[-self.n_features_in_ :]
        self.intercept_ = float(last[0]) if self.fit_intercept else 0.0
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Forecast new rows with the coefficients of the last training row.

        Args:
            X: The new regressors, (n, p).

        Returns:
            The forecasts, (n,).
        """
        check_is_fitted(self)
        return self._regressors(X, reset=False) @ self.coef_ + self.intercept_

    def _place_of(self, names: pd.Index, ones: int, option: str, term: Any) -> int:
        """The column of the fit for "Intercept", or for a name or a position in X."""
        count = self.n_features_in_
        places: dict[Any, int] = {"Intercept": 0} if ones else {}
        places |= {j: j % count + ones for j in range(-count, count)}
        places |= {name: j for j, name in enumerate(names, ones)}
        if not is_term(term) or term not in places:
            known = ["Intercept"] * ones + (list(names) or list(range(count)))
            raise ValueError(f"Unknown coefficient {term!r} for {option}; there are {known}.")
        return places[term]

    def _regressors(self, X: Any, reset: bool) -> np.ndarray:
        if self._time_columns and _is_table(X):
            X = as_frame(X, "X").drop(columns=self._time_columns, errors="ignore")
        checks = {"ensure_all_finite": "allow-nan", "ensure_min_samples": 2 if reset else 1}
        return validate_data(self, X, reset=reset, dtype=float, **checks)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _fit_quietly(*args: Any, **options: Any) -> Results:
    """Only the last row's coefficients are used, and no training row is later than that."""
    with ignoring("|".join(map(re.escape, (CONSTANTS_SEE_AHEAD, FEEDBACK_SEES_AHEAD)))):
        return fit(*args, **options)


def _is_table(value: Any) -> bool:
    return has_names(value) and hasattr(value, "columns")


def _response(y: Any) -> np.ndarray:
    if y is None:
        raise ValueError("TVPRegressor requires y to be passed, but the target y is None.")
    return y if np.ma.isMA(y) else column_or_1d(y, warn=True)
