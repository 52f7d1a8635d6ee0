"""Choose bandwidths for rows that have positions: those nearest to the paths' posterior means."""

import numpy as np
import pandas as pd

from jaxtvp._bandwidth.evidence import FOR_EACH, THE_MODEL, THE_WIDEST, Choice
from jaxtvp._fitting import FEWEST_READINGS, Readings, Rows, Settings
from jaxtvp._inputs import Unidentified
from jaxtvp.core._selection.choose import STEPS_PER_DOUBLING
from jaxtvp.core._selection.each import WORTH_MOVING

_SERVED = 0.95  # the share of the rows that the widest window fits, which a candidate must fit too
_PILOTS, _NEAR = 3, 2.5  # a pilot fit is redone, unless the choice is within this factor of it


def by_posterior(rows: Rows, settings: Settings, each: bool) -> tuple[np.ndarray, Choice]:
    """One h for all the coefficients that vary, or one for `each`; and the evidence."""
    shares, trials, common = _candidates(rows, settings)
    # The first pilot is of the order that suits a path between smooth and rough.
    held = shares * rows.places.extent * rows.density * settings.smoother.shape.bulk / rows.count
    best = abs(np.log(held * len(common) ** (1 / 3))).argmin()
    for _ in range(_PILOTS):
        pilot, readings = shares[best], _readings(rows, settings, shares[best], common)
        standard = readings.combined(rows.standardiser)
        means = standard.spread([posterior.mean for posterior in standard.posteriors()])
        losses = ((rows.standardiser @ trials - means) ** 2).sum(axis=1)[:, common].mean(axis=1)
        best = len(shares) - 1 - losses[::-1].argmin()
        if shares[best] * _NEAR > pilot:
            break
    if each:
        return _for_each(rows, settings, readings, shares[shares >= shares[best] / _NEAR])
    curve = pd.Series(losses, pd.Index(shares, name="h"), name="avoidable squared error")
    widest = best == len(shares) - 1
    reason, at_edge = f"It has {THE_MODEL}.{THE_WIDEST * int(widest)}", bool(widest or not best)
    return shares[[best]], Choice(float(shares[best]), reason, {"h_curve": curve}, False, at_edge)


def _candidates(rows: Rows, settings: Settings) -> tuple[np.ndarray, ...]:
    """The shares that are wide enough, their estimates, and the positions that they all fit."""
    smoother, searched = settings.smoother, rows.searched
    spacing = min(np.ptp(searched.ticks) + 1, rows.count / rows.density) / len(searched.ticks)
    steps = STEPS_PER_DOUBLING * np.log2(rows.places.extent * smoother.shape.bulk / spacing)
    shares = 2.0 ** (np.arange(-int(steps + 1), 1) / STEPS_PER_DOUBLING)
    trials = np.array(rows.trials(smoother, shares))
    fitted = ~np.isnan(trials[:, 0]) & (searched.mass > 0)
    fitted &= [rows.full_enough(settings, h, searched) for h in shares]
    wide = fitted.sum(axis=1) >= _SERVED * fitted.sum(axis=1).max()
    common = fitted[wide].all(axis=0)
    if smoother.side == "past":  # the first estimates are wild at any width
        common &= fitted.any(axis=0).cumsum() > 0.05 * fitted[-1].sum()
    return shares[wide], trials[wide], common


def _readings(rows: Rows, settings: Settings, h: float, common: np.ndarray) -> Readings:
    readings = Readings.of(rows.pilot(settings.smoother, h))
    if not (readings.enough and common.any()):
        raise Unidentified(
            f"No bandwidth can be chosen: that takes {FEWEST_READINGS} dates with an estimate, "
            "and with min_rows in their window. Give a wide h, such as h=1, lower min_rows, or "
            "drop regressors."
        )
    return readings


def _for_each(
    rows: Rows, settings: Settings, readings: Readings, shares: np.ndarray
) -> tuple[np.ndarray, Choice]:
    shares, varying = np.append(shares, np.inf), rows.sample.varying
    readings = readings.combined(np.eye(len(readings.values))[varying])
    posteriors = readings.posteriors()
    distances = readings.distances(posteriors, settings.smoother, shares * rows.places.extent)
    variances = [each.amplitudes[0] / len(each.mean) for each in posteriors]
    price = WORTH_MOVING * np.outer(shares < np.inf, variances)
    chosen = shares[::-1][(distances + price)[::-1].argmin(axis=0)]
    curves = pd.DataFrame(distances, pd.Index(shares, name="h"), rows.sample.names[varying])
    return chosen, Choice(chosen.min(), FOR_EACH, {"h_curve": curves})
