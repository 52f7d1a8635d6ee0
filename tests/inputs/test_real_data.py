"""Gaps, singular windows, outliers, units, indexes and dates."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import jaxtvp as tvp


def fit_with_one_warning(message, *args, **options):
    with pytest.warns(UserWarning, match=message) as caught:
        res = tvp.fit(*args, **options)
    assert len(caught) == 1 and caught[0].filename == __file__
    return res


@pytest.mark.parametrize("options", [{"h": 0.05}, {}, {"gamma": "cv"}], ids=str)
def test_missing_rows_keep_their_place(options):
    y, X = dense.sample(200, 2)
    y[5] = X[9, 1] = y[60:140] = np.nan
    res = fit_with_one_warning("82 of 200 rows", y, X, **options)
    expected = dense.estimate(y, X, res.bandwidth.h)
    assert_allclose(res.params, expected, rtol=1e-8, atol=1e-9)
    assert_allclose(res.fittedvalues, (X * expected).sum(axis=1), rtol=1e-8, atol=1e-9)
    assert_array_equal(np.isfinite(res.bands()[0]).all(axis=1), res.valid)
    with pytest.raises(ValueError, match=r"'y' is missing \(NaN\) at row 5"):
        tvp.fit(y, X, missing="raise")


def test_other_spellings_of_missing():
    y, X = dense.sample(200, 2)
    y[5] = np.nan
    expected = dense.estimate(y, X, 0.2)
    hidden = np.ma.array(np.nan_to_num(y), mask=np.isnan(y))
    for spelled in (pd.Series(y, dtype="Float64"), hidden, [None if v != v else v for v in y]):
        assert_allclose(fit_with_one_warning("1 of 200", spelled, X, h=0.2).params, expected)


@pytest.mark.parametrize(
    ("column", "rows", "value", "message"),
    [
        ("x", [7, 9], np.inf, "'x' is infinite at row 2000-08-01"),
        ("y", [7], -np.inf, "'y' is infinite at row 2000-08-01"),
        ("y", slice(None), np.nan, "'y' is missing .* on every row"),
        ("y", slice(1, None), np.nan, "'y' has 1 usable rows of 200 for 2"),
    ],
)
def test_unusable_values(frame, column, rows, value, message):
    frame.loc[frame.index[rows], column] = value
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x", data=frame)


def test_text_in_an_array():
    y, X = dense.sample(200, 2)
    X = X.astype(object)
    X[17, 1] = "n/a"
    with pytest.raises(ValueError, match="'x1' holds text, 'n/a', at row 17"):
        tvp.fit(y, X)


@pytest.mark.parametrize("constant", [0.0, 0.7, 1e4])
def test_a_regressor_that_stops_moving(constant):
    y, X = dense.sample(50, 2)
    X[30:, 1] = constant
    res = fit_with_one_warning(r"'x1' at 16 dates \(34 to 49\)", y, X, h=0.1)
    assert_array_equal(res.valid, np.arange(50) < 34)
    assert_allclose(res.params, dense.estimate(y, X, 0.1), atol=1e-9)
    assert_array_equal(np.isfinite(res.bse).all(axis=1), res.valid)


def test_a_rare_dummy_and_cv_on_common_rows():
    y, X = dense.sample(500, 2)
    X[:, 1] = np.isin(np.arange(500), [100, 103, 300])
    res = fit_with_one_warning("'x1' at", y, X, gamma=-0.4, c=tvp.CV(candidates=[0.9, 1.5]))
    assert_allclose(res.params, dense.estimate(y, X, res.bandwidth.h), atol=1e-9)
    errors = np.array([dense.residuals(y, X, c * 500**-0.4, leave_out=0) for c in (0.9, 1.5)])
    common = ~np.isnan(errors).any(axis=0)
    assert_allclose(res.selection.c_curve, (errors[:, common] ** 2).mean(axis=1))
    assert np.isfinite(res.bands()[0][res.valid]).all(axis=None)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda f: 2 * f["x"], "Columns 'x', 'z' are collinear"),
        (lambda f: 1e-9 * f["x"] - 1e-9 * f["w"], "Columns 'x', 'w', 'z' are collinear"),
        (lambda f: f["x"] + 5, "Columns 'Intercept', 'x', 'z' are collinear"),
        (lambda f: -3.0, "Columns 'Intercept', 'z' are collinear"),
        (lambda f: 0.0, "'z' is zero"),
    ],
)
def test_collinear_columns(frame, column, message):
    frame["w"] = np.cos(np.arange(200))
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x + w + z", data=frame.assign(z=column))


@pytest.mark.parametrize("side", ["both", "past"])
@pytest.mark.parametrize(("in_y", "in_x"), [(1e12, 0), (0, 1e8), (1e12, -1e8)])
def test_an_outlier_stays_in_its_windows(side, in_y, in_x):
    y, X = dense.sample(500, 2)
    clean = tvp.fit(y, X, h=0.1, side=side)
    y[0] += in_y
    X[0, 1] += in_x
    res = tvp.fit(y, X, h=0.1, side=side)
    assert_allclose(res.params[50:], clean.params[50:], atol=1e-9, rtol=0)
    assert_allclose(res.bse[100:], clean.bse[100:], atol=1e-9, rtol=0)


@pytest.mark.parametrize("side", ["both", "past"])
@pytest.mark.parametrize("first", [None, 0.0, 1e12])
def test_a_huge_level_beside_an_intercept(side, first):
    y, X = dense.sample(500, 2)
    X[:, 1] += 1e9
    centred = tvp.fit(y, X - [0, 1e9], h=0.1, side=side)
    X[0, 1] = X[0, 1] if first is None else first
    res = tvp.fit(y, X, h=0.1, side=side)
    assert_allclose(res.params["x1"][50:], centred.params["x1"][50:], atol=1e-6, rtol=0)
    assert_allclose(res.bse["x1"][100:], centred.bse["x1"][100:], atol=1e-6, rtol=0)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("gamma", ["bootstrap", "cv"])
def test_units(scale, gamma):
    y, X = dense.sample(200, 2)
    plain, scaled = tvp.fit(y, X, gamma=gamma), tvp.fit(y * scale, X * [1, scale], gamma=gamma)
    assert scaled.bandwidth == plain.bandwidth
    assert_allclose(np.array(scaled.bands()) / [scale, 1], plain.bands(), rtol=1e-7)
    assert scaled.test_constancy().pvalue == plain.test_constancy().pvalue


def test_integer_and_boolean_columns(frame):
    y, X = (frame["y"] * 1e9).astype("int64"), pd.DataFrame({"one": 1, "up": frame["x"] > 0})
    expected = dense.estimate(y.to_numpy(float), X.to_numpy(float), 0.2)
    assert_allclose(tvp.fit(y, X, h=0.2).params, expected)
    assert_allclose(tvp.fit("y ~ up", data=X.assign(y=y), h=0.2).params, expected)


@pytest.mark.parametrize("options", [{}, {"gamma": "cv"}, {"c": tvp.CV(criterion="aic")}], ids=str)
@pytest.mark.parametrize("truth", [[0.0, 0.0], [3.3, 0.0], [1.0, -2.0]], ids=str)
def test_exact_fits(options, truth):
    _, X = dense.sample(200, 2)
    res = tvp.fit(X @ truth, X, **options)
    for table in (res.params, *res.bands(), *res.bands(simultaneous=True)):
        assert_allclose(table, np.tile(truth, (200, 1)), atol=1e-12)
    assert_allclose(res.bse, 0, atol=1e-14)
    assert res.test_constancy().pvalue == 1 and "nan" not in res.summary().lower()


def test_indexes_are_aligned_or_refused(frame):
    y, X = frame["y"], frame[["x"]].assign(one=1.0)
    expected = tvp.fit(y, X, h=0.2).params
    assert_frame_equal(tvp.fit(y, X.sample(frac=1, random_state=0), h=0.2).params, expected)
    for other in (X.shift(1, freq="MS"), X.reset_index(drop=True), X[1:]):
        with pytest.raises(ValueError, match="cannot be aligned"):
            tvp.fit(y, other, h=0.2)
    with pytest.raises(ValueError, match="different orders"):
        tvp.fit(y, X[::-1], h=0.2, weights=np.ones(200))


@pytest.mark.parametrize(
    "spell",
    [
        lambda f: f,
        lambda f: f.to_period("M"),
        lambda f: f.tz_localize("Asia/Tokyo"),
        lambda f: f.reset_index(),
        lambda f: f.set_index(f.index.strftime("%Y-%m")),
        lambda f: f.set_index(pd.Index(f.index.year * 100 + f.index.month, name="date")),
        lambda f: f.assign(firm="a").set_index("firm", append=True),
    ],
)
def test_dates_are_put_in_order(frame, spell):
    weights = np.linspace(1, 2, 200)
    expected = dense.estimate(*dense.sample(200, 2), 0.2, side="past", weights=weights)
    res = tvp.fit("y ~ x", data=spell(frame)[::-1], h=0.2, side="past", weights=weights[::-1])
    assert_allclose(res.params, expected, atol=1e-10)
    assert res.params.index.equals(spell(frame).index)


def test_duplicate_dates_and_gaps(frame):
    with pytest.raises(ValueError, match="Duplicate date 2000-04-01"):
        tvp.fit("y ~ x", data=pd.concat([frame, frame[3:4]]), h=0.2)
    holed = frame.drop(frame.index[50:70])
    fit_with_one_warning("gap from 2004-02-01 to 2005-11-01", "y ~ x", data=holed, h=0.2)
    trading_days = pd.bdate_range("2001-06-01", periods=205).delete(range(72, 77))
    assert tvp.fit("y ~ x", data=frame.set_index(trading_days), h=0.2).valid.all()


@pytest.mark.parametrize("options", [{}, {"kernel": "gaussian"}, {"degree": 1}], ids=str)
def test_the_future_does_not_move_the_past(options):
    y, X = dense.sample(500, 2)
    before = tvp.fit(y, X, h=0.2, side="past", **options)
    y[120:], X[120:, 1] = 1e12, X[120:, 1] * 1e3 + 5e3
    after = tvp.fit(y, X, h=0.2, side="past", **options)
    assert_array_equal(after.params[:120], before.params[:120])
    assert_array_equal(after.bse[:120], before.bse[:120])


@pytest.mark.slow
def test_limits():
    with pytest.raises(ValueError, match="65 coefficients are past the limit of 64"):
        tvp.fit(*dense.sample(100, 65), h=1)
    with pytest.raises(ValueError, match=r"10,000,000,000 rows .* needs about .* GiB.*Use fewer"):
        tvp.fit(np.broadcast_to(1.0, 10**10), np.broadcast_to(1.0, (10**10, 50)))
    y, X = dense.sample(200, 64)
    assert_allclose(tvp.fit(y, X, h=1).params, dense.estimate(y, X, 1), atol=1e-9)


def test_other_dates_do_not_reorder_the_rows(frame):
    expected = tvp.fit("y ~ x", data=frame, h=0.2).params
    data = frame.reset_index(drop=True).assign(
        maturity=np.random.default_rng(0).permutation(frame.index)
    )
    assert_allclose(fit_with_one_warning("'maturity'", "y ~ x", data=data, h=0.2).params, expected)
    dated = data.assign(trade_date=frame.index)[::-1]
    assert_allclose(tvp.fit("y ~ x", data=dated, h=0.2).params, expected)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1800, 2000),
        pd.to_timedelta(range(200), "s"),
        pd.MultiIndex.from_product([range(20), range(10)]),
    ],
    ids=type,
)
def test_other_time_labels_newest_first(frame, index):
    res = tvp.fit("y ~ x", data=frame.set_index(index)[::-1], h=0.2)
    assert_allclose(res.params, dense.estimate(*dense.sample(200, 2), 0.2))


def test_centring_survives_zeros_in_a_high_level_and_an_outlier_before_a_gap():
    y, X = dense.sample(200, 2)
    expected = dense.estimate(y, X, 0.1)[40:, 1]
    X[:, 1] += 1e7
    X[:12, 1] = 0
    assert_allclose(tvp.fit(y, X, h=0.1).params["x1"][40:], expected, atol=1e-7)
    y, X = dense.sample(200, 2)
    expected = dense.estimate(y, X, 0.1, side="past")[60:]
    y[0], y[1:30], X[0, 1] = 1e12, np.nan, 1e8
    res = fit_with_one_warning("29 of 200", y, X, h=0.1, side="past")
    assert_allclose(res.params[60:], expected, atol=1e-9)


def test_a_regressor_that_grows_by_twelve_orders():
    y, X = dense.sample(200, 2)
    X[:, 1] = np.geomspace(1e-3, 1e9, 200)
    assert_allclose(tvp.fit(y, X, h=0.1).params, dense.estimate(y, X, 0.1), rtol=1e-6)


@pytest.mark.parametrize("method", ["drift", "sandwich", "stationary", "hac", "bootstrap"])
def test_rows_without_weight_are_as_good_as_missing(method):
    y, X = dense.sample(200, 2)
    rows = np.arange(200) == 5
    masked = fit_with_one_warning("1 of 200", np.where(rows, np.nan, y), X, h=0.2)
    weighted = tvp.fit(np.where(rows, 1e200, y), X, h=0.2, weights=~rows)
    assert_allclose(weighted.bands(method=method), masked.bands(method=method))


def test_the_stationary_band_ignores_distant_missing_rows():
    y, X = dense.sample(200, 2)
    short = tvp.fit(y[150:], X[150:], h=0.2).bands(method="stationary")
    y[:150] = np.nan
    long = fit_with_one_warning("150 of 200", y, X, h=0.05).bands(method="stationary")
    assert_allclose(np.array(long)[:, 160:], np.array(short)[:, 10:])


def test_two_level_column_names(frame):
    X = pd.DataFrame({("a", "one"): 1.0, ("a", "x"): frame["x"]})
    assert "('a', 'x')" in tvp.fit(frame["y"], X, h=0.2).summary()
