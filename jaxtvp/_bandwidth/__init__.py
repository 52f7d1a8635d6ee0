"""Choose the bandwidth: the selectors' settings, the search, and its evidence."""
# ruff: noqa: F401

from jaxtvp._bandwidth.criteria import by_width
from jaxtvp._bandwidth.evidence import NO_BANDWIDTH, Bandwidth, Selection
from jaxtvp._bandwidth.request import (
    DEFAULT_C,
    DEFAULT_GAMMA,
    SPANS,
    Gamma,
    Request,
    Scale,
    Widths,
    length_text,
    read_request,
    read_window,
)
from jaxtvp._bandwidth.ridge import choose_ridges
from jaxtvp._bandwidth.search import (
    chosen_share,
    given_bandwidth,
    given_bandwidths,
    select_bandwidths,
    select_by_model,
)
from jaxtvp._bandwidth.selectors import CV, CV_GAMMAS, CV_SCALES, Bootstrap, Gradient
