"""Instruments, families and quantiles."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.signal import lfilter
from scipy.special import expit, ndtr, ndtri

import jaxtvp as tvp
from jaxtvp._cli import main
from jaxtvp._fitting import Model
from jaxtvp.core._working import fixed_point
from jaxtvp.core._working.losses import overdispersion
from jaxtvp.core._working.strength import first_stage_strength, score_persistence

pytestmark = pytest.mark.filterwarnings("ignore:.*rows have missing")
T, FLAT = 400, [np.inf] * 3
SINE = np.sin(np.linspace(0, 2 * np.pi, T))
IV = "y ~ w + [x ~ z1 + z2]"
LINKS = {
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "poisson": sm.families.Poisson(),
}


def make(kind, seed=0, moved=0.0, strength=0.8):
    rng = np.random.default_rng(seed)
    x, w, z1, z2, e = rng.normal(size=(5, T))
    if kind == "iv":
        x = strength * (z1 + z2 / 2) + w / 2 + 0.6 * x + 0.8 * e
    f = -0.3 + (0.6 + moved) * x + 0.4 * w
    draws = {"logit": expit(f), "probit": ndtr(f)}
    y = rng.random(T) < draws[kind] if kind in draws else f + e
    y = rng.poisson(np.exp(f)) if kind == "poisson" else y
    return pd.DataFrame({"y": 1.0 * y, "x": x, "w": w, "z1": z1, "z2": z2})


def fit(kind, data, **options):
    options |= {"family": kind} if kind in LINKS else {} if kind == "iv" else {"quantile": kind}
    return tvp.fit(IV if kind == "iv" else "y ~ w + x", data=data, **options)


def design(data):
    return sm.add_constant(data[["w", "x"]]).to_numpy()


def exact_quantile(y, X, tau):
    n, p = X.shape
    costs, bounds = [0] * p + [tau] * n + [1 - tau] * n, [(None, None)] * p + [(0, None)] * 2 * n
    return linprog(costs, A_eq=np.c_[X, np.eye(n), -np.eye(n)], b_eq=y, bounds=bounds).x[:p]


@pytest.mark.parametrize("family", LINKS)
def test_infinite_windows_give_statsmodels_glm(family):
    data, weights = make(family), np.linspace(1, 3, T)
    data.loc[5, "y"] = data.loc[9, "x"] = np.nan
    res, rows = fit(family, data, h=FLAT, weights=weights), data.notna().all(axis=1)
    model = sm.GLM(data["y"][rows], design(data[rows]), LINKS[family], var_weights=weights[rows])
    theirs = model.fit(tol=1e-13, cov_type="HC0")
    assert_allclose(res.params.iloc[0], theirs.params, atol=1e-7)
    assert_allclose(res.bse.iloc[0], theirs.bse, rtol=0.06 if family == "probit" else 1e-5)
    assert_allclose(res.fittedvalues[rows], theirs.fittedvalues, rtol=1e-6)
    assert_allclose(res.resid[rows], theirs.resid_response, atol=1e-6)
    assert_allclose(res.predict(data[:3]), theirs.fittedvalues[:3], rtol=1e-6)
    assert np.isnan(res.fittedvalues[9]) and res.fittedvalues[5] > 0


def test_infinite_windows_give_linearmodels_two_stage_least_squares():
    data, weights = make("iv"), pd.Series(np.linspace(1, 3, T))
    data.loc[7, "z2"] = np.nan
    res, rows = fit("iv", data, h=FLAT, weights=weights), data.dropna()
    theirs = IV2SLS.from_formula(
        "y ~ 1 + w + [x ~ z1 + z2]", rows, weights=weights[rows.index]
    ).fit()
    assert list(res.params.columns) == ["Intercept", "w", "x"]
    assert_allclose([res.params.iloc[0], res.bse.iloc[0]], [theirs.params, theirs.std_errors], 1e-7)
    assert_allclose(res.resid[rows.index], theirs.resids, atol=1e-7)
    assert_allclose(res.first_stage["x"], theirs.first_stage.diagnostics["f.stat"].item() / 2, 1e-6)
    assert_allclose(res.predict(data[["w", "x"]][:2]), res.fittedvalues[:2])


def test_instruments_at_a_given_bandwidth_leave_the_posterior_until_it_is_needed(monkeypatch):
    chosen = fit("iv", data := make("iv"), h="mse")
    with monkeypatch.context() as patch:
        patch.delattr(Model, "posterior")
        res = fit("iv", data, h=0.3)
        assert res.valid.all() and res.bse.notna().all(axis=None) and res.resid.notna().all()
    assert_allclose(pickle.loads(pickle.dumps(res)).average(), res.average())
    assert_allclose(res.average(), chosen.average(), atol=0.02)


def test_one_instrument_cannot_be_strong_for_two_terms():
    slopes = np.array([[[1.0, 1.0, 0]], [[2.0, 2.0, 0.1]]])
    strength = first_stage_strength(slopes, np.tile(np.eye(3) / 100, (2, 1, 1, 1)))
    assert_allclose(strength, [[100 * (2 - 16 / 8.01) / 2, 0.5]])


@pytest.mark.parametrize(("tau", "seed"), [(0.05, 0), (0.05, 1), (0.5, 2), (0.9, 3)])
def test_infinite_windows_give_the_exact_quantile_fit(tau, seed):
    data = make(tau, seed)
    data["y"] *= np.exp(data["w"] / 3)
    res = fit(tau, data, h=FLAT)
    exact = exact_quantile(data["y"], design(data), tau)
    assert_allclose((res.params.iloc[0] - exact) / res.bse.iloc[0], 0, atol=0.25)


def test_a_quantiles_standard_errors_are_the_textbooks():
    errors = [fit(0.25, make(0.25, seed), h=FLAT).bse.iloc[0] for seed in range(4)]
    assert_allclose(np.mean(errors), (0.25 * 0.75 / T) ** 0.5 / 0.3178, rtol=0.12)


def test_a_moving_tail_quantile_does_not_lean_to_the_median():
    errors = [
        fit(0.1, make(0.1, seed, 2 * SINE).eval("y = y + 2 * @SINE"), h=0.2).average().iloc[0, 0]
        - (-0.3 + ndtri(0.1))
        for seed in range(10)
    ]
    assert abs(np.mean(errors)) < 0.07


@pytest.mark.parametrize("extra", [0, 0.5])
def test_overdispersion_is_what_the_poisson_law_leaves(extra):
    rng = np.random.default_rng(0)
    mean = np.exp(rng.normal(size=500_000) / 2)
    y = rng.poisson(mean * (rng.gamma(1 / extra, extra, len(mean)) if extra else 1))
    assert overdispersion(y, mean) == pytest.approx(extra, abs=0.03)


def test_persistent_scores_have_an_autoregressions_long_run_variance():
    scores = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=20_000))
    expected = 1 / (1 - 0.6) ** 2 / scores.var()
    assert score_persistence(scores, np.arange(20_000)) == pytest.approx(expected, rel=0.05)


def test_the_known_findings(french_data):
    def read(name):
        return pd.read_csv(french_data / f"{name}.csv", index_col=0, parse_dates=True)

    for family, slope in (("probit", -0.583250), ("logit", -1.050383)):
        res = tvp.fit(
            "recession.shift(-12) ~ spread",
            data=read("yield_curve"),
            family=family,
            horizon=12,
            h=FLAT[:2],
        )
        assert_allclose(res.params["spread"], slope, atol=1e-6)
        assert res.average().eval("upper - lower")["spread"] / 3.92 > -slope / 5.5  # as HAC's
    data = read("growth_at_risk")[:"2015"]
    res = tvp.fit("gdp.shift(-1) ~ gdp + nfci", data=data, quantile=0.05, h=FLAT)
    assert_allclose(res.params["nfci"], -2.520610, atol=0.05)


def test_a_window_gives_the_fixed_point_of_the_dense_working_regression():
    data, h = make("poisson", moved=SINE / 2), 0.15
    res, X, y = fit("poisson", data, h=h), design(data), data["y"].to_numpy()
    share, flat = 2 * h / (1 + 2 * h), sm.GLM(y, X, LINKS["poisson"]).fit().fittedvalues
    y = y + (flat - y) * (1 - share) / (1 + 2 * share * y.sum())
    kernel = np.maximum(1 - (np.subtract.outer(range(T), range(T)) / T / h) ** 2, 0)
    mean = np.exp(f := (X * res.params.to_numpy()).sum(axis=1))
    gram = np.einsum("ti,ia,ib->tab", kernel * mean, X, X)
    expected = np.linalg.solve(gram, (kernel * (mean * f + y - mean) @ X)[..., None])[..., 0]
    assert_allclose(res.params, expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["logit", "poisson", 0.1, "iv"])
def test_a_moving_slope_is_followed_with_every_claim(kind):
    moved = SINE * (1.5 if kind == "logit" else 0.7)
    res = fit(kind, data := make(kind, 1, moved))
    (lower, upper), truth = res.bands(), 0.6 + moved
    assert res.selection._by == "each" and res.test_constancy(99).pvalue < 0.05
    assert ((lower["x"] < truth) & (truth < upper["x"])).mean() > 0.85
    assert np.mean((res.params["x"] - truth) ** 2) < moved.var() / 3
    assert res.change((0, 199), (200, 399)).loc["x", "upper"] < 0
    assert "x moves" in res.summary() and len(res.plot().axes) == 3
    plt.close("all")
    estimate, low, high = res.forecast(data[["w", "x"]][:5]).to_numpy().T
    assert (low <= estimate).all() and (estimate <= high).all() and (low < high).all()
    assert kind not in LINKS or (low.min() >= 0 and (kind == "poisson" or high.max() < 1))
    assert pickle.loads(pickle.dumps(res)).fittedvalues.equals(res.fittedvalues)


def test_overdispersion_widens_the_intervals():
    rng, data = np.random.default_rng(0), make("poisson")
    mean = np.exp(3 + data["x"])
    res = fit("poisson", data := data.assign(y=rng.poisson(mean * rng.gamma(4, 1 / 4, T))))
    theirs = sm.GLM(data["y"], design(data), sm.families.NegativeBinomial(alpha=0.25)).fit()
    assert_allclose(res.average().eval("upper - lower") / 3.92, theirs.bse, rtol=0.2)
    limits = res.forecast(data[["w", "x"]][:1].assign(w=0.0, x=0.0))[["lower", "upper"]]
    assert_allclose(limits.iloc[0], [4, 46], atol=1, rtol=0.2)


def test_weak_instruments_are_marked_and_widen_the_band():
    res = fit("iv", make("iv", strength=np.where(np.arange(T) < 200, 1.5, 0)))
    assert res.first_stage["x"][:150].min() > 10 > res.first_stage["x"][280:].max()
    assert "weak (F under 10)" in " ".join(res.summary().split())
    assert "weak" in res.plot().axes[2].get_title("left")
    plt.close("all")
    for seed in range(3):
        res = fit("iv", make("iv", seed, strength=0.03))
        assert res.average().eval("lower < 0.6 < upper")["x"] and np.isinf(res.bandwidths["h"]["x"])
    assert fit("logit", make("logit"), h=0.5).first_stage.shape == (T, 0)


def test_middling_instruments_widen_the_claims_by_fiellers_factor():
    res = fit("iv", make("iv", strength=0.2), h=FLAT)
    factor = 1 / (1 - 1.96**2 / res.first_stage["x"].mean())
    assert 1.3 < factor < 3 and f"{factor:.2g} times as wide" in " ".join(res.summary().split())
    width = res.average().eval("upper - lower")["x"] / 3.92
    assert_allclose(width, factor * res.bse["x"].iloc[0], rtol=0.2)


def test_a_narrow_first_stage_does_not_lean_to_least_squares():
    fits = (fit("iv", make("iv", seed, strength=0.5), h=0.04) for seed in range(6))
    assert abs(np.mean([res.params["x"].median() for res in fits]) - 0.6) < 0.08


@pytest.mark.parametrize("kind", ["poisson", 0.5, "iv"])
def test_jumps_and_a_variable(kind):
    res = fit(
        kind, make(kind, moved=-1.5 * (np.arange(T) >= 250) * (1 + (kind == 0.5))), jumps=True
    )
    assert list(res.jumps["term"]) == ["x"] and abs(res.jumps["date"].item() - 250) < 8
    assert res.params["x"][270] - res.params["x"][230] < -1.1
    state = np.random.default_rng(9).permutation(np.linspace(0, 1, T))
    res = fit(kind, data := make(kind, moved=1 - 2 * state).assign(s=state), along="s")
    assert np.corrcoef(res.params["x"].fillna(0.6), state)[0, 1] < -0.9
    assert_allclose(res.predict(data[:4]), res.fittedvalues[:4], rtol=1e-4)


@pytest.mark.parametrize("kind", ["logit", 0.3, "iv"])
def test_panels_many_series_and_the_command_line(kind, tmp_path, capsys):
    data = make(kind).assign(unit=np.arange(T) // 100, t=np.arange(T) % 100)
    options = {"family": kind} if kind in LINKS else {} if kind == "iv" else {"quantile": kind}
    formula, pooled = IV if kind == "iv" else "y ~ w + x", fit(kind, make(kind), h=FLAT)
    res = tvp.panel.fit(formula, data, by="unit", date="t", h=FLAT, **options)
    assert_allclose(res.params.iloc[0], pooled.params.iloc[0], atol=0.02 if kind == 0.3 else 1e-6)
    assert_allclose(res.resid, pooled.resid, atol=0.1 if kind == 0.3 else 1e-5)
    assert "Model" in tvp.panel.fit(formula, data, by="unit", date="t", **options).summary()
    fits = tvp.fit_many(formula, data=data, by="unit", date="t", **options)
    assert_allclose(fits[1].params, fit(kind, data[100:200], date="t").params)
    data.to_csv(path := tmp_path / "data.csv", index=False)
    flags = [text for key, value in options.items() for text in (f"--{key}", str(value))]
    assert main(["panel", str(path), formula, "--by", "unit", "--date", "t", *flags]) == 0
    assert "Model" in capsys.readouterr().out


def test_instruments_beside_unit_effects():
    data = make("iv").assign(unit=np.arange(T) // 40, t=np.arange(T) % 40).eval("y = y + unit")
    res = tvp.panel.fit(IV, data, by="unit", date="t", effects="unit", h=FLAT[:2])
    theirs = IV2SLS.from_formula("y ~ C(unit) + w + [x ~ z1 + z2]", data).fit()
    assert_allclose(res.params.iloc[0], theirs.params[["w", "x"]], rtol=1e-6)
    assert_allclose(res.resid, theirs.resids, atol=1e-6)


def test_a_stretch_with_no_events_has_a_message_and_a_tame_path():
    data = make("logit")
    data.loc[150:300, "y"] = 0
    with pytest.warns(UserWarning, match="no events in the windows at 1[78]. to 2[67]."):
        res = fit("logit", data, h=0.08)
    assert res.valid.all() and res.params.abs().max(axis=None) < 7


def test_a_fit_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(fixed_point, "_MIXING", 0.0)
    with pytest.warns(UserWarning, match="did not converge"):
        assert not fit("poisson", make("poisson", moved=SINE), h=0.1).valid.all()


def test_a_series_that_cannot_be_fitted_leaves_the_others():
    data = make("logit")
    with pytest.warns(UserWarning, match="'none'.*no events"):
        fits = tvp.fit_many(data[["y"]].assign(none=0.0), design(data), family="logit", h=0.5)
    assert fits["y"].valid.all() and not fits["none"].valid.any()
    assert "no events" in " ".join(fits["none"].summary().split())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x ~ w", {"family": "logit"}, "of 0 or 1.*'x' is -"),
        ("x ~ w", {"family": "poisson"}, "not negative"),
        ("I(1.0 * (x > 0)) ~ x + w", {"family": "probit"}, "separation.*'x'"),
        (
            "I(y * (w < 1)) ~ x + I(1.0 * (w >= 1))",
            {"family": "poisson"},
            r"of 'I\(1.0 [^']*' predict",
        ),
        ("y ~ x", {"family": "gamma"}, "Unknown family"),
        ("y ~ 1", {"quantile": 0.2}, "continuous response"),
        ("x ~ w", {"quantile": 0.001}, "beyond the quantile"),
        ("x ~ w", {"quantile": 5}, "between 0 and 1"),
        ("x ~ w", {"quantile": 0.5, "robust": True}, "quantile= and robust="),
        ("y ~ [x ~ z1]", {"family": "logit"}, "instruments and family="),
        ("y ~ [x + w ~ z1]", {}, "Too few instruments"),
        ("y ~ w + [x ~ w]", {}, "Too few instruments"),
        ("y ~ w + [x ~ I(2 * w)]", {}, "instruments cannot serve"),
    ],
)
def test_bad_requests_name_their_cause(formula, options, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit(formula, data=make("logit"), **options)


def test_other_things_with_no_meaning_are_refused():
    data = make("logit").assign(unit=np.arange(T) // 100, t=np.arange(T) % 100)
    with pytest.raises(ValueError, match="Effects do not go with family="):
        tvp.panel.fit("y ~ x", data, by="unit", date="t", effects="unit", family="logit")
    data = make("logit")
    res = tvp.fit("y ~ x + lag(y)", data=data, family="logit", h=FLAT)
    with pytest.raises(ValueError, match="cannot stand in"):
        res.predict({"x": [0.0, 1.0]})
    with pytest.raises(ValueError, match="different losses"):
        tvp.compare({"a": res, "b": tvp.fit("y ~ x + lag(y)", data=data, h=FLAT)})


@pytest.mark.parametrize("kind", ["logit", "poisson", 0.2])
def test_a_backtest_is_causal_and_scores_by_its_own_loss(kind):
    data = make(kind, moved=SINE * 1.5 / (1 + (kind == "poisson")))[:250]
    options = {"family": kind} if kind in LINKS else {"quantile": kind}
    found = tvp.backtest("y ~ w + x", data=data, horizon=2, **options)
    early = tvp.backtest(
        "y ~ w + x",
        data=data[:100].assign(y=data["y"].mask(data.index > 97, 1)),
        horizon=2,
        **options,
    )
    assert_allclose(early.forecast, found.forecast[:100])
    table, y, f = found.compare(60).loc["y"], data["y"][61:], found.forecast[61:]
    if kind in LINKS:
        loss = LINKS[kind].deviance(y, f) / 2 / len(y)
    else:
        loss = np.maximum(kind * (y - f), (kind - 1) * (y - f)).mean()
    assert_allclose(table[["loss", "mse"]], [[loss, ((y - f) ** 2).mean()]] * 2)
    assert table["gain"]["expanding"] > 0 and "its loss" in found.summary()

    rolling = tvp.backtest("y ~ w + x", data=data, window=150, kernel="uniform", **options)
    y, X = data["y"][99:249], design(data)[99:249]
    theirs = sm.GLM(y, X, LINKS[kind]).fit().params if kind in LINKS else exact_quantile(y, X, kind)
    assert_allclose(rolling.params.iloc[249], theirs, atol=0.03 if kind in LINKS else 0.06)


@pytest.mark.parametrize("call", [tvp.backtest, tvp.breaks.detect])
def test_instruments_are_not_silently_dropped(call):
    with pytest.raises(ValueError, match="Instruments are for"):
        call(IV, data=make("iv"))


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_a_one_sided_fit_settles_from_its_first_rows(kind):
    with pytest.warns(UserWarning, match="later rows still move"):
        res = fit(kind, make(kind, moved=SINE * 0.7), h=0.3, side="past")
    assert res.valid[2:].all() and res.params["x"][120] > 0.8 and res.params["x"][360] < 0.4
