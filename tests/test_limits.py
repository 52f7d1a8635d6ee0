"""Sizes past a limit are refused at once. The child process has a cap on memory and on time."""

import subprocess
import sys

import pytest

pytest.importorskip("resource")
SCRIPT = """
import resource, numpy as np, pytest, jaxtvp as tvp
y, X = np.sin(np.arange(60.0)), np.ones(60)
res = tvp.fit(y, X, h=0.2)
resource.setrlimit(resource.RLIMIT_DATA, (2**32, 2**32))
for call in [
    lambda: res.bands(method="bootstrap", n_boot=10**12),
    lambda: res.test_constancy(10**12),
    lambda: res.bands(method="hac", lags=10**9),
    lambda: tvp.Bootstrap(n_boot=10**12),
    lambda: tvp.Bootstrap(candidates=np.linspace(-0.5, -0.2, 5000)),
    lambda: tvp.CV(leave_out=10**12),
    lambda: tvp.simulate.constant(10**12, 1.0),
    lambda: tvp.bayes.fit(y, X, draws=10**12),
]:
    pytest.raises(ValueError, call).match("past the limit of")
"""


@pytest.mark.slow
def test_huge_counts_are_refused():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=90
    )
    assert done.returncode == 0, done.stderr[-2000:]
