"""Choose the bandwidth: the selectors' settings, the search, and its evidence."""

from jaxtvp._bandwidth.criteria import by_width
from jaxtvp._bandwidth.evidence import NO_BANDWIDTH, Bandwidth, Selection
from jaxtvp._bandwidth.search import (
    chosen_share,
    given_bandwidth,
    given_bandwidths,
    select_bandwidths,
)
from jaxtvp._bandwidth.selectors import (
    CV,
    CV_GAMMAS,
    CV_SCALES,
    DEFAULT_C,
    DEFAULT_GAMMA,
    Bootstrap,
    Gamma,
    Gradient,
    Request,
    Scale,
    Widths,
    read_request,
    read_window,
)

__all__ = [
    "CV",
    "CV_GAMMAS",
    "CV_SCALES",
    "DEFAULT_C",
    "DEFAULT_GAMMA",
    "NO_BANDWIDTH",
    "Bandwidth",
    "Bootstrap",
    "Gamma",
    "Gradient",
    "Request",
    "Scale",
    "Selection",
    "Widths",
    "by_width",
    "chosen_share",
    "given_bandwidth",
    "given_bandwidths",
    "read_request",
    "read_window",
    "select_bandwidths",
]
