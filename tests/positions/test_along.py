"""Coefficients that vary along another variable, against dense least squares."""

import dense
import numpy as np
import pandas as pd
import pytest

import jaxtvp as tvp
from jaxtvp._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*is too sparse")


def make(rows=400, seed=0):
    rng = np.random.default_rng(seed)
    vix, x = 15 * rng.lognormal(0, 0.35, rows), rng.normal(size=rows)
    y = 0.3 + np.sin(vix / 6) * x + 0.5 * rng.normal(size=rows)
    return pd.DataFrame(
        {"y": y, "x": x, "vix": vix}, pd.bdate_range("2020-01-01", periods=rows, name="date")
    )


def expected(frame, width, **options):
    return dense.along(
        frame["y"], np.c_[np.ones(len(frame)), frame["x"]], frame["vix"], width, **options
    )


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("kernel", sorted(dense.KERNELS))
def test_each_row_has_least_squares_at_its_own_value(kernel, degree):
    frame = make()
    res = tvp.fit("y ~ x", data=frame, along="vix", window=4, kernel=kernel, degree=degree)
    assert res.params.index.equals(frame.index)
    assert res.valid.mean() > 0.95
    params = expected(frame, 4, kernel=kernel, degree=degree)
    np.testing.assert_allclose(res.params[res.valid], params[res.valid], atol=1e-7)


def test_h_is_a_share_of_the_range_and_ties_and_units_do_not_matter():
    frame = make().round({"vix": 0})
    res = tvp.fit(
        frame["y"].to_numpy(),
        np.c_[np.ones(400), frame["x"]],
        along=1e9 - 1e-3 * frame["vix"].to_numpy(),
        h=0.2,
    )
    np.testing.assert_allclose(res.bandwidth.window, 0.2e-3 * np.ptp(frame["vix"]), rtol=1e-4)
    params = expected(frame, 0.2 * np.ptp(frame["vix"]))
    np.testing.assert_allclose(res.params[res.valid], params[res.valid], atol=1e-3)


def test_a_sparse_or_missing_value_is_not_valid():
    frame = make()
    frame.iloc[:3, 2] = [1e6, 1e6 + 1, np.nan]
    with (
        pytest.warns(UserWarning, match="missing values"),
        pytest.warns(UserWarning, match="'vix' is too sparse.*1000000"),
    ):
        res = tvp.fit("y ~ x", data=frame, along="vix")
    assert not res.valid.iloc[:3].any()
    assert res.valid.mean() > 0.93
    assert 1 < res.bandwidth.window < 8
    with pytest.raises(ValueError, match="'vix' is missing"):
        tvp.fit("y ~ x", data=frame, along="vix", missing="raise")


def test_the_default_the_band_the_test_and_each():
    frame = make(1000)
    res, each = (tvp.fit("y ~ x", data=frame, along="vix", h=h) for h in (None, "each"))
    truth = np.sin(frame["vix"] / 6)
    for one in (res, each):
        lower, upper = (limit["x"][one.valid] for limit in one.bands())
        assert truth[one.valid].between(lower, upper).mean() > 0.93
        assert (upper - lower).median() < 0.4
    assert each.bandwidths["h"]["Intercept"] == np.inf
    pvalues = res.test_constancy().by_coefficient["pvalue"]
    assert pvalues["x"] < 0.01 < pvalues["Intercept"]


def test_errors_that_persist_in_time_widen_the_intervals():
    frame = make(1000)
    noise = np.convolve(np.random.default_rng(1).normal(size=1019), np.ones(20) / 20**0.5, "valid")
    fits = (
        tvp.fit("e ~ 1", data=frame.assign(e=e), along="vix", h=1.0)
        for e in (noise, np.random.default_rng(2).permutation(noise))
    )
    persistent, shuffled = (res.average().eval("upper - estimate").item() for res in fits)
    # The mean of these errors has 20 times the variance that it would if they were independent.
    # A short autoregression with their first autocorrelation, 0.95, gives it 39 times.
    assert 2 * shuffled < 1.96 * (20 / 1000) ** 0.5 < persistent < 1.1 * 1.96 * (39 / 1000) ** 0.5


def test_ties_share_a_band_and_drift_in_time_is_not_variation_along_them():
    frame = make(1000).assign(vix=lambda frame: frame["vix"] > 15)
    frame["y"] = np.linspace(0, 1, 1000) * frame["x"] + 0.3 * make(1000, 1)["x"]
    res = tvp.fit("y ~ x", data=frame, along="vix", h=0.3)
    assert res.test_constancy().pvalue > 0.05
    assert res.bands()[1]["x"].round(9).nunique() == 2


def test_the_band_is_narrow_where_rows_are_dense_and_allows_for_a_bend():
    frame = make(3000)
    res = tvp.fit("y ~ x", data=frame, along="vix", window=2)
    radius = np.diff(res.bands(), axis=0)[0, :, 1] / 2 + 0 * frame["x"]
    assert 3 * radius.median() < radius[frame["vix"] > 35].median()
    wide = tvp.fit("y ~ x", data=frame, along="vix", window=7)
    errors = abs(wide.params["x"] - np.sin(frame["vix"] / 6))
    assert (errors < 1.96 * wide.bse["x"]).mean() < 0.5
    lower, upper = (limit["x"] for limit in wide.bands())
    assert np.sin(frame["vix"] / 6).between(lower, upper).mean() > 0.95


def test_rows_of_one_date_and_value_are_one_cluster():
    frame = make(200)
    once, often = (
        tvp.fit("y ~ x", data=frame.iloc[np.arange(200).repeat(k)], along="vix", window=9)
        for k in (1, 5)
    )
    np.testing.assert_allclose(often.bse[::5][once.valid], once.bse[once.valid])
    widths = [np.diff(res.bands(), axis=0)[0] for res in (often, once)]
    assert np.nanmean(widths[0][::5] / widths[1]) == pytest.approx(1, abs=0.05)


def test_predict_takes_the_new_rows_values():
    frame, new = make(), make(8, seed=1).assign(y=np.nan)
    new.iloc[-1, 2] = frame["vix"].min() - 0.1
    res = tvp.fit("y ~ x", data=frame, along="vix", window=6)
    both = pd.concat([frame, new.assign(y=0)])
    params = expected(both, 6, weights=np.arange(408) < 400)[400:]
    forecasts = params[:, 0] + params[:, 1] * new["x"]
    np.testing.assert_allclose(res.predict(new), forecasts)
    np.testing.assert_allclose(res.predict(new[["x"]], along=new["vix"].to_numpy()), forecasts)
    with pytest.warns(UserWarning, match="1 of 1 forecasts are NaN"):
        assert res.predict({"x": 1.0, "vix": 1e30}).isna().all()
    with pytest.raises(ValueError, match="need its values"):
        res.predict(new[["x"]])


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_lags_follow_time_and_forecasts_feed_them():
    frame = make()
    res = tvp.fit("y ~ 0 + lag(y)", data=frame[::-1], along="vix", window=9)
    made = tvp.fit(frame["y"], frame["y"].shift(), along=frame["vix"], window=9)
    np.testing.assert_allclose(res.params, made.params)
    steps = res.params.iloc[[5, 9], 0].cumprod() * frame["y"].iloc[-1]
    np.testing.assert_allclose(
        res.predict(pd.DataFrame({"vix": frame["vix"].to_numpy()[[5, 9]]})), steps
    )


def test_plots_tables_and_summary_run_along_it():
    frame = make()
    res = tvp.fit("y ~ x", data=frame, along="vix")
    axes = res.plot().axes[1]
    points = np.c_[frame["vix"], res.params["x"]][frame["vix"].argsort()]
    gaps = np.flatnonzero(np.diff(points[:, 0]) > res.bandwidth.window) + 1
    assert len(gaps) and np.isnan(axes.lines[0].get_ydata()[gaps + np.arange(len(gaps))]).all()
    drawn = np.delete(axes.lines[0].get_xydata(), gaps + np.arange(len(gaps)), axis=0)
    np.testing.assert_array_equal(drawn, points)
    assert axes.get_xlabel() == "vix"
    assert res.to_frame()["along"].tolist() == frame["vix"].repeat(2).tolist()
    assert "(vix = " in " ".join(res.summary().split())
    with pytest.raises(ValueError, match="along the same variable"):
        tvp.compare({"vix": res, "time": tvp.fit("y ~ x", data=frame, h=0.2)})


def test_robust_judges_a_row_by_its_neighbours_in_the_variable():
    frame = make(1000)
    frame["y"] += 4 * np.sin(frame["vix"] / 3)
    spoiled = frame.assign(y=frame["y"] + 50 * (np.arange(1000) % 100 == 0))
    clean, robust = (
        tvp.fit("y ~ x", data=data, along="vix", window=2, robust=data is spoiled)
        for data in (frame, spoiled)
    )
    assert (clean.params - robust.params).abs().median().max() < 0.03


@pytest.mark.filterwarnings("ignore:Some windows cannot identify")
def test_many_series_and_the_command(tmp_path, capsys):
    parts = {"a": make(), "b": make(300, seed=1)}
    long = pd.concat(parts, names=["name"]).reset_index()
    fits = tvp.fit_many("y ~ x", data=long, by="name", along="vix")
    for name, frame in parts.items():
        np.testing.assert_allclose(
            fits[name].params, tvp.fit("y ~ x", data=frame, along="vix").params
        )
    parts["a"].to_csv(source := tmp_path / "a.csv")
    assert main(["fit", str(source), "y ~ x", "--along", "vix"]) == 0
    assert "vary along vix" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"along": "vox"}, "Unknown column 'vox' for along"),
        ({"along": np.ones(400)}, "does not vary"),
        ({"along": np.ones(7)}, "same length"),
        ({"along": "vix", "side": "past"}, "defined in time"),
        ({"along": "vix", "gamma": -0.3}, "defined in time"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x", data=make(), **options)
