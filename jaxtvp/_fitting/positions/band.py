"""The default band of one series of readings. Its factors were not set on the docs' designs."""

import numpy as np

from jaxtvp._fitting.positions.posterior import QUIET_READINGS, local_mean
from jaxtvp._fitting.positions.readings import Readings
from jaxtvp._fitting.positions.windows import window_sums
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.core._regression.kernels import Smoother

_VARIANCE, _WIDE, _MOVING, _NARROW = 1.4, 1.1, 2.3, 0.85  # in time
_NOISE, _BIAS = 1.1, 2.0  # along a variable
_STEADYING = 10  # readings on each side, at least, over which a squared distance is averaged


class ErrorOf:
    """The error of one estimate, whose window has `span` positions on each side."""

    def __init__(self, own: Readings, span: float) -> None:
        self._own, self._span, self._share = own, span, min(span / len(own.seen), 1)
        (self._posterior,) = own.posteriors()
        (mean,), (self._variance,) = own.moments([self._posterior])
        self._squares = (own.estimates[0] - mean) ** 2
        level = self._posterior.amplitudes[0] / own.seen.sum()
        self._moving = np.maximum(self._variance - level, 0)  # the variance of the path's movement

    def in_time(self, hidden: float) -> np.ndarray:
        """Its (G,) mean square: the posterior variance, and the distance from the posterior mean.

        `hidden` is the share of the movement's variance that the readings do not show.
        """
        own, share, reach = self._own, self._share, max(2 * self._span, _STEADYING)
        (usual,) = own.spread([local_mean(self._squares[own.seen], reach)])
        moving = (_MOVING * share**0.5 - _NARROW + hidden) * self._moving
        return (_VARIANCE - _WIDE * share) * self._variance + moving + self._squares + usual

    def along(
        self, smoother: Smoother, width: float, sandwich: np.ndarray, inflation: float
    ) -> np.ndarray:
        """Its (G,) mean square on a smooth curve, whose rows may lie thick or thin.

        The residual readings' own kernel mean estimates the bias. The posterior, which takes the
        rows as evenly spread, is left to allow for the slight curve that a wide window hides.
        """
        own, seen = self._own, self._own.seen * 1.0

        def sums(values: np.ndarray, width: float, power: int = 1) -> np.ndarray:
            return window_sums(smoother, own.ticks, values * seen, width, power)[0]

        resid, mass = np.where(own.seen, own.values[0] - own.estimates[0], 0), sums(seen, width)
        (sizes,) = own.spread([local_mean(resid[own.seen] ** 2, QUIET_READINGS)])
        with np.errstate(all="ignore"):
            # The sandwich of a few rows may be small by chance.
            noise = np.fmax(sandwich, sums(sizes, width, 2) / mass**2)
            bias = np.nan_to_num(sums(resid, width) / mass) ** 2
            bias += sums(bias, 2 * width) / sums(seen, 2 * width)
        hidden = self._share * (2 * self._moving + self._squares)
        return _NOISE * inflation * noise + _BIAS * bias + hidden

    def critical_value(self, band: BandOptions, hidden: float, seed: int) -> float:
        """What multiplies the root mean square. For a whole path, it is found by drawing paths."""
        if not band.simultaneous:
            return band.normal_quantile
        seen = self._own.seen
        estimate, sd = self._own.estimates[0, seen], np.sqrt(self.in_time(hidden)[seen])
        worst = self._posterior.worst_errors(estimate, sd, band.n_boot, seed, _VARIANCE)
        return max(band.normal_quantile, float(np.quantile(worst, band.level)))
