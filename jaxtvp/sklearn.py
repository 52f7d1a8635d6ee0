"""A scikit-learn regressor. It needs the extra `sklearn`."""

import re
from collections.abc import Callable, Mapping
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
    as_list,
    has_names,
    is_term,
    require_room,
    time_columns,
)
from jaxtvp._results import CONSTANTS_SEE_AHEAD, FEEDBACK_SEES_AHEAD, Results, unexpected

try:
    from scipy.sparse import issparse
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import (
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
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
        ridge: The rows' worth of belief that each slope is zero, or "auto" to choose it. None means
            no ridge, unless collinear or rare columns need one, and then "auto".

    Attributes:
        coef_: The coefficients at the last row, (p,). With a ridge, a column that is zero in all of
            the last window has the average of its path over the rows where it was not.
        ridge_: The ridge in use.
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
    ridge_: float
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
        ridge: float | str | None = None,
    ) -> None:
        self.h, self.gamma, self.c = h, gamma, c
        self.kernel, self.degree, self.side = kernel, degree, side
        self.fit_intercept, self.seed, self.date = fit_intercept, seed, date
        self.window, self.min_rows, self.constant = window, min_rows, constant
        self.horizon, self.robust, self.ridge = horizon, robust, ridge

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Estimate the coefficient paths, and keep their last values.

        Args:
            X: The regressors, (T, p), as an array, a sparse matrix or a frame. A row with NaN gets
                no weight.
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
        names = [f"x{j}" for j in range(values.shape[1])]
        if hasattr(self, "feature_names_in_"):
            names = ["Intercept" + "_" * ("Intercept" in columns)] * ones + list(columns)
        table = dict(zip(names, values.T, strict=True))
        table |= {str(name): frame[name].array for name in self._time_columns}
        regressors = pd.DataFrame(table, X.index) if isinstance(X, pd.DataFrame) else table
        place_of = partial(self._place_of, columns, ones)
        options["constant"] = [place_of("constant", each) for each in as_list(self.constant)]
        for option in ("h", "window"):
            if isinstance(widths := options.get(option), Mapping | pd.Series):
                options[option] = {place_of(option, k): width for k, width in widths.items()}
        ridges = [options.pop("ridge")] if "ridge" in options else [0.0, "auto"]
        run = partial(_fit_quietly, y, regressors, weights=sample_weight, **options)
        self.results_ = _first_sound(run, ridges, not {"window", "h", "gamma", "c"} & set(options))
        self.ridge_, last = self.results_.ridge, _latest(self.results_)
        self.coef_ = last[-self.n_features_in_ :]
        self.intercept_ = float(last[0]) if self.fit_intercept else 0.0
        self._seen = tuple(map(_copied, (X, y, sample_weight)))
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Add later rows, with the result that `fit` would have on all the rows so far.

        The regressor keeps those rows, so the cost grows with them. That of
        `jaxtvp.core.update_filter` does not.

        Args:
            X, y, sample_weight: The new rows, as for `fit`.

        Returns:
            The regressor itself, fitted.
        """
        if not hasattr(self, "_seen"):
            return self.fit(X, y, sample_weight)
        check_consistent_length(self._regressors(X, reset=False), y, sample_weight)
        old, new = list(self._seen), [X, y if has_names(y) else _response(y), sample_weight]
        if old[2] is not None or new[2] is not None:
            for rows in (old, new):
                rows[2] = np.ones(len(rows[1])) if rows[2] is None else rows[2]
        return self.fit(*map(_appended, old, map(_copied, new)))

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
        checks = {"ensure_all_finite": "allow-nan", "accept_sparse": "csr"}
        values = validate_data(self, X, reset=reset, dtype=float, **checks)
        require_room(values.shape[0], values.shape[1], values.shape[1])  # before it is made dense
        return values.toarray() if issparse(values) else values

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags


def _first_sound(run: Callable[..., Results], ridges: list[Any], choosing: bool) -> Results:
    """The fit at the first ridge that gives what is needed, or else at the last that gives any.

    A given bandwidth needs only the last window. Singular ones would mislead in `choosing` one.
    """
    fits, errors = [], []
    for ridge in ridges:
        try:
            fits.append(_fit_or_widest(partial(run, ridge=ridge), choosing))
        except ValueError as error:
            errors.append(error)
            continue
        res = fits[-1][0]
        lost = unexpected(res._sample, res._settings, res.bandwidth.h, ~res.valid.to_numpy())
        if res.valid.iloc[-1] and not (choosing and lost.any()):
            break
    if not fits:
        raise errors[0]
    if fits[-1][1]:
        warn("Too few rows to choose a bandwidth, so the window is the whole sample (h=1).")
    return fits[-1][0]


def _fit_or_widest(run: Callable[..., Results], choosing: bool) -> tuple[Results, bool]:
    """An early fold may be too short to choose a bandwidth. The flag says that it was."""
    try:
        return run(), False
    except Unidentified:
        if not choosing:
            raise
        return run(h=1.0), True


def _latest(res: Results) -> np.ndarray:
    """The coefficients to forecast with. A ridge alone would forget a holiday between two."""
    last = res.predict(np.eye(res.params.shape[1])).to_numpy()
    if not res.ridge:
        return last
    squares = np.where((res._sample.usable & res.valid.to_numpy())[:, None], res._sample.X**2, 0)
    recent = squares[-int(min(res.bandwidth.window + 1, len(squares))) :]
    off, total = ~recent.any(axis=0) & squares.any(axis=0), squares.sum(axis=0)
    return np.divide(np.nansum(squares * res.params.to_numpy(), 0), total, last.copy(), where=off)


def _copied(rows: Any) -> Any:
    """Our own copy, which is a frame if the rows have labels or names."""
    if rows is None or issparse(rows):
        return rows if rows is None else rows.toarray()
    if has_names(rows):
        return as_frame(rows, "X").copy()
    return np.ma.filled(np.ma.array(np.asanyarray(rows), dtype=float, copy=True), np.nan)


def _appended(old: Any, new: Any) -> Any:
    if old is None:
        return None
    if not (isinstance(old, pd.DataFrame) and isinstance(new, pd.DataFrame)):
        return np.concatenate([old, np.reshape(np.asarray(new), (-1, *old.shape[1:]))])
    if new.index.dtype.kind == "i" and new.index.isin(old.index).any():  # each numbered from 0
        new.index += old.index.max() + 1 - new.index.min()
    return pd.concat([old, new.set_axis(old.columns, axis=1) if old.shape[1] == 1 else new])


def _fit_quietly(*args: Any, **options: Any) -> Results:
    """Only the last row's coefficients are used, and no training row is later than that."""
    needless = CONSTANTS_SEE_AHEAD, FEEDBACK_SEES_AHEAD, "The window cannot identify"
    with ignoring("|".join(map(re.escape, needless))):
        return fit(*args, **options)


def _is_table(value: Any) -> bool:
    return has_names(value) and hasattr(value, "columns")


def _response(y: Any) -> np.ndarray:
    if y is None:
        raise ValueError("TVPRegressor requires y to be passed, but the target y is None.")
    return y if np.ma.isMA(y) else column_or_1d(y, warn=True)
