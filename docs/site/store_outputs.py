"""Run guides and notebooks, by default all of them, and store what they print and draw.

In a page, what a Python block prints replaces the next `text` block, and its figures are saved as
the images that follow it, in order. A notebook keeps its output in its own file.
"""

import contextlib
import io
import multiprocessing
import os
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]
CODE = re.compile(r"(?<=```python\n)(.*?)(?=```)", re.DOTALL)
PRINTED = re.compile(r"```text\n.*?```", re.DOTALL)
IMAGE = re.compile(r"!\[[^]]*\]\(([^)]+)\)")


def store_page(page):
    plt.switch_backend("Agg")
    parts, names = CODE.split(page.read_text(encoding="utf-8")), {}
    for i in range(1, len(parts), 2):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(parts[i], names)
        text = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        prose, images = PRINTED.split(parts[i + 1]), IMAGE.findall(parts[i + 1])
        if len(prose) - 1 != bool(text) or len(images) != len(plt.get_fignums()):
            raise ValueError(
                f"{page}: follow this code with one text block if it prints, and with an image "
                f"for each figure that it draws.\n{parts[i]}"
            )
        parts[i + 1] = f"```text\n{text}```".join(prose)
        for image, number in zip(images, plt.get_fignums(), strict=True):
            plt.figure(number).savefig(page.parent / image, dpi=110)
        plt.close("all")
    page.write_text("".join(parts), encoding="utf-8")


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


if __name__ == "__main__":
    patterns = "docs/start.md", "docs/guides/*.md", "notebooks/*.ipynb"
    every = [path for pattern in patterns for path in sorted(ROOT.glob(pattern))]
    # A process for each, since a page may change JAX's settings.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        list(pool.imap(store, list(map(Path, sys.argv[1:])) or every))
