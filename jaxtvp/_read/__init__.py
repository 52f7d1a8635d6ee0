"""Readers for the files in which users keep their data."""
# ruff: noqa: F401

from jaxtvp._read.french import is_french, read_french
from jaxtvp._read.limits import out_of_memory
from jaxtvp._read.options import read_options
from jaxtvp._read.table import pick, read_file, read_table
