"""Averages, changes, ratios, draws and forecasts, and a summary that agrees with itself."""

import re
import shutil
import subprocess

import dense
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import t as student

import jaxtvp as tvp
from jaxtvp._cli import main
from jaxtvp._engine import in_numpy
from jaxtvp.core._inference.claims import latest_variance

pytestmark = pytest.mark.filterwarnings("ignore:.*missing values")
EARLY, LATE = ("2000", "2007-06"), ("2010", None)


def make(seed=0, size=1.0, T=240):
    rng = np.random.default_rng(seed)
    x, z, errors = rng.normal(size=(3, T))
    slope = 2 + size * np.linspace(-1, 1, T)
    columns = {"y": 1 + slope * x + 3 * z + errors, "x": x, "z": z, "slope": slope}
    return pd.DataFrame(columns, pd.date_range("2000-01", periods=T, freq="MS", name="date"))


@pytest.fixture(scope="module")
def res():
    return tvp.fit("y ~ x + z", data=make(), h="each")


def test_where_nothing_moves_the_average_is_least_squares():
    data = make(size=0, T=1000)
    ours = tvp.fit("y ~ x + z", data=data, h="each").average()
    theirs = sm.OLS(data["y"], sm.add_constant(data[["x", "z"]])).fit(cov_type="HC1")
    assert_allclose((ours["estimate"] - theirs.params.values) / theirs.bse.values, 0, atol=0.3)
    assert_allclose(ours.eval("upper - lower") / 3.92, theirs.bse, rtol=0.08)
    assert list(ours.columns) == ["estimate", "lower", "upper", "pvalue"]


def test_averages_and_changes_are_those_of_the_draws(res):
    draws, early, late = res.draws(4000), slice(0, 90), slice(120, None)
    assert draws.shape == (4000, 240, 3) and np.allclose(res.draws(5), draws[:5])
    both = draws[:, early].mean(axis=1), draws[:, late].mean(axis=1) - draws[:, early].mean(axis=1)
    # A change is judged as if the path were known to move, which the slope of x clearly does.
    both = both[0], both[1] + 0.1 * (both[1] - both[1].mean(axis=0))
    average, change = (
        (table.to_numpy()[:, :3] - np.quantile(each, [0.5, 0.025, 0.975], axis=0).T)
        / each.std(axis=0)[:, None]
        for table, each in zip((res.average(EARLY), res.change(EARLY, LATE)), both, strict=True)
    )
    assert_allclose([*average.ravel(), *change[:, 0], *change[1]], 0, atol=0.12)
    assert change[2, 1] < -0.5 and change[2, 2] > 0.5
    p = res.average(level=0.9, of="Intercept - 0.9")["pvalue"].item()
    assert res.average(level=1 - p, of="Intercept - 0.9").iloc[0, 1:3].abs().min() < 1e-12
    assert res.change(EARLY, LATE, "x + 5").iloc[0, 0] == pytest.approx(
        res.change(EARLY, LATE).loc["x"].iloc[0]
    )


def test_a_linear_function_that_is_drawn_has_the_normal_laws_claim(res):
    less = res.average().loc["Intercept"].to_numpy()[:3] @ [0.25, 0.75, 0]  # so p is about 0.14
    exact = res.average(of=f"Intercept - {less}")
    assert_allclose(res.average(of=lambda b: b["Intercept"] - less), exact, atol=0.02)


def test_what_cannot_move_has_no_change():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(120, 2)), columns=["y", "x"]).assign(event=0.0)
    data.loc[50, "event"] = 1
    late = np.arange(120) >= 60
    table = tvp.fit("y ~ x + event", data=data, h="each", constant="x").change(~late, late)
    assert (table.iloc[1:, :3] == 0).all(axis=None) and table["pvalue"][1:].isna().all()
    assert table.iloc[0, 1] < 0 < table.iloc[0, 2]


def test_the_claims_do_not_depend_on_the_bandwidth():
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    data = pd.DataFrame({"x": x + 1, "y": np.sin(np.arange(200) / 30) * (x + 1) + noise / 10})
    late = np.arange(200) >= 100
    one, each = (tvp.fit("y ~ x", data=data, h=h).change(~late, late) for h in (0.1, "each"))
    assert_allclose(one, each)
    assert one["pvalue"]["Intercept"] > 0.05 > one["pvalue"]["x"]


def test_the_intervals_cover():
    held = []
    for seed in range(60):
        y, X, truth = dense.persistent(250, "walk", 0.5, seed)
        res, moved = tvp.fit(y, X, h=0.2), truth[125:].mean(0) - truth[:125].mean(0)
        pairs = (res.average(), truth.mean(0)), (res.change((0, 124), (125, 249)), moved)
        held.append([(each["lower"] < value) & (value < each["upper"]) for each, value in pairs])
    assert (np.mean(held, axis=(0, 2)) > 0.9).all()


def test_a_ratio_as_text_or_as_a_function(res):
    text, function = res.contrast("x / z"), res.contrast(lambda b: b["x"] / b["z"])
    assert text.equals(function) and list(text.columns) == ["estimate", "lower", "upper"]
    assert_allclose(text["estimate"], res.params.eval("x / z"))
    assert (make()["slope"] / 3).between(text["lower"], text["upper"]).mean() > 0.9
    draws = res.draws(2000)
    expected = np.quantile((draws[:, :90, 1] / draws[:, :90, 2]).mean(1), [0.5, 0.025, 0.975])
    assert_allclose(res.average(EARLY, "x / z").iloc[0, :3], expected)
    assert res.change(EARLY, LATE, "exp(x) - z**2")["pvalue"].item() < 0.01
    with pytest.warns(UserWarning, match="not defined for some plausible coefficients at 2000"):
        assert res.average(of="log(x - 1)").isna().all(axis=None)
    whole = res.contrast("x / z", simultaneous=True)
    assert (whole["upper"] > text["upper"]).all() and (whole["lower"] < text["lower"]).all()


@pytest.mark.parametrize("of", ["z / (x - 2)", "(x - 2) ** -1", lambda b: 1 / (b["x"] - 2)])
def test_a_denominator_that_may_be_zero_is_named_and_has_no_limits(res, of):
    with pytest.warns(UserWarning, match="denominator may be zero at 200"):
        unbounded = np.isinf(res.contrast(of)[["lower", "upper"]]).all(axis=1)
        assert res.average(of=of).iloc[0, 1:3].tolist() == [-np.inf, np.inf]
    assert unbounded.iloc[120] and not unbounded.iloc[[0, -1]].any()
    assert np.isfinite(res.average("2001", of)).all(axis=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.average(of="x / w"), "Cannot read"),
        (lambda res: res.average(of="__import__('os')"), "Cannot read"),
        (lambda res: res.average(of=lambda b: b["w"]), "Unknown coefficient 'w'"),
        (lambda res: res.average(of=lambda b: b["x"].mean()), "a value for each"),
        (lambda res: res.average(level=95), "level"),
        (lambda res: res.contrast("x * z", method="hac"), "for linear contrasts"),
        (lambda res: res.draws(0), "n must"),
    ],
)
def test_refusals(res, call, message):
    with pytest.raises(ValueError, match=message):
        call(res)


def other_fits():
    data = make()
    long = pd.concat([make(k) for k in range(5)], keys=range(5), names=["unit"]).reset_index()
    return {
        "calendar": lambda: tvp.fit(
            "y ~ x + z", data=data.drop(data.index[5:200:7]), window="999D"
        ),
        "along": lambda: tvp.fit("y ~ x + z", data=data, along="slope", h=0.3),
        "robust": lambda: tvp.fit("y ~ x + z", data=data, h=0.2, robust=True, constant="z"),
        "one-sided": lambda: tvp.fit("y ~ x + z", data=data, h=0.3, side="past"),
        "panel": lambda: tvp.panel.fit("y ~ x + z", long, by="unit", date="date"),
        "many": lambda: tvp.fit_many("y ~ x + z", data=long, by="unit", h=0.2)[0],
    }


@pytest.mark.parametrize("kind", other_fits())
def test_every_kind_of_fit_makes_every_claim(kind):
    res, new = other_fits()[kind](), make(9, T=243)[-3:].assign(slope=2.9)
    assert_allclose(res.average()["estimate"], [1, 2, 3], atol=0.2)
    assert res.change(EARLY, LATE).loc["x", "estimate"] == pytest.approx(1.12, abs=0.3)
    assert res.average(LATE, "x / z").iloc[0, 0] == pytest.approx(2.5 / 3, abs=0.1)
    assert res.draws(2).shape == (2, *res.params.shape)
    forecast = res.forecast(new)
    assert_allclose(forecast["estimate"], res.predict(new))
    assert forecast.eval("upper - lower").between(3, 5.5).all()


def test_many_series_give_one_table():
    data = make()
    fits = tvp.fit_many(data[["y"]].assign(w=2 * data["y"]), data[["x", "z"]], h=0.2)
    assert_allclose(fits.average().loc["w"].iloc[:, :3], 2 * fits["y"].average().iloc[:, :3])
    assert fits.change(EARLY, LATE, of="x / z").index.names == ["series", "term"]


def test_a_forecast_of_an_autoregression_is_the_textbooks():
    y = pd.Series(lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=3000)), name="y")
    new, rho = pd.DataFrame(index=range(3000, 3008)), 0.8
    expected = (
        3.92 * y[-99:].rsub(rho * y.shift()).std() * (rho ** (2 * np.arange(8))).cumsum() ** 0.5
    )
    lagged = tvp.fit("y ~ lag(y)", data=y.to_frame(), h=1.0).forecast(new)
    assert_allclose(lagged.eval("upper - lower"), expected, rtol=0.1)
    persistent = tvp.fit("y ~ 1", data=y.to_frame(), h=1.0).forecast(new)
    assert_allclose(persistent.eval("upper - lower")[2:], expected[2:], rtol=0.1)
    middle = persistent.eval("upper + lower") / 2
    assert_allclose(middle[2:], y.iloc[-1] * rho ** np.arange(3, 9), atol=0.15)


def test_a_forecast_follows_the_latest_variance_the_drift_and_the_new_dates():
    data, rng = make(size=0), np.random.default_rng(1)
    months = pd.date_range("2020-01", periods=60, freq="MS")
    new = pd.DataFrame({"x": 1.0}, months)

    def width(y, new=new):
        return tvp.fit("y ~ x", data=data.assign(y=y), h="each").forecast(new).eval("upper - lower")

    noise = rng.normal(size=240)
    assert width(noise * np.repeat([1, 4], [200, 40])).iloc[0] > 3 * width(noise).iloc[0]
    y = 0.5 * rng.normal(size=240).cumsum() * data["x"] + noise
    drifting = width(y)
    assert (drifting.diff()[1:] > 0).all()
    assert drifting.iloc[-1] == pytest.approx(3.92 * (0.25 * 60 + 1.5) ** 0.5, rel=0.3)
    assert_allclose(width(y, new.iloc[[59, 0]]), drifting.iloc[[59, 0]])


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(st.integers(0, 999), st.sampled_from([0, 0.2, 0.35, 1]), st.sampled_from(["each", 0.2]))
def test_the_verdicts_the_joint_test_and_the_plot_agree(seed, size, h):
    res = tvp.fit("y ~ x + z", data=make(seed, size), h=h)
    text, test = " ".join(res.summary().split()), res.test_constancy()
    titles = [axes.get_title("left") or axes.get_title() for axes in res.plot().axes]
    plt.close("all")
    verdicts = np.array([re.search(r"\((.*?)\)", title)[1] for title in titles])
    for name, verdict in zip(res.params, verdicts, strict=True):
        sentence = {"moves": f"{name} moves (", "steady": f"{name} is steady"}
        assert sentence.get(verdict, f"cannot tell whether {name} moves") in text
    own, flat = test.by_coefficient["pvalue"].to_numpy(), np.isinf(res.bandwidths["h"].to_numpy())
    assert ("Some coefficient varies" in text) == (test.pvalue <= 0.05)
    assert ((verdicts == "moves") == ((own <= 0.05) & (test.pvalue <= 0.05))).all()
    assert not (flat & (verdicts == "moves")).any()
    wiggle = res.params.std() / res.average().eval("upper - lower") * 3.92  # in standard errors
    assert h != "each" or (wiggle[verdicts == "steady"] < 1).all()
    assert test.pvalue > 0.05 or ("steady" not in verdicts or "moves" in verdicts)
    assert len(re.findall(r"p [=<] [\d.]+ against", text)) == len(re.findall(r"\bp [=<] ", text))


def test_errors_that_last_as_long_as_inflation_does_show_nothing_to_be_steady():
    us = sm.datasets.macrodata.load_pandas().data
    us["growth"] = np.log(us["realgdp"]).diff().bfill()
    text = {y: tvp.fit(f"{y} ~ 1", data=us, h="each").summary() for y in ("infl", "growth")}
    assert "cannot tell whether Intercept moves" in text["infl"]
    assert "Intercept is steady" in text["growth"]


def test_the_latest_variance_gives_students_interval():
    """With ten equal errors, whose weights have a half-life of eight dates."""
    weights = 2 ** (-np.arange(10) / 8)
    with in_numpy():
        radius = 1.959964 * latest_variance(np.full(10, 4.0), 0.95) ** 0.5
    assert_allclose(radius, 2 * student.ppf(0.975, weights.sum() ** 2 / (weights**2).sum()), 0.003)


def test_latex_escapes_names_and_compiles(tmp_path):
    names = ["a_b & 100%", "[$x^2~{y}\\#]", "\u03b1 caf\u00e9 \u4e2d<|"]
    data = make()
    X = pd.DataFrame(np.c_[np.ones(240), data[["x", "z"]]], data.index, names)
    res = tvp.fit(data["y"].rename("r_t"), X, h=0.2)
    text = res.summary().as_latex() + tvp.compare({"*one_fit": res}).as_latex()
    assert text.isascii() and r"a\_b \& 100\%" in text and r"$\alpha$ caf\'{e}" in text
    assert r"{[}\$x\^{}2\~{}$\{$y$\}$\textbackslash{}\#{]}" in text and r"{*}one\_fit &" in text
    if shutil.which("pdflatex"):
        document = rf"\documentclass{{article}}\begin{{document}}{text}\end{{document}}"
        (tmp_path / "a.tex").write_text(document)
        command = ["pdflatex", "-halt-on-error", "a.tex"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_the_command_makes_the_claims(tmp_path, capsys, res, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make().to_csv("old.csv")
    make(T=242)[-2:].to_csv("new.csv")
    start = ["fit", "old.csv", "y ~ x + z", "--h", "each"]
    flags = "--average --change 2000..2007-06 2010.. --of x/z --forecast new.csv"
    assert (
        main(
            [*start, *flags.split(), *["--table", "t.csv", "--draws", "d.csv", "--latex", "s.tex"]]
        )
        == 0
    )
    printed = capsys.readouterr().out
    tables = res.average(of="x/z"), res.change(EARLY, LATE, "x/z"), res.forecast(make(T=242)[-2:])
    assert all(f"{table['upper'].iloc[0]:.4g}" in printed for table in tables)
    assert_allclose(pd.read_csv("t.csv")["upper"][-240:], res.contrast("x/z")["upper"])
    assert_allclose(pd.read_csv("d.csv")["value"], res.draws(200).ravel())
    assert (tmp_path / "s.tex").read_text().startswith(r"\subsection*")
    assert main([*start, "--forecast", "new.csv", "--table", "new.csv"]) != 0
