"""Turn formulas, frames and arrays into checked samples in date order."""

from jaxtvp._inputs.assemble import read_sample, read_samples
from jaxtvp._inputs.checks import Unidentified, require_identified
from jaxtvp._inputs.dates import NO_DATES_OPTION, find_date_column, is_date, parse_dates
from jaxtvp._inputs.future import read_new_rows
from jaxtvp._inputs.limits import require_room
from jaxtvp._inputs.sample import Sample

__all__ = [
    "NO_DATES_OPTION",
    "Sample",
    "Unidentified",
    "find_date_column",
    "is_date",
    "parse_dates",
    "read_new_rows",
    "read_sample",
    "read_samples",
    "require_identified",
    "require_room",
]
