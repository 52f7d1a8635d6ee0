"""The bandwidths that a caller gives to a VAR: one for everything, or one for each part."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxtvp._bandwidth import (
    DEFAULT_C,
    DEFAULT_GAMMA,
    SPANS,
    Bandwidth,
    Request,
    Selection,
    given_bandwidth,
    read_request,
)
from jaxtvp._base import require_between, require_choice
from jaxtvp._fitting import Regression

PARTS = ("coefficients", "volatility", "correlation")
_FLAT = 1e9  # stands for an infinite h or window


class Chosen(NamedTuple):
    """One part's bandwidth, and how it was arrived at."""

    bandwidth: Bandwidth
    selection: Selection

    @property
    def h(self) -> float:
        return self.bandwidth.h

    @property
    def reported(self) -> Bandwidth:
        """The bandwidth, with infinity where the caller gave it."""
        flat = _FLAT in (self.h, self.bandwidth.window)
        return Bandwidth(math.inf, None, None, math.inf) if flat else self.bandwidth


def read_bandwidths(h: Any, window: Any, side: str) -> Request | dict[str, Request]:
    """One request that serves every part, or one for each part that is not left to the data."""

    def read(name: str, value: Any) -> Request:
        if name == "window" and isinstance(value, SPANS):
            raise ValueError(
                f"A VAR's lags and windows count rows, so window cannot be a span of time such as "
                f"{value!r}. Give the number of rows."
            )
        value = _FLAT if np.isscalar(value) and value == math.inf else value
        require_between(name, value, 0, math.inf, "a positive number, or np.inf for a constant")
        rows, share = (None, value) if name == "h" else (value, None)
        return read_request(rows, share, DEFAULT_GAMMA, DEFAULT_C, side)

    if h is not None and window is not None:
        raise ValueError("Give either window, in rows, or h, a share of the sample, not both.")
    name, given = ("h", h) if window is None else ("window", window)
    if hasattr(given, "to_dict"):  # a column of `VarResults.bandwidths`
        given = given.to_dict()
    if given is not None and not isinstance(given, Mapping):
        return read(name, given)
    for part in given or {}:
        require_choice(f"key of {name}", part, PARTS)
    return {part: read(name, value) for part, value in (given or {}).items() if value is not None}


def as_given(regression: Regression, request: Request | None, part: str = "") -> Chosen | None:
    """None if the bandwidth is left to the data. Without a `part`, it serves all three."""
    if not (given := request and given_bandwidth(request, regression.smoother, regression.rows)):
        return None
    reason = (
        f"The bandwidth for the {part} was given."
        if part
        else "One bandwidth was given, and it serves the coefficients and the covariance."
    )
    return Chosen(given[0], Selection((reason,)))
