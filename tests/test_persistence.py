"""Quick, seeded versions of benchmarks/inference.py, and what `fit` says of persistent errors."""

import dense
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import jaxtvp as tvp

T = 256


def fits(path, rho, count, x_rho=0.5, **options):
    for seed in range(count):
        y, X, truth = dense.persistent(T, path, rho, seed, x_rho)
        yield tvp.fit(y, X, **options), truth


def judge(pairs, **band):
    """Each coefficient's coverage, and its mean half-width over the oracle's."""
    params, truth, lower, upper = np.swapaxes(
        [(res.params, truth, *res.bands(**band)) for res, truth in pairs], 0, 1
    )
    oracle = np.quantile(abs(params - truth), 0.95, axis=0).mean(axis=0)
    covered = ((lower <= truth) & (truth <= upper)).mean(axis=(0, 1))
    return covered, (upper - lower).mean(axis=(0, 1)) / 2 / oracle


@pytest.fixture(scope="module")
def macro():
    data = sm.datasets.macrodata.load_pandas().data
    return data.drop(columns=["year", "quarter"]).set_index(
        pd.period_range("1959Q1", periods=len(data), freq="Q")
    )


@pytest.mark.parametrize(
    ("path", "rho", "x_rho", "widest"),
    [
        ("constant", 0.8, 0.5, 1.25),
        ("sine", 0.5, 0.5, 1.55),
        ("walk", 0.8, 0.5, 1.25),
        ("constant", 0.9, 1.0, 2),
    ],
)
def test_the_band_covers_and_is_not_wide(path, rho, x_rho, widest):
    coverage, width = judge(fits(path, rho, 100, x_rho, h=T**-0.35))
    assert (coverage >= 0.93).all() and (width <= widest).all()


def test_the_sieve_band_covers_constants():
    coverage, width = judge(fits("constant", 0.8, 40, h=0.04), method="sieve", n_boot=200)
    assert (coverage >= 0.9).all() and (width <= 1.25).all()


@pytest.mark.parametrize(
    ("path", "rho", "most"), [("walk", 0, 1.2), ("walk", 0.8, 1.2), ("sine", 0.5, 1.45)]
)
def test_mse_is_near_the_best_fixed_bandwidth(path, rho, most):
    def error(h):
        return np.mean(
            [
                ((res.params.to_numpy() - truth) ** 2).mean()
                for res, truth in fits(path, rho, 30, h=h)
            ]
        )

    assert error("mse") <= most * min(map(error, (0.06, 0.09, 0.13, 0.19, 0.28, 0.4)))


def test_the_constancy_test_keeps_its_size():
    tests = [res.test_constancy(200) for res, _ in fits("constant", 0.9, 150, 0.9, h=1)]
    assert np.mean([test.pvalue <= 0.05 for test in tests]) <= 0.1


@pytest.mark.parametrize("rho", [-0.3, 0, 0.8])
def test_persistence_is_the_errors_at_any_bandwidth(rho):
    wide, narrow = ([res.persistence for res, _ in fits("walk", rho, 20, h=h)] for h in (1, 0.03))
    assert wide == narrow and abs(np.mean(wide) - rho) < 0.05


def test_missing_rows_count_almost_as_dropped_for_persistence():
    y, X, _ = dense.persistent(T, "walk", 0.8)
    kept = np.random.default_rng(0).random(T) > 0.2
    with pytest.warns(UserWarning, match="missing"):
        holed = tvp.fit(np.where(kept, y, np.nan), X, h=0.2)
    assert_allclose(holed.persistence, tvp.fit(y[kept], X[kept], h=0.2).persistence, atol=0.01)


def test_a_shifted_regressor_changes_no_slope(macro):
    plain, shifted = (
        tvp.fit(f"tbilrate ~ {x}", data=macro, h="mse") for x in ("infl", "I(infl - 20)")
    )
    assert plain.bandwidth == shifted.bandwidth
    for band in ({}, {"simultaneous": True, "n_boot": 200}):
        assert_allclose(
            np.array(plain.bands(**band))[..., 1],
            np.array(shifted.bands(**band))[..., 1],
            rtol=1e-6,
        )


@pytest.mark.slow
def test_okuns_law_has_one_gamma_for_every_seed(macro):
    data = pd.DataFrame(
        {"du": macro["unemp"].diff(), "growth": 100 * np.log(macro["realgdp"]).diff()}
    )[1:]
    results = [tvp.fit("du ~ growth", data=data, c=1, seed=seed) for seed in range(50)]
    assert {res.bandwidth.gamma for res in results} == {-0.2}
    draws = results[0].selection.coverage_draws.to_numpy()
    assert (
        draws[0, 0] == 200 < draws.max()
        and f"up to {draws.max():,}" in results[0].selection.reasons[0]
    )
    exact = tvp.fit(
        "du ~ growth", data=data, gamma=tvp.Bootstrap(n_boot=int(draws.max())), c=1
    ).selection
    assert (exact.coverage_draws.to_numpy()[np.tril_indices(4)] == draws.max()).all()
    assert_allclose(
        exact.coverage.to_numpy()[draws == draws.max()],
        results[0].selection.coverage.to_numpy()[draws == draws.max()],
    )


def test_the_summary_names_persistence_and_the_remedy():
    y, X, _ = dense.persistent(T, "constant", 0.8)
    res, remedied = tvp.fit(y, X), tvp.fit(y, X, h="mse")
    text, sandwich, after = (
        " ".join(each.split())
        for each in (res.summary(), res.summary(method="sandwich"), remedied.summary())
    )
    assert (
        f"is {res.persistence:.2f}" in text and 'Refit with h="each"' in text and "edge" not in text
    )
    assert (
        "does not allow for them, and is too narrow" in sandwich
        and "valid in large" not in sandwich
    )
    assert "Refit" not in after and remedied.bandwidth.h > 3 * res.bandwidth.h
    assert remedied.selection.h_curve.idxmin() == remedied.bandwidth.h


def test_an_edge_is_mentioned_only_where_it_matters():
    y, X, _ = dense.persistent(T, "constant", 0)
    flat = tvp.fit(y, X, gamma=-0.2)
    assert flat.selection.at_edge and "edge" not in flat.summary()
    quick = tvp.fit(y + 3 * np.sin(np.arange(T) / 8) * X[:, 1], X, gamma=-0.33)
    assert "A window half as wide" in " ".join(quick.summary().split())


def test_the_plot_shows_least_squares_and_a_pure_trends_data():
    y, X, _ = dense.persistent(T, "sine", 0)
    figure, trend = tvp.fit(y, X, h=0.125).plot(), tvp.fit(y, X[:, 0], h=0.125).plot()
    assert "32 rows on each side" in figure.get_suptitle()
    assert_allclose(
        [axes.lines[1].get_ydata()[0] for axes in figure.axes], np.linalg.lstsq(X, y)[0]
    )
    assert_allclose(trend.axes[0].lines[2].get_ydata(), y)
    plt.close("all")


def test_alpha_of_value_less_growth(capm):
    res = tvp.fit("VmG ~ mkt", data=capm)
    drift, hac = (
        np.diff(res.bands(method=method), axis=0)[0, :, 0].mean() for method in ("drift", "hac")
    )
    assert res.bandwidth.gamma == -0.33 and drift <= 1.4 * hac


def test_an_outlier_in_x_leaves_distant_bands_usable():
    y, X, _ = dense.persistent(T, "walk", 0.5)
    clean = np.diff(tvp.fit(y, X, h=0.08).bands(), axis=0)[0]
    X[3, 1] = 1e9
    assert_allclose(np.diff(tvp.fit(y, X, h=0.08).bands(), axis=0)[0][130:], clean[130:], rtol=0.25)


def test_steep_weights_do_not_spoil_the_bootstrap(x64):
    y, X, _ = dense.persistent(T, "walk", 0)
    weights, options = 2.0 ** (np.arange(T) - T), {"candidates": [-0.5], "n_boot": 100}
    table = tvp.fit(y, X, gamma=tvp.Bootstrap(**options), c=1, weights=weights).selection.coverage
    eta = [jax.random.normal(jax.random.fold_in(jax.random.key(0), i), (T,)) for i in range(100)]
    L, resid = (
        dense.operator(y, X, T**-0.5, weights=weights),
        dense.residuals(y, X, T**-0.5, weights=weights),
    )
    draws = (y - resid)[:, None] + resid[:, None] * np.array(eta).T
    variance = L**2 @ (draws - np.einsum("tp,tpb->tb", X, L @ draws)) ** 2
    assert_allclose(
        table, np.mean((L @ (draws - y[:, None])) ** 2 <= 1.959964**2 * variance), atol=1e-3
    )


def test_a_short_white_sample_is_not_taken_for_a_unit_root():
    samples = [dense.persistent(24, "constant", 0, seed) for seed in range(40)]
    pairs = [(tvp.fit(y, X, h=0.3), truth) for y, X, truth in samples]
    assert np.median([res.persistence for res, _ in pairs]) < 0.5
    assert (judge(pairs)[1] < 3).all()


def test_a_lagged_response_is_not_taken_for_persistent_errors():
    found = []
    for seed in range(10):
        y = lfilter([1], [1, -0.4, -0.3], np.random.default_rng(seed).normal(size=202))
        res = tvp.fit(y[2:], np.c_[np.ones(200), y[1:-1], y[:-2]], h=0.3)
        band = res.contrast("x1 + x2")
        inside = (band["lower"] < 0.7) & (band["upper"] > 0.7)
        found.append(
            [abs(res.persistence), (band["upper"] - band["estimate"]).median(), inside.mean()]
        )
    persistence, radius, coverage = np.mean(found, axis=0)
    assert persistence < 0.2 and radius < 0.5 and coverage > 0.9
