"""Read the formats whose columns have types already: Parquet and Stata."""

import re
from typing import BinaryIO

import pandas as pd

from jaxtvp._read.files import parsing

_MARKS = {
    "Parquet": re.compile(rb"PAR1"),
    "Stata": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
}


def typed_format(start: bytes) -> str | None:
    return next((kind for kind, mark in _MARKS.items() if mark.match(start)), None)


def read_typed(file: BinaryIO, kind: str) -> pd.DataFrame:
    """The table with its stored index among the columns, and its rows numbered from 1."""
    file.seek(0)
    with parsing(f"{kind} file", "pyarrow"):
        frame = pd.read_parquet(file) if kind == "Parquet" else pd.read_stata(file)
    frame = frame.set_axis(frame.columns.to_flat_index().map(str), axis=1)
    for level, name in reversed(list(enumerate(frame.index.names))):
        labels = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or labels.dtype.kind not in "iu"):
            frame.insert(0, f"Unnamed: {level}" if name is None else str(name), labels.array)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
