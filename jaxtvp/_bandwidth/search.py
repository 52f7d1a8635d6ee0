"""Choose the bandwidth: first the exponent gamma, then the scale c."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtvp._bandwidth.evidence import Bandwidth, Selection
from jaxtvp._bandwidth.selectors import CV, CV_GAMMAS, CV_SCALES, Bootstrap, Gradient, Request
from jaxtvp._device import Problem, choose_gamma, track
from jaxtvp._engine import Draws
from jaxtvp._inputs import Unidentified

_NOISE = 2  # Monte Carlo standard errors within which a rate could have gone the other way
_NEARLY = 1e-3  # a criterion within this share of the best is nearly as good


@dataclass(frozen=True)
class _Choice:
    value: float
    reason: str
    evidence: dict[str, Any]
    close: bool = False
    at_edge: bool = False


def given_bandwidth(request: Request, rows: int) -> tuple[Bandwidth, Selection] | None:
    """The bandwidth, if the caller left nothing to choose."""
    if request.h is not None:
        return Bandwidth(request.h, None, None, rows * request.h), Selection(("h was given.",))
    if isinstance(request.gamma, float) and isinstance(request.c, float):
        return _bandwidth(request.gamma, request.c, rows), Selection(("gamma and c were given.",))
    return None


def select_bandwidth(problem: Problem, request: Request) -> tuple[Bandwidth, Selection]:
    if given := given_bandwidth(request, problem.rows):
        return given
    rows = problem.rows
    if isinstance(request.gamma, Bootstrap):
        gamma = _by_bootstrap(problem, request.gamma)
    elif isinstance(request.gamma, CV):
        gamma = _by_criterion(problem, request.gamma, "gamma", CV_GAMMAS, lambda g: rows**g)
    else:
        gamma = _Choice(request.gamma, f"gamma = {request.gamma:g} was given.", {})
    if isinstance(request.c, Gradient):
        c = _by_gradient(problem, request.c, rows**gamma.value)
    elif isinstance(request.c, CV):
        c = _by_criterion(problem, request.c, "c", CV_SCALES, lambda c: c * rows**gamma.value)
    else:
        c = _Choice(request.c, f"c = {request.c:g} was given.", {})
    selection = Selection(
        (gamma.reason, c.reason), gamma.close or c.close, gamma.at_edge or c.at_edge
    )
    return _bandwidth(gamma.value, c.value, rows), replace(
        selection, **gamma.evidence, **c.evidence
    )


def _bandwidth(gamma: float, c: float, rows: int) -> Bandwidth:
    h = c * rows**gamma
    return Bandwidth(h, gamma, c, rows * h)


def _by_bootstrap(problem: Problem, options: Bootstrap) -> _Choice:
    """Algorithm 1."""
    problem.require_room(3 * len(options.candidates))
    gammas = np.array(options.candidates)
    fits = [jax.device_get(problem.fit(problem.rows**gamma)) for gamma in gammas]
    usable = problem.sample.usable
    wide = _wide_enough(problem, np.array([problem.unpad(fit.valid)[usable].sum() for fit in fits]))
    gammas, fits = gammas[wide], [fit for fit, keep in zip(fits, wide, strict=True) if keep]
    draws = Draws(problem.key, options.n_boot, options.multiplier, mesh=options.mesh)
    rate, stderr = problem.coverage(draws, problem.rows**gammas, fits, options.level)

    threshold = 1 - options.tolerance
    best, lowest, highest = (
        choose_gamma(rate + k * stderr, threshold) for k in (0, -_NOISE, _NOISE)
    )
    worst = np.nanmin(rate[best])
    if worst >= threshold:
        reason = (
            f"gamma = {gammas[best]:g} is the largest candidate whose {100 * options.level:g}% "
            f"bands keep a coverage of {threshold:g} in the bootstrap (its lowest rate is "
            f"{worst:.3f}, from {options.n_boot:,} draws)."
        )
    else:
        reason = (
            f"gamma = {gammas[best]:g} is the smallest candidate, taken because none kept a "
            f"coverage of {threshold:g} in the bootstrap ({options.n_boot:,} draws)."
        )
    if lowest != highest:
        other = gammas[highest if highest != best else lowest]
        reason += (
            f" The choice was close: within Monte Carlo noise it could be {other:g}. "
            "More draws, as in gamma=Bootstrap(n_boot=2000), would tell."
        )
    at_edge = best in (0, len(gammas) - 1)
    axes = pd.Index(gammas, name="drawn at"), pd.Index(gammas, name="refitted at")
    evidence = {
        "coverage": pd.DataFrame(rate, *axes),
        "coverage_stderr": pd.DataFrame(stderr, *axes),
        "threshold": threshold,
    }
    reason += _edge_note(at_edge, gammas) + _narrow_note(wide)
    return _Choice(float(gammas[best]), reason, evidence, bool(lowest != highest), at_edge)


def _by_criterion(
    problem: Problem, options: CV, name: str, default: tuple[float, ...], share: Any
) -> _Choice:
    """Minimise the criterion over the candidates, whose bandwidths are `share(candidate)`."""
    candidates = np.array(options.candidates or default)
    losses, wide = _curve(problem, options.criterion, options.leave_out, share(candidates), name)
    if not (losses < np.inf).any():
        raise _too_few_rows(problem)
    best = int(np.nanargmin(losses))
    slack = _NEARLY * (1 if options.criterion == "aic" else losses[best])
    rivals = candidates[losses <= losses[best] + slack]
    title = _criterion_name(problem, options.criterion, options.leave_out)
    reason = f"{name} = {candidates[best]:g} has the lowest {title}, {losses[best]:.5g}."
    if len(rivals) > 1:
        reason += (
            f" The choice was close: {len(rivals)} candidates between {rivals[0]:g} and "
            f"{rivals[-1]:g} are within {_NEARLY:.1%} of it."
        )
    at_edge = candidates[best] in candidates[wide][[0, -1]]
    reason += _edge_note(at_edge, candidates[wide]) + _narrow_note(wide)
    curve = pd.Series(losses, pd.Index(candidates, name=name), name=title)
    return _Choice(
        float(candidates[best]), reason, {f"{name}_curve": curve}, len(rivals) > 1, at_edge
    )


def _by_gradient(problem: Problem, options: Gradient, unit: float) -> _Choice:
    grid = np.linspace(*options.bounds, len(CV_SCALES))
    losses, wide = _curve(problem, "cv", options.leave_out, grid * unit, "c")
    bounds = problem.number(grid[wide][[0, -1]])
    tuned = problem.tune(unit, bounds, options.leave_out, _scorable(problem))
    c, converged, at_edge = float(tuned.c), bool(tuned.converged), bool(tuned.at_bound)
    title = _criterion_name(problem, "cv", options.leave_out)
    reason = (
        f"c = {c:.4g} has the lowest {title}, {float(tuned.loss):.5g}, found by gradient descent"
    )
    reason += ", which converged." if converged else ", which did not converge."
    curve = pd.Series(losses, pd.Index(grid, name="c"), name=title)
    curve[c] = float(tuned.loss)
    evidence = {"c_curve": curve.sort_index(), "converged": converged}
    return _Choice(
        c, reason + _edge_note(at_edge, bounds) + _narrow_note(wide), evidence, False, at_edge
    )


def _curve(
    problem: Problem, criterion: str, leave_out: int, shares: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The criterion at each bandwidth, on the same rows for all, and which were wide enough."""

    def scores(among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        steps = track(list(shares), f"choosing {name}", problem.settings.progress)
        each = [problem.score(criterion, h, leave_out, among) for h in steps]
        return np.array([loss for loss, _ in each]), np.array([rows for _, rows in each])

    losses, scored = scores(_scorable(problem))
    wide = _wide_enough(problem, scored.sum(axis=1))
    common = scored[wide].all(axis=0)
    if (scored[wide] != common).any():
        losses, _ = scores(common)
    return np.where(wide, losses, np.nan), wide


def _scorable(problem: Problem) -> np.ndarray:
    """All rows but a one-sided fit's first, whose wild forecasts would drown out the rest."""
    unknowns = problem.smoother.unknowns(problem.p)
    earlier = np.pad(problem.sample.usable, (1, problem.length - problem.rows))[:-1].cumsum()
    return (earlier > 2 * unknowns) | (problem.smoother.side == "both")


def _wide_enough(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """Which candidates can be judged on at least half as many `rows` as the best served."""
    if not rows.any():
        raise _too_few_rows(problem)
    return 2 * rows >= rows.max()


def _too_few_rows(problem: Problem) -> Unidentified:
    return Unidentified(
        f"Too few rows to choose a bandwidth for {problem.sample.response!r}: with "
        f"{problem.sample.usable.sum()} usable rows, no candidate window identifies {problem.p} "
        "coefficients. Give a wide h, such as h=1, or drop regressors."
    )


def _criterion_name(problem: Problem, criterion: str, leave_out: int) -> str:
    if criterion != "cv":
        return criterion.upper()
    if problem.smoother.side == "past":
        return f"{leave_out + 1 if leave_out else 'one'}-step-ahead error"
    return f"leave-{2 * leave_out + 1 if leave_out else 'one'}-out CV"


def _edge_note(at_edge: bool, values: np.ndarray) -> str:
    return f" It is at the edge of its range, {values[0]:g} to {values[-1]:g}." * at_edge


def _narrow_note(wide: np.ndarray) -> str:
    narrow = int((~wide).sum())
    return f" Candidates too narrow to fit most dates were left out ({narrow})." * (narrow > 0)
