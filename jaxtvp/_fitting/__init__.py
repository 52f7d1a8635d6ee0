"""The bridge from labelled samples to `core`: a regression on the device, and its estimates."""
# ruff: noqa: F401

from jaxtvp._fitting.adjusted import Adjusted, Adjustment, adjust
from jaxtvp._fitting.claims import Claims, Drawn, linear_claims, movements, path_draws
from jaxtvp._fitting.collinear import nearly_collinear
from jaxtvp._fitting.constants import estimates_of
from jaxtvp._fitting.estimates import Estimates
from jaxtvp._fitting.host_statistics import wandering_terms
from jaxtvp._fitting.influence import Influential, influential_rows
from jaxtvp._fitting.instruments import Instrumented, first_stages
from jaxtvp._fitting.jumps import find_jumps, jump_paths, resized, with_jumps, without_jumps
from jaxtvp._fitting.likelihoods import Family, Quantile, require_suited
from jaxtvp._fitting.model import FEWEST_DATES, LONG_SAMPLE, Model, draws_for
from jaxtvp._fitting.occupancy import (
    count_within,
    offsets_of,
    reach_of,
    rows_in_windows,
    share_of,
    without_thin_windows,
)
from jaxtvp._fitting.outlook import count_limits, forecast_limits
from jaxtvp._fitting.positions.estimates import PositionEstimates
from jaxtvp._fitting.positions.forecasts import at_new_values, past_forecasts
from jaxtvp._fitting.positions.rows import Rows, model_of
from jaxtvp._fitting.predictive.feedback import biased_terms
from jaxtvp._fitting.predictive.overlap import apparent_span, require_rows_for
from jaxtvp._fitting.regression import Regression, on_device, without_constants
from jaxtvp._fitting.robust import limited, unlimited
from jaxtvp._fitting.settings import Settings, Shares, read_settings
from jaxtvp._fitting.working import Working
