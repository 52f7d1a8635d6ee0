"""The paper's application, on French's data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp

PAPER = {  # rows and columns at gamma = -0.2, -0.33, -0.4, -0.5, upper triangle
    "VmG": [0.861, 0.936, 0.937, 0.929, 0.917, 0.923, 0.917, 0.902, 0.918, 0.889],
    "G": [0.894, 0.937, 0.936, 0.931, 0.918, 0.932, 0.930, 0.911, 0.927, 0.901],
    "V": [0.875, 0.933, 0.934, 0.925, 0.912, 0.925, 0.917, 0.907, 0.914, 0.886],
}


def test_known_values(capm):
    res = tvp.fit("VmG ~ mkt", data=capm, gamma=-0.33, c=1)
    expected = [
        [0.14150491, 0.19224531, 0.19248644, 0.06591346],
        [0.81929523, -0.31208091, 0.20899084, 0.05087092],
        [-0.39183145, 0.02351283, 0.36756107, 0.09701163],
    ]
    assert_allclose(np.hstack([res.params, res.bse])[[0, 407, 815]], expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("series", PAPER)
def test_coverage_tables(capm, series):
    res = tvp.fit(f"{series} ~ mkt", data=capm, gamma=tvp.Bootstrap(n_boot=2000))
    table = res.selection.coverage.to_numpy()[::-1, ::-1]
    assert_allclose(table[np.triu_indices(4)], PAPER[series], atol=0.02, rtol=0)
    assert series == "G" or res.bandwidth.gamma == -0.33


@pytest.mark.parametrize(
    ("series", "gammas"),
    [("VmG", [-0.5, -0.32, -0.32]), ("G", [-0.42, -0.42, -0.35]), ("V", [-0.3] * 3)],
)
def test_gamma_by_cv(capm, series, gammas):
    fits = [tvp.fit(f"{series} ~ mkt", data=capm, gamma=tvp.CV(leave_out=m), c=1) for m in range(3)]
    assert [res.bandwidth.gamma for res in fits] == gammas
    if series == "VmG":
        losses = [res.selection.gamma_curve[-0.33] for res in fits]
        assert_allclose(losses, [9.20295531, 9.29222974, 9.38566879], atol=1e-8, rtol=0)


def test_c_by_cv(capm):
    assert [tvp.fit("VmG ~ mkt", data=capm, gamma=g).bandwidth.c for g in (-0.33, -0.5)] == [
        1.05,
        0.65,
    ]


@pytest.mark.slow
def test_bayesian_fit_against_the_kernel(capm):
    kernel = tvp.fit("VmG ~ mkt", data=capm, gamma=-0.5, c=0.65)
    for shape, quadrature in [(1, 1.004), (2, 0.991), (4, 0.961)]:
        posterior = tvp.bayes.fit("VmG ~ mkt", data=capm, drift_shape=shape, warmup=100, draws=128)
        assert abs((posterior.resid**2).sum() / (kernel.resid**2).sum() - quadrature) < 0.01
