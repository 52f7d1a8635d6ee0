"""Choose the bandwidth: h at once, or first the exponent gamma and then the scale c."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from jaxtvp._bandwidth.bootstrap import by_bootstrap
from jaxtvp._bandwidth.criteria import by_criterion, by_expected_error, by_gradient
from jaxtvp._bandwidth.evidence import Bandwidth, Choice, Selection
from jaxtvp._bandwidth.selectors import CV, Bootstrap, Gradient, Request
from jaxtvp._base import groups_of
from jaxtvp._fitting import Regression, share_of
from jaxtvp.core._regression.kernels import Smoother

Chosen = tuple[Bandwidth, Selection]


def given_bandwidth(request: Request, smoother: Smoother, rows: int) -> Chosen | None:
    """The bandwidth, if the caller left nothing to choose."""
    if request.window is not None:
        h = share_of(smoother.width_of(request.window), rows)
        return Bandwidth(h, None, None, request.window), Selection(("The window was given.",))
    if isinstance(request.h, float):
        return Bandwidth(request.h, None, None, rows * request.h), Selection(("h was given.",))
    if isinstance(request.gamma, float) and isinstance(request.c, float):
        return _bandwidth(request.gamma, request.c, rows), Selection(("gamma and c were given.",))
    return None


def select_bandwidths(regression: Regression, request: Request) -> list[Chosen]:
    """One for each response. Those that agree on gamma go on to c together."""
    rows = regression.rows
    if request.h == "mse":
        return [chosen_share(choice, rows) for choice in by_expected_error(regression)]
    gammas = list(_exponents(regression, request))
    scales: dict[int, Choice] = {}
    for value, members in groups_of(gamma.value for gamma in gammas).items():
        scales |= dict(
            zip(members, _scales(regression.part(members), request, rows**value), strict=True)
        )
    return [
        (_bandwidth(gamma.value, scales[i].value, rows), _selection(gamma, scales[i]))
        for i, gamma in enumerate(gammas)
    ]


def chosen_share(choice: Choice, rows: int) -> Chosen:
    return Bandwidth(choice.value, None, None, rows * choice.value), _selection(choice)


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


def _selection(*choices: Choice) -> Selection:
    return Selection(
        tuple(choice.reason for choice in choices),
        any(choice.close for choice in choices),
        any(choice.at_edge for choice in choices),
        **{name: value for choice in choices for name, value in choice.evidence.items()},
    )
