from functools import cache
from itertools import combinations, pairwise

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from jaxtvp import breaks
from jaxtvp.breaks._partition import CRITERIA, Partitions, best_partitions
from jaxtvp.breaks._segments import standardise
from jaxtvp.breaks._sequential import critical_values, f_statistic

METHODS = ["bic", "lwz", "kt", "seq"]


@pytest.fixture(scope="module")
def cases(reference):
    table = pd.read_csv(reference / "breaks_input.csv")
    return [(g.y.to_numpy(), np.c_[np.ones(len(g)), g.x]) for _, g in table.groupby("case")]


def ols(y, X):
    params = np.linalg.lstsq(X, y)[0]
    return params, y - X @ params


@pytest.mark.parametrize("method", METHODS)
def test_dates_match_mbreaks(reference, cases, method):
    expected = pd.read_csv(reference / "mbreaks_dates.csv").query("method == @method")
    for row, (y, X) in zip(expected.itertuples(), cases, strict=True):
        found = breaks.detect(y, X, method)
        assert (found.n_breaks, found.dates) == (row.n_breaks, [int(d) for d in row.dates.split()])


def test_partitions_match_brute_force_under_vmap(x64):
    T, shortest, most = 27, 5, 4
    rng = np.random.default_rng(0)
    Y, Xs = rng.normal(size=(6, T)), rng.normal(size=(6, T, 3))
    Xs[1, :12, 1] = 0
    Xs[2, 10:, 2] = 3 * Xs[2, 10:, 0]
    search = jax.jit(jax.vmap(lambda y, X: best_partitions(standardise(y, X), shortest, most)))
    for y, X, ends, ssr in zip(Y, Xs, *map(np.asarray, search(Y, Xs)), strict=True):
        cost = cache(lambda a, b, y=y, X=X: (ols(y[a:b], X[a:b])[1] ** 2).sum())
        for m in range(most + 1):
            options = [(0, *dates, T) for dates in combinations(range(shortest, T), m)]
            options = [edges for edges in options if np.diff(edges).min() >= shortest]
            best = min(options, key=lambda edges: sum(cost(*pair) for pair in pairwise(edges)))
            assert_array_equal(ends[m], [*best[1:], *[T] * (most - m)])
            shares = [cost(*pair) / cost(0, T) for pair in pairwise(best)]
            assert_allclose(ssr[m] / ssr[0, 0], [*shares, *[0] * (most - m)], atol=1e-10)


def test_the_criteria_are_the_published_ones(x64):
    T, p, rows, ssr = 200, 2, np.array([80, 120]), np.array([50.0, 90.0])
    partitions = Partitions(np.array([[T, T], [80, T]]), np.array([[170.0, 0], ssr]))
    one_break = {
        "bic": np.log(140 / T) + 3 * np.log(T) / T,
        "lwz": np.log(140 / (T - 5)) + 0.299 * 3 * np.log(T) ** 2.1 / T,
        "kt": np.sum(rows * np.log(ssr / rows) + p * np.log(rows)) + 4 * np.log(T),
    }
    for name, expected in one_break.items():
        assert_allclose(CRITERIA[name](partitions, T, p)[1], expected, rtol=1e-12)


def test_memory_is_linear_in_the_sample_size(x64):
    T = 10_000
    program = best_partitions.lower(np.zeros((3, T)), 1500, 5).compile()
    assert program.memory_analysis().temp_size_in_bytes < 1000 * T


def dense_hac(y, X):
    """Coefficients and their prewhitened quadratic spectral covariance, as in the textbook."""
    params, resid = ols(y, X)
    scores = X * resid[:, None]
    slopes, white = ols(scores[1:], scores[:-1])
    n, p = white.shape
    fits = [ols(column[1:], column[:-1, None]) for column in white.T]
    rho, variance = np.array([(slope[0], np.mean(error**2)) for slope, error in fits]).T
    alpha = np.sum(4 * rho**2 * variance**2 / (1 - rho) ** 8) / np.sum(variance**2 / (1 - rho) ** 4)
    total = white.T @ white
    for lag in range(1, n):
        x = lag / (1.3221 * (alpha * n) ** 0.2)
        weight = 25 / (12 * np.pi**2 * x**2) * (np.sinc(1.2 * x) - np.cos(1.2 * np.pi * x))
        total += weight * (white[lag:].T @ white[:-lag] + white[:-lag].T @ white[lag:])
    bread = np.linalg.inv(X.T @ X) @ np.linalg.inv(np.eye(p) - slopes.T)
    return params, len(y) * bread @ total @ bread.T / (n - p)


def test_f_statistic_matches_a_dense_version(x64, cases):
    y, X = cases[0]
    (b0, v0), (b1, v1) = dense_hac(y[10:55], X[10:55]), dense_hac(y[55:190], X[55:190])
    expected = (b1 - b0) @ np.linalg.solve(v0 + v1, b1 - b0) * (180 - 4) / 180
    assert_allclose(jax.jit(f_statistic)(np.c_[X, y].T, 10, 55, 190), expected, rtol=1e-9)


@pytest.mark.parametrize(("trim", "p"), [(0.05, 1), (0.15, 2), (0.1, 5), (0.25, 10)])
def test_critical_values_match_a_tail_approximation(trim, p):
    """Siegmund's boundary-crossing approximation, corrected for a grid of 1,000 steps."""
    for tests, c in enumerate(critical_values(trim, p, 10), start=1):
        span, _ = integrate.quad(
            lambda s, c=c: np.exp(-0.583 * np.sqrt(c / (1000 * s * (1 - s)))) / (s * (1 - s)),
            trim,
            1 - trim,
        )
        tail = stats.chi2.pdf(c, p) * ((c - p) * span + 4)
        assert_allclose(tail, 1 - 0.95 ** (1 / tests), rtol=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_units_and_huge_means_do_not_move_the_dates(cases, method):
    y, X = cases[3]
    expected = breaks.detect(y, X, method)
    rescaled = breaks.detect(y * 1e-60, X * [1e40, 1e-40], method)
    shifted = breaks.detect(y + 1e9, X + np.array([0, 1e8]), method)
    assert rescaled.dates == shifted.dates == expected.dates
    assert_allclose(rescaled.params, expected.params * [1e-100, 1e-20])
    assert_allclose(shifted.params.iloc[:, 1], expected.params.iloc[:, 1], atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_data_without_noise(cases, method):
    _, X = cases[0]
    assert breaks.detect(X @ [0.1, 0.7], X, method).dates == []
    assert breaks.detect(np.zeros(200), X, method).dates == []
    assert breaks.detect(X[:, 1] * np.repeat([1, 3], [70, 130]), X, method).dates == [70]


def test_a_regressor_that_is_constant_in_one_regime(cases):
    X = cases[0][1].copy()
    X[:90, 1] = 0.25
    y = np.repeat([0, 10], [80, 120]) + np.random.default_rng(0).normal(size=200)
    found = breaks.detect(y, X)
    assert found.dates == [80]
    assert_allclose(found.params, [[np.nan, np.nan], ols(y[80:], X[80:])[0]])
    with pytest.raises(ValueError, match="collinear on one side"):
        breaks.detect(y, X, "seq")


def test_formula_labels_and_coefficients(cases):
    y, X = cases[0]
    index = pd.date_range("2000-01-01", periods=200, freq="MS")
    found = breaks.detect("y ~ x", data=pd.DataFrame({"y": y, "x": X[:, 1]}, index=index))
    assert list(found.labels) == [pd.Timestamp("2004-12-01"), pd.Timestamp("2011-07-01")]
    assert found.params.index[1] == (index[60], index[138])
    assert_allclose(found.params["x"].iloc[1], ols(y[60:139], X[60:139])[0][1])
    assert repr(found).startswith("Breaks by BIC: 2")
    assert not jax.config.jax_enable_x64


def test_trim_limits_the_number_of_breaks(cases):
    y, X = cases[0]
    assert breaks.detect(y + np.repeat([0, 10], [90, 110]), X, trim=0.5).dates == [100]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "aic"}, "method must be"),
        ({"trim": 15}, "share of the sample"),
        ({"trim": 0.01}, "Raise trim"),
        ({"max_breaks": 0}, "positive integer"),
        ({"method": "seq", "trim": 0.12}, "no critical values"),
        ({"method": "seq", "trim": 0.05, "max_breaks": 11}, "no critical values"),
    ],
)
def test_bad_options(cases, options, message):
    with pytest.raises(ValueError, match=message):
        breaks.detect(*cases[0], **options)


@pytest.mark.parametrize(("term", "back"), [("lag(x, 2)", 2), ("x.shift(-1)", -1)])
def test_the_rows_that_a_lag_cannot_reach_are_left_out(frame, term, back):
    frame["y"] += 9 * (np.arange(200) >= 120)
    found = breaks.detect(f"y ~ {term}", data=frame)
    by_hand = breaks.detect("y ~ x", data=frame.assign(x=frame["x"].shift(back)).dropna())
    assert 120 in found.dates and found.labels.equals(by_hand.labels)
    assert_allclose(found.params, by_hand.params)
    frame.iloc[0, 0] = np.nan
    with pytest.raises(ValueError, match="'y' is missing"):
        breaks.detect(f"y ~ {term}", data=frame)
