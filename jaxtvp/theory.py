"""Which paths a bandwidth `h = c * T**gamma` is valid for, from Nishi's Theorem 1 and Appendix B.

A coefficient path has smoothness `alpha` of kind "a" if it moves by the order of `(n / T)**alpha`
over n rows: 1 for a differentiable path, and 1/2 for a rescaled random walk. It is of kind "b" if
it moves by the order of `T**-alpha` over any span, as breaks and threshold effects of that size do.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxtvp._base import require_between, require_choice, require_positive

__all__ = [
    "absorbed_break",
    "admissible_rates",
    "admissible_smoothness",
    "random_walk_bandwidth",
    "random_walk_mse",
]


def admissible_rates(alpha: float, kind: Literal["a", "b"] = "a") -> tuple[float, float]:
    """Find the exponents gamma at which smoothing bias is negligible, for a given smoothness.

    Args:
        alpha: The smoothness of the path, which is positive. Use `math.inf` for a constant.
        kind: The kind of smoothness, "a" or "b", as defined in `jaxtvp.theory`.

    Returns:
        The ends of an open interval, the paper's Gamma(alpha). The estimate converges fastest
        near the upper end.

    >>> tvp.theory.admissible_rates(0.5)
    (-1.0, -0.5)
    """
    require_choice("kind", kind, ("a", "b"))
    if alpha != math.inf:
        require_between("alpha", alpha, 0, math.inf, "positive, as 0.5 for a random walk")
    return -1.0, float(-1 / (2 * alpha + 1) if kind == "a" else min(2 * alpha - 1, 0))


def admissible_smoothness(gamma: float, kind: Literal["a", "b"] = "a") -> tuple[float, float]:
    """Find how smooth a path must be for smoothing bias to be negligible, at a given exponent.

    Args:
        gamma: The exponent of the bandwidth, strictly between -1 and 0.
        kind: The kind of smoothness, "a" or "b", as defined in `jaxtvp.theory`.

    Returns:
        The ends of an open interval of `alpha`, the paper's A(gamma).

    >>> tvp.theory.admissible_smoothness(-0.5, kind="b")
    (0.25, inf)
    """
    require_choice("kind", kind, ("a", "b"))
    require_between("gamma", gamma, -1, 0, "strictly between -1 and 0, as -0.5")
    return float(-(1 + 1 / gamma) / 2 if kind == "a" else (1 + gamma) / 2), math.inf


def absorbed_break(T: int, h: float) -> float:
    """Compute the order of the largest break that is lost in the noise of the estimate.

    A much larger break biases the estimate over the `T * h` rows on each side of it.

    Args:
        T: The number of rows.
        h: The bandwidth, as a share of the sample.

    Returns:
        `1 / sqrt(T * h)`, which is `T**(-(1 + gamma) / 2)` at `h = T**gamma`. Its unit is the
        standard deviation of the error over that of the regressor.

    >>> tvp.theory.absorbed_break(10_000, h=0.01)
    0.1
    """
    require_positive("T", T)
    require_positive("h", h)
    return 1 / math.sqrt(T * h)


def random_walk_mse(
    T: int, h: float, *, scale: float = 1.0, noise: float = 1.0, moments: ArrayLike = 1.0
) -> float:
    """Compute the large-sample MSE of the uniform-kernel estimate of random-walk coefficients.

    Args:
        T: The number of rows.
        h: The bandwidth, as a share of the sample.
        scale: Each coefficient takes independent steps of standard deviation `scale / sqrt(T)`.
        noise: The standard deviation of the i.i.d. errors.
        moments: `E[x x']` of the stationary regressors, (p, p) or a scalar. The default is the
            local-level model, whose one regressor is a constant.

    Returns:
        `p * scale**2 * h / 6 + noise**2 * trace(inv(moments)) / (2 * T * h)`. That is the sum over
        the p coefficients, at a date whose window lies inside the sample.

    >>> round(tvp.theory.random_walk_mse(300, h=0.1), 4)
    0.0333
    """
    require_positive("h", h)
    bias, variance = _mse_terms(T, scale, noise, moments)
    return float(bias * h + variance / h)


def random_walk_bandwidth(
    T: int, *, scale: float = 1.0, noise: float = 1.0, moments: ArrayLike = 1.0
) -> float:
    """Find the bandwidth that minimises `random_walk_mse`.

    Args:
        T: The number of rows.
        scale, noise, moments: The size of the walk, of the errors and of the regressors, as in
            `random_walk_mse`.

    Returns:
        The bandwidth h, as a share of the sample. It is proportional to `T**-0.5`.

    >>> round(tvp.theory.random_walk_bandwidth(300), 4)
    0.1
    """
    bias, variance = _mse_terms(T, scale, noise, moments)
    return math.sqrt(variance / bias)


def _mse_terms(T: int, scale: float, noise: float, moments: ArrayLike) -> tuple[float, float]:
    """The factors of `h` and `1 / h` in Proposition B.1.

    Under a law of large numbers for `x x'`, the matrix in its bias term is 2/3 of the identity.
    """
    for name, value in (("T", T), ("scale", scale), ("noise", noise)):
        require_positive(name, value)
    omega = np.atleast_2d(np.asarray(moments, dtype=float))
    square = omega.shape == (len(omega), len(omega)) and np.isfinite(omega).all()
    if not (square and np.allclose(omega, omega.T) and np.linalg.eigvalsh(omega)[0] > 0):
        raise ValueError(
            "moments must be a positive number or a symmetric positive definite (p, p) matrix, "
            "such as X.T @ X / T."
        )
    return len(omega) * scale**2 / 6, noise**2 * np.trace(np.linalg.inv(omega)) / (2 * T)
