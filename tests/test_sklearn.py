import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from jaxtvp.sklearn import TVPRegressor


def test_forecasts_with_the_last_coefficients():
    y, X = dense.sample(200, 2)
    weights = np.linspace(1, 2, 200)
    model = clone(TVPRegressor(h=0.2)).fit(X[:, 1:], y, sample_weight=weights)
    last = dense.estimate(y, X, 0.2, weights=weights)[-1]
    assert_allclose([model.intercept_, *model.coef_], last)
    assert_allclose(model.predict(X[:5, 1:]), X[:5] @ last)
    assert_allclose(TVPRegressor(h=0.2, fit_intercept=False).fit(X, y, weights).coef_, last)
    with pytest.raises(NotFittedError):
        clone(model).predict(X[:, 1:])


def test_grid_search_prefers_a_short_window_after_a_break():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(250, 1))
    y = np.repeat([-2.0, 2.0], [100, 150]) * X[:, 0] + 0.3 * rng.normal(size=250)
    search = GridSearchCV(
        make_pipeline(StandardScaler(), TVPRegressor()),
        {"tvpregressor__h": [10.0, 0.15]},
        cv=TimeSeriesSplit(3, test_size=30),
    ).fit(X, y)
    assert search.best_params_ == {"tvpregressor__h": 0.15} and search.best_score_ > 0.9
    assert TVPRegressor().fit(X, y).score(X[-50:], y[-50:]) > 0.9


def test_labelled_rows_are_aligned_and_sorted(frame):
    last = dense.estimate(*dense.sample(200, 2), 0.2)[-1]
    model = TVPRegressor(h=0.2).fit(frame[["x"]][::-1], frame["y"].sample(frac=1, random_state=0))
    assert_allclose(model.coef_, last[1:])


@pytest.mark.parametrize("date", [None, "when"])
def test_a_column_of_dates_orders_the_rows_and_is_no_regressor(frame, date):
    last = dense.estimate(*dense.sample(200, 2), 0.2)[-1]
    data = frame.reset_index(drop=True).assign(when=frame.index if date is None else range(200))
    model = TVPRegressor(h=0.2, date=date).fit(data[["when", "x"]][::-1], data["y"][::-1])
    for new in (data[["when", "x"]], data[["x"]]):
        assert_allclose(model.predict(new), last[0] + last[1] * data["x"])


def test_a_panel_is_refused(frame):
    X = frame[["x"]].reset_index(drop=True).assign(year=[*range(1950, 2000)] * 4)
    with pytest.raises(ValueError, match="stacked panel"):
        TVPRegressor(h=0.2).fit(X, frame["y"].to_numpy())


CANNOT_APPLY = {
    "check_sample_weight_equivalence_on_dense_data": "rows are dates, so repeating or dropping one "
    "moves the others in time, which a weight does not",
    "check_sample_weight_equivalence_on_sparse_data": "the same",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Too few rows to choose")  # the checks' tiny samples
def test_scikit_learns_estimator_checks():
    results = check_estimator(TVPRegressor(), expected_failed_checks=CANNOT_APPLY, on_skip=None)
    assert {each["check_name"] for each in results if each["status"] == "xfail"} == {*CANNOT_APPLY}


@pytest.mark.parametrize("names", [["mkt", "smb"], ["x2", "x1"]])
def test_widths_by_name_go_to_their_own_columns(names):
    y, X = dense.sample(60, 3)
    widths = {names[1]: 0.6, names[0]: 0.3, "Intercept": np.inf}
    model = TVPRegressor(h=widths, side="both").fit(pd.DataFrame(X[:, 1:], columns=names), y)
    last = (dense.separate_operator(y, X, [np.inf, 0.3, 0.6]) @ y)[-1]
    assert_allclose([model.intercept_, *model.coef_], last)


def test_widths_by_position_count_the_columns_of_x_as_constant_does():
    y, X = dense.sample(60, 3)
    model = TVPRegressor(h={1: 0.6, 0: 0.3, "Intercept": np.inf}, side="both").fit(X[:, 1:], y)
    assert model.results_.bandwidths["h"].tolist() == [np.inf, 0.3, 0.6]
    with pytest.raises(ValueError, match="Unknown coefficient 2 for h"):
        TVPRegressor(h={0: np.inf, 1: 0.3, 2: 0.6}).fit(X[:, 1:], y)


def awkward_features(kind):
    """A transformer, X and y, whose coefficients are constant."""
    rng, time = np.random.default_rng(0), np.arange(300)
    x, noise = rng.normal(size=300), 0.3 * rng.normal(size=300)
    return {
        "one-hot": (OneHotEncoder(), (time % 5)[:, None], time % 5 + noise),
        "spline": (SplineTransformer(), x[:, None], np.sin(2 * x) + noise),
        "holiday": ("passthrough", np.c_[x, time % 90 == 10], x + 8 * (time % 90 == 10) + noise),
        "late": ("passthrough", np.c_[x, x**2 * (time > 200)], x + x**2 * (time > 200) + noise),
    }[kind]


@pytest.mark.parametrize("window", [None, 50])
@pytest.mark.parametrize("kind", ["one-hot", "spline", "holiday", "late"])
def test_features_that_least_squares_takes(kind, window):
    features, X, y = awkward_features(kind)

    def error(regressor):
        model = make_pipeline(features, regressor).fit(X[:260], y[:260])
        return np.mean((model.predict(X[260:]) - y[260:]) ** 2)

    assert error(TVPRegressor(window=window)) < 1.5 * error(LinearRegression())


def test_names_reach_messages_and_results(frame):
    X = frame[["x"]].assign(twice=2 * frame["x"])
    model = TVPRegressor(h=0.2).fit(X, frame["y"])
    assert list(model.results_.params) == ["Intercept", "x", "twice"] and model.ridge_ > 0
    assert_allclose(model.coef_[0], 2 * model.coef_[1])
    with pytest.raises(ValueError, match="'x', 'twice' are collinear"):
        TVPRegressor(h=0.2, ridge=0).fit(X, frame["y"])


@pytest.mark.parametrize("labels", ["dates", "restarting", "none"])
def test_partial_fit_is_fit_on_all_the_rows_so_far(frame, labels):
    model, weights = TVPRegressor(window=40), np.where(np.arange(200) < 180, 1, 3.0)
    for start, stop in [(0, 1), (1, 180), (180, 199), (199, 200)]:
        rows = (
            frame[start:stop].reset_index(drop=True)
            if labels == "restarting"
            else frame[start:stop]
        )
        X, y = (each.to_numpy() if labels == "none" else each for each in (rows[["x"]], rows["y"]))
        model.partial_fit(X, y, weights[start:stop] if start >= 180 else None)
    last = dense.estimate(*dense.sample(200, 2), 0.2, weights=weights)[-1]
    assert_allclose([model.intercept_, *model.coef_], last)
