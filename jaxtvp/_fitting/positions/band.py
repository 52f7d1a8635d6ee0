"""The drift band of one series of readings: its posterior spread, and the estimate's bias."""

import numpy as np

from jaxtvp._fitting.positions.posterior import local_mean
from jaxtvp._fitting.positions.readings import Readings
from jaxtvp.core._inference.bands import BandOptions

# Set with the prior, on other designs than those of the docs. A window that is a share s of the
# sample gives the posterior variance the factor `_VARIANCE - _WIDE * s`, and adds the variance of
# the path's movement times `_MOVING * sqrt(s) - _NARROW`.
_VARIANCE, _WIDE, _MOVING, _NARROW = 1.4, 1.1, 2.3, 0.85
_STEADYING = 10  # readings on each side, at least, over which the squared distance is averaged


def drift_radius(
    band: BandOptions, own: Readings, span: float, flat: bool, hidden: float, seed: int
) -> np.ndarray:
    """(G,), for a window of `span` positions on each side. A `flat` estimate has one radius.

    `hidden` is the share of the movement's variance that the readings do not show.
    """
    (posterior,), (estimate,), seen = own.posteriors(), own.estimates, own.seen
    (mean,), (variance,) = own.moments([posterior])
    share, squares = min(span / len(seen), 1), (estimate - mean) ** 2
    (usual,) = own.spread([local_mean(squares[seen], max(2 * span, _STEADYING))])
    moving = np.maximum(variance - posterior.amplitudes[0] / seen.sum(), 0)
    variance *= _VARIANCE - _WIDE * share
    variance += (_MOVING * share**0.5 - _NARROW + hidden) * moving + squares + usual
    if flat:
        variance[:] = variance[seen].mean()
    sd, critical = np.sqrt(variance), band.normal_quantile
    if band.simultaneous:
        worst = posterior.worst_errors(estimate[seen], sd[seen], band.n_boot, seed, _VARIANCE)
        critical = max(critical, np.quantile(worst, band.level))
    return critical * sd
