"""Score candidate bandwidths on the same rows, so that none wins by dropping hard dates."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxtvp._fitting import Regression, nearly_collinear, rows_in_windows
from jaxtvp._inputs import Unidentified
from jaxtvp._runtime import Cost, side_by_side, suits_numpy, thread_count, track
from jaxtvp.core._regression.local_fit import local_fit
from jaxtvp.core._selection.criteria import centred, score, score_responses

# From shares, and the rows that may count: the (series, shares) losses, and the rows behind each.
Criterion = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
_HALF = 0.5
_MOST = 64  # series that are scored together; few more share a value of gamma


def curves(
    regression: Regression, criterion: Criterion, shares: np.ndarray, share: float = _HALF
) -> tuple[np.ndarray, np.ndarray]:
    """The (series, shares) criteria, and which of the shares were wide enough."""
    losses, scored = criterion(shares, scorable(regression))
    wide = wide_enough(regression, shares, scored.sum(axis=1), share)
    if not (common := scored[wide].all(axis=0)).any():
        raise too_few_rows(regression)
    if (scored[wide] != common).any():
        losses, _ = criterion(shares, common)
    return np.where(wide, losses, np.nan), wide


def prediction_errors(regression: Regression, criterion: str, leave_out: int) -> Criterion:
    """Cross-validation, GCV or AIC."""
    smoother, design = regression.smoother, regression.design

    def alone(shares: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (own,) = regression.designs()
        ways = 1 if suits_numpy(Cost.SUMS) else thread_count()

        def at(h: float) -> Any:
            return score(smoother, criterion, own, regression.width(h), leave_out, among)

        starts = track(range(0, len(shares), ways), "bandwidths", regression.settings.progress)
        found = [each for k in starts for each in side_by_side(at, list(shares[k : k + ways]))]
        losses, scored = zip(*jax.device_get(found), strict=True)
        return np.array([losses]), np.array(scored)

    def together(shares: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size, omitted = regression.batch_size(2, _MOST), leave_out if criterion == "cv" else None
        batches = [centred(smoother.side, Y, design) for Y in regression.batches(size)]

        def at(h: float) -> tuple[list[Any], Any]:
            fit = local_fit(smoother, design, regression.width(h), omitted)
            strip = regression.strip(fit.width, size)
            found = [score_responses(criterion, strip, Y, fit, omitted, among) for Y in batches]
            return [losses for losses, _ in found], found[0][1]

        losses, scored = zip(*jax.device_get(side_by_side(at, list(shares))), strict=True)
        by_series = np.array(losses).reshape(len(shares), -1).T
        return by_series[: len(regression.samples)], np.array(scored)

    return alone if len(regression.samples) == 1 else together


def scorable(regression: Regression) -> np.ndarray:
    """All rows but a one-sided fit's first, whose wild forecasts would drown out the rest."""
    unknowns = regression.smoother.unknowns(regression.p)
    usable = np.pad(regression.sample.usable, (1, regression.length - regression.rows))
    if regression.sample.ridge:  # there may be more coefficients than rows
        unknowns = min(unknowns, int(usable.sum()) // 4)
    settled = usable[:-1].cumsum() >= max(2 * unknowns + 1, regression.settings.min_rows)
    return settled | (regression.smoother.side == "both")


def wide_enough(
    regression: Regression, shares: np.ndarray, rows: np.ndarray, share: float = _HALF
) -> np.ndarray:
    """Which candidates are judged on this `share` of the `rows` that the best served is."""
    if least := regression.settings.min_rows:
        held = [rows_in_windows(regression.sample, regression.settings, h) for h in shares]
        rows = np.minimum(rows, (np.array(held) >= least).sum(axis=1))
    if not rows.any():
        raise too_few_rows(regression)
    return rows >= share * rows.max()


def too_few_rows(regression: Regression) -> Unidentified:
    if cause := nearly_collinear(regression.sample, regression.settings):
        return Unidentified(cause)
    least = regression.settings.min_rows
    return Unidentified(
        f"Too few rows to choose a bandwidth: with {regression.sample.usable.sum()} usable rows, "
        f"no candidate window identifies {regression.p} coefficients"
        f"{f' and holds min_rows={least}' * bool(least)}. Give a wide h, such as h=1, or drop "
        "regressors."
    )


def narrow_note(wide: np.ndarray) -> str:
    narrow = int((~wide).sum())
    return f" Candidates too narrow to fit most dates were left out ({narrow})." * (narrow > 0)
