"""Turn formulas, frames and arrays into checked samples in date order."""
# ruff: noqa: F401

from jaxtvp._inputs.arguments import (
    Variables,
    columns_used,
    read_panel,
    read_sample,
    read_samples,
    read_variables,
    refuse_hindsight,
    time_columns,
)
from jaxtvp._inputs.coefficients import is_term, squeezed, term_columns
from jaxtvp._inputs.frames import as_frame, as_list, column_named, has_index, has_names, numbers
from jaxtvp._inputs.identification import (
    Unidentified,
    require_complete,
    require_identified,
    rounding_of,
    spans_constant,
)
from jaxtvp._inputs.instruments import require_relevant, stages_of
from jaxtvp._inputs.limits import MOST_WITH_RIDGE, require_room
from jaxtvp._inputs.new_rows import read_new_rows, read_new_values
from jaxtvp._inputs.periods import read_period
from jaxtvp._inputs.places import DATES, DAYS, ROWS, Places, along_variable
from jaxtvp._inputs.ridge import beyond_model, read_ridge
from jaxtvp._inputs.sample import Panel, Sample
from jaxtvp._inputs.time.candidates import Axis
from jaxtvp._inputs.time.choice import date_names, find_axis
from jaxtvp._inputs.time.column_names import names_event, names_identifier, names_time
from jaxtvp._inputs.time.dates import parse_dates, spelled_as_dates
from jaxtvp._inputs.time.new_dates import Clock
from jaxtvp._inputs.time.spelling import is_date
