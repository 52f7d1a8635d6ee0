"""Vector autoregressions whose coefficients and error covariance change over time."""

from jaxtvp.var._connectedness import Connectedness
from jaxtvp.var._fit import fit
from jaxtvp.var._responses import Responses
from jaxtvp.var._results import VarResults

__all__ = ["Connectedness", "Responses", "VarResults", "fit"]
