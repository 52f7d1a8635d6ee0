"""A scikit-learn regressor. It needs the extra `sklearn`."""

from typing import Any, Self

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Gamma, Scale
from jaxtvp._fit import fit
from jaxtvp._results import Results

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("jaxtvp.sklearn needs scikit-learn: pip install scikit-learn") from error

__all__ = ["TVPRegressor"]


class TVPRegressor(RegressorMixin, BaseEstimator):
    """Forecast with the last training row's coefficients. Undated rows must be oldest first.

    The arguments are those of `jaxtvp.fit`, where None means its default. `side="past"` chooses
    the bandwidth by one-step-ahead error, which suits a forecast.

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
        h: float | None = None,
        gamma: Gamma | None = None,
        c: Scale | None = None,
        kernel: str = "epanechnikov",
        degree: int = 0,
        side: str = "past",
        fit_intercept: bool = True,
        seed: int = 0,
    ) -> None:
        self.h, self.gamma, self.c = h, gamma, c
        self.kernel, self.degree, self.side = kernel, degree, side
        self.fit_intercept, self.seed = fit_intercept, seed

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit y (T,) on X (T, p). A row with NaN gets no weight."""
        options = {name: value for name, value in self.get_params().items() if value is not None}
        regressors: Any = self._regressors(X, reset=True)
        if options.pop("fit_intercept"):
            regressors = np.column_stack([np.ones(len(regressors)), regressors])
        if isinstance(X, pd.DataFrame):  # keep the labels, so that rows are aligned and sorted
            regressors = pd.DataFrame(regressors, X.index).add_prefix("x")
        self.results_ = fit(y, regressors, weights=sample_weight, **options)
        last = self.results_.predict(np.eye(regressors.shape[1])).to_numpy()
        self.coef_ = last[-self.n_features_in_ :]
        self.intercept_ = float(last[0]) if self.fit_intercept else 0.0
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The (n,) forecasts for new rows X (n, p)."""
        check_is_fitted(self)
        return self._regressors(X, reset=False) @ self.coef_ + self.intercept_

    def _regressors(self, X: Any, reset: bool) -> np.ndarray:
        return validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
