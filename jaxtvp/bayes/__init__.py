"""A Bayesian regression with random-walk coefficients, to compare with the kernel estimate.

It is the model that Nishi's application compares with. The Kalman filter integrates the paths out,
so the No-U-Turn sampler (NUTS) draws only p + 1 standard deviations. It needs the extra `bayes`.
"""

from jaxtvp.bayes._fit import Posterior, fit

__all__ = ["Posterior", "fit"]
