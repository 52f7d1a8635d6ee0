"""Regenerate the tables of Nishi's paper, and print each cell beside the paper's.

`gap` is ours less the paper's, beyond the paper's rounding, in standard errors of the difference.
"""

import argparse
import time
from pathlib import Path

import appendix_d
import jax
import main_tables
import numpy as np
import pandas as pd
from tqdm import tqdm

PAPER_SAMPLES = 2000
SOURCES = {table: module for module in (main_tables, appendix_d) for table in module.TABLES}


def paper_cells():
    files = sorted(Path(__file__).with_name("paper").glob("*.csv"))
    cells = pd.concat([pd.read_csv(file, dtype={"table": str}) for file in files])
    return cells.rename(columns={"value": "paper"})


def compare(table, samples, seed):
    paper = paper_cells().query("table == @table")
    cells = SOURCES[table].cells(table, samples, seed)
    cells = tqdm(cells, f"Table {table}", len(paper), leave=False, disable=None)
    ours = pd.DataFrame(list(cells), columns=["row", "column", "ours", "se"])
    both = paper.merge(ours, how="left", validate="one_to_one")
    rounding = 0.005 if table in ("3", "4") else 0.0005
    difference = both["ours"] - both["paper"]
    beyond = np.sign(difference) * np.maximum(abs(difference) - rounding, 0)
    # The paper gives no standard errors, so its samples are taken to vary as ours do. Where all
    # of ours agree, one sample in the run stands for the error.
    stderr = both["se"].where(both["se"] > 0, 1 / samples) * np.sqrt(1 + samples / PAPER_SAMPLES)
    return both.assign(gap=beyond / stderr)


def report(cells):
    table = cells["table"].iloc[0]
    if table in appendix_d.TABLES:
        limit = np.where(cells["row"].str.endswith("seq"), 0.08, 0.05)
        good, rule = abs(cells["ours"] - cells["paper"]) <= limit, "0.05 (SEQ: 0.08)"
    else:
        good, rule = abs(cells["gap"]) <= 3, "three standard errors"
    shown = cells.drop(columns="table").assign(miss=np.where(good, "", "*"))
    print(f"\nTable {table}\n{shown.round({'ours': 4, 'se': 4, 'gap': 1}).to_string(index=False)}")
    worst = abs(cells["ours"] - cells["paper"]).max()
    return f"Table {table}: {good.sum()} of {len(good)} cells within {rule}; worst by {worst:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=SOURCES, action="append", help="default: all")
    parser.add_argument("--samples", type=int, default=PAPER_SAMPLES)
    parser.add_argument("--quick", action="store_true", help="20 samples, to see that it runs")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    outcomes = []
    for table in arguments.table or SOURCES:
        start = time.perf_counter()
        cells = compare(table, 20 if arguments.quick else arguments.samples, arguments.seed)
        outcomes.append(f"{report(cells)}; {time.perf_counter() - start:.0f} s")
    print("", *outcomes, sep="\n")


if __name__ == "__main__":
    main()
