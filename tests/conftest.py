from pathlib import Path

import dense
import jax
import matplotlib
import pandas as pd
import pytest

FRENCH_DATA = Path(__file__).parents[2] / "shared" / "data"
matplotlib.use("Agg")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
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
    if not FRENCH_DATA.is_dir():
        pytest.skip("Kenneth French's data are not redistributed; put them in ../shared/data")
    return FRENCH_DATA


@pytest.fixture(scope="session")
def capm(french_data):
    return pd.read_csv(french_data / "capm.csv", index_col="date", parse_dates=True)
