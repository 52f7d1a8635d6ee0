"""Windows in calendar time, against dense least squares."""

from datetime import timedelta

import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import jaxtvp as tvp
from jaxtvp._cli import main


def make(rows=150, days=900, seed=0, unit="D", repeats=True):
    rng = np.random.default_rng(seed)
    ticks = np.sort(rng.choice(days, rows, replace=repeats))
    x = 3 + rng.normal(size=rows)
    y = np.sin(ticks / days * 5) * x + rng.normal(size=rows)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(ticks, unit)
    return pd.DataFrame({"y": y, "x": x, "tick": ticks, "w": rng.uniform(0.5, 2, rows)}, dates)


def expected(frame, width, **options):
    return dense.along(
        frame["y"], np.c_[np.ones(len(frame)), frame["x"]], frame["tick"], width, **options
    )


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    kernel=st.sampled_from(sorted(dense.KERNELS)),
    side=st.sampled_from(["both", "past"]),
    degree=st.sampled_from([0, 1]),
    days=st.integers(100, 2000),
    seed=st.integers(0, 1000),
)
@pytest.mark.filterwarnings("ignore:The window cannot identify")
def test_any_kernel_side_and_degree(kernel, side, degree, days, seed):
    frame, options = make(seed=seed), {"kernel": kernel, "side": side, "degree": degree}
    res = tvp.fit("y ~ x", data=frame, window=f"{days}D", weights="w", **options)
    width = days - 1e-6 * (kernel == "uniform")  # rows at the full distance get no weight
    assert res.valid.iloc[12:].all()
    params = expected(frame, width, weights=frame["w"], **options)
    np.testing.assert_allclose(res.params[12:], params[12:], rtol=1e-7, atol=1e-7)


def test_a_uniform_window_into_the_past_is_that_of_pandas():
    frame = make(repeats=False)
    res = tvp.fit("y ~ 1", data=frame, window="30D", kernel="uniform", side="past")
    np.testing.assert_allclose(res.params["Intercept"], frame["y"].rolling("30D").mean())


def test_nanoseconds_over_years_need_no_grid():
    frame = make(days=10**17, unit="ns")
    res = tvp.fit("y ~ x", data=frame, window="200D")
    np.testing.assert_allclose(res.params, expected(frame, 200 * 86400e9), atol=1e-9)


def test_an_outlier_has_no_part_in_other_windows():
    frame = make()
    spoiled = frame.assign(y=np.where(np.arange(150) == 70, 1e15, frame["y"]))
    far = abs(frame["tick"] - frame["tick"].iloc[70]) >= 90
    one, other = (
        tvp.fit("y ~ x", data=each, window="90D").params[far] for each in (frame, spoiled)
    )
    np.testing.assert_allclose(one, other, atol=1e-10)


@pytest.mark.parametrize("options", [{}, {"constant": "x"}, {"degree": 1}, {"robust": True}])
def test_it_agrees_with_rows_where_they_are_even(options):
    """A last, empty row that is two days on takes the fit off the even grid."""
    even = make(120, 120, repeats=False)
    uneven = even.reindex([*even.index, even.index[-1] + pd.Timedelta(days=2)])
    rows = tvp.fit("y ~ x", data=even, window=25, **options)
    assert tvp.fit("y ~ x", data=even, window="25D", **options).params.equals(rows.params)
    with pytest.warns(UserWarning, match="missing values"):
        days = tvp.fit("y ~ x", data=uneven, window=timedelta(days=25), **options)
    np.testing.assert_allclose(days.params[:-1], rows.params, atol=1e-9)
    if "constant" not in options:
        np.testing.assert_allclose(days.rsquared[:-1], rows.rsquared, atol=1e-9)
        np.testing.assert_allclose(days.bse[:-1], rows.bse, atol=1e-9)


def test_order_zone_and_spelling_do_not_matter():
    frame = make(repeats=False)
    params = tvp.fit("y ~ x", data=frame, window="91D").params.to_numpy()
    zoned, shuffled = frame.tz_localize("Europe/London"), frame.sample(frac=1, random_state=0)
    for data, window in ((zoned, "13W"), (shuffled, "2184h"), (frame[::-1], pd.Timedelta(days=91))):
        np.testing.assert_allclose(tvp.fit("y ~ x", data=data, window=window).params, params)


def test_bands_summary_and_a_window_for_each_coefficient():
    frame = make(600)
    res = tvp.fit("y ~ x", data=frame, window={"Intercept": np.inf, "x": "60D"})
    (lower, upper), truth = res.bands(), np.sin(frame["tick"] / 180)
    assert ((lower["x"] < truth) & (truth < upper["x"])).mean() > 0.93
    assert res.bandwidths["window"].tolist() == [np.inf, 60]
    assert "x: 60 days on each side" in res.summary()
    assert res.test_constancy(199).by_coefficient["pvalue"]["x"] < 0.05


@pytest.mark.parametrize("rho", [0.12, 0.6])
def test_persistence_is_that_of_the_errors(rho):
    frame = make(3000, 9000, repeats=False)
    errors = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=3000))
    res = tvp.fit("y ~ 1", data=frame.assign(y=errors + frame["tick"] / 3000), window="300D")
    assert res.persistence == pytest.approx(rho, abs=0.04)


def test_many_series_each_keep_their_own_dates():
    parts = {"a": make(), "b": make(90, seed=1), "c": make(100, 100, repeats=False)}
    long = pd.concat(parts, names=["name", "date"]).reset_index().sample(frac=1, random_state=0)
    fits = tvp.fit_many("y ~ x", data=long, by="name", window="120D")
    for name, frame in parts.items():
        np.testing.assert_allclose(fits[name].params, expected(frame, 120), atol=1e-9)
    wide = tvp.fit_many(parts["a"][["y", "w"]], parts["a"][["x"]].assign(one=1.0), window="120D")
    np.testing.assert_allclose(wide["y"].params[["one", "x"]], fits["a"].params)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_never_sees_its_own_date(horizon):
    frame = make(200, 300)
    options = {"window": "60D", "horizon": horizon}
    bt, past = tvp.backtest("y ~ x", data=frame, **options), expected(frame, 60, side="past")
    ticks = frame["tick"].to_numpy()
    for row in range(20, 200, 7):
        known = ticks.searchsorted(np.unique(ticks[ticks < ticks[row]])[-horizon])
        np.testing.assert_allclose(bt.forecast.iloc[row], past[known] @ [1, frame["x"].iloc[row]])
    # A shock that the rows of a date share would flatter a rival that saw some of them.
    shocked = frame.assign(y=frame["y"] + 1e3 * (ticks == ticks[-1]))
    shocked = pd.concat([shocked, shocked.iloc[-1:]])
    errors = tvp.backtest("y ~ x", data=shocked, **options)._least_squares(60)[0][-2:]
    assert errors[0] == errors[1]


def test_copies_of_a_row_are_no_more_evidence_in_a_backtest():
    frame = make(repeats=False)
    once, thrice = (
        tvp.backtest("y ~ x", data=frame.iloc[np.arange(150).repeat(k)], window="99D")
        for k in (1, 3)
    )
    # Scoring starts at the same date.
    expected, found = once.compare(20), thrice.compare(60)
    np.testing.assert_allclose(found[["gain", "statistic"]], expected[["gain", "statistic"]])
    assert f"{expected['statistic'].iloc[0]:.2f}" in thrice.summary(60)


def test_an_outlier_is_judged_in_its_calendar_window():
    frame = make(300)
    frame.iloc[100, 0] += 200
    near = dense.KERNELS["epanechnikov"]((frame["tick"] - frame["tick"].iloc[100]).to_numpy() / 30)
    others = np.delete(near, 100) @ np.delete(frame["y"].to_numpy(), 100) / (near.sum() - near[100])
    res = tvp.fit("y ~ 1", data=frame, window="30D")
    assert f"alone moves Intercept by {res.params.iloc[100, 0] - others:+.3g}" in " ".join(
        res.summary().split()
    )


def test_on_even_dates_a_backtest_is_that_in_rows():
    frame = make(100, 100, repeats=False)
    days, rows = (tvp.backtest("y ~ x", data=frame, window=each, horizon=2) for each in ("20D", 20))
    np.testing.assert_allclose(days.forecast, rows.forecast, atol=1e-9)
    pd.testing.assert_frame_equal(days.compare(), rows.compare())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "6M"}, "write '183D'"),
        ({"window": "90"}, "such as '90D'"),
        ({"window": "-3D"}, "positive span"),
        ({"window": ["90D", 20]}, "every window as a span"),
        ({"window": "90D", "date": False}, "needs dates"),
        ({"window": "90D", "along": "w"}, "number of units of w"),
        ({"window": "90D", "constant": "x", "side": "past"}, "infinite window"),
        ({"window": "90D", "horizon": 2}, "a date of its own"),
        ({"window": 20}, "window='90D'"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x", data=make(), **options)


def test_a_lag_in_a_stacked_table_and_a_var_are_refused():
    long = pd.concat({k: make(repeats=False) for k in "ab"}, names=["name", "date"]).reset_index()
    with pytest.warns(UserWarning, match="stacked panel.*panel.fit"):
        tvp.fit("y ~ x", data=long, window="90d")
    with pytest.raises(ValueError, match="stacked panel"):
        tvp.fit("y ~ lag(x)", data=long, window="90D")
    with pytest.raises(ValueError, match="cannot be a span of time"):
        tvp.var.fit(make(100, 100, repeats=False)[["y", "x"]], lags=1, window="90D")


def test_the_warning_about_gaps_names_it_and_the_command_takes_it(tmp_path, capsys):
    frame = make(repeats=False).rename_axis("date")
    with pytest.warns(UserWarning, match="gap.*window='90D'"):
        tvp.fit("y ~ x", data=frame, window=20)
    frame.to_csv(source := tmp_path / "trades.csv")
    for command in ("fit", "backtest"):
        assert main([command, str(source), "y ~ x", "--window", "90D"]) == 0
        printed = capsys.readouterr()
        assert "90 days" in " ".join(printed.out.split())
        assert not printed.err


@pytest.mark.parametrize(("window", "pieces"), [("90D", 2), ("400D", 1)])
def test_plots_draw_nothing_across_a_gap_that_is_longer_than_the_window(window, pieces):
    frame = make(repeats=False)
    frame = frame[(frame.index < "2020-10") | (frame.index > "2021-07")]
    res = tvp.fit("y ~ x", data=frame, window=window)
    for figure in (res.plot(), tvp.compare({"only": res}).plot()):
        drawn = figure.axes[1].lines[0].get_ydata()
        assert np.isnan(drawn).sum() == pieces - 1
        np.testing.assert_array_equal(drawn[~np.isnan(drawn)], res.params["x"])
        assert len(figure.axes[1].collections[0].get_paths()) == pieces


@pytest.mark.parametrize("n_boot", [-5, 0, 9.5, True])
def test_the_count_of_draws_is_checked_for_every_kind_of_fit(frame, n_boot):
    for options in ({"window": "900D"}, {"along": "x", "h": 0.5}, {"h": 0.5}):
        with pytest.raises(ValueError, match="n_boot must be an integer of at least 2"):
            tvp.fit("y ~ x", data=frame, **options).test_constancy(n_boot)
