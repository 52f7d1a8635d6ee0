"""The drift band of one series of readings: its posterior spread, and the estimate's bias."""

import numpy as np

from jaxtvp._fitting.positions.posterior import local_mean
from jaxtvp._fitting.positions.readings import Readings
from jaxtvp.core._inference.bands import BandOptions

# Set with the prior. The posterior variance errs small where a path moves, and large where it does
# not, which a wide window shows.
_VARIANCE, _WIDE = 1.4, 0.6
_STEADYING = 10  # readings on each side, at least, over which the squared distance is averaged


def drift_radius(
    band: BandOptions, own: Readings, span: float, flat: bool, seed: int
) -> np.ndarray:
    """(G,), for a window of `span` positions on each side. A `flat` estimate has one radius."""
    (posterior,), (estimate,), seen = own.posteriors(), own.estimates, own.seen
    (mean,), (variance,) = own.moments([posterior])
    share, squares = min(span / len(seen), 1), (estimate - mean) ** 2
    (usual,) = own.spread([local_mean(squares[seen], max(2 * span, _STEADYING))])
    moving = np.maximum(variance - posterior.amplitudes[0] / seen.sum(), 0)
    variance *= _VARIANCE * (1 - _WIDE * share)
    variance += share**0.5 * moving + (squares + usual) / 2
    if flat:
        variance[:] = variance[seen].mean()
    sd, critical = np.sqrt(variance), band.normal_quantile
    if band.simultaneous:
        worst = posterior.worst_errors(estimate[seen], sd[seen], band.n_boot, seed, _VARIANCE)
        critical = max(critical, np.quantile(worst, band.level))
    return critical * sd
