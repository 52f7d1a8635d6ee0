"""The VAR's separate bandwidths, its choice of lags, and what is reported of its connectedness."""

import re

import dense
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import jaxtvp as tvp
from jaxtvp._engine import in_numpy
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._var.connectedness import Margins
from jaxtvp.core._var.covariance import Errors, standardise
from jaxtvp.core._var.criteria import correlation_losses, volatility_losses

GIVEN = {"coefficients": 60, "volatility": 15, "correlation": 30}


def simulate(slopes, T=240, seed=0, crisis=False):
    """Three series with these own lags, and their errors' correlation, which a crisis raises."""
    rng, stress = np.random.default_rng(seed), crisis * (abs(np.arange(T) - T / 2) < 25)[:, None]
    rho = 0.15 + 0.65 * stress
    Y = (rho**0.5 * rng.normal(size=(T, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(T, 3))) * (
        1 + 1.5 * stress
    )
    for t in range(len(slopes), T):
        Y[t] += sum(slope * Y[t - lag] for lag, slope in enumerate(slopes, 1))
    return pd.DataFrame(Y, pd.date_range("1960", periods=T, freq="QS"), list("abc")), rho[:, 0]


def weights(rows, window, leave_out=-1):
    apart = np.subtract.outer(np.arange(rows), np.arange(rows))
    w = dense.KERNELS["epanechnikov"](apart / window) * (abs(apart) > leave_out)
    return w / w.sum(axis=1, keepdims=True)


def correlation(matrices):
    sd = np.diagonal(matrices, 0, -2, -1) ** 0.5
    return matrices / sd[..., None] / sd[..., None, :]


@pytest.fixture(scope="module")
def Y():
    return simulate([0.4], crisis=True)[0]


@pytest.fixture(scope="module")
def model(Y):
    return tvp.var.fit(Y, 1)


def test_the_covariance_against_dense_matrices(Y):
    X, now = np.c_[np.ones(239), Y[:-1]], Y[1:].to_numpy()
    hat = np.array(
        [
            x @ np.linalg.solve(X.T * w @ X, X.T * w)
            for x, w in zip(X, weights(239, 60), strict=True)
        ]
    )
    errors = (now - hat @ now) / np.linalg.norm(np.eye(239) - hat, axis=1)[:, None]
    sd = (weights(239, 15) @ errors**2) ** 0.5
    z = errors / sd
    vectors = np.linalg.eigh(pooled := correlation(z.T @ z))[1]
    first = np.outer(vectors[:, -1], vectors[:, -1])

    def mixed(leave_out, shrinkage, pooled):
        local = correlation(np.einsum("ti,ia,ib->tab", weights(239, 30, leave_out), z, z))
        level, usual = ((each * first).sum((-2, -1), keepdims=True) for each in (local, pooled))
        common = pooled @ first @ pooled / usual
        target = correlation(level / usual * common + (3 - level) / (3 - usual) * (pooled - common))
        return (1 - shrinkage) * local + shrinkage * target

    grid, others = (
        np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]),
        correlation(z.T @ z - z[:, None] * z[..., None]),
    )
    deviances = np.array(
        [
            np.linalg.slogdet(R)[1].sum() + np.einsum("ta,tab,tb", z, np.linalg.inv(R), z)
            for R in (mixed(0, each, others) for each in grid)
        ]
    )
    shrinkage = np.average(grid, weights=np.exp((deviances.min() - deviances) / 2))
    m = tvp.var.fit(Y, 1, window=GIVEN)
    assert_allclose(m.volatility[1:], sd)
    assert_allclose(m.correlation[1:], mixed(-1, shrinkage, pooled), atol=1e-6)
    assert m.params.equals(tvp.var.fit(Y, 1, window=60).params)
    assert m.bandwidths["window"].to_dict() == GIVEN


def test_the_coefficients_criterion_leaves_out_the_rows_that_hold_a_row_as_a_lag():
    Y = dense.drifting_var(160, height=0.45)[0]
    curve, X = tvp.var.fit(Y, 1).selection.h_curve.dropna(), np.c_[np.ones(159), Y[:-1]]
    errors = np.array(
        [[dense.residuals(y, X, h, leave_out=1) for y in Y[1:].T] for h in curve.index]
    )
    losses = np.einsum(
        "hat,ab,hbt->ht", errors, np.linalg.inv(errors[-1] @ errors[-1].T / 159), errors
    )
    charge = (losses[-1] - losses[losses.mean(axis=1).argmin()]).std() / 159**0.5
    assert charge > 0
    assert_allclose(curve, losses.mean(axis=1) + charge * (curve.index < 2), atol=1e-9)


def test_the_volatilities_criterion_leaves_out_the_scored_row(Y):
    resid = Y.to_numpy().T
    variances = resid**2 @ weights(240, 15, leave_out=0).T
    with in_numpy():
        losses = volatility_losses(Errors(Smoother(), resid, np.ones(240)), np.float64(15))
    assert_allclose(losses, (np.log(variances) + resid**2 / variances).sum(axis=0))


def test_lapack_gets_one_matrix_at_a_time():
    """Two batched calls at once can wait for each other's threads forever."""

    def losses(resid):
        errors = Errors(Smoother(side="past"), resid, np.ones(64, "float32"))
        return correlation_losses(*standardise(errors, 9.0), 9.0, np.ones(2, "float32"))

    program = jax.jit(losses).lower(np.ones((3, 64), "float32")).as_text()
    assert re.findall(r"@lapack.*: \(tensor<(\w+)>", program) == ["3x3xf32", "4x4xf32"]


def test_the_default_sees_a_crisis_and_holds_the_slopes(Y, model):
    h, total = model.bandwidths["h"], model.connectedness().total
    assert h["coefficients"] == 2 and 0.03 < h["volatility"] < 0.2 and h["correlation"] < 0.25
    assert total.iloc[120] > 45 and total.iloc[[30, 210]].max() < 20
    assert_allclose(model.volatility.iloc[[30, 120]].mean(axis=1), [1, 2.5], rtol=0.2)
    assert_allclose(tvp.var.fit(Y, 1, h=h).sigma, model.sigma)
    assert_allclose(tvp.var.fit(Y, 1, h=h, dtype="float32").sigma, model.sigma, atol=1e-3)


def test_moving_slopes_get_less_smoothing_than_prediction_wants():
    m = tvp.var.fit(dense.drifting_var(250, height=0.45)[0], 1)
    assert_allclose(m.bandwidth.h, m.selection.h_curve.idxmin() * 2 ** (-1 / 3))


def test_a_new_leader_among_many_series_narrows_the_coefficients_window():
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(240, 8)) + 0.6 * rng.normal(size=(240, 1))
    Y[120:, 1:] += 0.9 * Y[119:-1, :1]
    m, X = tvp.var.fit(Y, 1), np.c_[np.ones(239), Y[:-1]]
    assert_allclose(m.params.iloc[[40, 200], 10::9].mean(axis=1), [0, 0.9], atol=0.2)

    curve = m.selection.h_curve.dropna()
    best, widest = (
        np.array([dense.residuals(y, X, h, leave_out=1) for y in Y[1:].T])
        for h in (curve.idxmin(), 2)
    )
    products = widest @ widest.T / 239
    component = np.linalg.eigh(correlation(products))[1][:, -1] / np.diag(products) ** 0.5
    least, most = (component @ best) ** 2, (component @ widest) ** 2
    charge = 2 * (most - least).std() / 239**0.5
    assert_allclose([curve.min(), curve.iloc[-1]], [least.mean() + charge, most.mean()])


def test_an_infinite_window_is_constant(Y):
    m = tvp.var.fit(Y, 1, window=dict.fromkeys(GIVEN, np.inf))
    assert np.isinf(m.bandwidths).all(axis=None)
    assert_allclose(m.sigma[1], m.sigma[-1])


@pytest.mark.parametrize("side", ["both", "past"])
def test_variances_are_unbiased_in_narrow_windows_or_the_summary_says_so(side):
    noise = np.random.default_rng(0).normal(size=(24, 240, 3))
    fits = [tvp.var.fit(each, 2, window=dict.fromkeys(GIVEN, 20), side=side) for each in noise]
    assert_allclose(np.nanmean([m.volatility**2 for m in fits]), 1, atol=0.03)
    assert "too small" in " ".join(tvp.var.fit(noise[0], 2, window=20, side=side).summary().split())
    assert "biased" not in fits[0].summary() + tvp.var.fit(noise[0], 0, 1.0, side=side).summary()


def test_given_windows_on_the_past_side_never_look_ahead(Y):
    whole, part = (tvp.var.fit(each, 1, window=GIVEN, side="past") for each in (Y, Y[:130]))
    assert_allclose(whole.sigma[:130], part.sigma, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "first"),
    [({}, 28), ({"window": 99}, 28), ({"window": 20}, 20), ({"window": 99, "min_rows": 9}, 9)],
)
def test_one_sided_connectedness_waits_for_rows(Y, options, first):
    total = tvp.var.fit(Y, 1, side="past", **options).connectedness().total
    assert total[:first].isna().all() and total[first:].notna().all()


@pytest.mark.parametrize("slopes", [[0.8], [0.4, 0.35]])
@pytest.mark.parametrize(("rule", "side"), [("aic", "past"), ("bic", "both")])
def test_the_criteria_find_the_order(slopes, rule, side):
    found = [
        tvp.var.fit(simulate(slopes, 200, seed)[0], rule, 0.5, side=side).lags for seed in range(5)
    ]
    assert found.count(len(slopes)) >= 4


@pytest.mark.parametrize("rule", ["aic", "bic", "hqic"])
def test_with_constant_slopes_a_criterion_is_nearly_the_textbook_one(rule):
    Y = simulate([0.5])[0].to_numpy()
    theirs = VAR(Y).select_order(3).ics[rule]
    assert_allclose(tvp.var.fit(Y, rule, 1.0, max_lags=3).lag_criteria, theirs, atol=0.01)


def test_a_pegged_series_has_no_valid_dates(Y):
    pegged = Y.copy()
    pegged.iloc[60:180, 1] = 7.8
    with pytest.warns(UserWarning, match=r"no shocks to 'b' at 82 dates \(1979Q4 to 2000Q1"):
        m = tvp.var.fit(pegged, 0, window=20)
    assert np.flatnonzero(~m.valid).tolist() == list(range(79, 161))
    assert (m.connectedness().total.notna() == m.valid).all()
    pegged.iloc[60:180, 1] = 0.1 * np.arange(120)  # a crawling peg, which its lag fits exactly
    with pytest.warns(UserWarning, match="no shocks to 'b'"):
        assert not tvp.var.fit(pegged, 1, window=20).valid.iloc[100:140].any()


def test_more_than_64_coefficients():
    Y = np.random.default_rng(0).normal(size=(200, 5))
    X = np.column_stack([np.ones(187), *(Y[13 - lag : -lag] for lag in range(1, 14))])
    found = tvp.var.fit(Y, 13, 2.0, "uniform").params.iloc[-1].to_numpy().reshape(5, 66)
    assert_allclose(found.T, np.linalg.lstsq(X, Y[13:])[0], atol=1e-10)


def test_frequencies_against_a_dense_integral(model):
    slopes, sigma = model.params.iloc[120].to_numpy().reshape(3, 4)[:, 1:], model.sigma[120]

    def integral(low, high):
        w = low + (high - low) * (np.arange(4000) + 0.5) / 4000
        psi = np.linalg.inv(np.eye(3) - slopes * np.exp(-1j * w)[:, None, None])
        return (abs(psi @ sigma) ** 2).mean(axis=0) / np.diag(sigma) * (high - low)

    short, long, whole = (model.connectedness(100, each) for each in ((2, 5), (5, np.inf), None))
    expected = 100 * integral(2 * np.pi / 5, np.pi) / integral(0, np.pi).sum(axis=1)[:, None]
    assert_allclose(short.table[120], expected, rtol=1e-6)
    assert_allclose(short.total + long.total, whole.total)
    for bad in (5, (5, 2), (1, 2), (2, np.nan), "ab"):
        with pytest.raises(ValueError, match="periods must be"):
            model.connectedness(periods=bad)
    for method in (model.irf, model.fevd, model.connectedness):
        with pytest.raises(ValueError, match="past the limit of 10,000"):
            method(10_001)


@pytest.mark.parametrize("kind", ["orthogonalised", "generalised"])
def test_unit_shocks(model, kind):
    usual = model.irf(3, kind).values[50]
    assert_allclose(model.irf(3, kind, unit=True).values[50], usual / np.diag(usual[0]))


def test_the_table_at_a_date(model):
    found = model.connectedness()
    table = found.at("1990-02-10")
    assert_allclose(table.iloc[:3, :3], found.table[120])
    assert_allclose(
        [table["from"][:3], table.loc["to"][:3], table.loc["net"][:3]],
        [each.iloc[120] for each in (found.from_, found.to, found.net)],
    )
    assert table.loc["to", "from"] == found.total.iloc[120]
    with pytest.raises(ValueError, match="no connectedness at 1960Q1"):
        found.at("1960Q1")


def test_the_margins_that_are_drawn_are_those_of_the_table(model):
    found, slopes = model.connectedness(), model.params.iloc[120].to_numpy().reshape(3, 4)[:, 1:]
    with in_numpy():
        margins = Margins(1, 9, "generalised").of(
            slopes[..., None], np.linalg.cholesky(model.sigma[120])[..., None]
        )
    assert_allclose(margins[:, 0], [found.total.iloc[120], *found.net.iloc[120]])


def test_connectedness_bands_cover_and_are_plotted():
    held = []
    for seed in range(6):
        Y, rho = simulate([0.4], seed=seed, crisis=True)
        found, truth = tvp.var.fit(Y, 1).connectedness(), 100 * 2 * rho**2 / (1 + 2 * rho**2)
        (lower, upper), (least, most) = (
            found.bands(n_boot=100, what=each) for each in ("total", "net")
        )
        inside = (
            ((lower <= truth) & (truth <= upper))[1:].mean(),
            ((least <= 0) & (most >= 0))[1:].mean(axis=None),
        )
        held.append([*inside, (upper - lower).mean()])
    total, net, width = np.mean(held, axis=0)
    assert total > 0.9 and net > 0.9 and width < 45
    assert (found.bands(0.5, 100)[1] < upper)[1:].all()
    band = found.plot(n_boot=100).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [lower.min(), upper.max()])
    plt.close("all")


def test_the_band_takes_off_the_connectedness_that_noise_adds():
    noise = np.random.default_rng(0).normal(size=(240, 3))
    found = tvp.var.fit(noise, 1, window=dict.fromkeys(GIVEN, 20)).connectedness()
    assert found.total.mean() > 5 and (found.bands(0.5, 100)[0][1:] == 0).mean() > 0.5


def test_plots_take_axes_and_the_summary_opens_with_findings(model):
    irf, linked = model.irf(2), model.connectedness()
    for count, draw in [
        (3, model.plot_volatility),
        (1, lambda ax: linked.plot(None, ax=ax)),
        (4, lambda ax: linked.plot(None, ax=ax)),
        (3, lambda ax: irf.plot(level=None, impulse="a", ax=ax)),
        (1, lambda ax: irf.plot_map("a", "b", ax=ax)),
    ]:
        figure, ax = plt.subplots(count)
        assert draw(ax=ax) is figure and all(each.has_data() for each in np.ravel(ax))
        with pytest.raises(ValueError, match="one matplotlib Axes for each"):
            draw(ax=plt.subplots(2)[1])
        plt.close("all")
    peak = linked.total.idxmax().to_period("Q")
    assert f"{linked.total.max():.0f}% ({peak})" in " ".join(model.summary().split())[:500]


@pytest.mark.slow
@pytest.mark.parametrize("what", ["total", "net"])
def test_the_bands_hold_when_the_pattern_of_many_correlations_wanders(what):
    rng, unit, held = np.random.default_rng(0), np.eye(10), []
    for _ in range(3):
        walks = rng.normal(size=(600, 11)).cumsum(axis=0) / 600**0.5
        loadings = np.tanh(0.9 + 0.6 * walks[:, 1:] + 0.5 * walks[:, :1])
        common, own = rng.normal(size=(600, 1)), rng.normal(size=(600, 10))
        found = tvp.var.fit(loadings * common + (1 - loadings**2) ** 0.5 * own, 0).connectedness(1)
        table = np.where(unit, 1, loadings[:, :, None] * loadings[:, None]) ** 2
        table *= 100 / table.sum(axis=2, keepdims=True)
        truth = 100 - np.diagonal(table, 0, 1, 2).mean(axis=1), table.sum(axis=1) - 100
        true, (lower, upper) = truth[what == "net"], found.bands(n_boot=100, what=what)
        held.append(np.mean((lower <= true) & (true <= upper), axis=None))
    assert np.mean(held) > 0.9, held
