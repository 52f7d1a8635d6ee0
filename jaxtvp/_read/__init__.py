"""Readers for the files in which users keep their data."""

from jaxtvp._read.french import is_french, read_french
from jaxtvp._read.table import read_table

__all__ = ["is_french", "read_french", "read_table"]
