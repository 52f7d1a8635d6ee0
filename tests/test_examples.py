"""Run every example in the docstrings, the README, docs/ and notebooks/."""

import doctest
import importlib
import os
import pkgutil
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import jaxtvp as tvp

pytestmark = pytest.mark.example
ROOT = Path(__file__).parents[1]
STORE = ROOT / "docs/site/store_outputs.py"
MODULES = [
    m.name for m in pkgutil.walk_packages(tvp.__path__, "jaxtvp.") if "__main__" not in m.name
]


def python(*arguments):
    env = {**os.environ, "MPLBACKEND": "Agg"}
    return subprocess.run([sys.executable, *arguments], env=env, stderr=subprocess.PIPE, text=True)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name):
    names = {"tvp": tvp, "core": tvp.core, "np": np, "pd": pd, "jax": jax, "jnp": jax.numpy}
    assert doctest.testmod(importlib.import_module(name), extraglobs=names).failed == 0


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/guides/*.md"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_pages(page):
    """Run a page's Python against its stored output, then its commands; check its links."""
    text = page.read_text()
    shell = "\n".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    commands = [
        ["-m", *shlex.split(line, comments=True)] for line in re.findall(r"^jaxtvp .*", shell, re.M)
    ]
    for arguments in [[STORE, "--check", page], *commands]:
        done = python(*arguments)
        assert done.returncode == 0, done.stderr
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks(path, monkeypatch, request):
    monkeypatch.setenv("SMALL", "1")
    notebook = nbformat.read(path, 4)
    stored = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    if "JAXTVP_DATA" in path.read_text():
        assert not stored, "output from third-party data may not be committed"
        monkeypatch.setenv("JAXTVP_DATA", str(request.getfixturevalue("french_data")))
    else:
        assert stored, "store its output with `make outputs`"
        assert all(each.get("name") != "stderr" for each in stored), "warnings hold local paths"
    NotebookClient(notebook, timeout=900).execute()


def test_a_stale_guide_fails_until_its_output_is_stored():
    code = "```python\nimport matplotlib.pyplot as plt\nplt.plot([0, 1])\nprint(6 * 7)\n```\n"
    page = Path("guide.md")
    page.write_text(f"{code}```text\n41\n```\n![A line](line.png)\n")
    stale = python(STORE, "--check", page)
    assert stale.returncode == 1
    assert all(part in stale.stderr for part in ("make outputs", "-41\n+42", "line.png is missing"))
    assert "41" in page.read_text()

    page.write_text(page.read_text().replace("41\n", ""))  # as a new guide leaves its block
    assert python(STORE, page).returncode == 0
    assert page.read_text() == f"{code}```text\n42\n```\n![A line](line.png)\n"
    assert Path("line.png").read_bytes().startswith(b"\x89PNG")
    assert python(STORE, "--check", page).returncode == 0


@pytest.mark.parametrize(
    ("stored", "printed", "agree"),
    [
        ("p = 0.284.", "p = 0.285.", True),
        ("1.64 to 2.9;", "1.64 to\n2.91;", True),
        ("x  -0.00", "x   0.00", True),
        ("1.23e-05", "1.24e-05", True),
        ("p = 0.284.", "p = 0.286.", False),
        ("2.9", "2.95", False),
        ("0.30", "-0.30", False),
        ("1.23e-05", "1.23e-04", False),
        ("18 rows", "19 rows", False),
        ("at 1899-01-01", "at 1898-01-01", False),
        ("x moves", "x is steady", False),
        ("0.5", "NaN", False),
        ("One line.", "One line.\nAnother.", False),
    ],
)
def test_stored_output_may_differ_by_rounding_alone(stored, printed, agree):
    assert runpy.run_path(str(STORE))["agree"](stored, printed) is agree


def test_a_notebook_shows_each_figure_once(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    setup = (
        "import numpy as np, jaxtvp as tvp; res = tvp.fit(np.arange(99.0), np.ones(99), gamma='cv')"
    )
    sources = [setup, "res.plot()", "figure = res.plot()", "res.selection.plot()"]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    NotebookClient(notebook, timeout=300).execute()
    shown = [
        sum("image/png" in each.get("data", ()) for each in cell.outputs) for cell in notebook.cells
    ]
    assert shown == [0, 1, 1, 1]
