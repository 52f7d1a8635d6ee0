import pickle

import dense
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import jaxtvp as tvp
from jaxtvp import core
from jaxtvp._engine import SIGNED_BINS, typical_size


@pytest.fixture(scope="module")
def Y(reference):
    return pd.read_csv(reference / "var_input.csv").set_axis(
        pd.period_range("1990Q1", periods=122, freq="Q")
    )


@pytest.fixture(scope="module")
def model(Y):
    return tvp.var.fit(Y, lags=2, h=0.313)


def test_tvreg(reference, model):
    for name, theirs in pd.read_csv(reference / "tvreg_var_params.csv").groupby("equation"):
        ours = model.params[name].iloc[theirs["t"] - 1]
        assert_allclose(ours, theirs[ours.columns], atol=1e-8, rtol=0)
    theirs, values = pd.read_csv(reference / "tvreg_var_irf.csv"), model.irf(10).values
    response, impulse = (theirs[each].map("abc".index) for each in ("response", "impulse"))
    assert_allclose(
        values[theirs["t"] - 1, theirs["horizon"], response, impulse],
        theirs["irf"],
        atol=1e-8,
        rtol=0,
    )
    assert np.isnan(model.sigma[:2]).all() and np.isnan(values[:2]).all()


def test_one_window_over_all_rows_is_statsmodels(Y):
    exog = pd.DataFrame({"z": np.sin(np.arange(125))})
    ours = tvp.var.fit(Y, 2, 2.0, "uniform", exog=exog[:122].set_axis(Y.index))
    theirs = VAR(Y.to_numpy(), exog[:122].to_numpy()).fit(2)
    scale = theirs.df_resid / theirs.nobs
    assert_allclose(
        ours.params.iloc[9].to_numpy().reshape(3, 8).T, theirs.params[[0, *range(2, 8), 1]]
    )
    assert_allclose(ours.sigma[9], theirs.sigma_u * scale)
    assert_allclose(ours.irf(10).values[9], theirs.irf(10).orth_irfs * scale**0.5, atol=1e-12)
    assert_allclose(
        ours.irf(10, cumulative=True).values[9],
        theirs.irf(10).orth_cum_effects * scale**0.5,
        atol=1e-12,
    )
    assert_allclose(ours.fevd(10).values[9], theirs.fevd(10).decomp.swapaxes(0, 1), atol=1e-12)
    generalised = theirs.ma_rep(10) @ ours.sigma[9] / np.diag(ours.sigma[9]) ** 0.5
    assert_allclose(ours.irf(10, "generalized").values[9], generalised, atol=1e-12)
    forecasts = ours.forecast(3, exog[122:])
    assert_allclose(forecasts, theirs.forecast(Y.to_numpy()[-2:], 3, exog[122:].to_numpy()))
    dated = exog[122:].set_axis(forecasts.index)
    assert ours.forecast(3, dated[::-1]).equals(forecasts)
    for bad in (dated.set_axis(["q"], axis=1), dated.shift(), None):
        with pytest.raises(ValueError, match="3 complete rows of"):
            ours.forecast(3, bad)
    assert str(forecasts.index[0]) == "2020Q3" and ours.stable[2:].all()


def test_the_published_connectedness_table(french_data):
    volatility = tvp.read_table(french_data / "dy2012.csv")
    found = tvp.var.fit(volatility, 4, 2.0, "uniform").connectedness(10)
    assert_allclose(found.total.iloc[-1], 12.59, atol=0.005)
    assert_allclose(np.diag(found.table[-1]), [88.76, 81.45, 93.69, 85.73], atol=0.005)
    assert_allclose(found.table[-1, 0], [88.76, 7.29, 0.35, 3.61], atol=0.005)


def test_connectedness_adds_up(model):
    found = model.connectedness(5)
    squares = (model.irf(4, "generalised").values[50] ** 2).sum(axis=0)
    table = 100 * squares / squares.sum(axis=1, keepdims=True)
    others = table - np.diag(np.diag(table))
    assert_allclose(found.table[50], table)
    assert_allclose([found.to.iloc[50], found.from_.iloc[50]], [others.sum(0), others.sum(1)])
    assert_allclose(found.net.iloc[50], found.pairwise[50].sum(axis=0))
    assert_allclose(found.total.iloc[50], others.sum() / 3)


def test_missing_rows_and_the_past_side(Y):
    holed = Y.copy()
    holed.iloc[40, 1] = np.nan
    with pytest.warns(UserWarning, match="3 of 120 rows"):
        m = tvp.var.fit(holed[::-1], 2, window=50, side="past")
    values = holed.to_numpy()
    X, now = np.c_[np.ones(120), values[1:-1], values[:-2]], values[2:]
    weights = np.isfinite(X.sum(axis=1) + now.sum(axis=1)) * 1.0
    options = {"side": "past", "weights": weights}
    assert_allclose(m.params["c"][2:], dense.estimate(now[:, 2], X, 50 / 120, **options), atol=1e-7)
    assert_allclose(m.bse["c"][80:], dense.standard_errors(now[:, 2], X, 50 / 120, **options)[78:])
    resid = m.resid[2:].fillna(0).to_numpy()
    w = dense.KERNELS["epanechnikov"]((np.arange(120) - 70) / 50) * weights * (np.arange(120) <= 70)
    assert_allclose(m.sigma[72], resid.T * w @ resid / w.sum())
    assert np.isnan(m.sigma[:11]).all() and np.isfinite(m.irf().values[11:]).all()


def test_no_lags_track_a_correlation():
    rng = np.random.default_rng(0)
    rho, (a, b) = np.repeat([0.8, -0.8], 120), rng.normal(size=(2, 240))
    m = tvp.var.fit(np.c_[a, rho * a + 0.6 * b], lags=0)
    assert m.bandwidths["h"]["correlation"] < 0.3
    assert_allclose(m.correlation[[50, 190], 0, 1], [0.8, -0.8], atol=0.15)
    assert not m.irf(2).values[:, 1:].any() and m.forecast(2).shape == (2, 2)


def test_units_change_neither_the_bandwidth_nor_the_shares(Y):
    plain, scaled = tvp.var.fit(Y), tvp.var.fit(Y * [1e6, 1, 1e-4] + [0, 1e5, 0])
    assert plain.bandwidth == scaled.bandwidth
    assert_allclose(plain.connectedness().table, scaled.connectedness().table, atol=1e-6)


def test_a_criterion_finds_the_order():
    m = tvp.var.fit(dense.drifting_var(250)[0], "bic", max_lags=2)
    assert m.lags == 1 == m.lag_criteria.idxmin() and "lowest BIC" in m.summary()


def test_explosive_dates_are_named():
    y, shocks = np.zeros(200), np.random.default_rng(0).normal(size=200)
    for t in range(1, 200):
        y[t] = (1.08 if t > 150 else 0.3) * y[t - 1] + shocks[t]
    m = tvp.var.fit(y, 1, h=0.15)
    assert m.stable[1:120].all() and not m.stable[180:].any()
    assert f"{(m.valid & ~m.stable).sum()} dates are explosive" in m.summary()


def test_bands_cover_the_impact_and_the_later_responses():
    held = []
    for seed in range(12):
        Y, slopes, impact = dense.drifting_var(250, seed)
        truth = np.stack([np.linalg.matrix_power(slopes, n) @ impact for n in range(3)], axis=1)
        lower, upper = tvp.var.fit(Y, 1, 0.25).irf(2).bands(n_boot=200)
        held.append(((lower <= truth) & (truth <= upper))[1:, :, [0, 1, 1], [0, 0, 1]].mean((0, 2)))
    assert (np.mean(held, axis=0) > 0.88).all() and (np.mean(held, axis=0) < 0.99).all()
    assert not (lower[1:, 0, 0, 1].any() or upper[1:, 0, 0, 1].any())


def test_histogram_quantiles_are_near_the_exact_ones():
    normal = np.random.default_rng(0).normal(size=20_000)
    values = np.c_[normal, normal + 1, np.expm1(3 * normal), normal**5].astype("float32")
    scale, shares = typical_size(values[:16]), np.array([0.025, 0.975], "float32")
    counts = SIGNED_BINS.tally(values / scale, 20_000)
    ours = np.array([scale * SIGNED_BINS.quantile(counts, share) for share in shares])
    exact = np.quantile(values, shares, axis=0)
    assert (abs(ours - exact) < 0.03 * np.ptp(exact, axis=0)).all()


def test_tables_and_figures(model):
    model = pickle.loads(pickle.dumps(model))
    irf, linked, when = model.irf(10), model.connectedness(5), pd.Timestamp("2000-01-01")
    row = (
        irf.to_frame(0.9, n_boot=50)
        .set_index(["date", "horizon", "response", "impulse"])
        .loc[when, 3, "b", "a"]
    )
    lower, upper = irf.bands(0.9, n_boot=50)
    assert row.tolist() == [each[40, 3, 1, 0] for each in (irf.values, lower, upper)]
    for table, keys, column, expected in [
        (model.to_frame(), ["b", "c.L2"], "estimate", model.params["b", "c.L2"].iloc[40]),
        (model.to_frame("sigma"), ["a", "c"], "covariance", model.sigma[40, 0, 2]),
        (model.to_frame("volatility"), ["b"], "volatility", np.sqrt(model.sigma[40, 1, 1])),
        (linked.to_frame(), ["c"], "from", linked.from_["c"].iloc[40]),
        (linked.to_frame(pairs=True), ["a", "b"], "share", linked.table[40, 0, 1]),
    ]:
        assert (
            table.set_index(list(table.columns[: len(keys) + 1]))[column].loc[when, *keys]
            == expected
        )
    (axes,) = irf.plot("2000Q1", 0.9, response="b", impulse="a", n_boot=50).axes
    assert_allclose(axes.lines[0].get_ydata(), irf.values[40, :, 1, 0])
    assert_allclose(
        axes.collections[0].get_paths()[0].vertices[:, 1].max(), upper[40, :, 1, 0].max()
    )
    assert_allclose(
        irf.plot_map("b", "a").axes[0].collections[0].get_array()[:, 40], irf.values[40, :, 1, 0]
    )
    assert_allclose(linked.plot(None).axes[0].lines[0].get_ydata(), linked.total)
    plt.close("all")
    with pytest.raises(ValueError, match="not a date of the sample"):
        irf.plot("2050")


@pytest.mark.slow
def test_the_core_agrees_and_is_differentiable(Y, model, x64):
    found = core.estimate_var(Y.to_numpy(), 0.313, 2)
    assert_allclose(
        core.impulse_responses(found.params, found.sigma, 2), model.irf().values, atol=1e-12
    )
    gaps = np.where(np.arange(40) == 20, np.nan, 0)[:, None]

    @jax.jit
    def loss(values, h):
        found = core.estimate_var(values + gaps, h, 1)
        return core.impulse_responses(found.params, found.sigma, 1, 2)[1:].sum()

    check_grads(loss, (Y.to_numpy()[:40, :2], 0.41), 1, atol=1e-4, rtol=1e-4, eps=1e-6)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda Y: Y, {"lags": 67}, "202 coefficients, past the limit of 200. Use fewer lags"),
        (lambda Y: Y["a"], {"lags": 10**9}, "lags are past the limit of 100"),
        (lambda Y: np.ones((9, 201)), {"lags": 0}, "201 series are past the limit of 200"),
        (lambda Y: Y, {"window": {"slopes": 9}}, "Unknown key of window 'slopes'"),
        (lambda Y: Y, {"h": {"volatility": -1}}, "h must be a positive"),
        (lambda Y: Y, {"window": {"volatility": 1}}, "every window of the volatility"),
        (lambda Y: Y, {"window": {"coefficients": 3}}, "Too few rows in every window"),
        (lambda Y: Y, {"lags": "bic", "max_lags": 10**9}, "past the limit"),
        (lambda Y: Y.assign(d=Y["a"] - Y["b"]), {}, "'a', 'b', 'd' are collinear"),
        (lambda Y: Y.assign(d=Y["a"].shift()), {}, "collinear"),
        (lambda Y: Y.assign(d=np.nan), {}, "'d' is missing on every row"),
        (lambda Y: Y[:11], {}, "need 10 complete rows. There are 9"),
        (lambda Y: Y[:1], {}, "Too few rows"),
        (lambda Y: Y, {"window": 4}, "Too few rows in every window"),
        (lambda Y: Y, {"lags": -1}, "lags must be"),
        (lambda Y: Y, {"h": 0.2, "window": 9}, "either window"),
        (lambda Y: Y, {"exog": np.ones(122)}, "collinear"),
        (lambda Y: Y.shift(), {"missing": "raise"}, "'a' is missing"),
    ],
)
def test_bad_systems(Y, change, options, message):
    with pytest.raises(ValueError, match=message):
        tvp.var.fit(change(Y), **options)


def test_an_infinite_window_gives_constants_and_a_span_is_refused(frame):
    for option in ("window", "h"):
        found = tvp.var.fit(frame, lags=1, **{option: np.inf})
        X = np.c_[np.ones(199), frame[:-1]]
        expected = np.linalg.lstsq(X, frame["y"][1:])[0]
        np.testing.assert_allclose(found.params["y"][1:], np.tile(expected, (199, 1)), atol=1e-9)
        assert np.isinf(found.bandwidths["window"]).all() and "constant" in found.summary()
    for window in ("90D", pd.Timedelta(days=90), {"volatility": "90D"}):
        with pytest.raises(ValueError, match="count rows, so window cannot be a span"):
            tvp.var.fit(frame, window=window)


@pytest.mark.parametrize("options", [{}, {"h": 0.5}, {"lags": "bic"}])
def test_nearly_collinear_series_are_named(frame, options):
    frame["z"] = frame["x"] + 1e-6 * np.random.default_rng(5).normal(size=200)
    with pytest.raises(ValueError, match=r"'x.*'z.* nearly collinear"):
        tvp.var.fit(frame, **options)
