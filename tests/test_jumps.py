"""Jumps beside drift."""

import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp._cli import main
from jaxtvp._fitting import find_jumps
from jaxtvp._runtime import on_host
from jaxtvp.core._jumps import scan
from jaxtvp.core._jumps.search import JumpSearch
from jaxtvp.core._regression.design import prepare

pytestmark = pytest.mark.filterwarnings("ignore:.*rows have missing")
T, AT = 240, 140
DATES = pd.date_range("2000-01", periods=T, freq="MS", name="date")
COLUMNS = ["term", "date", "first", "last", "size", "lower", "upper", "probability"]


def make(seed=0, size=3.0, noise=1.0, level=0.0):
    rng = np.random.default_rng(seed)
    x, z, e = rng.normal(size=(3, T))
    later = np.arange(T) >= AT
    y = 1 + level * later + (1 + size * later) * x + np.linspace(0, 1, T) * z + noise * e
    return pd.DataFrame({"y": y, "x": x, "z": z}, DATES)


def fit(data, **options):
    return tvp.fit("y ~ x + z", data=data, **{"h": "each", "jumps": True} | options)


@pytest.fixture(scope="module")
def res():
    return fit(make())


def holds(jumps, term, date, size):
    (row,) = jumps[jumps["term"] == term].itertuples()
    return row.first <= date <= row.last and row.lower < size < row.upper


@pytest.mark.parametrize("held", [2**20, 2000])
def test_the_scan_is_generalised_least_squares_at_every_date(held, monkeypatch):
    monkeypatch.setattr(scan, "_HELD", held)
    data = make()[:150]
    data["y"] += np.convolve(np.random.default_rng(1).normal(size=152), [1, 1.5, 1], "valid")
    with on_host():
        search = JumpSearch(
            prepare("both", data["y"], sm.add_constant(data[["x", "z"]]), None), np.ones(3, bool)
        )
        drift = search._drift(0)
        known = scan.Stepped(drift, [scan.Jump(40, (0, 2))])
        (score, variance), x = known.further, drift.x[:, 0]
        whiten = drift.whiten(np.eye(150)[:, None])
    assert abs(drift.errors.taps[0, 1:3]).min() > 0.05
    left = drift.left(np.eye(150))
    taken = left @ (steps := whiten.T @ (x[[0, 2]] * (np.arange(150) >= 40)).T)
    left -= taken @ np.linalg.solve(steps.T @ taken, taken.T)
    for place in (3, 39, 77, 148):
        step = whiten.T @ (x * (np.arange(150) >= place)).T
        assert_allclose(score[place], step.T @ left @ drift.y, atol=1e-8)
        assert_allclose(variance[place], step.T @ left @ step, atol=1e-8)


def test_the_bayes_factor_is_the_likelihood_ratio_averaged_over_sizes():
    data = make(size=0.8)
    with on_host():
        search = JumpSearch(prepare("both", data["y"], data[["x"]], None), np.ones(1, bool))
        none = scan.Stepped(search._drift(0), [])
        logs, fits = none.evidence((0,))
        score, variance = (each[AT].item() for each in none.further)
        gain = (none.deviance - scan.Stepped(none.drift, [scan.Jump(AT, (0,))]).deviance) / 2
    sizes, sd = (
        np.linspace(-50, 50, 200_001),
        scan._SCALES / none.drift.information[1].item() ** 0.5,
    )
    prior = (scan._SHARES / sd**3 @ np.exp(-((sizes / sd[:, None]) ** 2) / 2)) * sizes**2
    prior /= (2 * np.pi) ** 0.5
    mean = np.trapezoid(prior * np.exp(sizes * score - sizes**2 * variance / 2), sizes)
    assert_allclose([logs[AT], fits[AT]], [np.log(mean), gain], rtol=1e-5)


@pytest.mark.parametrize(("power", "least", "most"), [(0, 1, 1.1), (1, 2, 3)])
def test_a_sizes_variance_allows_for_errors_that_grow_with_the_regressor(power, least, most):
    """The sandwich is 3 times the plain variance if e has x's size. Some is put down to chance."""
    x, e = np.random.default_rng(0).normal(size=(2, 4000))
    y = x * (np.arange(4000) >= 2000) + e * x**power
    with on_host():
        search = JumpSearch(prepare("both", y, x[:, None], None), np.ones(1, bool))
        near = search._excess(search._settled(search._drift(0), [scan.Jump(2000, (0,))], False), 0)
    assert least <= near[0] <= most


def test_one_coefficient_steps_and_another_drifts(res):
    assert list(res.jumps.columns) == COLUMNS and list(res.jumps["term"]) == ["x"]
    assert holds(res.jumps, "x", DATES[AT], 3) and res.jumps["probability"].item() > 0.99
    assert_allclose(res.params["x"].iloc[[AT - 8, AT + 8]], [1, 4], atol=0.35)
    assert_allclose(
        res.fittedvalues, (res.params * sm.add_constant(make()[["x", "z"]]).values).sum(axis=1)
    )
    assert_allclose(res.fittedvalues + res.resid, make()["y"])
    assert res.test_constancy(99).pvalue == 0.01
    # An error in the size leaves the whole sample's average as it is.
    assert_allclose(res.average().eval("upper - lower")["x"] / 3.92, T**-0.5, rtol=0.2)
    change = res.change((DATES[AT - 30], DATES[AT - 10]), (DATES[AT + 10], DATES[AT + 30])).loc["x"]
    assert change["lower"] < 3 < change["upper"] < change["lower"] + 2
    assert pickle.loads(pickle.dumps(res)).jumps.equals(res.jumps)


def test_bands_and_claims_allow_for_the_date():
    res = fit(make(2, size=1.5))
    (jump,), (lower, upper) = res.jumps.itertuples(), res.bands()
    doubtful = (res.params.index >= jump.first) & (res.params.index < jump.last)
    assert doubtful.sum() > 3 and (upper - lower)["x"][doubtful].min() > jump.size
    assert (upper - lower)["x"][:60].max() < jump.size / 1.5
    assert res.bse["x"][doubtful].max() > 2 * res.bse["x"].iloc[20]
    draws, weights = res.draws(4000)[..., 1], doubtful / doubtful.sum()
    average = res.average(doubtful).loc["x"]
    assert_allclose(
        (average["upper"] - average["lower"]) / 3.92, (draws @ weights).std(), rtol=0.06
    )
    assert_allclose(
        draws.std(axis=0) ** 2, res._estimates.model.posterior(True).variance[1, :T], rtol=0.25
    )
    assert (np.diff(draws[:, doubtful]).max(axis=1) > jump.size / 2).mean() > 0.6  # each steps once


def test_several_coefficients_share_a_date_whatever_the_units():
    data = make(level=-3)
    jumps = fit(data.assign(x=1e6 * data["x"], y=1e-3 * data["y"])).jumps
    assert jumps["date"].nunique() == 1 and len(jumps) == 2
    assert_allclose(jumps["size"] * [1e3, 1e9], fit(data).jumps["size"], rtol=1e-6)
    assert_allclose(fit(data).jumps["size"], [-3, 3], atol=1)


@pytest.mark.parametrize("weights", [np.ones(T), 1.0 + np.arange(T) % 5])
def test_known_dates_and_infinite_windows_are_least_squares_on_dummies(weights):
    data = make()
    res = fit(data, jumps={"x": ["2011-09"]}, h=[np.inf] * 3, weights=weights)
    X = sm.add_constant(data[["x", "z"]]).assign(step=data["x"] * (np.arange(T) >= AT))
    theirs = sm.WLS(data["y"], X, weights).fit()
    (jump,) = res.jumps.itertuples()
    assert (jump.first, jump.date, jump.last, jump.probability) == (*[DATES[AT]] * 3, 1)
    assert_allclose([*res.params.iloc[0], jump.size], theirs.params, rtol=1e-8)
    assert_allclose(res.params["x"].diff().fillna(0), jump.size * (np.arange(T) == AT), atol=1e-9)
    assert list(fit(data, jumps=[DATES[AT]], constant="z").jumps["term"]) == ["Intercept", "x"]


@pytest.mark.parametrize("noise", [0, 1e-7, 0.03])
def test_a_clean_step_in_the_level_is_exact(noise):
    y = np.repeat([1.0, 3.0], 100) + noise * np.random.default_rng(0).normal(size=200)
    res = tvp.fit(y, np.ones(200), h="each", jumps=True)
    assert res.jumps[["date", "first", "last"]].to_numpy().tolist() == [[100] * 3]
    assert_allclose(res.params.iloc[:, 0], np.repeat([1, 3], 100), atol=noise + 1e-6)
    assert "jumps" in res.summary()


@pytest.mark.parametrize(
    "options",
    [
        {"h": 0.2},
        {"h": None},
        {"h": None, "window": "900D"},
        {"robust": True},
        {"horizon": 1},
        {"dtype": "float32"},
        {"constant": "Intercept", "h": "mse"},
        {"weights": np.linspace(1, 3, T)},
    ],
)
def test_it_works_with_other_options_and_a_gap(options):
    data = make()
    data.iloc[AT - 5 : AT + 5, 0] = np.nan
    res = fit(data, **options)
    assert holds(res.jumps, "x", DATES[AT], 3) and res.jumps["last"].item() >= DATES[AT + 5]
    for lower, upper in (res.bands(), res.bands(method="sandwich")):
        assert lower["x"].iloc[AT + 40] < 4 < upper["x"].iloc[AT + 40]


def test_no_jump_leaves_the_fit_as_it_was():
    data = make(size=0)
    res, plain = fit(data), fit(data, jumps=False)
    assert res.params.equals(plain.params) and "No jump" in res.summary()
    assert list(res.jumps.columns) == list(plain.jumps.columns) == COLUMNS and res.jumps.empty
    assert "jump" not in plain.summary()


def test_walks_and_a_burst_of_variance_seldom_pass_for_jumps():
    found = 0
    for rng in np.random.default_rng(0).spawn(20):
        x, e, steps = rng.normal(size=(3, T))
        y = x * steps.cumsum() * 1.5 / T**0.5 + e * np.where(abs(np.arange(T) - 150) < 12, 4, 1)
        found += len(tvp.fit(y, sm.add_constant(x), h=0.2, jumps=True).jumps) > 0
    assert found <= 2


def test_runs_beyond_an_overlapping_quantile_seldom_pass_for_jumps():
    found = 0
    for rng in np.random.default_rng(0).spawn(8):
        y = np.convolve(rng.normal(size=T + 11), np.ones(12), "valid")
        found += len(tvp.fit(y, np.ones(T), h=0.3, quantile=0.1, horizon=12, jumps=True).jumps) > 0
    assert found <= 1, found


def test_the_summary_the_plot_and_a_comparison_know(res):
    plain = fit(make(), jumps=False)
    text, hint = (" ".join(each.summary().split()) for each in (res, plain))
    assert f"x jumps by {res.jumps['size'].item():.3g} at 2011-" in text and "Beside the" in text
    assert "evidence of a jump (probability 1.00): x by" in hint and "jumps=True" in hint
    assert "and no ridge" in " ".join(fit(make(), h=0.2, jumps=False, ridge=1).summary().split())
    assert "(jumps)" in res.plot().axes[1].get_title("left")
    plt.close("all")
    for fits in ({"plain": plain, "steps": res}, {"steps": res, "plain": plain}):
        assert tvp.compare(fits).table["overall"].idxmin()[0] == "steps"
    assert_allclose(res.forecast({"x": [1.0], "z": [0.0]}).iloc[0], [5, 3, 7], atol=0.6)


@pytest.mark.parametrize("options", [{}, {"horizon": 4}, {"window": "900D", "h": None}])
def test_a_summary_finds_the_same_jump_from_the_posterior_that_it_has(options):
    data = make(level=2).drop(DATES[[9] * ("window" in options)])
    data["x"] += 3  # so that the posterior may keep the caller's origin
    model = fit(data, jumps=False, **options)._estimates.model
    quick, full = find_jumps(model, clear=True), find_jumps(model)
    assert_allclose(quick.probability, full.probability, atol=0.01)
    assert_allclose(quick.sizes, full.sizes, rtol=1e-8)


def test_a_summary_tells_outliers_from_jumps():
    data = make(size=40)
    data.iloc[60, 0] += 30
    assert "Row 2005-01-01 alone moves" in fit(data, h=0.1).summary()
    text = " ".join(fit(data, h=0.1, robust=True).summary().split())
    assert int(re.search(r"influence: (\d+) \(2005-01-01", text)[1]) < 10


def test_the_nile_falls_in_1899():
    nile = sm.datasets.nile.load_pandas().data.astype({"year": int})
    (jump,) = tvp.fit("volume ~ 1", data=nile, h="each", jumps=True).jumps.itertuples()
    assert jump.date.year == 1899 and jump.lower < -248 < jump.upper < -50


def test_along_a_variable_it_is_a_threshold():
    state, x, e = np.random.default_rng(0).normal(size=(3, 400))
    data = pd.DataFrame({"y": (1 + 3 * (state > 0.3)) * x + e, "x": x, "state": state})
    res = tvp.fit("y ~ x", data=data, along="state", jumps=True)
    assert holds(res.jumps, "x", state[state > 0.3].min(), 3)
    assert_allclose(res.predict({"x": [1, 1], "state": [0.1, 0.5]}), [1, 4], atol=0.5)
    given = tvp.fit("y ~ x", data=data, along="state", jumps={"x": [0.3]})
    assert given.jumps["date"].item() == state[state > 0.3].min()


@pytest.mark.parametrize("options", [{}, {"effects": "both"}, {"method": "fama-macbeth"}])
def test_a_panel_jumps(options):
    rng, (unit, t) = np.random.default_rng(0), np.indices((30, 40)).reshape(2, -1)
    x, e = rng.normal(size=(2, 1200))
    data = pd.DataFrame({"unit": unit, "t": t, "x": x, "y": (1 + (t >= 25)) * x + e})
    res = tvp.panel.fit("y ~ x", data, by="unit", date="t", jumps=True, **options)
    assert holds(res.jumps, "x", 25, 1) and len(res.jumps) == 1
    assert_allclose(res.params["x"][[24, 25]], [1, 2], atol=0.2)
    assert res.resid.std() < 1.05 and "x jumps" in res.summary()


def test_many_series_and_the_command_line(res, tmp_path, capsys):
    long = pd.concat({"a": make(), "b": make(1, size=0)}, names=["id"]).reset_index()
    for h in ("each", 0.2):
        fits = tvp.fit_many("y ~ x + z", data=long, by="id", h=h, jumps=True)
        alone = fit(make(), h=h)
        assert_allclose(fits["a"].bands(), alone.bands(), rtol=1e-6)
        assert list(fits.jumps["series"]) == ["a"]
    make().to_csv(path := tmp_path / "data.csv")
    for flags, text in (([], f"{res.jumps['size'].item():.3g} at 2011"), (["z=2005"], "z jumps")):
        assert main(["fit", str(path), "y ~ x + z", "--h", "each", "--jumps", *flags]) == 0
        assert text in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"side": "past"}, "side='past' rules out"),
        ({"jumps": "2005"}, "list of dates"),
        ({"jumps": ["2000-01"]}, "cannot show the size"),
        ({"jumps": ["2050"]}, "No row"),
        ({"jumps": {"w": ["2005"]}}, "Unknown coefficient"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(make(), **options)
