"""Choose a VAR's bandwidth, and its number of lags."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxtvp._bandwidth import (
    Bandwidth,
    Criterion,
    Request,
    Selection,
    by_width,
    chosen_share,
    given_bandwidth,
)
from jaxtvp._fitting import Regression, Settings, rows_in_windows
from jaxtvp._inputs import Sample, Unidentified, Variables
from jaxtvp._runtime import track
from jaxtvp.core._var.estimate import system_losses
from jaxtvp.var._equations import equations, shortfall
from jaxtvp.var._system import estimate_system, loaded

PENALTIES: dict[str, Callable[[int], float]] = {
    "aic": lambda n: 2,
    "bic": np.log,
    "hqic": lambda n: 2 * np.log(np.log(n)),
}
_SCORED = 0.95  # of the rows that any width can score, the share that a candidate must
_WIDEST = 2.0  # at which every window holds the whole sample, with nearly equal weights
_MOST_LAGS = 4


def choose_bandwidth(
    samples: Sequence[Sample], settings: Settings, lags: int, request: Request
) -> tuple[Bandwidth, Selection]:
    """By the Gaussian likelihood of each row, given the others in its window."""
    (rows, m), past = samples[0].X.shape, settings.smoother.side == "past"
    if given := given_bandwidth(request, settings.smoother, rows):
        return given
    way = "one-step-ahead" if past else "cross-validated"
    reason = (
        f"It has the highest {way} Gaussian likelihood, of coefficients and covariance together"
    )
    with loaded(samples, settings) as (regression, Y):
        # The next rows hold this one as a lag, and would give it away to a narrow window.
        criterion = _deviance(regression, jax.device_put(Y), 0 if past else lags)
        (choice,) = by_width(
            regression, criterion, m + len(samples), f"{way} deviance", reason, _WIDEST, _SCORED
        )
    return chosen_share(choice, rows)


def _deviance(regression: Regression, Y: Any, leave_out: int) -> Criterion:
    sample, settings, m, k = regression.sample, regression.settings, regression.p, len(Y)
    # A one-sided fit's first errors are wild, and so are the covariances of the next few.
    earlier = np.where(settings.smoother.side == "past", sample.usable.cumsum() - 1, np.inf)
    counted = np.pad(earlier > 2 * m, (0, regression.length - regression.rows))

    @cache
    def by_row(h: float) -> np.ndarray:
        inputs = regression.design, Y, regression.width(h), leave_out, counted
        full = rows_in_windows(sample, settings, h) >= max(m + k + 1, settings.min_rows)
        losses = regression.unpad(system_losses(settings.smoother, *inputs))
        return regression.pad(np.where(full & (earlier > 2 * (m + k) + 2), losses, np.nan))

    def criterion(shares: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        losses = np.array([by_row(h) for h in track(list(shares), "bandwidths", settings.progress)])
        scored = among & ~np.isnan(losses)
        return np.where(scored, losses, 0).sum(axis=1)[None] / scored.sum(axis=1).clip(1), scored

    return criterion


def lag_criteria(
    data: Variables, settings: Settings, request: Request, criterion: str, most: int | None
) -> pd.Series:
    """The criterion for each number of lags, on the same rows, each at its own bandwidth."""
    if most is None:
        most = next((lags for lags in range(_MOST_LAGS, 1, -1) if not shortfall(data, lags)), 1)
    fits = []
    for lags in range(most, -1, -1):  # the largest first, since it may be refused
        samples = equations(data, lags, most)
        h = choose_bandwidth(samples, settings, lags, request)[0].h
        (_, sigma, resid, _), trace = estimate_system(samples, settings, h)
        lead = samples[0]
        known = ~np.isnan(resid[:, 0]) & (
            rows_in_windows(lead, settings, h) >= len(lead.names) + len(data.names)
        )
        logs = np.full(len(known), np.nan)
        logs[known] = np.linalg.slogdet(sigma[known])[1]
        fits.append((logs, trace * len(data.names) / max((~np.isnan(resid[:, 0])).sum(), 1)))
    logs, sizes = map(np.array, zip(*fits[::-1], strict=True))
    if (count := (common := np.isfinite(logs).all(axis=0)).sum()) < 3:
        raise Unidentified(
            f"The windows are too narrow for {most} lags; widen them, or lower max_lags."
        )
    values = logs[:, common].mean(axis=1) + PENALTIES[criterion](count) * sizes
    return pd.Series(values, pd.RangeIndex(most + 1, name="lags"), name=criterion.upper())
