import csv
import io
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from jaxtvp._cli import main
from jaxtvp._cli.outputs import figure_bytes, table_bytes

texts = st.text('a1é =+-@,;"\t\r\n\v\0\x1b\x85\u2028', min_size=1, max_size=5)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(name=texts, cell=texts, dtype=st.sampled_from([object, "category", "string"]))
def test_text_stays_one_cell_and_no_formula(name, cell, dtype):
    table = pd.DataFrame({name: pd.Series([cell, "b"], dtype=dtype), "estimate": [-1.5, 2.0]})
    text = table_bytes(table).decode("utf-8-sig")
    header, first, second = csv.reader(io.StringIO(text, newline=""))
    assert (header[1:], first[1:], second) == (["estimate"], ["-1.5"], ["b", "2.0"])
    for given_text, written in ((name, header[0]), (cell, first[0])):
        assert written.removeprefix("'") == given_text
        assert not written.lstrip(" \t\r\n\v\0\x1b\x85\u2028").startswith(tuple("=+-@"))
        if set(given_text) & set(";\t\r\v"):  # at which some spreadsheets end a cell
            assert '"' + written.replace('"', '""') + '"' in text


def test_plain_tables_are_as_pandas_writes_them():
    dates = pd.date_range("2020", periods=2)
    table = pd.DataFrame({"series": [("a", 1), None], "date": dates, "estimate": [-1.5, None]})
    lines = ["series,date,estimate", "a/1,2020-01-01,-1.5", ",2020-01-02,"]
    assert table_bytes(table).decode().splitlines() == lines


def test_a_figure_spells_out_control_characters():
    (figure := Figure()).suptitle("a\x01b\r")
    svg = figure_bytes(figure, Path("out.svg"))
    assert ElementTree.fromstring(svg).tag.endswith("svg") and rb"a\x01b\r" in svg


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("module", ["argparse", "numpy", "jaxlib"])
def test_an_interrupt_while_starting_is_quiet(module):
    program = f"""
import runpy, signal, sys
class Interrupt:
    def find_spec(name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as a compiled module does")
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupt)
runpy.run_module("jaxtvp", run_name="__main__")
"""
    command = [sys.executable, "-c", program, "fit", "absent.csv", "y ~ x"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


def test_names_are_spelled_one_way_and_printed_as_text(tmp_path, capsys):
    names = ["Caf\u00e9", "Cafe\u0301", "a\x1b[2Jb", "a\x1b[2Jb"]
    rows = [f"{names[k % 4]},{1900 + k // 4 * 2 + k % 2},{k % 7},{k % 5 + 1}" for k in range(80)]
    path = tmp_path / "long.csv"
    path.write_text("\n".join(["firm,year,y,mine", *rows]), "utf-8")
    assert main(["fit", str(path), "y ~ 1", "--by", "firm", "--h", "0.5"]) == 0
    out = capsys.readouterr().out
    assert out.startswith("2 series") and r"a\x1b[2Jb" in out and "\x1b" not in out
    assert main(["backtest", str(path), "y ~ 1", "--by", "firm", "--rivals", "mine"]) == 0
    assert "mine" in capsys.readouterr().out
    assert main(["fit", str(tmp_path / "\x1b[2J.csv"), "y ~ 1"]) == 1
    assert r"\x1b[2J.csv" in capsys.readouterr().err
