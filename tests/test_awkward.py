"""Inference on the data that users really have. benchmarks/inference.py measures it at length."""

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import jaxtvp as tvp

pytestmark = pytest.mark.filterwarnings("ignore:.*missing values")


def series(seed=0, T=250, size=1.0, noise=1.0, rho=0.0, trend=0.0):
    rng = np.random.default_rng(seed)
    x, errors = lfilter([(1 - rho**2) ** 0.5], [1, -rho], rng.normal(size=(2, T + 99)))[:, 99:]
    x, slope = x + trend * np.arange(T) / T, 1 + size * np.sin(np.arange(T) * 6 / T)
    columns = {"y": 1 + slope * x + noise * errors, "x": x, "slope": slope}
    return pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=T))


def panel(seed=0, units=30, T=60, **options):
    long = pd.concat(
        [series(seed * units + k, T, **options) for k in range(units)], keys=range(units)
    )
    return long.rename_axis(["unit", "date"]).reset_index()


def widths(res):
    lower, upper = res.bands()
    return upper - lower


def test_weekends_do_not_change_the_model_of_the_errors():
    fits = [tvp.fit("y ~ x", data=series(k, size=0, rho=0.95), window="90D") for k in range(40)]
    assert np.mean([res.test_constancy(99).pvalue <= 0.05 for res in fits]) <= 0.1
    rows = tvp.fit("y ~ x", data=series(0, size=0, rho=0.95), window=64)
    assert_allclose(widths(rows).mean(), widths(fits[0]).mean(), rtol=0.03)
    assert rows.test_constancy(99).statistic == pytest.approx(fits[0].test_constancy(99).statistic)


def test_independent_random_walks_are_seldom_a_finding_and_the_summary_cautions():
    walks = np.random.default_rng(0).normal(size=(60, 200, 2)).cumsum(axis=1)
    fits = [tvp.fit("y ~ x", data=pd.DataFrame(each, columns=["y", "x"]), h=0.2) for each in walks]
    assert np.mean([res.test_constancy(99).pvalue <= 0.05 for res in fits]) <= 0.1
    text = " ".join(fits[0].summary().split())
    assert "may be spurious" in text and "unit-root test on `resid` is invalid" in text
    assert "spurious" not in tvp.fit("y ~ x", data=series(rho=0.5), h=0.2).summary()


@pytest.mark.parametrize("route", ["calendar", "panel"])
def test_a_slope_on_a_regressor_that_trends_is_covered(route):
    held = []
    for seed in range(8):
        if route == "panel":
            data = panel(seed, 10, trend=10)
            res = tvp.panel.fit("y ~ x", data, by="unit", date="date")
        else:
            res = tvp.fit("y ~ x", data=(data := series(seed, trend=10)), window="60D")
        lower, upper = (limit["x"].to_numpy() for limit in res.bands())
        held.append(data["slope"][: len(lower)].between(lower, upper))
    assert np.mean(held) > 0.92


@pytest.mark.parametrize("rows", [1, 3])
def test_a_short_dummy_is_a_constant_with_the_interval_of_least_squares(rows):
    data = series().assign(event=lambda data: (np.arange(250) - 90) // rows == 0)
    res = tvp.fit("y ~ x + I(1.0 * event)", data=data, h="each")
    assert res.bandwidths["h"].tolist()[::2] == [np.inf] * 2 and res.bandwidths["h"]["x"] < 0.3
    assert_allclose(widths(res).iloc[:, 2], 3.92 / rows**0.5, rtol=0.25)
    assert "too few dates" in " ".join(res.summary().split())


@pytest.mark.parametrize("effects", [None, "both"])
def test_a_treatment_forces_no_wide_window_on_a_slope(effects):
    errors = np.zeros(2)
    for seed in range(8):
        long = panel(seed).eval("treated = 1.0 * (unit < 15) * (date > '2020-02-15')")
        for k, formula in enumerate(("y ~ x", "y ~ x + treated")):
            res = tvp.panel.fit(formula, long, by="unit", date="date", h="each", effects=effects)
            errors[k] += ((res.params["x"] - long["slope"][:60].values) ** 2).mean(skipna=False)
    assert errors[1] < 1.3 * errors[0]


def test_the_taylor_rules_response_to_inflation_is_not_flat(french_data):
    data = pd.read_csv(french_data / "us_quarterly.csv", index_col=0, parse_dates=True)
    data = data.assign(pi=data["infl"].rolling(4).mean())["1960":"2007"]
    res = tvp.fit("ffr ~ lag(ffr) + pi + gap", data=data, h="each")
    early, late = (
        res.average(each, "pi / (1 - lag(ffr))") for each in (("1960", "1979Q2"), ("1983", None))
    )
    assert np.isfinite(res.bandwidths["h"]["pi"]) and early.iloc[0, 0] < 1 < late.iloc[0, 0]


def test_the_dividend_yield_gives_no_finding_wherever_its_origin_is(french_data):
    data = pd.read_csv(french_data / "goyal_welch.csv", index_col=0, parse_dates=True)
    data = data.assign(ahead=data["excess"].rolling(12).sum().shift(-12)).dropna()
    fits = [tvp.fit(f"ahead ~ {x}", data=data, horizon=12, h="each") for x in ("dp", "I(dp + 3.4)")]
    plain, centred = (np.array(res.bands())[..., 1] for res in fits)
    assert_allclose(plain, centred, atol=1e-5)
    assert (
        (plain[0] < 0).all()
        and (plain[1] > 0).all()
        and "cannot tell whether dp moves" in fits[0].summary()
    )


def test_no_window_is_shorter_than_the_overlap():
    y = 9 * np.sin(np.arange(300) / 30) + np.random.default_rng(0).normal(size=300) / 10
    assert tvp.fit(y, np.ones(300), h="each").bandwidth.window < 10
    assert tvp.fit(y, np.ones(300), h="each", horizon=20).bandwidth.window >= 20


@pytest.mark.parametrize("effects", [None, "unit", "both"])
def test_a_robust_panel_ignores_gross_errors_and_the_tables_order(effects):
    long, options = panel(), {"by": "unit", "date": "date", "window": 8, "effects": effects}
    long["y"] += 10 * long["unit"] * bool(effects)
    spoiled = long.assign(y=long["y"] + 999 * (np.arange(len(long)) % 97 == 0))
    clean, robust = (
        tvp.panel.fit("y ~ x", d, robust=d is spoiled, **options) for d in (long, spoiled)
    )
    assert (clean.params - robust.params).abs().max(axis=None) < 0.08
    assert_allclose(robust.fittedvalues + robust.resid, spoiled["y"])
    assert_allclose(
        tvp.panel.fit("y ~ x", spoiled[::-1], robust=True, **options).params, robust.params
    )
    assert "The fit is robust" in robust.summary()


@pytest.mark.parametrize("effects", ["unit", "both"])
def test_a_late_outlier_leaves_a_one_sided_panels_past_alone(effects):
    long, options = panel(), {"by": "unit", "date": "date", "window": 8, "side": "past"}
    spoiled = long.assign(x=long["x"].mask(long.index == 58, 1e9))
    clean, other = (tvp.panel.fit("y ~ x", d, effects=effects, **options) for d in (long, spoiled))
    assert_allclose(other.params[:58], clean.params[:58], atol=1e-9)


def test_separate_windows_take_unit_effects_out_in_the_narrowest():
    long = panel(units=6, T=30).assign(z=lambda long: np.sin(np.arange(len(long)) ** 2.0))
    times = np.tile(np.arange(30), 6)
    kernel = dense.KERNELS["epanechnikov"](np.subtract.outer(times, times) / 4)
    kernel *= np.equal.outer(*[long["unit"].to_numpy()] * 2)
    columns = long[["y", "x", "z"]]
    within = long.assign(**(columns - kernel @ columns.to_numpy() / kernel.sum(axis=1)[:, None]))
    options = {"by": "unit", "date": "date", "window": [4, 15]}
    ours = tvp.panel.fit("y ~ x + z", long, effects="unit", **options)
    assert_allclose(ours.params, tvp.panel.fit("y ~ 0 + x + z", within, **options).params)


def test_a_panel_holds_a_coefficient_constant():
    options = {"data": panel(), "by": "unit", "date": "date"}
    held = tvp.panel.fit("y ~ x", window=8, constant="Intercept", **options)
    loose = tvp.panel.fit("y ~ x", window=[np.inf, 8], **options)
    assert_allclose(held.params, loose.params)
    assert np.ptp(widths(held)["Intercept"]) < 1e-9 < np.ptp(widths(loose)["Intercept"])
    assert "held constant" in held.summary()
    assert tvp.panel.fit("y ~ x", constant=0, h="each", **options).bandwidths["h"].iloc[0] == np.inf


def test_rows_that_keep_their_feedback_weigh_less():
    shocks, own = np.random.default_rng(0).normal(size=(2, 301))
    x = lfilter([1], [1, -0.95], shocks)
    fit = tvp.fit(
        (0.3 * own - shocks)[1:], np.c_[np.ones(300), x[:-1]], h=0.2, horizon=1
    )._estimates
    assert fit.feedback.share > 0.8
    assert_allclose(fit.fitted.weights[-2:], [1, 1 - fit.feedback.share])


@pytest.mark.parametrize("seed", range(4))
def test_a_clean_step_in_the_intercept_is_not_left_to_the_errors(seed):
    y = np.repeat([1.0, 3.0], 100) + np.random.default_rng(seed).normal(size=200) / 10
    res = tvp.fit(y, np.ones(200), h="each")
    change = res.change((0, 89), (110, 199)).iloc[0]
    assert res.bandwidth.h < 1 and change["estimate"] > 1 and change["lower"] < 2 < change["upper"]


def test_a_lagged_response_does_not_bias_its_average():
    errors = []
    for rng in np.random.default_rng(0).spawn(40):
        y = lfilter([1], [1, -0.9], rng.normal(size=351))[100:]
        res = tvp.fit(y[1:], np.c_[np.ones(250), y[:-1]], h=0.5)
        ours, theirs = res.average()["estimate"].iloc[1], np.polyfit(y[:-1], y[1:], 1)[0]
        errors.append([ours - 0.9, ours - theirs])
    # Least squares falls short by (1 + 3 rho) / T, and a drifting intercept by more.
    assert abs(np.mean(errors, axis=0)[0]) < 0.014 and 0.008 < np.mean(errors, axis=0)[1] < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_a_large_cycle_in_the_intercept_is_not_left_to_the_errors(seed):
    rng, truth = np.random.default_rng(seed), np.sin(np.linspace(seed, seed + 6 * np.pi, 400))
    res = tvp.fit(truth + 0.3 * rng.normal(size=400), np.ones(400), h="each")
    assert np.std(res.params.iloc[:, 0] - truth) < 0.1 and abs(res.persistence) < 0.2


def test_seasonal_errors_are_not_taken_for_drift():
    widths = []
    for rng in np.random.default_rng(0).spawn(8):
        y = lfilter([0.8], [1, 0, 0, 0, -0.6], rng.normal(size=500))[100:]
        widths.append(tvp.fit(y, np.ones(400), h=0.5).average().eval("upper - lower").item())
    assert_allclose(np.mean(widths) / 3.92, 0.8 / 0.4 / 400**0.5, rtol=0.2)


def test_an_outlier_in_the_first_row_is_no_sign_of_persistence():
    y = np.random.default_rng(0).normal(size=500)
    plain, odd = (tvp.fit(np.append(first, y), np.ones(501), h=0.5) for first in (0, 1e4))
    assert abs(odd.persistence - plain.persistence) < 0.03
