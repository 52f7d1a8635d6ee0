"""A bandwidth for each coefficient. benchmarks/inference.py measures the choice at length."""

import dense
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp.sklearn import TVPRegressor

INF = np.inf


def mixed(seed=0, T=256, scales=(0, 3)):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(T), rng.normal(size=(T, len(scales) - 1))]
    truth = 1 + np.array(scales) * rng.normal(size=X.shape).cumsum(axis=0) / np.sqrt(T)
    return (X * truth).sum(axis=1) + rng.normal(size=T), X, truth


@pytest.fixture(scope="module")
def data():
    y, X, _ = mixed(scales=(0, 3, 0))
    quarters = pd.date_range("1950", periods=len(y), freq="QS")
    return pd.DataFrame({"y": y, "x": X[:, 1], "z": X[:, 2]}, quarters)


@pytest.fixture(scope="module")
def each(data):
    return tvp.fit("y ~ x + z", data=data, h="each")


@pytest.mark.filterwarnings("ignore:.*missing values")
@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(
    shares=st.lists(st.sampled_from([0.2, 0.45, INF]), min_size=3, max_size=3),
    kernel=st.sampled_from(list(dense.KERNELS)),
    degree=st.sampled_from([0, 1]),
    seed=st.integers(0, 99),
)
def test_the_estimate_is_the_staged_least_squares(shares, kernel, degree, seed):
    y, X = dense.sample(60, 3, seed)
    X[:, 1:] += [5, -30]
    y[[3, 40]] = np.nan
    options = {"kernel": kernel, "degree": degree, "weights": np.linspace(1, 3, 60)}
    expected = dense.separate_operator(y, X, shares, **options) @ np.nan_to_num(y)
    assert_allclose(tvp.fit(y, X, h=shares, **options).params, expected, atol=1e-6)


def test_equal_and_infinite_widths_are_the_estimators_that_there_were(data):
    def fit(**options):
        return tvp.fit("y ~ x + z", data=data, **options)

    assert_allclose(fit(h=[0.1] * 3).bands(), fit(h=0.1).bands())
    held = fit(window=20, constant=["Intercept", "z"])
    named = fit(window={"x": 20, "z": INF, "Intercept": INF})
    assert_allclose(named.params, held.params, atol=1e-10)
    assert named.bandwidths.equals(held.bandwidths) and named.bandwidth.window == 20
    assert_allclose(named.rsquared, held.rsquared, atol=1e-10)
    flat, least = fit(h=[INF] * 3), sm.OLS(data["y"], sm.add_constant(data[["x", "z"]])).fit()
    assert_allclose([flat.params.iloc[7], flat.bse.iloc[7]], [least.params, least.HC0_se])


def test_standard_errors_are_near_the_exact_sandwich():
    y, X = dense.sample(200, 3)
    X[:, 1:] += 1 + X[:, 1:2] / 2
    shares = [0.25, 0.08, INF]
    res = tvp.fit(y, X, h=shares)
    scores = dense.separate_operator(y, X, shares) * res.resid.to_numpy()
    ratio = res.bse / np.linalg.norm(scores, axis=2)
    assert_allclose(np.quantile(ratio, [0.1, 0.9], axis=0), 1, atol=0.1)
    band = res.contrast([1, 2, -1], method="sandwich").eval("upper - estimate")
    exact = 1.96 * np.linalg.norm(np.array([1, 2, -1]) @ scores, axis=1)
    assert_allclose(np.median(band / exact), 1, atol=0.05)


def test_no_later_row_moves_a_one_sided_estimate():
    y, X, _ = mixed()
    before = tvp.fit(y, X, h=[INF, 0.1], side="past").params
    y[150:] = 99
    assert_allclose(tvp.fit(y, X, h=[INF, 0.1], side="past").params[:150], before[:150])


def test_the_choice_beats_one_bandwidth_and_its_band_covers():
    errors, radii, held, single, constant = [], [], [], [], []
    for seed in range(30):
        y, X, truth = mixed(seed, scales=(0, 3, 0.4))
        res = tvp.fit(y, X, h="each")
        errors.append(abs(res.params - truth))
        lower, upper = res.bands()
        radii.append((upper - lower) / 2)
        held.append((lower <= truth) & (truth <= upper))
        constant.append(res.bandwidths["h"].iloc[0] == INF)
        single.append([(tvp.fit(y, X, h=h).params - truth) ** 2 for h in (0.05, 0.08, 0.13)])
    errors, radii = np.array(errors), np.array(radii)
    assert np.mean(errors**2) < 0.8 * np.mean(single, axis=(0, 2, 3)).min()
    # The slow walk falls short, as docs/coverage.md reports.
    assert (np.mean(held, axis=(0, 1)) > [0.93, 0.93, 0.89]).all()
    assert np.mean(constant) > 0.75
    width = radii.mean(axis=(0, 1)) / np.quantile(errors, 0.95, axis=0).mean(axis=0)
    assert (width[1:] < 1.4).all() and width[0] < 2.5  # a constant might be a slow walk


def test_a_slope_that_carries_the_level_with_it_leaves_the_intercept_constant():
    errors = []
    for seed in range(6):
        y, X, truth = mixed(seed)
        res = tvp.fit(y + 4 * truth[:, 1], X + np.array([0, 4]), h="each")
        assert res.bandwidths["h"].iloc[0] == INF
        errors.append((res.params - truth) ** 2)
    assert np.mean(errors) < 0.1


def test_units_change_neither_the_widths_nor_the_band(data, each):
    scaled = tvp.fit("y ~ x + z", data=data * [1e-6, 1e5, 3], h="each")
    assert scaled.bandwidths.equals(each.bandwidths)
    assert_allclose(np.array(scaled.bands()) * [1e6, 1e11, 3e6], each.bands(), rtol=1e-6)
    assert_allclose(tvp.fit("y ~ x + z", data=data, h=each.bandwidths["h"]).bands(), each.bands())


@pytest.mark.filterwarnings("ignore:.*missing values", "ignore:Constant coefficients")
@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "gaussian", "degree": 1},
        {"kernel": "exponential", "side": "past"},
        {"kernel": "uniform", "weights": np.linspace(1, 2, 256), "min_rows": 12},
        {"constant": "z"},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_choice_works_with_every_option(data, options):
    holed = data.assign(y=data["y"].mask(np.arange(256) % 13 == 12))
    res, truth = tvp.fit("y ~ x + z", data=holed, h="each", **options), mixed(scales=(0, 3, 0))[2]
    lower, upper = res.bands()
    assert ((lower <= truth) & (truth <= upper))[20:].mean(axis=None) > 0.88
    assert res.bandwidths["h"].idxmin() == "x" and res.valid[20:].all()
    assert_allclose(res.contrast("x")["upper"], upper["x"])
    assert "x moves" in res.summary()


def test_a_dummy_gets_a_window_that_identifies_it(data):
    late = (np.arange(256) >= 100) * np.random.default_rng(1).normal(size=256)
    moved = data.assign(late=late, y=data["y"] + late * np.sin(np.arange(256) / 50) * 5)
    res = tvp.fit("y ~ x + late", data=moved, h="each")
    assert res.valid.all() and 100 < res.bandwidths.loc["late", "window"] < INF


def test_a_quick_slope_gets_a_window_that_spans_its_regressors_flat_run():
    rng, rows = np.random.default_rng(0), np.arange(256)
    x = np.where(abs(rows - 128) < 20, 0, rng.normal(size=256))
    y = 5 * np.sin((rows - 128) / 10) * x + 0.3 * rng.normal(size=256)
    res = tvp.fit(y, np.c_[np.ones(256), x], h="each")
    assert res.valid.all() and 39 < res.bandwidths["window"].iloc[1] < INF


def test_the_other_bands(each):
    pointwise, whole = np.array([each.bands(), each.bands(simultaneous=True, n_boot=200)])
    assert (whole[0] <= pointwise[0]).all() and (whole[1] >= pointwise[1]).all()
    truth = mixed(scales=(0, 3, 0))[2]
    assert [((low < truth) & (truth < high)).all() for low, high in (pointwise, whole)] == [0, 1]
    for method in ("stationary", "hac", "bootstrap", "sieve"):
        with pytest.raises(ValueError, match=f"'{method}' band is defined for one window"):
            each.bands(method=method)


def test_many_series_and_the_regressor(data, each):
    X = sm.add_constant(data[["x", "z"]])
    fits = tvp.fit_many(data[["y"]].assign(w=2 * data["y"], flat=data["x"] ** 2), X, h="each")
    assert_allclose(fits["w"].bands(), 2 * np.array(each.bands()))
    assert not fits["flat"].bandwidths.equals(fits["y"].bandwidths)
    model = TVPRegressor(h="each", side="both").fit(data[["x", "z"]], data["y"])
    assert_allclose(model.predict(data[["x", "z"]][:3]), each.predict(data[:3]))


@pytest.mark.optimised
def test_a_vector_of_bandwidths_under_jit_vmap_and_grad(x64):
    y, X = dense.sample(80, 3)
    shares = jnp.array([[0.31, 0.21, INF], [0.2, 0.2, 0.2]])
    found = jax.vmap(lambda h: core.estimate(y, X + 2 * (X != 1), h).params)(shares)
    for params, h in zip(found, shares, strict=True):
        assert_allclose(params, dense.separate_operator(y, X + 2 * (X != 1), h) @ y, atol=1e-9)
    loss = jax.jit(jax.value_and_grad(lambda h: (core.estimate(y, X, h).resid ** 2).sum()))
    steps = [
        loss(shares[0] + 1e-6 * unit)[0] - loss(shares[0] - 1e-6 * unit)[0] for unit in np.eye(3)
    ]
    assert_allclose(loss(shares[0])[1], np.array(steps) / 2e-6, rtol=1e-5, atol=1e-7)
    assert not core.estimate(y, X + 2 * (X != 1), jnp.array([0.2, -1, 0.3])).valid.any()


@pytest.mark.slow
@pytest.mark.parametrize("side", ["both", "past"])
@pytest.mark.parametrize("h", ["mse", "each"])
def test_the_core_chooses_what_fit_does(x64, h, side):
    Y, X = map(np.array, zip(*(mixed(seed, 230)[:2] for seed in range(3)), strict=True))
    found = jax.vmap(lambda y, X: core.choose_bandwidth(y, X, h == "each", side=side))(Y, X)
    for shares, y, x in zip(found, Y, X, strict=True):
        assert_allclose(tvp.fit(y, x, h=h, side=side).bandwidths["h"], shares)


def test_the_summary_opens_with_the_findings(each):
    lines = each.summary().splitlines()
    assert lines[2].startswith("Intercept is steady") and "1950Q1 to 2013Q4" in each.summary()
    path = each.params["x"]
    assert f"between {path.min():.3g} ({path.idxmin().to_period('Q')})" in " ".join(lines)
    assert "against constancy" in each.summary() and "Refit" not in each.summary()


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_choose_the_windows_of_an_exact_fit(seed):
    """Such is the first stage of a regressor that is its own instrument."""
    X = np.c_[np.ones(200), 1 + np.random.default_rng(seed).normal(size=(200, 3)).cumsum(axis=0)]
    assert np.isinf(tvp.fit(X[:, 1], X, h="each").bandwidths["h"]).all()
    assert tvp.fit(X[:, 1], X, h="mse").bandwidth.h == 1


def test_advice_is_given_only_for_a_clear_gain(data, each):
    narrow = tvp.fit("y ~ x + z", data=data, gamma=-0.6)
    table = tvp.compare({"paper": narrow, "each": each}).table
    gain = f"{1 - 1 / table.loc[('paper', 'x'), 'overall']:.0%} smaller"
    assert gain in " ".join(narrow.summary().split())
    assert gain in " ".join(narrow.plot().axes[0].texts[0].get_text().split())
    assert "Refit" not in tvp.fit(*mixed(scales=(3, 3))[:2], gamma="cv").summary()
    plt.close("all")


def test_compare_expects_about_the_errors_that_there_are(data, each):
    fits = {"each": each, "narrow": tvp.fit("y ~ x + z", data=data, h=0.02)}
    both, truth = tvp.compare(fits), mixed(scales=(0, 3, 0))[2]
    actual = ((fits["narrow"].params - truth) ** 2).mean() ** 0.5
    assert_allclose(both.table.loc["narrow", "expected_error"], actual, rtol=0.25)
    assert both.table.loc["each", "overall"].tolist() == [1, 1, 1]
    assert_allclose(both.plot().axes[1].lines[1].get_ydata(), fits["narrow"].params["x"])
    with pytest.raises(ValueError, match="different data"):
        tvp.compare({"each": each, "other": tvp.fit("y ~ x", data=data, h=0.1)})
    plt.close("all")


def test_every_plot_takes_the_callers_axes(data, each):
    plots = {
        each.plot: 3,
        tvp.compare({"each": each}).plot: 3,
        each.selection.plot: 1,
        tvp.backtest("y ~ x", data=data, window=40).plot: 1,
    }
    for plot, count in plots.items():
        figure, ax = plt.subplots(count)
        assert plot(ax=ax) is figure and all(axes.lines for axes in figure.axes)
        with pytest.raises(ValueError, match=f"this plot has {count}"):
            plot(ax=plt.subplots(2)[1])
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": [0.1, 0.2]}, "2 entries; give one for each of"),
        ({"h": [0.1, np.nan, 0.2]}, "Each entry of h"),
        ({"window": {"x": 20}}, "no entry for 'Intercept'"),
        ({"h": {"w": 0.1}}, "Unknown coefficient 'w'"),
        ({"h": [0.1, 0.2, 0.3], "constant": "z"}, "'z' is in constant="),
        ({"h": "each", "gamma": "cv"}, "not both"),
    ],
)
def test_bad_widths(data, options, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x + z", data=data, **options)


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_the_band_grows_inside_a_gap():
    y, X, _ = mixed()
    y[100:140] = np.nan
    lower, upper = tvp.fit(y, X, h=[INF, 0.1]).bands()
    width = (upper - lower)["x1"].to_numpy()
    assert width[120] > 1.5 * width[[99, 140]].max()
