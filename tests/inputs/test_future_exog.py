"""The labels and the size of a VAR's forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxtvp as tvp

MONTHS = pd.date_range("2000", periods=126, freq="MS", name="date")
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(126, 3)), MONTHS, ["a", "b", "z"])


@pytest.fixture(scope="module")
def model():
    return tvp.var.fit(DATA[["a", "b"]][:120], 1, 0.5, exog=DATA[["z"]][:120])


@pytest.mark.parametrize(
    "spell",
    [
        lambda f: f,
        lambda f: f.to_period("M"),
        lambda f: f.set_axis(f.index + pd.offsets.MonthEnd()),
        lambda f: f.set_axis(f.index.strftime("%Y-%m")),
        lambda f: f.reset_index(),
    ],
)
def test_dated_exog_is_matched_or_refused(model, spell):
    exog = DATA[["z"]]
    expected = model.forecast(3, exog[120:123].to_numpy())
    for rows in (exog[120:123], exog[::-1]):
        assert_array_equal(model.forecast(3, spell(rows)), expected)
    for rows in (exog[36:39], exog[119:122], exog[121:124], exog.iloc[[120, 121, 123]]):
        with pytest.raises(ValueError, match=r"dates after 2009-12-01|leave a gap"):
            model.forecast(3, spell(rows))


def test_too_many_steps(model):
    with pytest.raises(ValueError, match="limit of 100,000"):
        model.forecast(10**10)
