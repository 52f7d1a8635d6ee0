"""The comparator of Nishi's application: random-walk coefficients with Bayesian inference.

The Kalman filter integrates the paths out, so NUTS samples only p + 1 standard deviations.
It needs the extra `bayes`.
"""

from jaxtvp.bayes._fit import Posterior, fit

__all__ = ["Posterior", "fit"]
