"""Read `ridge=`, and say what it does not go with."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from jaxtvp._base import require_between
from jaxtvp._inputs.identification import Unidentified, require_identified
from jaxtvp._inputs.limits import MOST_COEFFICIENTS, require_coefficients
from jaxtvp._inputs.sample import Sample


def read_ridge(ridge: Any) -> float | str:
    if isinstance(ridge, str) and ridge == "auto":
        return ridge
    advice = "'auto', or a finite number of rows that is not negative"
    require_between("ridge", ridge, math.nextafter(0, -1), math.inf, advice)
    return float(ridge)


def with_ridge(samples: dict[Hashable, Sample], ridge: float | str) -> dict[Hashable, Sample]:
    """The samples with this ridge. One that is still to be chosen is a single row for now."""
    if not ridge:
        require_coefficients(max(len(each.names) for each in samples.values()), MOST_COEFFICIENTS)
        return samples
    if any(each.constant for each in samples.values()):
        raise ValueError(
            "ridge= does not go with constant=. Give those coefficients an infinite h or window."
        )
    if any(each.places for each in samples.values()):
        raise ValueError(
            "ridge= takes windows that count rows, so it does not go with along= or a span of "
            "calendar time. Give h or window as a number, or leave ridge out."
        )
    rows = 1.0 if isinstance(ridge, str) else ridge
    return {name: replace(each, ridge=rows) for name, each in samples.items()}


def beyond_model(sample: Sample) -> str:
    """Why the model of drift, which has no ridge, cannot take a sample that has one; or ""."""
    if not sample.ridge:
        return ""
    cause = f"It takes at most {MOST_COEFFICIENTS} coefficients."
    if len(sample.names) <= MOST_COEFFICIENTS:
        try:
            require_identified(replace(sample, ridge=0.0))
        except Unidentified as error:
            cause = str(error)
        else:
            return ""
    return (
        "The default band, the constancy test, averages and h='each' or 'mse' come from a model "
        f"that has no ridge, and cannot be had here. {cause} Bands with method='sandwich' or "
        "'bootstrap' show the noise alone."
    )
