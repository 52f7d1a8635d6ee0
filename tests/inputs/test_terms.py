"""The regressors that a formula gives, on the sample and on new rows. Nothing is fitted."""

import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxtvp as tvp
from jaxtvp._inputs import read_new_rows, read_sample, read_samples
from jaxtvp._results.expressions import read_contrast

T = 60
QUICK = settings(derandomize=True, max_examples=80, deadline=None, database=None)


def table(gaps=False):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2020-05-01", periods=T, name="date")
    frame = pd.DataFrame(rng.normal(size=(T, 4)), dates, ["y", "x", "z", "BRK.B"])
    frame["g"] = np.tile(["a", "b", "c"], T // 3)
    for name, rows in {"x": [9, 30], "z": [14], "BRK.B": [20], "g": [25, 40]}.items():
        frame.loc[dates[rows if gaps else []], name] = np.nan
    return frame


def design(formula, data, **options):
    (sample,) = read_samples(
        formula, None, data=data, weights=None, missing="mask", **options
    ).values()
    return sample


new_rows = partial(read_new_rows, params=None)  # no response is fed back here


def wrapped(inner):
    """Expressions beside the (column, lag) pairs that they use."""
    lags_by_text = {
        "lag({})": [1],
        "lag({}, 2)": [2],
        "({}).shift(1)": [1],
        "({}).diff()": [0, 1],
        "({}).rolling(3).mean()": [0, 1, 2],
        "np.tanh({})": [0],
        "center({})": [0],
        "(({}) < 0) * 1": [0],
        "({}) ** 0": [0],
        "({}).gt(0).astype(int)": [0],
        "np.where(({}) > 0, 1, 2)": [0],
        "lag(({}) > 0) + 0": [1],
    }
    pairs = ["({}) + ({})", "((({}) > 0) & ~(({}) > 1)) * 1", "np.maximum({}, {})"]

    def one(text, a):
        return text.format(a[0]), {(n, k + lag) for n, k in a[1] for lag in lags_by_text[text]}

    def two(text, a, b):
        return text.format(a[0], b[0]), a[1] | b[1]

    return st.builds(one, st.sampled_from(list(lags_by_text)), inner) | st.builds(
        two, st.sampled_from(pairs), inner, inner
    )


LEAVES = {"x": "x", "z": "z", "`BRK.B`": "BRK.B", "(g == 'a') * 1": "g", "g.isin(['b']) * 1": "g"}
EXPRESSIONS = st.recursive(
    st.sampled_from([(text, {(name, 0)}) for text, name in LEAVES.items()]), wrapped, max_leaves=4
)
TERMS = st.builds(
    lambda text, a: (text.format(a[0]), a[1] | ({("g", 0)} if text.startswith("g:") else set())),
    st.sampled_from(["I({})", "g:I({})", "C(({}) > 0)"]),
    EXPRESSIONS,
)


@QUICK
@given(TERMS)
def test_a_term_is_missing_just_where_a_value_that_it_uses_is(term):
    (text, uses), data = term, table(gaps=True)
    expected = np.any([data[name].shift(lag).isna() for name, lag in uses], axis=0)
    assert (np.isnan(design(f"y ~ 0 + {text}", data).X) == expected[:, None]).all()


@pytest.mark.slow
@QUICK
@given(TERMS, st.sampled_from([1, 5]), st.booleans())
def test_the_last_rows_get_their_own_regressors_again(term, count, dated):
    data = table(gaps=True) if dated else table(gaps=True).reset_index(drop=True)
    sample = design(f"y ~ {term[0]}", data)
    assert_allclose(new_rows(sample, data[-count:][::-1])[0], sample.X[-count:][::-1])


@pytest.mark.parametrize(
    "terms",
    [
        "g * x + 2:z",
        "C(g, contr.sum) + poly(x, 2) + scale(z)",
        "C(g, Treatment('b')):z + bs(x, df=4) + Q('BRK.B')",
        "0 + g:C(x > 0, levels=[True, False]) + cr(z, df=3)",
        "I((x.round() >= 0) * 1) + I((x.round() <= 0) * -z) + I(x // 1 + z % 2 + (x.round() != 0))",
        "lag(x > 0) + x.apply(lambda v: v**2) + np.arange(len(x))",
    ],
)
def test_complete_data_give_what_formulaic_does(terms):
    expected = formulaic.model_matrix(terms, table().reset_index(drop=True))
    sample = design(f"y ~ {terms}", table())
    assert list(sample.names) == list(expected)
    assert_allclose(sample.X[expected.index], expected.astype(float))


def test_a_gap_may_be_filled_on_purpose():
    data = table(gaps=True)
    sample = design("y ~ 0 + x.fillna(0) + np.where(x.isna(), 0, x) + x.isna()", data)
    assert_array_equal(sample.X.T, [data["x"].fillna(0), data["x"].fillna(0), data["x"].isna()])


def test_a_missing_category_is_a_missing_row():
    with pytest.raises(ValueError, match=r"'g\[a\]:y' is missing \(NaN\) at row 2020-05-26"):
        read_sample("I(2 * y) ~ g:y", data=table(gaps=True), missing="raise")


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_text_of_any_type_is_a_category(backend):
    pytest.importorskip("pyarrow" if backend == "pyarrow" else "pandas")
    data = table(gaps=True).replace({"a": "1", "b": "2", "c": "3"})
    other = data.reset_index().convert_dtypes(dtype_backend=backend)[::-1]
    sample, expected = design("y ~ g + x", other), design("y ~ g + x", data)
    assert list(sample.names) == ["Intercept", "g[T.2]", "g[T.3]", "x"]
    assert_array_equal(sample.X, expected.X)
    assert_array_equal(new_rows(sample, other[:2])[0], expected.X[:-3:-1])


@pytest.mark.parametrize(
    "spell",
    [
        lambda f: f,
        lambda f: f.rename_axis(None).tz_localize("Asia/Tokyo"),
        lambda f: f.reset_index(),
        lambda f: f.reset_index(drop=True).assign(date=f.index.strftime("%d/%m/%Y")),
    ],
)
def test_a_comparison_with_a_date(spell):
    sample = read_sample("y ~ I(date > '2020-06-01')", data=spell(table()))
    assert_array_equal(sample.X[:, 1], np.arange(T) > 31)
    assert new_rows(sample, spell(table())[-1:])[0].tolist() == [[1, 1]]


def test_levels_that_no_complete_row_has_are_dropped():
    data = table()
    data["g"] = pd.Categorical(["first", *data["g"][1:]], ["unused", "first", "c", "b", "a"])
    assert list(read_sample("y ~ g + lag(x)", data=data).names)[1:3] == ["g[T.b]", "g[T.a]"]


def test_the_callers_names_survive_a_pickle():
    data, k = table(), 2  # noqa: F841
    w = np.arange(T)[::-1]

    def previous(values):
        return values.shift(1)

    sample = read_sample("y ~ 0 + lag(x, k) + previous(z) + w", data=data[::-1])
    assert_array_equal(sample.X.T, [data["x"].shift(2), previous(data["z"]), w[::-1]])
    loaded = pickle.loads(pickle.dumps(sample))
    expected = [[data["x"].iloc[-2], data["z"].iloc[-1], 7]]
    assert new_rows(loaded, {"x": 0, "z": 0, "w": 7})[0].tolist() == expected
    del previous
    with pytest.raises(ValueError, match="'previous', which could not be pickled"):
        new_rows(loaded, {"x": 0, "z": 0, "w": 7})
    with pytest.raises(ValueError, match=r"make data\['x'\] a column of data"):
        read_sample("y ~ I(data['x'])", data=data[::-1])


def test_a_dot_leaves_out_the_response_and_the_time():
    sample = design("np.abs(`BRK.B`) ~ . - g", table().reset_index())
    assert list(sample.names) == ["Intercept", "y", "x", "z"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda f: f,
        lambda f: f.reset_index(drop=True).assign(time=f.index.as_unit("s").asi8),
        lambda f: f.reset_index(drop=True).assign(date=f.index.strftime("%d/%m/%Y")),
        lambda f: f.reset_index(drop=True).assign(year=2020, month=f.index.month, day=f.index.day),
    ],
)
def test_new_rows_newest_first_get_the_right_lags(spell):
    data, formula = spell(table()), "y ~ x.diff() + lag(lag(z)) + lag(`BRK.B`).rolling(5).mean()"
    forecast = new_rows(design(formula, data[:35]), data[33:40][::-1])[0]
    assert_allclose(forecast, design(formula, data).X[33:40][::-1])


def test_unlabelled_rows_follow_the_sample_unless_they_are_its_last():
    data = table().reset_index(drop=True)
    sample, last = design("y ~ 0 + lag(x)", data), data.iloc[-1].to_dict()
    assert new_rows(sample, last)[0] == data["x"].iloc[-2]
    for new in ({}, {"x": last["x"]}, last | {"y": 0.5}, data[:1]):
        assert new_rows(sample, new)[0].tolist() == [[last["x"]]]


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Los_Angeles"])
def test_new_rows_in_another_zone(zone):
    data = table().set_axis(pd.date_range("2020", periods=T, freq="h", tz="UTC"))
    sample = design("y ~ x.shift(1)", data[:50])
    forecast = new_rows(sample, data[48:].tz_convert(zone))[0]
    assert_array_equal(forecast[:, 1], data["x"][47:-1])


def test_a_forecast_does_not_depend_on_the_other_new_rows():
    data = table()
    sample = design("y ~ I(x - x.mean())", data[:50])
    assert_allclose(new_rows(sample, data[50:])[0][:, 1], data["x"][50:] - data["x"][:50].mean())
    centred = new_rows(design("y ~ center(x)", data[:50]), data[50:])[0][:, 1]
    assert_allclose(centred, data["x"][50:] - data["x"][:50].mean())
    with pytest.raises(ValueError, match=r"change 'x.rank\(\)'.*center"):
        new_rows(design("y ~ x.rank()", data[:50]), data[50:])


@pytest.mark.parametrize(
    ("terms", "new", "expected"),
    [
        ("x", np.array([0.5, 0.7]), [[1, 0.5], [1, 0.7]]),
        ("x", 0.5, [[1, 0.5]]),
        ("x", [[1, 0.5]], [[1, 0.5]]),
        ("x", pd.DataFrame({"x": [1, 2]}, pd.to_datetime(["2030"] * 2)), [[1, 1], [1, 2]]),
        ("I(x**2) - 1", [2, 3], [[4], [9]]),
        ("x + z", [2, 3], [[1, 2, 3]]),
        ("x + z", [1, 2, 3], [[1, 2, 3]]),
        ("x:z", [[2, 3]], [[1, 6]]),
        ("x + g", {"x": 2, "g": "b"}, [[1, 2, 1, 0]]),
    ],
)
def test_arrays_and_numbers_as_new_rows(terms, new, expected):
    assert new_rows(design(f"y ~ {terms}", table()), new)[0].tolist() == expected


def test_a_value_is_never_taken_for_the_intercept():
    with pytest.raises(ValueError, match="1 for the intercept"):
        new_rows(design("y ~ x + z", table()), [0.5, 0.7, 0.9])


def test_threads_leave_the_warning_filters_alone():
    def work(old, new):
        res = tvp.fit("y ~ g + x + I(z < 0)", data=old, h=5)
        return res.predict(new), res.cov_params()

    old, new = [table() for _ in range(48)], [table()[-2:] for _ in range(48)]
    work(old[0], new[0])
    before = list(warnings.filters)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, old, new))
    assert warnings.filters == before


def test_formulas_run_side_by_side_and_crossed_filters_are_put_back():
    inside, first_left = threading.Barrier(2, timeout=20), threading.Event()
    first_entered = threading.Event()

    def work(first):
        def meet(x):  # the order in which pandas would leave the first one's filter behind
            assert first or first_entered.wait(20)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "temporary")
                first_entered.set()
                inside.wait()
                assert first or first_left.wait(20)
                warnings.filterwarnings("ignore", "late")  # the second writes to the process's own
            first_left.set()
            return x

        started.wait()
        return tvp.fit("y ~ meet(x)", data=data, h=5)

    data, started = table(), threading.Barrier(2, timeout=20)
    tvp.fit("y ~ x", data=data, h=5)
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, [True, False]))
    assert warnings.filters == before


@pytest.mark.slow
def test_a_plain_formula_imports_no_tables_of_languages_and_no_plots():
    code = (
        "import sys, pandas; from jaxtvp._inputs import read_sample;"
        "data = pandas.DataFrame({'date': ['Jan 2020', 'Feb 2020'], 'x': [1, 2], 'y': [1, 3]});"
        "read_sample('y ~ x', data=data); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "formulaic" in loaded and not {"babel", "matplotlib", "scipy.stats"} & set(loaded)


@pytest.mark.parametrize("name", ["replace", "nanny", "shift", "isna", "diff", "where", "len"])
def test_the_name_of_the_callers_function_is_irrelevant(name):
    data = table(gaps=True)
    scope = {"read_sample": read_sample, "data": data, name: lambda x, na=0: (x > 0) * 1.0}
    sample = eval(f"read_sample('y ~ 0 + np.exp({name}(x, na=1))', data=data)", scope)
    assert_array_equal(sample.X[:, 0], np.exp((data["x"] > 0) * 1.0).mask(data["x"].isna()))
    with pytest.raises(ValueError, match="no column 'x'"):
        new_rows(sample, {"z": 1})


@pytest.mark.parametrize("term", ["np.fmax(x, z)", "np.fmin(x, z)", "x.fillna(0)", "C(x > 0)"])
def test_a_variable_that_is_used_on_its_own_row_must_be_given(term):
    with pytest.raises(ValueError, match="no column 'x'"):
        new_rows(design(f"y ~ {term} + lag(g)", table(gaps=True)), {"z": 1})


def test_a_function_is_known_under_another_name():
    data, fill, previous = table(gaps=True), np.nan_to_num, lambda z: z.shift()  # noqa: F841
    sample = read_sample(
        "y ~ 0 + fill(x) + previous(z) + lag(z, k=2) + lag(z, offset=3)", data=data
    )
    assert_array_equal(sample.X.T, [fill(data["x"]), *map(data["z"].shift, (1, 2, 3))])
    assert new_rows(sample, {"x": 1})[0].tolist() == [[1, *data["z"][:-4:-1]]]


@pytest.mark.parametrize("term", ["lag(x, banana=2)", "center(x, banana=2)", "Q('x', banana=2)"])
def test_unknown_arguments_are_refused(term):
    with pytest.raises(ValueError, match="unexpected keyword argument 'banana'"):
        design(f"y ~ {term}", table())


@pytest.mark.parametrize(
    "terms",
    [
        "*".join(f"lag(x, {k})" for k in range(20)),
        "*".join(f"lag(x, {k})" for k in range(8)),
        "(x + z + g) ** 40",
        "x ** 10000000000",
        "poly(x, 1000000000)",
        "bs(x, df=1000000000)",
        "C(x):C(z):C(y):C(`BRK.B`):C(x + z)",
    ],
)
def test_too_many_terms_are_refused_before_they_are_made(terms):
    with pytest.raises(ValueError, match="past the limit of"):
        design(f"y ~ {terms}", table())


def test_a_contrast_is_arithmetic():
    sample = design("y ~ x + z", table())
    multipliers, added = read_contrast(sample, "x * -2 - -1e-1 * (z - 3) + Intercept / -4")
    assert_allclose([*multipliers, added], [-0.25, -2, 0.1, -0.3])


@pytest.mark.parametrize("frequency", ["MS", "BME", "QE", "W", "10D", "B", "D", "h"])
@pytest.mark.parametrize("seed", range(3))
def test_dated_rows_get_their_own_regressors_or_a_refusal(frequency, seed):
    data = table().set_axis(pd.date_range("2001", periods=T, freq=frequency))
    formula = "y ~ lag(x) + z.diff(2)"
    sample, whole = design(formula, data[:50]), design(formula, data).X
    rows = np.random.default_rng(seed).permutation([*range(3, 50, 4 + seed), 50, 51])
    assert_allclose(new_rows(sample, data.iloc[rows])[0], whole[rows])
    for rows in ([51 + seed], [50, 52 + seed]):
        with pytest.raises(ValueError, match="leave a gap"):
            new_rows(sample, data.iloc[rows])


def test_a_holiday_is_no_gap():
    days = pd.bdate_range("2001", periods=T + 2).delete([20, 51])
    data = table().set_axis(days)
    sample = design("y ~ lag(x)", data[:50])
    assert_array_equal(new_rows(sample, data[50:])[0][:, 1], data["x"][49:-1])
    with pytest.warns(UserWarning, match="leave a gap"):
        new_rows(sample, data[55:])


def test_a_forecast_is_fed_back_only_if_it_settles_the_lag():
    data, params = table(), np.array([0.5, 0.2])
    sample = design("np.abs(y) ~ lag(y)", data[:57])
    assert read_new_rows(sample, data[57:58][[]], params)[0][0, 1] == data["y"].iloc[56]
    with pytest.raises(ValueError, match="several values"):
        read_new_rows(sample, data[57:][[]], params)
    X = read_new_rows(design("I(y**2) ~ I(lag(y)**2)", data[:57]), data[57:][[]], params)[0]
    assert_allclose(X[1:, 1], X[:-1] @ params)
    with pytest.raises(ValueError, match="limit of 10,000 steps"):
        read_new_rows(sample, pd.DataFrame(index=range(10**5)), params)
