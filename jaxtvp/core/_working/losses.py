"""The losses `l(y, f)` of an index `f = x'b`, and the working regression that each implies."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtvp._engine import sigmoid, uses_numpy, xp

_LARGEST = 30.0  # index that a family's formulas are worked out at
_FLATTEST = 0.1  # the least weight of a row under a caller's loss, as a share of the mean


class Loss(NamedTuple):
    value: Callable[[Any, Any], Array]
    scoring: Callable[[Any, Any], tuple[Array, Array]]  # -l', and l'' or its expectation
    mean: Callable[[Any], Any] = lambda f: f  # from the index to the response's scale
    longest: float = np.inf  # step of the index that its quadratic model can be trusted for
    events: Any = None  # in a row, from y's mean; None unless y counts

    def working(self, y: Any, f: Any) -> tuple[Array, Array]:
        """The response and the weights of the regression whose fit is one step of scoring."""
        score, weight = self.scoring(y, f)
        return f + score / weight, weight

    def tempered(self, y: Any, target: Any, events: Any, share: Any = 0.0) -> Any:
        """y with half an event's worth of belief in `target`, for a window with so many `events`.

        So a window with no event has a finite fit. The belief vanishes as the window's `share`
        of the sample goes to 1.
        """
        return y + (target - y) * (1 - share) / (1 + 2 * events)


def window_share(h: Any, bulk: float, side: str) -> Any:
    """About the share of the rows in the narrowest window. Only an infinite one has them all."""
    both = 1 - 1 / (1 + 2 * bulk * xp.min(h))
    return both if side == "both" else both / 2


def _logit(y: Any, f: Any) -> tuple[Array, Array]:
    f = xp.clip(f, -_LARGEST, _LARGEST)
    up, down = sigmoid(f), sigmoid(-f)
    return y * down - (1 - y) * up, up * down


def _log_normal_cdf(f: Any) -> Any:
    if uses_numpy():
        from scipy.special import log_ndtr  # slow to import

        return log_ndtr(f)
    return jax.scipy.special.log_ndtr(f)


def _probit(y: Any, f: Any) -> tuple[Array, Array]:
    f = xp.clip(f, -_LARGEST / 4, _LARGEST / 4)
    up, down = (xp.exp(-(f**2) / 2 - _log_normal_cdf(a)) / (2 * np.pi) ** 0.5 for a in (f, -f))
    return y * up - (1 - y) * down, up * down


def _rate(f: Any) -> Array:
    return xp.exp(xp.clip(f, -_LARGEST, 2 * _LARGEST))


def overdispersion(y: Any, mean: Any) -> float:
    """The a for which counts have the variance `mean + a * mean**2`, by moments."""
    return max(float((((y - mean) ** 2 - y) / (1 + mean)).sum() / (mean**2 / (1 + mean)).sum()), 0)


def _count(mean: Any) -> Any:
    return mean


def _rarer(mean: Any) -> Any:
    return xp.minimum(mean, 1 - mean)


def _logit_value(y: Any, f: Any) -> Array:
    return xp.logaddexp(0, f) - y * f


def _probit_value(y: Any, f: Any) -> Array:
    return -y * _log_normal_cdf(f) - (1 - y) * _log_normal_cdf(-f)


def _normal_cdf(f: Any) -> Array:
    return xp.exp(_log_normal_cdf(f))


def _poisson_value(y: Any, f: Any) -> Array:
    """Half the deviance."""
    return _rate(f) - y + y * (xp.log(xp.where(y > 0, y, 1)) - f)


def _poisson(y: Any, f: Any) -> tuple[Array, Array]:
    return y - _rate(f), _rate(f)


FAMILIES = {
    "logit": Loss(_logit_value, _logit, sigmoid, 2.0, _rarer),
    "probit": Loss(_probit_value, _probit, _normal_cdf, 1.0, _rarer),
    "poisson": Loss(_poisson_value, _poisson, _rate, 1.5, _count),
}


def check_loss(tau: float, blur: Any, density: Any = None) -> Loss:
    """That of the quantile `tau`, with its corner rounded over about `blur` each way.

    A row's weight is the errors' `density` at zero, or with none the loss's own curvature.
    """

    def value(y: Any, f: Any) -> Array:
        return tau * (y - f) + blur * xp.logaddexp(0, (f - y) / blur)

    def scoring(y: Any, f: Any) -> tuple[Array, Array]:
        below = sigmoid((f - y) / blur)
        curvature = below * (1 - below) / blur + 1e-4 / (blur + abs(y - f))
        return tau - below, curvature if density is None else density

    return Loss(value, scoring)


def own_loss(loss: Callable[[Any, Any], Any], rows: Array) -> Loss:
    """A caller's convex function. `rows` is 1 on those that count, and else 0."""
    value = xp.vectorize(loss)
    slope = xp.vectorize(jax.value_and_grad(jax.grad(loss, 1), 1))

    def scoring(y: Any, f: Any) -> tuple[Array, Array]:
        first, second = slope(y, f)
        usual = (second * rows.reshape(second.shape)).sum() / rows.sum()
        return -first, xp.maximum(second, _FLATTEST * xp.where(usual > 0, usual, 1))

    return Loss(value, scoring)
