"""Choose the bandwidths of a VAR's coefficients, volatilities and correlations from the data."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from jaxtvp._bandwidth import Bandwidth, Request, by_width, chosen_share
from jaxtvp._fitting import Regression, rows_in_windows
from jaxtvp._runtime import track
from jaxtvp.core._var.covariance import Errors, SplitCovariance, standardise
from jaxtvp.core._var.criteria import correlation_losses, left_out_errors, volatility_losses
from jaxtvp.var._bandwidths import PARTS, Chosen, as_given
from jaxtvp.var._equations import series_of

_WIDEST = 2.0  # the h at which every window holds the whole sample, with nearly equal weights
_SCORED = 0.95  # a candidate must score this share of the rows that any width can score
_CAUTION = 1.0  # standard errors that a width is charged for departing from the widest
_SECOND_CAUTION = 2.0  # the same, for a criterion that gives chance a second try
_HOPELESS = 1.15  # times the best squared error, past which narrower windows are not tried
_FEWEST = {"volatility": 3, "correlation": 6}  # rows that the narrowest window must exceed
_PLURAL = dict(zip(PARTS, ("coefficients", "volatilities", "correlations"), strict=True))
_SHRINKAGES = np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 1])


def choose_coefficients(regression: Regression, lags: int) -> Chosen:
    """By the squared errors of prediction, weighted by the inverse of their covariance at h = 2.

    Their first principal component alone may ask for a narrower window. Connectedness rests on it,
    but among many series its movement is lost in the noise of the other components.
    """
    sample, settings, Y = regression.sample, regression.settings, series_of(regression)
    unknowns = regression.p + len(Y)
    # The next rows hold this one as a lag, and would give it away to a narrow window.
    leave_out = 0 if settings.smoother.side == "past" else lags
    tried: dict[float, np.ndarray] = {}

    @cache
    def errors(h: float) -> np.ndarray:
        inputs = regression.design, Y, regression.width(h), leave_out
        found = regression.unpad(left_out_errors(settings.smoother, *inputs)).astype(float)
        full = rows_in_windows(sample, settings, h) >= max(unknowns + 1, settings.min_rows)
        return np.where((full & _settled(regression))[:, None], found, np.nan)

    widest = np.nan_to_num(errors(_WIDEST))
    scale = np.sqrt((widest**2).mean(axis=0)).clip(np.finfo(float).tiny)
    products = (widest / scale).T @ (widest / scale) / len(widest)
    inverse, component = np.linalg.pinv(products), np.linalg.eigh(products)[1][:, -1]

    def losses(h: float) -> np.ndarray:
        if _hopeless(list(tried.values())):
            return np.full(regression.rows, np.nan)
        tried[h] = (errors(h) / scale @ inverse * errors(h) / scale).sum(axis=1)
        return tried[h]

    def common(h: float) -> np.ndarray:
        return (errors(h) / scale @ component) ** 2 if h in tried else losses(h)

    search = partial(_search, regression, "coefficients", unknowns)
    usual = search(losses, "squared error")
    other = search(common, "squared error of the first principal component", _SECOND_CAUTION)
    return other if other.h < usual.h else usual


def undersmoothed(chosen: Chosen, k: int, rows: int) -> Chosen:
    """The candidate nearest `k**-0.2` times the best for prediction, unless that is the widest.

    Connectedness averages over k equations, which cuts their noise k times and leaves their bias.
    """
    (best, selection), curve = chosen, chosen.selection.h_curve
    assert curve is not None
    shares = curve.dropna().index.to_numpy()
    h = float(shares[abs(np.log(shares / (best.h * k**-0.2))).argmin()])
    if best.h in (_WIDEST, h):
        return chosen
    reason = (
        f"{selection.reasons[0]} That window, of {best.window:,.0f} rows, was then narrowed to "
        f"{rows * h:,.0f}, because connectedness averages out the equations' noise but not their "
        "smoothing bias."
    )
    return Chosen(Bandwidth(h, None, None, rows * h), replace(selection, reasons=(reason,)))


def _hopeless(losses: list[np.ndarray]) -> bool:
    """Whether the last of these rows of losses is far above the best."""
    if not losses or not (common := ~np.isnan(losses).any(axis=0)).any():
        return False
    means = np.array(losses)[:, common].mean(axis=1)
    return bool(means[-1] > _HOPELESS * means.min())


def choose_covariance(
    regression: Regression, errors: Errors, requests: Mapping[str, Request]
) -> tuple[Chosen, Chosen, SplitCovariance]:
    """The volatilities' bandwidth, and then the correlations', together with their shrinkage."""
    regression, settled = copy(regression), _settled(regression)
    regression.settings = replace(regression.settings, min_rows=0)  # that is for the coefficients

    def choose(part: str, losses: Callable[[float], np.ndarray]) -> Chosen:
        return as_given(regression, requests.get(part), part) or _search(
            regression, part, _FEWEST[part], losses, "Gaussian loss"
        )

    def scored(losses: Any) -> np.ndarray:
        return np.where(settled, np.asarray(losses, float)[..., : regression.rows], np.nan)

    volatility = choose(
        "volatility", lambda h: scored(volatility_losses(errors, regression.width(h)))
    )
    scaled, component = standardise(errors, regression.width(volatility.h))

    @cache
    def table(h: float) -> np.ndarray:
        inputs = regression.width(h), regression.number(_SHRINKAGES)
        return scored(correlation_losses(scaled, component, *inputs))

    def least(h: float) -> np.ndarray:
        return table(h)[np.nan_to_num(table(h)).sum(axis=1).argmin()]

    correlation = choose("correlation", least)
    shrinkage = _shrinkage(table(correlation.h), regression.smoother.side)
    widths = regression.width(volatility.h), regression.width(correlation.h)
    shrinkage = np.nan_to_num(regression.pad(shrinkage))
    return volatility, correlation, SplitCovariance(errors, scaled, component, *widths, shrinkage)


def _shrinkage(losses: np.ndarray, side: str) -> np.ndarray:
    """The candidates' mean, weighted by their likelihood on the rows that each date may see."""
    totals = np.where(np.isnan(losses).any(axis=0), 0, losses).cumsum(axis=1)
    if side == "both":
        totals[:] = totals[:, -1:]
    weights = np.exp((totals.min(axis=0) - totals) / 2)
    return _SHRINKAGES @ weights / weights.sum(axis=0)


def _settled(regression: Regression) -> np.ndarray:
    """All rows but a one-sided fit's first, whose errors and covariances are wild."""
    earlier = regression.sample.usable.cumsum() - 1
    unknowns = regression.p + len(regression.samples)
    return (earlier > 2 * unknowns + 2) | (regression.smoother.side == "both")


def _search(
    regression: Regression,
    part: str,
    fewest: int,
    losses: Callable[[float], np.ndarray],
    name: str,
    caution: float = _CAUTION,
) -> Chosen:
    """The width with the least mean of each row's `losses`, which are asked for widest first.

    All but the widest are charged `caution` standard errors of the best one's gain over it.
    Otherwise chance would often find movement where there is none.
    """
    by_row, past = cache(losses), regression.smoother.side == "past"

    def criterion(shares: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tried = track(list(shares[::-1]), part, regression.settings.progress)
        table = np.array([by_row(h) for h in tried])[::-1]
        scored = among[: regression.rows] & ~np.isnan(table + table[-1])
        counts = scored.sum(axis=1).clip(1)
        gains = np.where(scored, table[-1] - table, 0)
        best = (gains.sum(axis=1) / counts).argmax()
        charge = caution * np.sqrt(gains[best].var() / counts[best]) * (shares < _WIDEST)
        return (np.where(scored, table, 0).sum(axis=1) / counts + charge)[None], scored

    title = f"{'one-step-ahead' if past else 'cross-validated'} {name}"
    reason = f"The window for the {part} has the lowest {title}"
    choice = by_width(regression, criterion, fewest, title, reason, _PLURAL[part], _WIDEST, _SCORED)
    return Chosen(*chosen_share(choice, regression.rows))
