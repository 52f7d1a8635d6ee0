"""Choose gamma, c or h by a criterion: cross-validation and its kin."""

from collections.abc import Callable, Iterator

import jax
import numpy as np
import pandas as pd

from jaxtvp._bandwidth.evidence import THE_WIDEST, Choice
from jaxtvp._bandwidth.scoring import (
    Criterion,
    curves,
    narrow_note,
    prediction_errors,
    scorable,
    too_few_rows,
)
from jaxtvp._bandwidth.selectors import CV, CV_GAMMAS, CV_SCALES, Gradient
from jaxtvp._fitting import Regression
from jaxtvp.core._selection.tune import tune
from jaxtvp.core._selection.widths import candidate_shares

_NEARLY = 1e-3  # a criterion within this share of the best is nearly as good
_MATTERS = 0.02  # the share that a window twice or half as wide must gain, for an edge to matter


def by_criterion(
    regression: Regression,
    options: CV,
    name: str,
    share: Callable[[np.ndarray], np.ndarray],
    last: bool,
) -> Iterator[Choice]:
    """Minimise over the candidates, whose bandwidths are `share(candidates)`.

    In the `last` step of a search an edge of the range limits the bandwidth, so look beyond it.
    """
    candidates = np.array(options.candidates or {"gamma": CV_GAMMAS, "c": CV_SCALES}[name])
    shares, logged = share(candidates), options.criterion == "aic"
    table, wide = curves(
        regression, prediction_errors(regression, options.criterion, options.leave_out), shares
    )
    if not (table < np.inf).any(axis=1).all():
        raise too_few_rows(regression)
    best, ends = np.nanargmin(table, axis=1), np.flatnonzero(wide)[[0, -1]]
    gains = np.zeros(len(table))
    for end, factor in zip(ends, (0.5, 2), strict=True):
        if last and not options.candidates and len(members := np.flatnonzero(best == end)):
            pair = shares[end] * np.array([1, factor])
            part = regression.part(members)
            criterion = prediction_errors(part, options.criterion, options.leave_out)
            here, beyond = curves(part, criterion, pair)[0].T
            with np.errstate(all="ignore"):  # an exact fit gains NaN, which is nothing
                gains[members] = (here - beyond) / (1 if logged else here)

    title = _criterion_name(regression, options.criterion, options.leave_out)
    index = pd.Index(candidates, name=name)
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
        evidence = {f"{name}_curve": pd.Series(losses, index, name=title)}
        reason += narrow_note(wide)
        yield Choice(float(candidates[k]), reason, evidence, len(rivals) > 1, k in ends, edge)


def by_gradient(regression: Regression, options: Gradient, unit: float) -> Iterator[Choice]:
    grid = np.linspace(*options.bounds, len(CV_SCALES))
    table, wide = curves(
        regression, prediction_errors(regression, "cv", options.leave_out), grid * unit
    )
    bounds, title = grid[wide][[0, -1]], _criterion_name(regression, "cv", options.leave_out)
    inputs = regression.width(unit), regression.number(bounds), options.leave_out
    for design, losses in zip(regression.designs(), table, strict=True):
        tuned = jax.device_get(tune(regression.smoother, design, *inputs, scorable(regression)))
        c, converged, at_edge = float(tuned.c), bool(tuned.converged), bool(tuned.at_bound)
        edge = _edge_note(bounds) * at_edge
        reason = (
            f"c = {c:.4g} has the lowest {title}, {float(tuned.loss):.5g}, found by gradient "
            f"descent, which {'converged' if converged else 'did not converge'}."
        )
        curve = pd.Series(losses, pd.Index(grid, name="c"), name=title)
        curve[c] = float(tuned.loss)
        evidence = {"c_curve": curve.sort_index(), "converged": converged}
        yield Choice(c, reason + narrow_note(wide), evidence, False, at_edge, edge)


def by_width(
    regression: Regression,
    criterion: Criterion,
    unknowns: int,
    name: str,
    reason: str,
    paths: str,
    widest: float,
    share: float,
) -> Choice:
    """Search h from a few rows more than the `unknowns` to the `widest`, as `curves` scores it."""
    shares = candidate_shares(regression.smoother, regression.rows, unknowns + 2, widest)
    (losses,), wide = curves(regression, criterion, shares, share)
    if np.isnan(losses).all():
        raise too_few_rows(regression)
    ends, best = np.flatnonzero(wide)[[0, -1]], len(shares) - 1 - int(np.nanargmin(losses[::-1]))
    least, most = regression.rows * shares[ends]
    reason += f", among windows from {least:,.0f} to {most:,.0f} rows."
    reason += THE_WIDEST.format(paths) * (best == len(shares) - 1)
    curve = pd.Series(losses, pd.Index(shares, name="h"), name=name)
    return Choice(float(shares[best]), reason, {"h_curve": curve}, False, best in ends)


def _criterion_name(regression: Regression, criterion: str, leave_out: int) -> str:
    if criterion != "cv":
        return criterion.upper()
    if regression.smoother.side == "past":
        return f"{leave_out + 1 if leave_out else 'one'}-step-ahead error"
    return f"leave-{2 * leave_out + 1 if leave_out else 'one'}-out CV"


def _edge_note(ends: np.ndarray) -> str:
    return f" It is at the edge of its range, {ends[0]:g} to {ends[-1]:g}."
