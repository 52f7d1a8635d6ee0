"""Readers for the files in which users keep their data."""

from jaxtvp._read.french import is_french, read_french
from jaxtvp._read.limits import out_of_memory
from jaxtvp._read.options import read_options
from jaxtvp._read.table import pick, read_file, read_table

__all__ = [
    "is_french",
    "out_of_memory",
    "pick",
    "read_file",
    "read_french",
    "read_options",
    "read_table",
]
