"""Choose the bandwidth: h at once, or first the exponent gamma and then the scale c."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxtvp._bandwidth.bootstrap import by_bootstrap
from jaxtvp._bandwidth.criteria import by_criterion, by_gradient
from jaxtvp._bandwidth.evidence import Bandwidth, Choice, Selection
from jaxtvp._bandwidth.posterior import by_posterior
from jaxtvp._bandwidth.request import Days, Request
from jaxtvp._bandwidth.selectors import CV, Bootstrap, Gradient
from jaxtvp._base import groups_of
from jaxtvp._fitting import Model, Regression, on_device, share_of, without_constants
from jaxtvp._inputs import DAYS, ROWS, Sample, term_columns
from jaxtvp._runtime import track
from jaxtvp.core._regression.kernels import Smoother

Chosen = tuple[Bandwidth, Selection]


class Ruler(NamedTuple):
    """What h is a share of: so many ticks, each of this length in a window's unit."""

    extent: int
    tick: float = 1.0
    unit: str = ROWS

    @staticmethod
    def of(sample: Sample) -> "Ruler":
        places = sample.places
        return Ruler(places.extent, places.tick, places.unit) if places else Ruler(len(sample.y))

    def bandwidth(self, h: float) -> Bandwidth:
        return Bandwidth(h, None, None, self.extent * h * self.tick, _unit=self.unit)

    def ticks_in(self, window: float) -> float:
        if window < np.inf and isinstance(window, Days) != (self.unit == DAYS):
            raise ValueError(
                "Give every window as a span of time, such as '90D', or every one as a number."
                if self.unit == DAYS
                else f"This window must be a number of {self.unit}, not a span of calendar time."
            )
        ticks = window / self.tick
        whole = isinstance(window, Days) and abs(ticks - round(ticks)) < 1e-14 * ticks
        return float(round(ticks)) if whole else ticks  # the division by a day was not exact


def given_bandwidth(request: Request, smoother: Smoother, ruler: Ruler | int) -> Chosen | None:
    """The bandwidth, if the caller left nothing to choose. A plain `ruler` is a number of rows."""
    ruler = Ruler(ruler) if isinstance(ruler, int) else ruler
    if request.window is not None:
        h = share_of(smoother.width_of(ruler.ticks_in(request.window)), ruler.extent)
        bandwidth = Bandwidth(h, None, None, float(request.window), _unit=ruler.unit)
        return bandwidth, Selection(("The window was given.",))
    if isinstance(request.h, float):
        return ruler.bandwidth(request.h), Selection(("h was given.",))
    if isinstance(request.gamma, float) and isinstance(request.c, float):
        bandwidth = _bandwidth(request.gamma, request.c, ruler.extent)
        return bandwidth, Selection(("gamma and c were given.",))
    return None


def given_bandwidths(
    request: Request, smoother: Smoother, samples: Sequence[Sample]
) -> list[Chosen]:
    """That of each sample, where there may be one for each coefficient; or none."""
    request.require_reach(samples)
    name = "h" if request.window is None else "window"
    widths, rulers = getattr(request, name), list(map(Ruler.of, samples))

    def for_each(sample: Sample, ruler: Ruler) -> Chosen:
        given: list[Any] = _by_term(name, widths, sample)
        own = (request._replace(**{name: each}) for each in given)
        each = [given_bandwidth(one, smoother, ruler) for one in own]
        return _narrowest([one[0] for one in each if one]), Selection(("The widths were given.",))

    if isinstance(widths, list | dict):
        return list(map(for_each, samples, rulers))
    given = {ruler: given_bandwidth(request, smoother, ruler) for ruler in set(rulers)}
    return [chosen for ruler in rulers if (chosen := given[ruler])]


def _by_term(name: str, widths: list[float] | dict[Any, float], sample: Sample) -> list[float]:
    """Those of the coefficients that vary, in order."""
    terms, varying = list(sample.names), sample.varying
    if isinstance(widths, dict):
        found = {j: width for term, width in widths.items() for j in term_columns(sample, term)}
    elif len(widths) in (len(terms), len(varying)):
        found = dict(
            zip(range(len(terms)) if len(widths) > len(varying) else varying, widths, strict=True)
        )
    else:
        raise ValueError(f"{name} has {len(widths)} entries; give one for each of {terms}.")
    if absent := [terms[j] for j in varying if j not in found]:
        raise ValueError(
            f"{name} has no entry for {absent[0]!r}; add one, with np.inf for a constant."
        )
    if moving := [terms[j] for j in sample.constant if found.get(j, np.inf) < np.inf]:
        raise ValueError(
            f"{moving[0]!r} is in constant=, but has a finite {name}; drop one of them."
        )
    return [found[j] for j in varying]


def _narrowest(each: list[Bandwidth]) -> Bandwidth:
    """The bandwidth of a fit whose coefficients have these. If equal, they are one window."""
    narrowest = min(each, key=lambda one: one.h)
    one_window = len(set(each)) == 1 and narrowest.h < np.inf
    return narrowest if one_window else replace(narrowest, _each=tuple(each))


def select_bandwidths(models: Sequence[Model], request: Request) -> list[Chosen]:
    """One for each of the responses, which share their regressors and their rows."""
    settings = models[0].settings
    if request.h in ("each", "mse"):
        shown = len(models) > 1 and settings.progress
        return [select_by_model(model, request.h) for model in track(models, "series", shown)]
    samples = [without_constants(model.sample, settings) for model in models]
    with on_device(samples, settings) as regression:
        return _select(regression, request)


def select_by_model(model: Model, how: str) -> Chosen:
    (shares, choice), ruler = by_posterior(model, how == "each"), Ruler.of(model.sample)
    each = tuple(ruler.bandwidth(h) for h in shares.tolist())
    bandwidth = _narrowest(list(each))
    # Equal widths that were chosen separately keep the model that chose them.
    separate = how == "each" and len(each) > 1
    return replace(bandwidth, _each=each) if separate else bandwidth, _selection(how, choice)


def _select(regression: Regression, request: Request) -> list[Chosen]:
    """Responses that agree on gamma go on to c together."""
    rows = regression.rows
    gammas = list(_exponents(regression, request))
    scales: dict[int, Choice] = {}
    for value, members in groups_of(gamma.value for gamma in gammas).items():
        scales |= dict(
            zip(members, _scales(regression.part(members), request, rows**value), strict=True)
        )
    return [
        (_bandwidth(gamma.value, scales[i].value, rows), _selection("gamma", gamma, scales[i]))
        for i, gamma in enumerate(gammas)
    ]


def chosen_share(choice: Choice, rows: int) -> Chosen:
    return Ruler(rows).bandwidth(choice.value), _selection("mse", choice)


def _exponents(regression: Regression, request: Request) -> Iterable[Choice]:
    if isinstance(request.gamma, Bootstrap):
        return by_bootstrap(regression, request.gamma)
    if isinstance(request.gamma, CV):
        share = partial(np.power, float(regression.rows))
        return by_criterion(regression, request.gamma, "gamma", share, isinstance(request.c, float))
    return [Choice(request.gamma, f"gamma = {request.gamma:g} was given.", {})] * len(
        regression.samples
    )


def _scales(regression: Regression, request: Request, unit: float) -> Iterable[Choice]:
    if isinstance(request.c, Gradient):
        return by_gradient(regression, request.c, unit)
    if isinstance(request.c, CV):
        return by_criterion(regression, request.c, "c", partial(np.multiply, unit), True)
    return [Choice(request.c, f"c = {request.c:g} was given.", {})] * len(regression.samples)


def _bandwidth(gamma: float, c: float, rows: int) -> Bandwidth:
    h = c * rows**gamma
    return Bandwidth(h, gamma, c, rows * h)


def _selection(by: str, *choices: Choice) -> Selection:
    return Selection(
        tuple(choice.reason + choice.edge for choice in choices),
        any(choice.close for choice in choices),
        any(choice.at_edge for choice in choices),
        _without_edge=tuple(choice.reason for choice in choices),
        _by=by,
        **{name: value for choice in choices for name, value in choice.evidence.items()},
    )
