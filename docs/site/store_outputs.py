"""Run pages and notebooks, by default all that keep output, and store what they print and draw.

In a page, what a Python block prints replaces the next `text` block, and its figures are saved as
the images that follow it, in order. A notebook keeps its output in its own file.

`--check PAGE` writes nothing, and fails if the page's output is stale or a figure is missing. A
page with no `text` block keeps no output, and is only run.
"""

import contextlib
import difflib
import io
import multiprocessing
import os
import re
import sys
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]
CODE = re.compile(r"(?<=```python\n)(.*?)(?=```)", re.DOTALL)
PRINTED = re.compile(r"```text\n(.*?)```", re.DOTALL)
IMAGE = re.compile(r"!\[[^]]*\]\(([^)]+)\)")
TOKEN = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)|(\S)")  # a number, or any other mark


def run_page(page):
    """Yield each block's output: what is stored, what it prints, and its figures by their files."""
    plt.switch_backend("Agg")
    text, names = page.read_text(encoding="utf-8"), {}
    parts = CODE.split(text)
    for code, prose in zip(parts[1::2], parts[2::2], strict=True):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            exec(code, names)
        printed = "".join(f"{line.rstrip()}\n" for line in out.getvalue().splitlines())
        stored, files = PRINTED.findall(prose), [page.parent / f for f in IMAGE.findall(prose)]
        if PRINTED.search(text):
            if len(stored) != bool(printed) or len(files) != len(plt.get_fignums()):
                raise ValueError(
                    f"{page}: follow this code with one text block if it prints, and with an image "
                    f"for each figure that it draws. Then run `make outputs`.\n{code}"
                )
            figures = map(plt.figure, plt.get_fignums())
            yield "".join(stored), printed, dict(zip(files, figures, strict=True))
        plt.close("all")


def store_page(page):
    texts = []
    for _, printed, figures in run_page(page):
        texts += [f"```text\n{printed}```"] * bool(printed)
        for file, figure in figures.items():
            figure.savefig(file, dpi=110)
    opening, mark, rest = page.read_text(encoding="utf-8").partition("```python\n")
    page.write_text(opening + mark + PRINTED.sub(lambda _: texts.pop(0), rest), encoding="utf-8")


def agree(stored, printed):
    """Whether two outputs are the same, but for what another processor's rounding may change.

    That is one unit in the last decimal place of a number, and the spacing that follows from it.
    """

    def same(old, new):
        if not (old[0] and new[0]):
            return old == new
        a, b = Decimal(old[0]), Decimal(new[0])
        unit = Decimal(10) ** min(a.as_tuple().exponent, b.as_tuple().exponent)
        return abs(a - b) <= (unit if "." in old[0] + new[0] else 0)

    old, new = TOKEN.findall(stored), TOKEN.findall(printed)
    return len(old) == len(new) and all(map(same, old, new))


def check_page(page):
    faults = []
    for stored, printed, figures in run_page(page):
        if not agree(stored, printed):
            lines = stored.splitlines(), printed.splitlines()
            faults += difflib.unified_diff(*lines, "stored", "printed", lineterm="")
        faults += [f"{file} is missing." for file in figures if not file.exists()]
    if faults:
        advice = "Run `make outputs`, and check that the prose still fits."
        sys.exit("\n".join([f"The stored output of {page} is stale. {advice}", *faults]))


def store_notebook(path):
    if "JAXTVP_DATA" in path.read_text(encoding="utf-8"):
        return  # nothing derived from third-party data may be committed
    os.environ.pop("MPLBACKEND", None)
    notebook = nbformat.read(path, 4)
    metadata = notebook.metadata.copy()
    NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute()
    notebook.metadata = metadata
    for cell in notebook.cells:
        if cell.cell_type == "code":  # progress bars and warnings' paths belong to this run alone
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    nbformat.write(notebook, path)


def store(path):
    print(path.name, flush=True)
    (store_notebook if path.suffix == ".ipynb" else store_page)(path)


def store_all(paths):
    patterns = "README.md", "docs/start.md", "docs/guides/*.md", "notebooks/*.ipynb"
    every = [path for pattern in patterns for path in sorted(ROOT.glob(pattern))]
    # A process for each, since a page may change JAX's settings.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        list(pool.imap(store, paths or every))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--check", name]:
            check_page(Path(name))
        case names:
            store_all(list(map(Path, names)))
