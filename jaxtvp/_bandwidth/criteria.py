"""Choose gamma, c or h by a criterion: cross-validation and its kin, or the expected error."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from jaxtvp._bandwidth.evidence import Choice
from jaxtvp._bandwidth.scoring import curves, narrow_note, scorable, too_few_rows
from jaxtvp._bandwidth.selectors import CV, CV_GAMMAS, CV_SCALES, Gradient
from jaxtvp._device import Family, Problem

_NEARLY = 1e-3  # a criterion within this share of the best is nearly as good
_MATTERS = 0.02  # the share that a window twice or half as wide must gain, for an edge to matter
_STEPS_PER_DOUBLING = 3  # of the widths that "mse" tries


def by_criterion(
    family: Family, options: CV, name: str, share: Callable[[np.ndarray], np.ndarray], last: bool
) -> Iterator[Choice]:
    """Minimise over the candidates, whose bandwidths are `share(candidates)`.

    In the `last` step of a search an edge of the range limits the bandwidth, so look beyond it.
    """
    candidates = np.array(options.candidates or {"gamma": CV_GAMMAS, "c": CV_SCALES}[name])
    problem, shares, logged = family.problem, share(candidates), options.criterion == "aic"
    table, wide = curves(family, options.criterion, options.leave_out, shares, name)
    if not (table < np.inf).any(axis=1).all():
        raise too_few_rows(problem)
    best, ends = np.nanargmin(table, axis=1), np.flatnonzero(wide)[[0, -1]]
    gains = np.zeros(len(table))
    for end, factor in zip(ends, (0.5, 2), strict=True):
        if last and not options.candidates and len(members := np.flatnonzero(best == end)):
            pair = shares[end] * np.array([1, factor])
            here, beyond = curves(
                family.part(members), options.criterion, options.leave_out, pair, name
            )[0].T
            with np.errstate(all="ignore"):  # an exact fit gains NaN, which is nothing
                gains[members] = (here - beyond) / (1 if logged else here)

    title, index = (
        _criterion_name(problem, options.criterion, options.leave_out),
        pd.Index(candidates, name=name),
    )
    for losses, k, gain in zip(table, best, gains, strict=True):
        rivals = candidates[losses <= losses[k] + _NEARLY * (1 if logged else losses[k])]
        reason = f"{name} = {candidates[k]:g} has the lowest {title}, {losses[k]:.5g}."
        if len(rivals) > 1:
            reason += (
                f" The choice was close: {len(rivals)} candidates between {rivals[0]:g} and "
                f"{rivals[-1]:g} are within {_NEARLY:.1%} of it."
            )
        edge = (
            _edge_note(candidates[ends])
            if k in ends and options.candidates and wide.sum() > 1
            else ""
        )
        if gain > _MATTERS:
            edge = _edge_note(candidates[ends]) + (
                f" A window {'half' if k == ends[0] else 'twice'} as wide scores {gain:.0%} "
                'better; h="mse" searches all widths.'
            )
        evidence = {f"{name}_curve": pd.Series(losses, index, name=title)} | (
            {"_edge": edge} if edge else {}
        )
        yield Choice(
            float(candidates[k]),
            reason + edge + narrow_note(wide),
            evidence,
            len(rivals) > 1,
            k in ends,
        )


def by_gradient(family: Family, options: Gradient, unit: float) -> Iterator[Choice]:
    grid = np.linspace(*options.bounds, len(CV_SCALES))
    table, wide = curves(family, "cv", options.leave_out, grid * unit, "c")
    bounds, title = grid[wide][[0, -1]], _criterion_name(family.problem, "cv", options.leave_out)
    for problem, losses in zip(family, table, strict=True):
        tuned = problem.tune(unit, bounds, options.leave_out, scorable(problem))
        c, converged, at_edge = float(tuned.c), bool(tuned.converged), bool(tuned.at_bound)
        edge = _edge_note(bounds) * at_edge
        reason = (
            f"c = {c:.4g} has the lowest {title}, {float(tuned.loss):.5g}, found by gradient "
            f"descent, which {'converged' if converged else 'did not converge'}."
        )
        curve = pd.Series(losses, pd.Index(grid, name="c"), name=title)
        curve[c] = float(tuned.loss)
        evidence = {"c_curve": curve.sort_index(), "converged": converged, "_edge": edge}
        yield Choice(c, reason + edge + narrow_note(wide), evidence, False, at_edge)


def by_expected_error(family: Family) -> Iterator[Choice]:
    """Search from a few rows more than the unknowns to the whole sample."""
    problem = family.problem
    fewest = (problem.smoother.unknowns(problem.p) + 2) / problem.smoother.shape.bulk
    steps = max(int(_STEPS_PER_DOUBLING * np.log2(problem.rows / fewest)), 0)
    shares = 2.0 ** (np.arange(-steps, 1) / _STEPS_PER_DOUBLING)
    table, wide = curves(family, "mse", 0, shares, "h")
    for losses in table:
        if np.isnan(losses).all():
            raise too_few_rows(problem)
        best = len(losses) - 1 - int(np.nanargmin(losses[::-1]))
        reason = (
            "It has the least expected squared error of the paths, under the model of drift and "
            f"noise, among windows from {problem.rows * shares[wide][0]:.0f} rows to all."
        )
        if best == len(shares) - 1:
            reason += " That is the widest: the coefficients move too little to be worth tracking."
        curve = pd.Series(losses, pd.Index(shares, name="h"), name="avoidable squared error")
        yield Choice(
            float(shares[best]),
            reason,
            {"h_curve": curve},
            False,
            best in np.flatnonzero(wide)[[0, -1]],
        )


def _criterion_name(problem: Problem, criterion: str, leave_out: int) -> str:
    if criterion != "cv":
        return criterion.upper()
    if problem.smoother.side == "past":
        return f"{leave_out + 1 if leave_out else 'one'}-step-ahead error"
    return f"leave-{2 * leave_out + 1 if leave_out else 'one'}-out CV"


def _edge_note(ends: np.ndarray) -> str:
    return f" It is at the edge of its range, {ends[0]:g} to {ends[-1]:g}."
