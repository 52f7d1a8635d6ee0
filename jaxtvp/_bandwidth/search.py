"""Choose the bandwidth: h at once, or first the exponent gamma and then the scale c."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxtvp._bandwidth.bootstrap import by_bootstrap
from jaxtvp._bandwidth.criteria import by_criterion, by_each, by_expected_error, by_gradient
from jaxtvp._bandwidth.evidence import Bandwidth, Choice, Selection
from jaxtvp._bandwidth.selectors import CV, Bootstrap, Gradient, Request
from jaxtvp._base import groups_of
from jaxtvp._fitting import Regression, share_of
from jaxtvp._inputs import Sample, term_columns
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


def given_bandwidths(
    request: Request, smoother: Smoother, samples: Sequence[Sample]
) -> list[Chosen]:
    """That of each sample, where there may be one for each coefficient; or none."""
    name = "h" if request.window is None else "window"
    widths = getattr(request, name)

    def for_each(sample: Sample) -> Chosen:
        own = (request._replace(**{name: each}) for each in _by_term(name, widths, sample))
        each = [given_bandwidth(one, smoother, len(sample.y)) for one in own]
        return _narrowest([one[0] for one in each if one]), Selection(("The widths were given.",))

    if isinstance(widths, list | dict):
        return list(map(for_each, samples))
    given = {rows: given_bandwidth(request, smoother, rows) for rows in {len(s.y) for s in samples}}
    return [chosen for sample in samples if (chosen := given[len(sample.y)])]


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


def select_bandwidths(regression: Regression, request: Request) -> list[Chosen]:
    """One for each response. Those that agree on gamma go on to c together."""
    rows = regression.rows
    if request.h == "each":
        return [
            (
                _narrowest([Bandwidth(h, None, None, rows * h) for h in shares.tolist()]),
                _selection("each", choice),
            )
            for shares, choice in by_each(regression)
        ]
    if request.h == "mse":
        return [chosen_share(choice, rows) for choice in by_expected_error(regression)]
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
    return Bandwidth(choice.value, None, None, rows * choice.value), _selection("mse", choice)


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
        tuple(choice.reason for choice in choices),
        any(choice.close for choice in choices),
        any(choice.at_edge for choice in choices),
        _by=by,
        **{name: value for choice in choices for name, value in choice.evidence.items()},
    )
