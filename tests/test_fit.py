"""The labelled interface on clean data."""

import pickle

import dense
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxtvp as tvp
from jaxtvp.core._selection.algorithm1 import choose_gamma


def test_results_are_labelled_float64_and_leave_jax_alone(frame):
    res = tvp.fit("y ~ x", data=frame, h=0.2)
    y, X = dense.sample(200, 2)
    assert_allclose(res.params, dense.estimate(y, X, 0.2), atol=1e-12)
    assert_allclose(res.bse, dense.standard_errors(y, X, 0.2), atol=1e-12)
    assert_allclose(res.resid, dense.residuals(y, X, 0.2), atol=1e-12)
    assert_allclose(res.fittedvalues + res.resid, y, atol=1e-12)
    assert res.params.index.equals(frame.index) and list(res.params) == ["Intercept", "x"]
    assert res.valid.all() and res.bandwidth == tvp.Bandwidth(0.2, None, None, 40)
    assert not jax.config.jax_enable_x64 and jax.numpy.ones(1).dtype == "float32"


@pytest.mark.slow
def test_float32_and_a_device_without_float64(frame, monkeypatch):
    exact = tvp.fit("y ~ x", data=frame, h=0.2)
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    with pytest.warns(UserWarning, match="tpu device has no float64"):
        res = tvp.fit("y ~ x", data=frame, h=0.2)
    assert res.params.dtypes.eq("float32").all() and "float32" in res.summary()
    assert_allclose(res.bands(), exact.bands(), atol=1e-3)


def test_a_seed_fixes_the_result(frame):
    first, again, other = (tvp.fit("y ~ x", data=frame, seed=seed) for seed in (1, 1, 2))
    assert_frame_equal(first.selection.coverage, again.selection.coverage, check_exact=True)
    assert_frame_equal(first.params, again.params, check_exact=True)
    assert not first.selection.coverage.equals(other.selection.coverage)


@pytest.mark.slow
@pytest.mark.optimised
def test_padding_changes_no_rate(x64):
    y, X = dense.sample(200, 2)
    table = tvp.core.bootstrap_coverage(jax.random.key(5), y, X, [-0.5, -0.4, -0.33, -0.2])
    selection = tvp.fit(y, X, gamma=tvp.Bootstrap(n_boot=200), c=1, seed=5).selection
    assert_allclose([selection.coverage, selection.coverage_stderr], table, atol=1e-12)


def test_new_lengths_and_bandwidths_compile_nothing(caplog):
    tvp.fit(*dense.sample(200, 2)).bands()
    with jax.log_compiles():
        for T in range(100, 250, 30):
            tvp.fit(*dense.sample(T, 2)).bands()
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1)
    assert caplog.records


def test_passing_rows_need_not_be_adjacent():
    rate = np.array([[0.88, np.nan, np.nan], [0.91, 0.92, np.nan], [0.93, 0.92, 0.89]])
    assert [choose_gamma(rate, threshold) for threshold in (0.85, 0.9, 0.95)] == [2, 1, 0]


def test_past_fits_choose_by_one_step_error():
    y, X = dense.sample(200, 2)
    res = tvp.fit(y, X, side="past", c=1)
    # The first five rows, twice the unknowns and one, are not scored.
    errors = {
        g: dense.residuals(y, X, 200**g, side="past", leave_out=0) for g in (-0.5, -0.35, -0.2)
    }
    losses = {gamma: (each[5:] ** 2).mean() for gamma, each in errors.items()}
    assert_allclose(res.selection.gamma_curve[list(losses)], list(losses.values()), rtol=1e-9)
    assert res.bandwidth.gamma == res.selection.gamma_curve.idxmin()
    assert "one-step-ahead" in res.selection.reasons[0]


def test_selector_settings():
    y, X = dense.sample(200, 2)
    res = tvp.fit(y, X, gamma=-0.5, c=tvp.CV(candidates=[40, 20, 30], criterion="gcv"))
    assert res.bandwidth.c == 20 and res.selection.at_edge
    assert (
        res.selection.c_curve.name == "GCV"
        and "edge of its range, 20 to 40" in res.selection.reasons[1]
    )


def test_summary_says_what_and_why(frame):
    res = tvp.fit("y ~ x", data=frame)
    text, size = " ".join(res.summary().split()), res.bandwidth
    assert f"{size.window:.1f} rows on each side" in text
    assert f"gamma = {size.gamma:g} gives the" in text and f"c = {size.c:g} has the lowest" in text
    assert "95% pointwise drift band" in text and "2000-01-01 to 2016-08-01" in text
    assert f"p = {res.test_constancy().pvalue:.3f} against all being constant" in text
    theory = f"smoothness above {tvp.theory.admissible_smoothness(size.gamma)[0]:.2f}"
    assert theory not in text and theory in " ".join(res.summary(method="sandwich").split())
    assert "Persistent errors" not in text
    assert ("was close" in text) == res.selection.close
    assert "90% pointwise sandwich band" in res.summary(0.9, "sandwich")._repr_html_()


def test_table_and_figures_show_the_estimates(frame):
    res = tvp.fit("y ~ x", data=frame)
    table = res.to_frame(method="sandwich")
    assert_allclose(table.pivot(index="date", columns="term", values="estimate"), res.params)
    assert_allclose(table["upper"] - table["estimate"], 1.959964 * table["se"], rtol=1e-6)
    assert set(table["band"]) == {"95% pointwise sandwich band"}
    figure = res.plot()
    assert_allclose(figure.axes[1].lines[0].get_ydata(), res.params["x"])
    assert (figure.axes[1].lines[0].get_xdata() == frame.index).all()
    assert figure.legends[0].get_texts()[1].get_text() == "95% pointwise drift band"
    assert_allclose(res.selection.plot().axes[1].lines[0].get_ydata(), res.selection.c_curve)
    plt.close("all")


def test_names_stay_text(frame):
    names = ["<b>&", r"$\nonsense{$"]
    X = pd.DataFrame({names[0]: 1.0, names[1]: frame["x"]})
    res = tvp.fit(frame["y"].rename("<i>$_$"), X, h=0.2)
    html = res._repr_html_()
    assert "<b>" not in html and "<i>" not in html and "&lt;b&gt;&amp;" in html
    figure = res.plot()
    figure.canvas.draw()
    assert [axes.get_title("left") for axes in figure.axes] == [f"{n} (moves)" for n in names]
    plt.close(figure)


def test_results_own_their_data_and_pickle():
    y, X = dense.sample(200, 2)
    expected = dense.standard_errors(y, X, 0.2)
    res = tvp.fit(y, X, h=0.2)
    y[:] = X[:] = res.params.iloc[:] = 0
    copy = pickle.loads(pickle.dumps(res))
    assert_allclose(copy.bse, expected)
    assert copy.predict([1, 0]).item() != 0


def test_progress_is_silent_unless_asked(frame, capsys):
    tvp.fit("y ~ x", data=frame)
    assert capsys.readouterr() == ("", "")
    tvp.fit("y ~ x", data=frame, progress=True)
    assert "bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": 0}, "h must be a positive"),
        ({"h": np.nan}, "h must be a positive"),
        ({"h": "wide"}, "h must be a positive"),
        ({"h": 0.001}, "Too few rows in every window"),
        ({"h": 0.1, "gamma": "bootstrap"}, "either h, or gamma and c"),
        ({"h": 0.1, "c": 1}, "either h, or gamma and c"),
        ({"gamma": 0.3}, "gamma must be above -1"),
        ({"gamma": "auto"}, "Unknown gamma selector 'auto'"),
        ({"c": tvp.CV(candidates=[-1, 1])}, "c must be a positive"),
        ({"kernel": "box"}, "Unknown kernel 'box'"),
        ({"degree": 2}, "Unknown degree 2"),
        ({"side": "left"}, "Unknown side"),
        ({"dtype": "int32"}, "Unknown dtype"),
        ({"weights": "w"}, "Unknown column 'w'"),
        ({"weights": -np.ones(200)}, "negative, but row 2000-01-01"),
        ({"weights": np.ones(3)}, "200 rows but weights"),
    ],
    ids=str,
)
def test_bad_options(frame, options, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit("y ~ x", data=frame, **options)


@pytest.mark.parametrize(
    ("y", "X", "message"),
    [
        (np.ones(5), np.ones((6, 1)), "5 rows but X has shape"),
        (np.ones((5, 2)), np.ones((5, 1)), "one column"),
        (np.ones(5), np.ones((5, 1, 1)), "dimensions"),
        (np.ones(5), np.ones((5, 0)), "nothing to fit"),
        (np.ones(0), np.ones((0, 1)), "Too few rows"),
        (np.ones(2), np.eye(2), "Too few rows to choose"),
        (np.ones(5), None, "regressors X"),
        ("y ~ x", None, "data="),
    ],
)
def test_bad_shapes(y, X, message):
    with pytest.raises(ValueError, match=message):
        tvp.fit(y, X)


def test_the_tolerance_sets_the_rate_that_a_row_must_reach(frame):
    strict, lax = (
        tvp.fit("y ~ x", data=frame, gamma=tvp.Bootstrap(n_boot=200, tolerance=each), c=1)
        for each in (0.01, 0.5)
    )
    assert (strict.bandwidth.gamma, lax.bandwidth.gamma) == (-0.5, -0.2)
