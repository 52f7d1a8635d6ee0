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
    without_thin_windows,
)
from jaxtvp._inputs import Sample, require_relevant

_WIDENED = "A window was then widened, as it held too few events or its instruments were weak."


class Solved(NamedTuple):
    estimates: Adjusted
    bandwidth: Bandwidth
    selection: Selection
    params: np.ndarray  # (T, p), without the jumps
    identified: Any = None  # (T, p), unless many series were solved together

    @property
    def lost(self) -> np.ndarray:
        """The dates with no estimate, but those that did not settle, which have had a warning."""
        lost = np.isnan(self.params[:, 0])
        return lost & ~self.identified.all(axis=1) if self.estimates.working else lost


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
    if working and (settings.jumps or not (given and settings.instrumented)):
        model = working.model  # which instruments at a given bandwidth can do without
    model = without_jumps(model, labels)
    ((bandwidth, selection),) = given or select_bandwidths([model], request)
    if working and not given and (h := working.widened(bandwidth._shares)) != bandwidth._shares:
        wider = request._replace(h=list(np.atleast_1d(h)))
        ((bandwidth, _),) = given_bandwidths(wider, settings.smoother, [labels])
        selection = replace(selection, reasons=(*selection.reasons, _WIDENED))
    if working:
        final, unsettled = working.settled(model, bandwidth._shares, dates)
    else:
        final, unsettled = resized(model, bandwidth._shares, dates), False
    params, identified = final.estimate()
    params = np.where(unsettled[:, None], np.nan, params) if np.any(unsettled) else params
    params = without_thin_windows(params, adjustment.fitted, settings, bandwidth.h)
    estimates = Adjusted(final, adjustment, working, model if model.sample.jumps else None)
    return Solved(estimates, bandwidth, selection, params, identified)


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
