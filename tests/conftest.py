import gc
import os
import tempfile
from pathlib import Path

import dense
import jax
import matplotlib
import pandas as pd
import pytest

from jaxtvp._runtime import enable_x64

matplotlib.use("Agg")
gc.set_threshold(50_000)  # tracing makes many objects, and searching them takes a tenth of it
# Compiling is most of these tests' time. The variables reach the processes that they start.
if not os.environ.get("OPTIMISED"):
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
    jax.config.update("jax_disable_most_optimizations", True)
    if jax.__version_info__ < (0, 11):  # later ones lack this way, which compiles twice as quickly
        flags = os.environ.get("XLA_FLAGS", "")
        os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {flags}"
if "PYTEST_XDIST_WORKER" not in os.environ:
    CACHE = tempfile.TemporaryDirectory()
    os.environ["JAXTVP_CACHE"] = CACHE.name


@pytest.fixture
def x64():
    with enable_x64(True):
        yield


@pytest.fixture
def frame():
    """`dense.sample(200, 2)` on monthly dates."""
    y, X = dense.sample(200, 2)
    dates = pd.date_range("2000-01", periods=200, freq="MS", name="date")
    return pd.DataFrame({"y": y, "x": X[:, 1]}, dates)


@pytest.fixture(scope="session")
def reference():
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def french_data():
    folder = os.environ.get("JAXTVP_DATA")
    if not (folder and Path(folder).is_dir()):
        pytest.skip("third-party data are not redistributed; set JAXTVP_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def capm(french_data):
    return pd.read_csv(french_data / "capm.csv", index_col="date", parse_dates=True)
