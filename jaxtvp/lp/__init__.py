"""Local projections, whose responses to a shock change over time or with a state."""

from jaxtvp.lp._fit import fit
from jaxtvp.lp._results import LocalProjections

__all__ = ["LocalProjections", "fit"]
