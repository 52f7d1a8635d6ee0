"""Panels, against least squares with dummies and against linearmodels."""

import pickle

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxtvp as tvp
from jaxtvp._cli import main

EFFECTS = [None, "unit", "date", "both"]


def make(units=12, dates=30, kept=0.8, seed=0, noise=1.0):
    """Shuffled and weighted. Unless all rows are `kept`, units enter, leave and skip dates."""
    rng = np.random.default_rng(seed)
    i, t = np.divmod(np.arange(units * dates), dates)
    level = rng.normal(size=units)[i]
    x, z = rng.normal([level, 5 + np.sin(t)])
    y = level + np.sin(t / dates * 5) * x + 0.5 * z + noise * rng.normal(size=len(i))
    months = pd.date_range("2000-01-31", periods=dates, freq="ME")[t]
    columns = {"firm": i * 7, "month": months, "t": t, "y": y, "x": x, "z": z}
    long = pd.DataFrame(columns | {"w": rng.uniform(0.5, 2, len(i))})
    if kept < 1:
        alive = (t >= rng.integers(-dates, dates // 2, units)[i]) & (
            t < rng.integers(dates // 2, 2 * dates, units)[i]
        )
        long = long[(alive & (rng.random(len(i)) < kept)) | (i < 4)]
    return long.sample(frac=1, random_state=seed)


def fit(long, formula="y ~ x + z", **options):
    return tvp.panel.fit(formula, data=long, **{"by": "firm", "date": "month"} | options)


def with_dummies(long, effects, width, kernel="epanechnikov", side="both", weights=None, time="t"):
    """Each date's coefficients, and the residuals of its own rows."""
    parts = {None: [], "unit": ["firm"], "date": ["t"], "both": ["firm", "t"]}[effects]
    X = np.column_stack([*[np.ones(len(long))] * (not effects), long["x"], long["z"]])
    design = np.hstack([X, *(pd.get_dummies(long[each], dtype=float) for each in parts)])
    params, resid, y = [], np.zeros(len(long)), long["y"].to_numpy()
    for now in np.unique(long[time]):
        u = (long[time].to_numpy() - now) / width
        root = np.sqrt(
            dense.KERNELS[kernel](u)
            * ((u <= 0) | (side == "both"))
            * (long[weights] if weights else 1)
        )
        solved = np.linalg.lstsq(design * np.c_[root], y * root)[0]
        params.append(solved[: X.shape[1]])
        resid[u == 0] = (y - design @ solved)[u == 0]
    return np.array(params), resid


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize(("kept", "weights"), [(1, None), (1, "w"), (0.8, None), (0.8, "w")])
def test_estimates_are_least_squares_with_dummies(effects, kept, weights):
    long = make(kept=kept)
    res = fit(long, effects=effects, h=0.21, weights=weights)
    params, resid = with_dummies(long, effects, 0.21 * 30, weights=weights)
    np.testing.assert_allclose(res.params, params, rtol=0, atol=1e-9)
    assert list(res.params.columns) == ["Intercept", "x", "z"][bool(effects) :]
    assert res.params.index.equals(pd.DatetimeIndex(np.unique(long["month"])))
    assert res.resid.index.equals(long.index)
    np.testing.assert_allclose(res.resid, resid, atol=1e-9)
    np.testing.assert_allclose(res.fittedvalues + res.resid, long["y"])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    effects=st.sampled_from(EFFECTS),
    kernel=st.sampled_from(sorted(dense.KERNELS)),
    side=st.sampled_from(["both", "past"]),
    width=st.floats(3.1, 40),
    seed=st.integers(0, 1000),
)
def test_any_kernel_side_and_width(effects, kernel, side, width, seed):
    long = make(9, 20, seed=seed)
    res = fit(long, effects=effects, h=width / 20, kernel=kernel, side=side, weights="w")
    params = with_dummies(long, effects, width, kernel, side, "w")[0]
    assert res.valid.iloc[int(side == "past") :].all()
    np.testing.assert_allclose(res.params[res.valid], params[res.valid], rtol=0, atol=1e-8)


@pytest.mark.parametrize("effects", ["unit", "both"])
def test_many_short_lives_in_several_blocks(effects, monkeypatch):
    monkeypatch.setattr("jaxtvp.panel._effects._BLOCK", 1)
    monkeypatch.setattr("jaxtvp.panel._effects._TARGETS", 7)
    long = make(80, 40, kept=1)
    long = long[abs(long["t"] - long["firm"] / 14) < 3 + long["firm"] % 3 * 5]
    expected = with_dummies(long, effects, 6)[0]
    np.testing.assert_allclose(fit(long, effects=effects, window=6).params, expected, atol=1e-8)


@pytest.mark.parametrize("effects", EFFECTS)
def test_a_calendar_window(effects):
    long = make()
    long["day"] = np.cumsum(np.random.default_rng(1).integers(1, 30, 30))[long["t"]]
    long["month"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(long["day"], "D")
    res = fit(long, effects=effects, window="90D")
    np.testing.assert_allclose(
        res.params, with_dummies(long, effects, 90, time="day")[0], atol=1e-9
    )
    assert res.bandwidth.window == 90


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("model", [*EFFECTS, "fama-macbeth"])
def test_one_flat_window_gives_linearmodels(model, weights):
    models, long = pytest.importorskip("linearmodels"), make(20)
    indexed = long.set_index(["firm", "month"]).assign(one=1.0)
    y, w, X = indexed["y"], weights and indexed[weights], indexed[["one", "x", "z"]]
    if model in EFFECTS[1:]:
        effects = {"entity_effects": model != "date", "time_effects": model != "unit"}
        theirs = models.PanelOLS(y, X[["x", "z"]], weights=w, **effects).fit()
    else:
        theirs = (models.FamaMacBeth if model else models.PooledOLS)(y, X, weights=w).fit()
    options = {"method": model} if model == "fama-macbeth" else {"effects": model}
    ours = fit(indexed, h=1.0, kernel="uniform", weights=weights, **options)
    np.testing.assert_allclose(ours.params, np.tile(theirs.params, (30, 1)), atol=1e-7)
    np.testing.assert_allclose(ours._estimates.inner.least_squares(), theirs.params, atol=1e-7)
    if model is None:
        clustered = models.PooledOLS(y, X, weights=w).fit(
            cov_type="clustered", cluster_time=True, debiased=False
        )
        np.testing.assert_allclose(ours.bse.iloc[7], clustered.std_errors)
        np.testing.assert_allclose(ours.rsquared, theirs.rsquared)
    if model == "fama-macbeth":
        np.testing.assert_allclose(ours.bse.iloc[7], theirs.std_errors * np.sqrt(29 / 30))


def test_fama_macbeth_is_a_kernel_mean_of_slopes_at_each_coefficients_width():
    long = make(20)
    slopes = with_dummies(long, None, 0.5)[0]
    res = fit(long, method="fama-macbeth", window=[np.inf, 4, 9])
    for j, width in enumerate([np.inf, 4, 9]):
        kernel = dense.KERNELS["epanechnikov"](
            np.subtract.outer(np.arange(30), np.arange(30)) / width
        )
        np.testing.assert_allclose(
            res.params.iloc[:, j], kernel @ slopes[:, j] / kernel.sum(axis=1)
        )


@pytest.mark.parametrize("h", [0.2, [np.inf, 0.1, 0.3], [0.1, 0.3, np.inf]])
def test_one_unit_is_a_plain_fit(h):
    long = make(1, 80, kept=1)
    ours, plain = fit(long, h=h), tvp.fit("y ~ x + z", data=long, date="month", h=h)
    np.testing.assert_allclose(ours.params, plain.params, atol=1e-9)
    if h == 0.2:
        np.testing.assert_allclose(ours.cov_params(), plain.cov_params(), atol=1e-9)
        np.testing.assert_allclose(ours.rsquared, plain.rsquared)


@pytest.mark.filterwarnings("ignore:.*missing values")
@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("lag(x)", lambda x: x.shift()),
        ("lag(lag(x), 2)", lambda x: x.shift(3)),
        ("x.rolling(3).mean()", lambda x: x.rolling(3).mean()),
        ("I(x.shift(-2))", lambda x: x.shift(-2)),
    ],
)
def test_lags_stay_within_a_unit_and_count_dates(term, by_hand):
    long = make(20)
    wide = by_hand(long.pivot(index="t", columns="firm", values="x"))
    long["made"] = wide.to_numpy()[long["t"], wide.columns.get_indexer(long["firm"])]
    ours, expected = fit(long, f"y ~ z + {term}", window=8), fit(long, "y ~ z + made", window=8)
    np.testing.assert_allclose(ours.params, expected.params)


def test_terms_that_learn_see_the_whole_panel():
    long = make().assign(kind=lambda long: long["firm"] % 2)
    made = long.assign(c=long["x"] - long["x"].mean())
    res = fit(long, "y ~ C(kind) + center(x)", h=0.3)
    np.testing.assert_allclose(res.params, fit(made, "y ~ kind + c", h=0.3).params)
    last = made.iloc[:3]
    expected = np.c_[np.ones(3), last[["kind", "c"]]] @ res.params.iloc[-1]
    np.testing.assert_allclose(res.predict(last[["kind", "x"]]), expected)


def test_repeated_cross_sections_and_other_tables_give_the_same():
    import polars as pl

    long = make()
    expected = fit(long, h=0.2).params
    texts = long.assign(
        month=long["month"].dt.strftime("%Y-%m-%d"), firm=long["firm"].map("f{}".format)
    )
    for other in (
        fit(long, h=0.2, by=None),
        fit(long.drop(columns="t"), h=0.2, by=None, date=None),
        fit(texts.drop(columns="t"), h=0.2, date=None),
        fit(pl.DataFrame(texts.to_dict("list")), h=0.2),
        fit(long, h=0.2, date="t"),
    ):
        np.testing.assert_allclose(other.params, expected)


def test_years_stay_the_numbers_that_they_were():
    res = fit(make().assign(year=lambda long: long["t"] + 1990), date="year", h=0.2)
    assert res.params.index.equals(pd.RangeIndex(1990, 2020))
    assert "30 dates, 1990 to 2019" in res.summary()


def test_a_month_that_every_unit_lacks_keeps_its_distance():
    long = make().query("t != 11")
    np.testing.assert_allclose(fit(long, window=5).params, with_dummies(long, None, 5)[0])


@pytest.mark.parametrize("options", [{}, {"effects": "both"}, {"method": "fama-macbeth"}])
def test_the_default_tracks_what_moves_and_each_leaves_the_rest(options):
    def drawn(seed):
        long = make(60, 80, kept=1, seed=seed)
        long["y"] -= 0 if "effects" in options else long.groupby("firm")["x"].transform("mean")
        return long

    long, truth = drawn(3), np.sin(np.arange(80) / 16)
    res, each = fit(long, **options), fit(long, h="each", **options)
    best = min(
        ((fit(long, window=w, **options).params["x"] - truth) ** 2).mean() for w in (3, 5, 8, 12)
    )
    assert ((res.params["x"] - truth) ** 2).mean() < 1.5 * best
    assert each.bandwidths.loc["z", "h"] == np.inf > 0.3 > each.bandwidths.loc["x", "h"]
    # One sample's misses come in a run, so pointwise coverage is judged over several.
    pointwise = [fit(drawn(seed), **options).bands() for seed in range(8)]
    for bands in (pointwise, [each.bands(simultaneous=True)]):
        lower, upper = np.array([[limit["x"] for limit in band] for band in bands]).swapaxes(0, 1)
        assert ((lower < truth) & (truth < upper)).mean() > 0.9 and (upper - lower).mean() < 0.6
    pvalues = res.test_constancy(199).by_coefficient["pvalue"]
    assert pvalues["x"] < 0.05 < pvalues["z"]
    assert list(tvp.compare({"one": res, "each": each}).table["overall"])[-1] == 1


def test_the_band_allows_for_shocks_that_a_date_shares():
    """A band that took these rows as independent would be several times too narrow."""
    held = []
    for seed in range(60):
        rng, long = np.random.default_rng(seed), make(300, 50, kept=1, seed=seed)
        shocks = np.convolve(rng.normal(size=52), [0.3, 0.15, 0.07], "valid")
        long["y"] = (1 + shocks[long["t"]]) * long["x"] + rng.normal(size=len(long))
        lower, upper = fit(long, "y ~ x").bands()
        held.append(((lower["x"] < 1) & (upper["x"] > 1)).mean())
    assert np.mean(held) > 0.9


def test_what_a_user_asks_of_the_results():
    res = pickle.loads(pickle.dumps(fit(make(30), effects="unit", side="past")))
    text = " ".join(res.summary().split())
    assert "Pooled least squares, with unit effects" in text
    assert "30 dates, 2000-01-31 to 2002-06-30" in text
    assert "dates back from a date" in text
    both = res.contrast("x + z")
    np.testing.assert_allclose(both["estimate"], res.params.sum(axis=1, skipna=False))
    np.testing.assert_allclose(res.contrast("x")["upper"], res.bands()[1]["x"])
    assert len(res.to_frame()) == 60
    assert len(res.plot().axes) == 2
    for method in ("hac", "sandwich"):
        assert (res.bands(method=method)[1] > res.params).iloc[5:].all(axis=None)


@pytest.mark.parametrize("window", [7, [7, 12]])
def test_one_sided_estimates_ignore_later_dates_and_start_with_the_second(window):
    long = make()
    changed = long.assign(y=long["y"].where(long["t"] < 20, 1e3))
    options = {"effects": "both", "side": "past", "window": window, "weights": "w"}
    one, other = (fit(each, **options).params for each in (long, changed))
    np.testing.assert_allclose(one[:20], other[:20], atol=1e-8)
    assert one.isna().any(axis=1).tolist() == [True] + [False] * 29


def test_a_one_sided_quantile_says_that_later_rows_move_it():
    with pytest.warns(UserWarning, match="later rows still move earlier estimates"):
        fit(make(30), quantile=0.4, side="past", window=8)


def test_the_band_allows_for_a_units_lasting_error_and_an_index_names_the_units():
    held = []
    for seed in range(30):
        rng, long = np.random.default_rng(seed + 99), make(15, 40, kept=1, seed=seed)
        long["y"] = long["x"] + rng.normal(size=15)[long["firm"] // 7] + rng.normal(size=600)
        lower, upper = tvp.panel.fit("y ~ x", long.set_index(["firm", "month"]), h=0.5).bands()
        held.append(((lower["x"] < 1) & (upper["x"] > 1)).mean())
    assert np.mean(held) > 0.88


@pytest.mark.parametrize(("lasting", "most"), [(0, 1.4), (1, 1.15)])
def test_an_averages_error_is_near_the_one_clustered_by_unit(lasting, most):
    ratios = []
    for seed in range(6):
        rng, long = np.random.default_rng(seed + 99), make(60, 40, kept=1, seed=seed)
        errors = lasting * rng.normal(size=60)[long["firm"] // 7] + rng.normal(size=2400)
        long["y"] = long["x"] + errors
        row = fit(long, "y ~ x", h=0.5).average().loc["x"]
        pooled = sm.OLS(long["y"], sm.add_constant(long["x"]))
        clustered = pooled.fit(cov_type="cluster", cov_kwds={"groups": long["firm"]}).bse["x"]
        ratios.append((row["upper"] - row["lower"]) / 3.92 / clustered)
    assert 0.9 < np.mean(ratios) < most


def test_a_regressor_in_large_units_is_not_absorbed():
    long, options = make(20), {"method": "fama-macbeth", "effects": "date", "h": 0.3}
    large = fit(long.assign(x=long["x"] * 1e10), **options).params
    np.testing.assert_allclose(large * [1e10, 1], fit(long, **options).params)


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_nickells_bias_is_named_for_a_lag_or_a_column():
    long = make(kept=1).sort_values(["firm", "t"])
    long["before"] = long.groupby("firm")["y"].shift()
    for term in ("lag(y)", "before"):
        with pytest.warns(UserWarning, match="Nickell's bias.*here 9 at most"):
            fit(long, f"y ~ x + {term}", effects="unit", window=5)
        fit(long, f"y ~ x + {term}", window=5)
    fit(long, "y ~ lag(x)", effects="unit", window=5)


def test_too_few_dates_for_a_band_are_named():
    res = fit(make(20, 4, kept=1), window=2)
    assert res.valid.all()
    with pytest.warns(UserWarning, match="band is NaN.*takes 5"):
        assert res.bands()[0].isna().all(axis=None)
    assert "too few dates to test" in res.summary()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + I(firm / 3)", {"effects": "unit"}, r"unit effects absorb 'I\(firm / 3\)'"),
        ("y ~ x + np.sin(t)", {"effects": "date", "weights": "w"}, r"date effects absorb 'np.sin"),
        ("y ~ x + I(t - firm / 3)", {"effects": "both"}, "unit and date effects absorb 'I"),
        ("y ~ x + I(x + firm)", {"effects": "unit"}, "unit effects absorb 'I"),
        ("y ~ 1", {"effects": "unit"}, "absorb the intercept"),
        ("y ~ x", {"effects": "unit", "by": None}, "need by="),
        ("y ~ lag(x)", {"by": None}, "Name the units with by="),
        ("y ~ x.rolling(2).mean()", {"by": None}, "Name the units with by="),
        ("y ~ x.cumsum()", {}, "groupby"),
        ("y ~ x", {"effects": "unit", "method": "fama-macbeth"}, "cannot have unit effects"),
        ("y ~ x", {"effects": "entity"}, "'unit'"),
        ("y ~ x", {"date": False}, "Name its column with date="),
        ("y ~ lag(x)", {"missing": "raise"}, r"'lag\(x\)' is missing"),
        ("y ~ x + np.sin(t)", {"method": "fama-macbeth"}, "same for all the rows of a date"),
    ],
)
@pytest.mark.parametrize("kept", [1, 0.8])
def test_refusals_name_the_cause(formula, options, message, kept):
    with pytest.raises(ValueError, match=message):
        fit(make(kept=kept), formula, **options)


def test_a_repeated_unit_and_date_is_refused_and_a_stacked_table_is_sent_here():
    long = make()
    with pytest.raises(ValueError, match="Duplicate date 2000-03-31 for the unit 7:"):
        fit(pd.concat([long, long.query("firm == 7 and t == 2")]))
    with pytest.raises(ValueError, match=r"by='firm'.*panel\.fit"):
        tvp.fit("y ~ x", data=long.drop(columns="t").assign(firm=long["firm"].map("f{}".format)))


def test_the_command(tmp_path, capsys):
    long = make()
    long.to_csv(source := tmp_path / "long.csv", index=False)
    flags = f"--by firm --date month --effects unit --window 200D --table {tmp_path}/out.csv"
    assert main(["panel", str(source), "y ~ x + z", *flags.split()]) == 0
    assert "200 days on each side" in " ".join(capsys.readouterr().out.split())
    expected = fit(long, effects="unit", window="200D").params.to_numpy().ravel()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["estimate"], expected)
    assert main(["panel", str(source), "y ~ x", "--date", "month", "--method", "fama-macbeth"]) == 0
    assert "Fama and MacBeth" in capsys.readouterr().out


def test_unit_effects_follow_the_narrowest_of_several_windows():
    rng, long = np.random.default_rng(0), make(20, 80, kept=1)
    jumps = 5 * rng.normal(size=20)[pd.factorize(long["firm"])[0]]
    long["y"] = long["x"] - long["z"] + jumps * (long["t"] >= 60)
    params = fit(long, effects="unit", window={"x": 3, "z": 20}).params
    # The jumps spoil the effects for 3 dates, and those spoil the estimates for 3 + 20 + 3 more.
    np.testing.assert_allclose(params[:30] - [1, -1], 0, atol=1e-9)
    assert abs(params["z"].iloc[50] + 1) > 1e-4
