"""Score candidate bandwidths on the same rows, so that none wins by dropping hard dates."""

import numpy as np

from jaxtvp._device import Family, Problem, rows_in_windows
from jaxtvp._inputs import Unidentified


def curves(
    family: Family, criterion: str, leave_out: int, shares: np.ndarray, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The (series, shares) criteria, and which of the shares were wide enough."""
    label = f"choosing {name}"
    losses, scored = family.scores(criterion, shares, leave_out, scorable(family.problem), label)
    wide = wide_enough(family.problem, shares, scored.sum(axis=1))
    common = scored[wide].all(axis=0)
    if (scored[wide] != common).any():
        losses, _ = family.scores(criterion, shares, leave_out, common, label)
    return np.where(wide, losses, np.nan), wide


def scorable(problem: Problem) -> np.ndarray:
    """All rows but a one-sided fit's first, whose wild forecasts would drown out the rest."""
    unknowns = problem.smoother.unknowns(problem.p)
    earlier = np.pad(problem.sample.usable, (1, problem.length - problem.rows))[:-1].cumsum()
    return (earlier >= max(2 * unknowns + 1, problem.settings.min_rows)) | (
        problem.smoother.side == "both"
    )


def wide_enough(problem: Problem, shares: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which candidates can be judged on at least half as many `rows` as the best served."""
    if least := problem.settings.min_rows:
        held = [rows_in_windows(problem.sample, problem.settings, h) for h in shares]
        rows = np.minimum(rows, (np.array(held) >= least).sum(axis=1))
    if not rows.any():
        raise too_few_rows(problem)
    return 2 * rows >= rows.max()


def too_few_rows(problem: Problem) -> Unidentified:
    least = problem.settings.min_rows
    return Unidentified(
        f"Too few rows to choose a bandwidth: with "
        f"{problem.sample.usable.sum()} usable rows, no candidate window identifies {problem.p} "
        f"coefficients{f' and holds min_rows={least}' * bool(least)}. Give a wide h, such as h=1, "
        "or drop regressors."
    )


def narrow_note(wide: np.ndarray) -> str:
    narrow = int((~wide).sum())
    return f" Candidates too narrow to fit most dates were left out ({narrow})." * (narrow > 0)
