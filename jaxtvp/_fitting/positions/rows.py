"""A regression's observed rows, each at a position, and the moments that they give."""

from functools import cached_property

import numpy as np

from jaxtvp._fitting.positions.constancy import movement_test
from jaxtvp._fitting.positions.moments import Moments, Solved, sum_products
from jaxtvp._fitting.positions.readings import Readings
from jaxtvp._fitting.positions.windows import count_within, offsets_of
from jaxtvp._fitting.settings import Settings, Shares
from jaxtvp._inputs import Sample
from jaxtvp.core._regression.kernels import Smoother

FLAT = Smoother("uniform")  # its weight is a half
_PROBE_ROWS = 1024  # any centre is exact algebra, so a rough one will do
_STANDARD_ROWS = 20_000  # that are enough to find the regressors' scales
_SEARCHED = 2048  # positions that are enough to choose a bandwidth on


class Rows:
    """The pooled estimator. Panels derive theirs from it, by changing the rows or their moments."""

    has_effects = False
    hidden = 0.0  # the share of the variance of a path's movement that its readings do not show
    pools = True  # whether a window's estimate is least squares on all of its rows

    def __init__(self, sample: Sample) -> None:
        assert sample.places is not None
        self.sample, self.places = sample, sample.places
        usable = sample.usable
        self.used = slice(None) if usable.all() else np.flatnonzero(usable)
        self.at, weights = self.places.at[self.used], sample.weights[self.used]
        self.weights = weights / weights.max(initial=0)
        self.count = len(self.places.ticks)

    def centred(self) -> tuple[np.ndarray, np.ndarray]:
        """The (p + 1, n) regressors and response, and the `to_caller` of their `Moments`."""
        columns = np.empty((len(self.sample.names) + 1, len(self.at)))
        columns[:-1], columns[-1] = self.sample.X.T[:, self.used], self.sample.y[self.used]
        probe = columns[:, :: len(self.at) // _PROBE_ROWS + 1]
        to_caller = np.eye(len(columns))
        for j in np.flatnonzero(np.ptp(probe[:-1], axis=1) == 0) if probe.size else ():
            if probe[j, 0] and (columns[j] == probe[j, 0]).all():
                # The point nearest zero of the usual range puts no level in where there is none.
                centre = np.clip(0, *np.quantile(probe, [0.125, 0.875], axis=1))
                centre[j] = 0
                to_caller[j] -= centre / probe[j, 0]
                columns -= centre[:, None]
                break
        return columns, to_caller

    def summed(self, columns: np.ndarray, to_caller: np.ndarray) -> Moments:
        products = sum_products(self.at, self.count, columns, self.weights)
        return Moments(self.places.ticks, products, *self._totals, to_caller)

    @cached_property
    def _totals(self) -> tuple[np.ndarray, np.ndarray]:
        mass, rows = (np.bincount(self.at, each, self.count) for each in (self.weights, None))
        return mass, rows

    @cached_property
    def moments(self) -> Moments:
        return self.summed(*self.centred())

    def widths(self, h: Shares) -> np.ndarray:
        """Each coefficient's, in ticks, from the h of those that vary."""
        widths = np.full(len(self.sample.names), np.inf)
        widths[self.sample.varying] = np.multiply(h, self.places.extent)
        return widths

    def solve(self, smoother: Smoother, h: Shares) -> Solved:
        return self.moments.solve(smoother, self.widths(h))

    @cached_property
    def whole(self) -> Solved:
        """Least squares on the whole sample."""
        return self.moments.solve(FLAT, self.widths(np.inf))

    def fitted(self, solved: Solved) -> np.ndarray:
        """For each of the sample's rows."""
        return np.einsum("np,np->n", self.sample.X, self.places.to_rows(solved.params))

    def fewest(self, settings: Settings) -> int:
        """The rows that the bulk of a window must hold, whatever `min_rows` is."""
        return 0

    def full_enough(
        self, settings: Settings, h: float, moments: Moments | None = None
    ) -> np.ndarray:
        """Whether each position's window holds the `fewest` rows, and `min_rows`."""
        moments, smoother, extent = moments or self.moments, settings.smoother, self.places.extent
        bulk = smoother.shape.bulk / smoother.shape.radius
        full = np.ones(len(moments.ticks), bool)
        for share, least in ((h, settings.min_rows), (h * bulk, self.fewest(settings))):
            if least:
                offsets = offsets_of(smoother, share * extent, extent)
                full &= count_within(moments.ticks, moments.rows, *offsets) >= least
        return full

    @cached_property
    def searched(self) -> Moments:
        """The moments at the positions that a bandwidth is chosen on."""
        return self.moments.merged(-(-self.count // _SEARCHED))

    def readings(self, solved: Solved) -> Readings:
        return Readings.of(solved)

    def pilot(self, smoother: Smoother, h: float) -> Solved:
        """Fit the `searched` positions."""
        return self.searched.solve(smoother, self.widths(h))

    def trials(self, smoother: Smoother, shares: np.ndarray) -> list[np.ndarray]:
        """At each h, the (p, G) estimates at the `searched` positions, or at enough of them."""
        return [self.pilot(smoother, h).params for h in shares]

    @cached_property
    def density(self) -> float:
        """The positions in a tick, where most of them lie."""
        low, high = self.count // 10, self.count - 1 - self.count // 10
        spread = self.places.ticks[high] - self.places.ticks[low]
        return (high - low) / spread if spread else self.count / self.places.extent

    @cached_property
    def standardiser(self) -> np.ndarray:
        """(p, p): to the coefficients of standardised regressors, centred beside a constant."""
        X = self.sample.X[self.used]
        X = X[:: len(X) // _STANDARD_ROWS + 1]
        constant = np.ptp(X, axis=0) == 0
        centred = constant.any() or self.has_effects
        matrix = np.diag(X.std(axis=0) if centred else np.sqrt((X**2).mean(axis=0)))
        matrix[np.flatnonzero(constant & (X[0] != 0))[:1]] = X.mean(axis=0)
        return matrix

    def shared_error(self, solved: Solved) -> np.ndarray:
        """The (p, p) covariance of an error that is the same at every position."""
        return np.zeros([len(self.sample.names)] * 2)

    def constancy(self, settings: Settings, n_boot: int) -> tuple[np.ndarray, np.ndarray]:
        """Each coefficient's statistic and p-value, from its readings about least squares."""
        readings = Readings.of(self.whole)
        if not readings.enough:
            return np.full(len(readings.values), np.nan), np.full(len(readings.values), np.nan)
        tests = [
            movement_test(each[readings.seen], n_boot, settings.seed) for each in readings.values
        ]
        statistics, pvalues = np.transpose(tests)
        return statistics, pvalues
