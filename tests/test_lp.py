"""Local projections."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import jaxtvp as tvp
from jaxtvp._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*rows have missing")
T, FORMULA = 300, "y ~ s + lag(y)"
DATES = pd.date_range("1990-01", periods=T, freq="MS", name="date")


def make(impact=2.0, seed=0, rho=0.7):
    s, e = np.random.default_rng(seed).normal(size=(2, T))
    return pd.DataFrame({"y": lfilter([1], [1, -rho], impact * s + e), "s": s}, DATES)


@pytest.fixture(scope="module")
def lp():
    return tvp.lp.fit(FORMULA, make(np.linspace(0, 4, T)), shock="s", horizon=6)


@pytest.mark.parametrize("jumps", [True, {"s": ["2002-07"]}], ids=str)
def test_a_response_may_jump(jumps):
    impact = np.where(np.arange(T) < 150, 1.0, 5.0)
    lp = tvp.lp.fit(FORMULA, make(impact, rho=0.5), shock="s", horizon=1, jumps=jumps)
    assert lp.fits[0].jumps["term"].tolist() == ["s"]
    assert abs(lp.fits[0].jumps["date"].iloc[0] - DATES[150]).days < 70
    assert_allclose(lp.params[0].iloc[[140, 160]], [1, 5], atol=0.3)
    assert "s (jumps): one value between jumps" in [
        axes.get_title("left") for axes in lp.fits[0].plot().axes
    ]
    plt.close("all")


@pytest.mark.parametrize("cumulative", [False, True, "multiplier"])
def test_infinite_windows_are_least_squares_on_the_calendars_leads(cumulative):
    data = make().drop(DATES[[50, 51, 200]])
    lp = tvp.lp.fit(FORMULA, data[::-1], shock="s", horizon=3, cumulative=cumulative, h=np.inf)
    full = data.reindex(DATES)
    sums = full.rolling(4).sum().shift(-3)
    y = sums["y"] if cumulative else full["y"].shift(-3)
    X = pd.DataFrame(
        {"s": (sums if cumulative == "multiplier" else full)["s"], "y": full["y"].shift()}
    )
    assert_allclose(lp.params[3], sm.OLS(y, sm.add_constant(X), "drop").fit().params["s"])


def test_an_exogenous_shocks_sum_is_its_own_instrument():
    data = make()
    z, v = np.random.default_rng(1).normal(size=(2, T))
    data = data.assign(z=z, g=z + v + data["s"].shift(-1).fillna(0))
    options = {"shock": "s", "horizon": 2, "cumulative": "multiplier", "h": np.inf}
    lp = tvp.lp.fit("y ~ s + [g ~ z]", data, **options)
    rows = data.assign(**data[["y", "s"]].rolling(3).sum().shift(-2), one=1.0).dropna()
    X, Z = (rows[["one", "s", last]].to_numpy() for last in "gz")
    assert_allclose(lp.params[2], np.linalg.solve(Z.T @ X, Z.T @ rows["y"])[1])


def test_no_interpolated_window_is_shorter_than_its_horizons_overlap():
    s, e = np.random.default_rng(0).normal(size=(2, T))
    data = pd.DataFrame({"y": np.sin(np.arange(T) / 5) * np.roll(s, 8) + 0.05 * e, "s": s})
    fits = tvp.lp.fit("y ~ s", data, shock="s", horizon=12).fits
    windows = [res.bandwidths["window"]["s"] for res in fits]
    assert windows[8] < 11
    assert_allclose(windows[10:], [11, 12, 13])


def test_ramey_and_zubairys_multipliers(french_data):
    data = pd.read_csv(french_data / "ramey_zubairy.csv", index_col=0, parse_dates=True)
    lags = " + ".join(f"lag({name}, {k})" for name in ("y", "g", "newsy") for k in range(1, 5))
    lp = tvp.lp.fit(
        f"y ~ [g ~ newsy] + {lags}", data, shock="g", horizon=7, cumulative="multiplier", h=np.inf
    )
    assert_allclose(lp.params[7], 0.663714, atol=1e-6)
    assert lp.first_stage.iloc[0, 0] < 10 and "The instruments are weak" in " ".join(
        lp.summary().split()
    )


def test_the_tables_of_a_response_that_grows(lp):
    truth, (lower, upper) = np.outer(np.linspace(0, 4, T), 0.7 ** np.arange(7)), lp.bands()
    assert lp.params.shape == (T, 7) and list(lp.params.columns) == list(range(7))
    assert ((lower <= truth) & (truth <= upper)).mean(axis=None) > 0.9
    assert_allclose(lp.average()["estimate"], truth.mean(axis=0), atol=0.4)
    assert (lp.change(("1990", "1999"), ("2005", None))["lower"][:2] > 0).all()
    table = lp.to_frame()
    assert_allclose(table.pivot(index="date", columns="horizon", values="lower"), lower)
    assert lp.fits[2].params["s"].equals(lp.params[2].rename("s")) and "moves" in lp.summary()
    inverse = 1 / np.array([res.bandwidths["h"]["s"] for res in lp.fits])
    assert_allclose(
        inverse[[1, 3, 6]], [inverse[[0, 2]].mean(), inverse[[2, 4]].mean(), inverse[4]]
    )


def test_plots(lp):
    lines = lp.plot(["1995-03", "2010"]).axes[0].lines
    assert_allclose(
        [lines[0].get_ydata(), lines[1].get_ydata()], lp.params.loc[["1995-03", "2010-01"]]
    )
    assert lp.plot_map().axes[0].has_data() and len(lp.plot(level=None).axes[0].lines) == 4
    plt.close("all")


def test_an_overlap_neither_biases_the_average_nor_narrows_its_interval():
    sizes = []
    for seed in range(75):
        data = make(2 + np.sin(np.arange(T) / T * 2 * np.pi), seed, 0.9)
        row = tvp.lp.fit(FORMULA, data, shock="s", horizon=10, h=np.inf).fits[10].average().loc["s"]
        sizes.append((row["estimate"] - 2 * 0.9**10) / (row["upper"] - row["lower"]) * 3.92)
    assert abs(np.mean(sizes)) < 0.45 and 0.6 < np.std(sizes) < 1.3


def test_a_state_and_a_quantile():
    state = np.random.default_rng(5).uniform(-1, 1, T)
    data = make(2 + 2 * state).assign(state=state)
    lp = tvp.lp.fit(FORMULA, data, shock="s", horizon=2, along="state")
    assert_allclose(lp.change((-1, 0), (0, 1))["estimate"], 2 * 0.7 ** np.arange(3), atol=0.7)
    assert lp.plot([-0.5, 0.5]).axes[0].has_data() and lp.plot_map().axes[0].has_data()
    plt.close("all")
    lp = tvp.lp.fit(FORMULA, make(), shock="s", horizon=2, quantile=0.2)
    assert_allclose(lp.average()["estimate"], 2 * 0.7 ** np.arange(3), atol=0.4)


@pytest.mark.filterwarnings("ignore:.*Nickell")
def test_a_panel_has_unit_effects_and_its_leads_stay_in_a_unit():
    units = {k: make(seed=k)[:80].eval(f"y = y + {5 * k}") for k in range(6)}
    long = pd.concat(units, names=["unit"]).sample(frac=0.97, random_state=0).reset_index()
    lp = tvp.lp.fit(FORMULA, long, shock="s", horizon=3, by="unit", h=np.inf)
    full = long.set_index(["unit", "date"]).reindex(pd.concat(units).index)
    by_unit = full.groupby(level=0)["y"]
    X = pd.get_dummies(full.index.get_level_values(0), dtype=float).set_axis(full.index)
    X = X.assign(s=full["s"], y=by_unit.shift())
    assert_allclose(lp.params[3], sm.OLS(by_unit.shift(-3), X, "drop").fit().params["s"])
    average = tvp.lp.fit(FORMULA, long, shock="s", horizon=3, by="unit").average()
    assert_allclose(average["estimate"], 2 * 0.7 ** np.arange(4), atol=0.3)


def test_the_command_line(tmp_path, capsys):
    make().to_csv(path := tmp_path / "data.csv")
    flags = [
        "--shock",
        "s",
        "--horizon",
        "2",
        "--cumulative",
        "--change",
        "1990..1999",
        "2000..",
        "--table",
    ]
    assert main(["lp", str(path), FORMULA, *flags, str(table := tmp_path / "out.csv")]) == 0
    assert "Cumulative response of y to s" in capsys.readouterr().out
    assert len(pd.read_csv(table)) == 3 * T


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shock": "w"}, "Unknown coefficient 'w'"),
        ({"shock": "Intercept", "by": "unit"}, "Unknown coefficient 'Intercept'"),
        ({"horizon": 100}, "too long"),
        ({"cumulative": "sum"}, "cumulative must be"),
        ({"by": "s", "along": "s"}, "along= does not go with by="),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tvp.lp.fit(FORMULA, make().assign(unit=0), **{"shock": "s"} | options)
