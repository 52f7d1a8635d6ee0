"""From a model to its estimates: the working regression, the jumps, the bandwidth, the paths."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxtvp._bandwidth import (
    Bandwidth,
    Request,
    Selection,
    given_bandwidths,
    select_bandwidths,
    select_by_model,
)
from jaxtvp._fitting import (
    Adjusted,
    Adjustment,
    Estimates,
    Family,
    Instrumented,
    Model,
    Quantile,
    Shares,
    Working,
    estimates_of,
    first_stages,
    resized,
    without_jumps,
)
from jaxtvp._inputs import Sample, require_relevant

_WIDENED = "A window was then widened, as it held too few events or its instruments were weak."


class Solved(NamedTuple):
    estimates: Adjusted
    bandwidth: Bandwidth
    selection: Selection
    params: np.ndarray  # (T, p), without the jumps
    identified: np.ndarray


def solve(
    model: Model,
    adjustment: Adjustment,
    request: Request,
    dates: Sample | None = None,
    first_widths: Sequence[Shares] = (),
) -> Solved:
    """A panel's results are labelled by its `dates`. `first_widths` are the first stages'."""
    labels, settings = dates or adjustment.given, model.settings
    given = given_bandwidths(request, settings.smoother, [labels])
    working = _working(model, given[0][0] if given else None, dates, first_widths)
    model = without_jumps(working.modelled() if working else model, labels)
    ((bandwidth, selection),) = given or select_bandwidths([model], request)
    if working and not given and (h := working.widened(bandwidth._shares)) != bandwidth._shares:
        wider = request._replace(h=list(np.atleast_1d(h)))
        ((bandwidth, _),) = given_bandwidths(wider, settings.smoother, [labels])
        selection = replace(selection, reasons=(*selection.reasons, _WIDENED))
    estimates = estimates_of(model, bandwidth._shares, dates)
    lost: Any = False
    if working:
        final, lost = working.settled(model, bandwidth._shares, dates)
    else:
        final = resized(estimates, dates)
    params, identified = final.estimate()
    params = np.where(lost[:, None], np.nan, params) if np.any(lost) else params
    adjustment = adjustment if dates else adjustment._replace(fitted=model.sample)
    adjusted = Adjusted(estimates, adjustment, final, working)
    return Solved(adjusted, bandwidth, selection, params, identified)


def _working(
    model: Model, given: Bandwidth | None, dates: Sample | None, widths: Sequence[Shares]
) -> Working | None:
    sample, settings = model.sample, model.settings
    if settings.family:
        return Family(model, settings.family)
    if settings.quantile:
        return Quantile(model, settings.quantile)
    if sample.instruments is None:
        return None
    require_relevant(sample)

    def fitted(k: int, stage: Model) -> Estimates:
        own = stage.sample
        labels = dates and replace(dates, names=own.names, constant=own.constant)
        if widths or given:
            return estimates_of(
                stage, widths[k] if widths else _as_given(sample, own, given), labels
            )
        return estimates_of(stage, select_by_model(stage, "each")[0]._shares, labels)

    return Instrumented(model, [fitted(*each) for each in enumerate(first_stages(model))])


def _as_given(second: Sample, first: Sample, given: Any) -> Shares:
    """A regressor keeps its window in the first stage, and the instruments take their term's."""
    if not given._each:
        return given.h
    shares: dict[Any, float] = dict(zip(second.names[second.varying], given._shares, strict=True))
    own = shares.get(first.response, np.inf)
    return tuple(shares.get(name, own) for name in first.names[first.varying])
