"""The VAR's posterior, and the bands and changes that are drawn from it."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR

import jaxtvp as tvp
from jaxtvp._runtime import on_host, steps
from jaxtvp.core._var.bands import GridPoints, _draw
from jaxtvp.core._var.connectedness import Margins

CALM, CRISIS = ("1960", "1979"), ("1992", "2003")


def simulate(T=240, seed=0, crisis=False):
    """A VAR(1) of three series in different units. A crisis fills the third quarter of it."""
    rng, stress = np.random.default_rng(seed), crisis * (4 * np.arange(T) // T == 2)[:, None]
    rho = 0.2 + 0.6 * stress
    Y = rho**0.5 * rng.normal(size=(T, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(T, 3))
    Y *= 1 + 1.5 * stress
    for t in range(1, T):
        Y[t] += 0.6 * Y[t - 1] + 0.2 * Y[t - 1, 0] * np.array([0, 1, -1])
    return pd.DataFrame(Y * [1, 10, 0.1], pd.period_range("1960", periods=T, freq="Q"), list("abc"))


@pytest.fixture(scope="module")
def model():
    return tvp.var.fit(simulate(crisis=True), 1)


@pytest.mark.parametrize(("window", "first"), [(np.inf, 0), ({"coefficients": np.inf}, 1)])
def test_constant_coefficients_have_statsmodels_bands(window, first):
    """The impact alone has the whole allowance for a covariance that may drift."""
    Y = simulate(500)
    lower, upper = tvp.var.fit(Y, 1, window=window).irf(3).bands()
    theirs = 2 * 1.96 * VAR(Y.to_numpy()).fit(1).irf(3).stderr(orth=True)[first:]
    ratios = (upper - lower)[1:, first:].mean(axis=0)[theirs > 1e-9] / theirs[theirs > 1e-9]
    assert 0.9 < ratios.mean() < 1.25 and ratios.min() > 0.8


def test_the_centre_of_a_constant_posterior_has_statsmodels_covariance():
    Y = simulate(500) @ np.array([[1, 5, 0.1], [0, 1, 0], [0, 0, 1]])
    posterior = tvp.var.fit(Y, 1, window=np.inf)._paths.posterior
    with on_host():
        factor = posterior.draw(np.zeros(posterior.draw_size), np.array([9]))[1][..., 0]
    assert_allclose(factor @ factor.T, VAR(Y.to_numpy()).fit(1).sigma_u, rtol=0.03)


def test_a_constant_volatility_has_the_chi_squared_interval():
    """In the draws and in the plot, so neither may hold the volatility at its estimate."""
    y = np.random.default_rng(0).normal(size=(1000, 1))
    m = tvp.var.fit(y, 0, window=np.inf)
    exact = y.std() * np.sqrt(1000 / stats.chi2.ppf([0.975, 0.025], 999))
    band = m.plot_volatility().axes[0].collections[0].get_paths()[0].vertices[:, 1]
    plt.close("all")
    for found in (np.array(m.irf(0).bands())[:, 9].ravel(), [band.min(), band.max()]):
        assert_allclose(found, exact, atol=0.1 * np.ptp(exact))


def test_the_volatility_band_follows_a_crisis(model):
    band = model.plot_volatility().axes[0].collections[0].get_paths()[0].vertices[:, 1]
    lower, upper, truth = (
        band[1:240],
        band[241:480][::-1],
        np.where(np.arange(1, 240) // 60 == 2, 2.5, 1),
    )
    assert ((lower < truth) & (truth < upper)).mean() > 0.9 and lower[150] > 1 and upper[40] < 2.5
    assert not model.plot_volatility(None).axes[0].collections
    plt.close("all")


def test_many_regressors_in_groups_have_least_squares_errors():
    rng = np.random.default_rng(0)
    Y, exog = rng.normal(size=(900, 2)).cumsum(axis=0), rng.normal(size=(900, 2)) + 5
    posterior = tvp.var.fit(Y, 13, window=np.inf, exog=exog)._paths.posterior
    with on_host():
        normals = rng.normal(size=(200, posterior.draw_size))
        draws = np.array([posterior.draw(each, np.array([9]))[0][..., 0] for each in normals])
    theirs = VAR(Y, exog).fit(13)
    assert abs((draws.mean(axis=0) - theirs.params[3:].T) / theirs.stderr[3:].T).max() < 1
    assert_allclose((draws.std(axis=0) / theirs.stderr[3:].T).mean(), 1, atol=0.1)


def test_a_change_is_a_difference_of_means_and_finds_a_crisis(model):
    linked, irf = model.connectedness(), model.irf(2)
    total, net = (linked.change(CALM, CRISIS, what=what) for what in ("total", "net"))
    assert list(total) == ["estimate", "lower", "upper"] and list(total.index) == ["total"]
    assert_allclose(total["estimate"], linked.total[128:176].mean() - linked.total[:80].mean())
    assert_allclose(net["estimate"], linked.net[128:176].mean() - linked.net[:80].mean())
    assert 10 < total["lower"].item() < total["estimate"].item() < total["upper"].item()
    assert not linked.change(CALM, CALM).any(axis=None)
    found = irf.change(linked.total.index.year < 1980, CRISIS)
    expected = irf.values[128:176].mean(axis=0) - irf.values[1:80].mean(axis=0)
    assert_allclose(found.loc[(1, "b", "a"), "estimate"], expected[1, 1, 0])
    assert 0 < found.loc[(0, "a", "a"), "lower"] < 1.5 < found.loc[(0, "a", "a"), "upper"]
    with pytest.raises(ValueError, match="no date with an estimate"):
        linked.change("1960Q1", CRISIS)


def test_a_change_comes_from_joint_draws():
    """What is held constant cannot change, however uncertain its level."""
    found = tvp.var.fit(simulate(), 1, window=np.inf).irf(2).change(CALM, CRISIS)
    assert_allclose(found, 0, atol=1e-8)


def test_a_compiled_draw_is_that_of_numpy(model, x64):
    posterior, measure = model._paths.posterior, Margins(1, 9, "generalised")
    normals = np.random.default_rng(0).normal(size=posterior.draw_size)
    inputs = measure, posterior, GridPoints(np.arange(240)), normals
    with on_host():
        expected, centre = _draw(*inputs), _draw(*inputs[:3], 0 * normals)
    assert_allclose(jax.jit(_draw, static_argnums=0)(*inputs), expected, atol=1e-8)
    assert abs(expected - centre).mean() > 1


def test_every_step_gives_the_same_when_compiled(monkeypatch):
    def results():
        window = {"coefficients": 60, "volatility": 15, "correlation": 30}
        linked = tvp.var.fit(simulate(120, crisis=True), 1, window=window).connectedness(3)
        return np.array([linked.total, *linked.bands(n_boot=100)])

    in_numpy = results()
    monkeypatch.setattr(steps, "suits_numpy", lambda cost: False)
    assert_allclose(results(), in_numpy, atol=1e-4)


@pytest.mark.parametrize(
    "options", [{"side": "past"}, {"dtype": "float32"}, {"lags": 0}, {"window": 30}]
)
def test_bands_are_finite_and_hold_the_estimate(options):
    Y = simulate()
    Y.iloc[100:110] = np.nan
    with pytest.warns(UserWarning, match="missing values"):
        irf = tvp.var.fit(Y, **{"lags": 1} | options).irf(2)
    (lower, upper), known = irf.bands(n_boot=100), ~np.isnan(irf.values)
    assert (np.isfinite(upper - lower) == known).all()
    assert ((lower <= irf.values) & (irf.values <= upper))[known].all()
    assert (upper > lower)[known[:, 0, 0, 0], 0, 0, 0].all()


@pytest.mark.slow
def test_the_findings_of_diebold_and_yilmaz(french_data):
    linked = tvp.var.fit(tvp.read_table(french_data / "dy2012.csv"), 4).connectedness()
    assert (linked.bands()[0] > 0).mean() > 0.9
    assert linked.change((None, "2007-06"), ("2007-07", None)).loc["total", "lower"] > 0
