import warnings

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp


@pytest.mark.parametrize("options", [{"h": 0.1, "side": "past"}, {"seed": 4}], ids=str)
def test_equals_separate_fits(frame, options):
    X = frame[["x"]].assign(one=1.0)
    Y = pd.DataFrame({f"s{i}": dense.sample(200, 2, i)[0] + 10.0**i for i in range(6)}, frame.index)
    Y.iloc[:40, 1] = Y.iloc[100, 2] = Y["empty"] = np.nan
    with pytest.warns(UserWarning) as caught:
        fits = tvp.fit_many(Y[::-1], X, **options)
    assert "41 rows with missing values" in str(caught[0].message)
    assert "'empty'" in str(caught[-1].message) and list(fits) == list(Y)
    empty = fits.pop("empty")
    assert (
        not empty.valid.any() and np.isnan(empty.bands()).all() and "Not fitted" in empty.summary()
    )
    assert np.isnan(empty.test_constancy().pvalue)
    for name, res in fits.items():
        with warnings.catch_warnings(action="ignore"):
            alone = tvp.fit(Y[name], X, **options)
        assert res.bandwidth == alone.bandwidth and res.params.index.equals(frame.index)
        assert_allclose(res.params, alone.params, rtol=1e-9, atol=1e-10)
    assert_allclose(res.bse, alone.bse, atol=1e-10)


@pytest.mark.optimised
def test_more_series_than_a_batch():
    _, X = dense.sample(200, 2)
    Y = np.random.default_rng(0).normal(size=(200, 1100))
    fits = tvp.fit_many(Y, X, h=0.2)
    expected = dense.operator(Y[:, 0], X, 0.2) @ Y
    assert_allclose(np.stack([res.params for res in fits.values()], axis=2), expected, atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"jumps": True}, {"quantile": 0.5}], ids=str)
def test_windows_that_identify_nothing_are_named(options):
    y, X = dense.sample(200, 2)
    X[60:130, 1] = 0
    with pytest.warns(UserWarning, match="cannot identify the coefficients in 1 series: 'a'"):
        fits = tvp.fit_many(pd.DataFrame({"a": y}), X, h=0.1, **options)
    assert (~fits["a"].valid).sum() == 32
    with pytest.warns(UserWarning, match="could not be fitted.*min_rows=99"):
        tvp.fit_many(pd.DataFrame({"a": y}), X, h=0.1, min_rows=99, **options)


def test_faults_in_the_regressors_are_errors():
    with pytest.raises(ValueError, match="collinear"):
        tvp.fit_many(np.ones((50, 3)), np.ones((50, 2)), h=0.2)


@pytest.mark.parametrize("options", [{"gamma": "cv"}, {"h": "mse"}, {}], ids=str)
def test_batched_choices_errors_and_bands_equal_separate_ones(options):
    _, X = dense.sample(200, 2)
    rng = np.random.default_rng(1)
    slopes = np.sin(np.arange(200) / 20)[:, None] * np.repeat([0, 0.5, 2], 4)
    Y = 100 + slopes * X[:, 1:] + rng.normal(size=(200, 12))
    for y, res in zip(Y.T, tvp.fit_many(Y, X, **options).values(), strict=True):
        alone = tvp.fit(y, X, **options)
        assert res.bandwidth == alone.bandwidth and res.selection.reasons == alone.selection.reasons
        assert_allclose(
            [res.params, res.bse, *res.bands()],
            [alone.params, alone.bse, *alone.bands()],
            atol=1e-9,
        )
        assert_allclose(res.persistence, alone.persistence, atol=1e-9)
