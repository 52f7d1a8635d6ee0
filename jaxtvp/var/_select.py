"""Choose a VAR's bandwidth, and its number of lags."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxtvp._bandwidth import Bandwidth, Request, Selection, given_bandwidth
from jaxtvp._device import Settings, System, rows_in_windows
from jaxtvp._inputs import Unidentified, Variables
from jaxtvp.var._equations import equations, shortfall

PENALTIES: dict[str, Callable[[int], float]] = {
    "aic": lambda n: 2,
    "bic": np.log,
    "hqic": lambda n: 2 * np.log(np.log(n)),
}
_STEPS_PER_DOUBLING = 3
_WIDEST = 2.0  # at which every window holds the whole sample, with nearly equal weights
_MOST_LAGS = 4


def choose_bandwidth(system: System, lags: int, request: Request) -> tuple[Bandwidth, Selection]:
    """By the Gaussian likelihood of each row, given the others in its window."""
    sample, settings, k = system.samples[0], system.settings, len(system.samples)
    (rows, m), smoother = sample.X.shape, settings.smoother
    if given := given_bandwidth(request, smoother, rows):
        return given
    steps = int(_STEPS_PER_DOUBLING * np.log2(_WIDEST * rows * smoother.shape.bulk / (m + k + 2)))
    shares = _WIDEST * 2.0 ** (np.arange(-max(steps, 0), 1) / _STEPS_PER_DOUBLING)
    # A one-sided fit's first errors are wild, and so are the covariances of the next few.
    earlier = sample.usable.cumsum() - 1 if smoother.side == "past" else np.full(rows, np.inf)
    # The next rows hold this one as a lag, and would give it away to a narrow window.
    leave_out = lags * (smoother.side == "both")
    losses = system.losses(shares, leave_out, earlier > 2 * m)
    held = np.array([rows_in_windows(sample, settings, h) for h in shares])
    scored = (
        ~np.isnan(losses)
        & (earlier > 2 * (m + k) + 2)
        & (held >= max(m + k + 1, settings.min_rows))
    )
    wide = scored.sum(axis=1) >= 0.95 * scored.sum(axis=1).max()
    if not (common := scored[wide].all(axis=0)).any():
        raise Unidentified(
            f"Too few rows to choose a bandwidth: {sample.usable.sum()} complete rows, for {m} "
            "coefficients in each equation. Give a wide h, such as h=2, or use fewer lags."
        )
    curve = np.where(wide, losses[:, common].mean(axis=1), np.nan)
    best, narrowest = int(np.nanargmin(curve)), int(wide.argmax())
    way = "one-step-ahead" if smoother.side == "past" else "cross-validated"
    reason = (
        f"It has the highest {way} Gaussian likelihood, of coefficients and covariance together, "
        f"among widths from {rows * shares[narrowest]:.0f} rows to twice the sample."
    )
    if best == len(shares) - 1:
        reason += " That is the widest: the system moves too little to be worth tracking."
    evidence = pd.Series(curve, pd.Index(shares, name="h"), name=f"{way} deviance")
    h, at_edge = float(shares[best]), best in (narrowest, len(shares) - 1)
    return Bandwidth(h, None, None, rows * h), Selection(
        (reason,), at_edge=at_edge, h_curve=evidence
    )


def lag_criteria(
    data: Variables, settings: Settings, request: Request, criterion: str, most: int | None
) -> pd.Series:
    """The criterion for each number of lags, on the same rows, each at its own bandwidth."""
    if most is None:
        most = next((lags for lags in range(_MOST_LAGS, 1, -1) if not shortfall(data, lags)), 1)
    fits = []
    for lags in range(most, -1, -1):  # the largest first, since it may be refused
        system = System(equations(data, lags, most), settings)
        h = choose_bandwidth(system, lags, request)[0].h
        (_, sigma, resid, _), trace = system.estimate(h)
        lead = system.samples[0]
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
