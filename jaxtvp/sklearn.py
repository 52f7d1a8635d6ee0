"""A scikit-learn regressor. It needs the extra `sklearn`."""

import re
import warnings
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Gamma, Scale, Widths
from jaxtvp._base import warn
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


class TVPRegressor(RegressorMixin, BaseEstimator):
    """Forecast with the last training row's coefficients. Undated rows must be oldest first.

    The arguments are those of `jaxtvp.fit`, where None means its default. `side="past"` chooses
    the bandwidth by one-step-ahead error, which suits a forecast. Columns of dates in X, and those
    that `date` names, order the rows and are no regressors. `constant` takes "Intercept", and the
    names or positions of the regressors.

    Attributes:
        coef_: The (p,) coefficients at the last row.
        intercept_: The intercept there, or 0.
        results_: The whole fit; its first coefficient is the intercept, if there is one.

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
        """Fit y (T,) on X (T, p). A row with NaN gets no weight."""
        options = {name: value for name, value in self.get_params().items() if value is not None}
        frame = as_frame(X, "X") if _is_table(X) else pd.DataFrame()
        self._time_columns = time_columns(frame, self.date)
        values = self._regressors(X, reset=True)
        if not has_names(y):
            y = _response(y)
        ones = int(options.pop("fit_intercept"))
        values = np.column_stack([np.ones((len(values), ones)), values])
        # A regressor keeps its name only if it may order the rows, as a year does.
        given = enumerate(frame.columns.drop(self._time_columns), ones)
        names = {j: name for j, name in given if isinstance(name, str) and names_time(name)}
        table = {names.get(j, f"x{j}"): column for j, column in enumerate(values.T)}
        table |= {str(name): frame[name].array for name in self._time_columns}
        regressors = pd.DataFrame(table, X.index) if isinstance(X, pd.DataFrame) else table
        options["constant"] = self._constant_columns(frame.columns.drop(self._time_columns), ones)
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
        """The (n,) forecasts for new rows X (n, p)."""
        check_is_fitted(self)
        return self._regressors(X, reset=False) @ self.coef_ + self.intercept_

    def _constant_columns(self, names: pd.Index, ones: int) -> list[int]:
        count = self.n_features_in_
        places: dict[Any, int] = {"Intercept": 0} if ones else {}
        places |= {j: j % count + ones for j in range(-count, count)}
        places |= {name: j for j, name in enumerate(names, ones)}
        listed = as_terms(self.constant)
        if unknown := [each for each in listed if not is_term(each) or each not in places]:
            known = ["Intercept"] * ones + (list(names) or list(range(count)))
            raise ValueError(f"Unknown coefficient {unknown[0]!r} for constant; there are {known}.")
        return [places[each] for each in listed]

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
    with warnings.catch_warnings():
        for message in (CONSTANTS_SEE_AHEAD, FEEDBACK_SEES_AHEAD):
            warnings.filterwarnings("ignore", re.escape(message))
        return fit(*args, **options)


def _is_table(value: Any) -> bool:
    return has_names(value) and hasattr(value, "columns")


def _response(y: Any) -> np.ndarray:
    if y is None:
        raise ValueError("TVPRegressor requires y to be passed, but the target y is None.")
    return y if np.ma.isMA(y) else column_or_1d(y, warn=True)
