import os
import subprocess
import sys
from pathlib import Path

import dense
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxtvp as tvp
from jaxtvp._cli import main


@pytest.fixture
def run(frame, tmp_path, monkeypatch, capsys):
    """Run the command in a folder that holds data.csv: its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    frame.to_csv("data.csv")

    def run(*arguments):
        try:
            status = main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_fit_writes_the_summary_table_and_figure(run):
    outputs = ["--table", "out.csv", "--figure", "out.pdf", "--band", "sandwich"]
    status, out, err = run("fit", "data.csv", "y ~ x", "--gamma", "-0.4", "--c", "1.5", *outputs)
    assert (status, err) == (0, "") and "95% pointwise sandwich band" in out
    table = pd.read_csv("out.csv").pivot(index="date", columns="term", values="estimate")
    assert_allclose(table, dense.estimate(*dense.sample(200, 2), 1.5 * 200**-0.4), atol=1e-10)
    assert Path("out.pdf").read_bytes().startswith(b"%PDF")


def test_a_name_is_no_spreadsheet_formula(run, frame):
    frame.rename(columns={"x": "=1+1"}).to_csv("data.csv")
    assert run("fit", "data.csv", "y ~ `=1+1`", "--h", "0.2", "--table", "out.csv")[0] == 0
    assert set(pd.read_csv("out.csv")["term"]) == {"Intercept", "'=1+1"}


def test_no_date_keeps_the_order_of_the_file(run, frame):
    frame[::-1].to_csv("data.csv")
    assert run("fit", "data.csv", "y ~ x", "--h", "0.2", "--no-date", "--table", "out.csv")[0] == 0
    expected = dense.estimate(*dense.sample(200, 2), 0.2)[::-1]
    assert_allclose(pd.read_csv("out.csv")["estimate"], expected.ravel(), atol=1e-10)


def estimates(run, *arguments):
    options = ["--h", "0.2", "--band", "sandwich", "--table", "out.csv"]
    status, _, err = run("fit", "data.csv", *arguments, *options)
    assert (status, err) == (0, "")
    return pd.read_csv("out.csv")["estimate"].to_numpy().reshape(-1, 2)


def test_only_the_needed_columns_are_read(run, frame):
    frame.assign(other=["C", *range(199)]).to_csv("data.csv")
    expected = dense.estimate(*dense.sample(200, 2), 0.2)
    assert_allclose(estimates(run, "y ~ x"), expected, atol=1e-10)
    assert_allclose(estimates(run, "y ~ .", "--columns", "y", "x"), expected, atol=1e-10)
    assert "--na-values C" in run("fit", "data.csv", "y ~ other")[2]


def test_the_advice_for_two_digit_years_gives_the_right_fit(run, frame):
    frame[::-1].to_csv("data.csv", date_format="%b %y")
    advice = run("fit", "data.csv", "y ~ x")[2]
    assert '--date-format "%b %y"' in advice and "no-date" not in advice
    expected = dense.estimate(*dense.sample(200, 2), 0.2)
    assert_allclose(estimates(run, "y ~ x", "--date-format", "%b %y"), expected, atol=1e-10)


def test_columns_outside_the_formula_still_order_the_rows(run, frame):
    parts = frame.assign(year=frame.index.year, month=frame.index.month)
    Path("data.csv").write_text("1,2,3,4\n" + parts[::-1].to_csv(index=False))
    expected = dense.estimate(*dense.sample(200, 2), 0.2)
    for flags in ([], ["--date", "year,month"]):
        assert_allclose(estimates(run, "y ~ x", "--skiprows", "1", *flags), expected, atol=1e-10)
    frame.assign(year=[*range(1950, 2000)] * 4).to_csv("data.csv", index=False)
    assert "stacked panel" in run("fit", "data.csv", "y ~ x")[2]


def test_running_out_of_memory_is_explained(run, monkeypatch):
    def fit(*_, **__):
        raise MemoryError

    monkeypatch.setattr("jaxtvp._fit.fit", fit)
    status, _, err = run("fit", "data.csv", "y ~ x")
    assert status == 1 and "out of memory" in err and "GiB" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", "y ~ x"], "absent.csv"),
        (["data.csv", "y ~ z"], "Unknown column 'z'"),
        (["data.csv", "y ~ x", "--h", "wide"], "--h"),
        (["data.csv", "y ~ x", "--h", "0.1", "--gamma", "cv"], "not both"),
        (["data.csv", "y ~ x", "--band", "wide"], "Unknown band method"),
        (["data.csv", "y ~ x", "--table", "./data.csv"], "overwrite the input"),
        (["data.csv", "y ~ x", "--table", "link.csv"], "overwrite the input"),
        (["data.csv", "y ~ x", "--table", "a.png", "--figure", "a.png"], "overwrite --table"),
        (["data.csv", "y ~ x", "--table", "a.csv", "--figure", "no/a.png"], "does not exist"),
        (["data.csv", "y ~ x", "--table", "a.csv", "--figure", "a.doc"], "must end in"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(run, arguments, message):
    os.link("data.csv", "link.csv")
    before = Path("data.csv").read_bytes()
    status, out, err = run("fit", *arguments)
    assert status != 0 and out == "" and err.count("\n") == 1 and message in err
    assert set(os.listdir()) <= {"data.csv", "link.csv"}
    assert Path("data.csv").read_bytes() == before


def test_a_failed_write_leaves_the_old_files(run):
    Path("out.csv").write_text("old")
    too_long = "f" * 250 + ".png"  # the name fits, and its draft's does not
    status, _, err = run(
        "fit", "data.csv", "y ~ x", "--h", "0.2", "--table", "out.csv", "--figure", too_long
    )
    assert status == 1 and err.count("\n") == 1 and Path("out.csv").read_text() == "old"
    assert set(os.listdir()) == {"data.csv", "out.csv"}


def test_help_and_version(run):
    assert run("--version") == (0, f"jaxtvp {tvp.__version__}\n", "")
    assert "--gamma" in run("fit", "--help")[1]


@pytest.mark.slow
def test_demo_in_a_new_process_keeps_its_compilations(tmp_path):
    env = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_COMP", "JAXTVP_CACHE"))}
    env["XDG_CACHE_HOME"] = str(tmp_path)
    command = [sys.executable, "-m", "jaxtvp", "demo"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "") and "Some coefficient varies" in done.stdout
    assert (tmp_path / "jaxtvp-demo.png").read_bytes().startswith(b"\x89PNG")
    assert any((tmp_path / "jaxtvp").iterdir())


@pytest.fixture
def long(frame):
    parts = {"=a": frame, "b": frame[50:].assign(y=lambda own: -own["y"])}
    table = pd.concat(parts, names=["firm"]).reset_index()
    return table.sort_values("date", kind="stable")


def test_by_writes_one_table(run, long):
    long.to_csv("data.csv", index=False)
    options = ["--window", "40", "--side", "past", "--min-rows", "9", "--band", "sandwich"]
    status, out, err = run(
        "fit", "data.csv", "y ~ x", "--by", "firm", "--table", "out.csv", *options
    )
    assert (status, err) == (0, "") and "2 series" in out
    table = pd.read_csv("out.csv")
    assert set(table["series"]) == {"'=a", "b"}
    alone = tvp.fit("y ~ x", data=long.query("firm == 'b'"), window=40, side="past", min_rows=9)
    assert_allclose(table.query("series == 'b'")["estimate"], alone.params.to_numpy().ravel())
    assert run("fit", "data.csv", "y ~ x", "--by", "firm", "--figure", "out.png")[0] == 1


def test_constant(run, frame):
    expected = tvp.fit("y ~ x", data=frame, h=0.2, constant="x").params
    assert_allclose(estimates(run, "y ~ x", "--constant", "x"), expected)


def test_backtest(run, long):
    long.to_csv("data.csv", index=False)
    outputs = ["--table", "out.csv", "--figure", "out.png", "--rolling", "30"]
    status, out, err = run("backtest", "data.csv", "y ~ x", "--by", "firm", *outputs)
    assert (status, err) == (0, "") and "rolling 30" in out and Path("out.png").exists()
    alone = tvp.backtest("y ~ x", data=long.query("firm == 'b'"))
    assert_allclose(
        pd.read_csv("out.csv").query("series == 'b' and term == 'x'")["error"], alone.error
    )


@pytest.mark.parametrize("rows", [30, 2000])
@pytest.mark.parametrize(
    "names", [["001690", "01690"], ["12345E10", "NA"], ["1" * 17, "1" * 16 + "2"]]
)
def test_the_names_of_series_are_kept_as_written(run, names, rows):
    y, X = dense.sample(rows, 2)
    one = pd.DataFrame({"date": pd.date_range("2000", periods=rows), "y": y, "x": X[:, 1]})
    pd.concat([one.assign(id=name) for name in names]).to_csv("data.csv", index=False)
    status, out, err = run("fit", "data.csv", "y ~ x", "--by", "id", "--window", "20")
    assert (status, err) == (0, "") and [line.split()[0] for line in out.splitlines()[2:]] == names
    assert len(tvp.read_table("data.csv")) == 2 * rows


def test_var(run, frame):
    options = ["--columns", "x", "y", "--lags", "1", "--window", "90,20,cv", "--table", "out.csv"]
    status, out, err = run("var", "data.csv", *options, "--periods", "2", "5")
    assert (status, err) == (0, "") and "VAR(1) of x, y" in out and "the row receives" in out
    model = tvp.var.fit(frame[["x", "y"]], 1, window={"coefficients": 90, "volatility": 20})
    assert_allclose(pd.read_csv("out.csv")["total"][::2], model.connectedness(10, (2, 5)).total)
    assert run("var", "data.csv", *options, "--report", "irf", "--unit")[0] == 0
    assert_allclose(pd.read_csv("out.csv")["estimate"], model.irf(unit=True).values.ravel())
    assert run("var", "data.csv", "--report", "volatility", "--figure", "out.png")[0] == 0
    assert "--unit does not apply" in run("var", "data.csv", "--unit")[2]


def test_a_shuffled_counter_is_reported_and_can_be_named_as_the_date(run, frame):
    table = pd.concat([frame.assign(firm=name, wave=range(200)) for name in "ab"])
    table.sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    call = "fit", "long.csv", "y ~ x", "--by", "firm", "--h", "0.2"
    assert "'wave'" in run(*call)[2]
    status, out, err = run(*call, "--date", "wave")
    last = tvp.fit("y ~ x", data=frame, h=0.2).params["x"].iloc[-1]
    assert (status, err) == (0, "") and f"{last:.4g}" in out


def test_a_width_for_each_term(run, frame):
    assert "x: 40 rows on each side" in run("fit", "data.csv", "y ~ x", "--window", "inf,40")[1]
    assert "Each window is the one" in run("fit", "data.csv", "y ~ x", "--h", "each")[1]


def test_horizon_robust_and_rivals(run, frame):
    frame.assign(mine=0.0).to_csv("data.csv")
    options = ["--horizon", "6", "--robust"]
    out = run("fit", "data.csv", "y ~ x", *options)[1]
    assert "known 6 rows after" in out and "The fit is robust" in out
    bt = tvp.backtest("y ~ x", data=frame, horizon=6, robust=True)
    out = run("backtest", "data.csv", "y ~ x", *options, "--rivals", "mine")[1]
    assert bt.summary(rivals={"mine": 0 * frame["y"]}).split("Against")[1] in out
    status, _, err = run("backtest", "data.csv", "y ~ x", "--rivals", "absent")
    assert status and "'absent'" in err
