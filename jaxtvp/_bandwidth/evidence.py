"""The chosen bandwidth, and the evidence behind it."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from jaxtvp._fitting import Shares
from jaxtvp._inputs import ROWS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Bandwidth:
    """`h = c * T**gamma`, a share of the sample. With `h=` or `window=`, `gamma` and `c` are None.

    `window` is `T * h`, the half-width in rows on each side, not rounded. It is in days for a
    window in calendar time, in dates for a panel, and with `along=` in that variable's units; h is
    then a share of the whole range. If each coefficient has a bandwidth of its own, this is the
    narrowest, and `Results.bandwidths` has them all.

    >>> tvp.fit(np.arange(100.0), np.ones(100), gamma=-0.5, c=2).bandwidth
    Bandwidth(h=0.2, gamma=-0.5, c=2.0, window=20.0)
    """

    h: float  #: the half-width, as a share of the sample
    gamma: float | None  #: the exponent
    c: float | None  #: the scale
    window: float  #: the half-width, in rows or the unit named above
    _each: tuple["Bandwidth", ...] = field(default=(), repr=False)  # of the varying, if they differ
    _unit: str = field(default=ROWS, repr=False)  # of the window

    @property
    def _shares(self) -> Shares:
        return tuple(each.h for each in self._each) or self.h


NO_BANDWIDTH = Bandwidth(math.nan, None, None, math.nan)
# Reasons that more than one selector gives.
THE_WIDEST = " That is the widest: the {} move too little to be worth tracking."


@dataclass(frozen=True, eq=False)
class Selection:
    """The evidence behind a bandwidth. What the selectors did not compute is None.

    >>> res = tvp.fit(np.sin(np.arange(100) / 5), np.ones(100), gamma="cv")
    >>> res.selection.gamma_curve.shape, res.selection.c_curve.shape, res.selection.at_edge
    ((31,), (21,), True)
    """

    reasons: tuple[str, ...] = ()  #: why, in plain words
    close: bool = False  #: whether another choice was nearly as good
    at_edge: bool = False  #: whether h, gamma or c is at an end of its range
    coverage: pd.DataFrame | None = None  #: Algorithm 1's rates; rows draw, columns refit
    coverage_stderr: pd.DataFrame | None = None  #: their Monte Carlo standard errors
    threshold: float | None = None  #: the rate that a whole row must reach
    gamma_curve: pd.Series | None = None  #: the criterion at each gamma, with c = 1
    c_curve: pd.Series | None = None  #: the criterion at each c, given gamma
    converged: bool | None = None  #: whether gradient tuning reached a local minimum
    coverage_draws: pd.DataFrame | None = None  #: the draws behind each rate
    #: the avoidable squared error at each h: a Series for "mse", and a column a term for "each"
    h_curve: Any = None
    _without_edge: tuple[str, ...] = field(default=(), repr=False)  # `reasons`, less any on an edge
    _by: str = field(default="", repr=False)  # "gamma", "mse" or "each"; empty if it was given

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the coverage table and the criterion curves that the choice rests on.

        Args:
            ax: One matplotlib Axes for each of them. By default a new figure is made.

        Returns:
            The matplotlib figure.
        """
        from jaxtvp._bandwidth.plot import plot_evidence

        curves = [
            each for each in (self.gamma_curve, self.c_curve, self.h_curve) if each is not None
        ]
        table = self.coverage, self.coverage_stderr, self.coverage_draws, self.threshold
        return plot_evidence(curves, table, ax)


class Choice(NamedTuple):
    """What one selector found. `evidence` holds fields of `Selection`."""

    value: float
    reason: str
    evidence: dict[str, Any]
    close: bool = False
    at_edge: bool = False
    edge: str = ""  # a sentence on that
