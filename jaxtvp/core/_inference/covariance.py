"""Covariances of the estimate: sandwich, stationary, and robust to autocorrelation."""

from collections.abc import Callable
from functools import partial

from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_choice, require_count
from jaxtvp._engine import (
    Window,
    dot,
    invert,
    jit_public,
    matmul,
    outer_triangle,
    product_diagonal,
    ratio,
    scan,
    take,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS, AnyFit, fit_data
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import Fit, moment_matrix
from jaxtvp.core._regression.separate import SeparateFit, over_stages

COVARIANCES = ("sandwich", "stationary", "hac")
_MOST_LAGS = 10_000


@jit_public(*SMOOTHER_ARGS, "kind", "lags")
def covariance(
    y: ArrayLike,
    X: ArrayLike,
    h: ArrayLike,
    kind: str = "sandwich",
    *,
    lags: int | None = None,
    ridge: ArrayLike = 0.0,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Array:
    """Estimate the sampling covariance of the coefficients at every date.

    Args:
        y: The response, (T,).
        X: The regressors, (T, p).
        h: The bandwidth, as for `estimate`: a scalar, or one for each coefficient.
        kind: "sandwich" is robust to heteroskedasticity, and "hac" also to mild serial
            correlation. "stationary" is Nishi's Corollary 1, which uses whole-sample moments,
            and is for one window with no ridge.
        lags: For "hac", the last lag with a positive Bartlett weight. The default is
            `floor(4 * (T / 100)**(2 / 9))`.
        ridge: The rows' worth of belief that each slope is zero, described in `jaxtvp.core`.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        The (T, p, p) covariances of `estimate(y, X, h).params`, NaN where that is not valid.

    >>> core.covariance(np.arange(50.0), np.ones((50, 1)), 0.2, kind="hac", lags=2).shape
    (50, 1, 1)
    """
    require_choice("kind", kind, COVARIANCES)
    fit = fit_data(y, X, h, weights, Smoother(kernel, degree, side), ridge)
    return covariances(kind, hac_lags(kind, lags, fit.design.length), fit)


@step("kind", "lags", cost=Cost.SUMS)
def covariances(kind: str, lags: int, fit: AnyFit) -> Array:
    """The (T, p, p) matrices."""
    matrix = _covariance(kind, lags, fit, _product)
    return xp.moveaxis(xp.where(fit.measurable[None, None], matrix, xp.nan), -1, 0)


@step("kind", "lags", cost=Cost.SUMS)
def standard_errors(kind: str, lags: int, fit: AnyFit) -> Array:
    """The (T, p) roots of the covariance's diagonal."""
    variance = _covariance(kind, lags, fit, product_diagonal)
    return xp.where(fit.measurable[None], xp.sqrt(xp.maximum(variance, 0)), xp.nan).T


def sandwich_errors(fit: AnyFit) -> Array:
    return standard_errors("sandwich", 0, fit)


def hac_lags(kind: str, lags: int | None, rows: int) -> int:
    """The lags asked for, or Newey and West's rule of thumb."""
    if lags is None:
        return int(4 * (rows / 100) ** (2 / 9)) if kind == "hac" else 0
    if kind != "hac":
        raise ValueError(f"lags belongs to 'hac', not to {kind!r}; drop it or use 'hac'.")
    require_count("lags", lags, 0, _MOST_LAGS)
    return lags


Product = Callable[[Array, Array], Array]


def _product(bread: Array, meat: Array) -> Array:
    return matmul(matmul(bread, meat), bread.swapaxes(0, 1))


def _covariance(kind: str, lags: int, fit: AnyFit, product: Product) -> Array:
    if kind == "sandwich":
        return sandwich(fit, fit.resid, product)
    if kind == "stationary":
        if isinstance(fit, SeparateFit) or fit.design.ridge is not None:
            raise ValueError(
                "The 'stationary' covariance is defined for one window with no ridge. Give a "
                "scalar h and leave ridge out, or use 'sandwich' or 'hac'."
            )
        return _stationary(fit, product)
    if isinstance(fit, SeparateFit):
        return _of_stages(
            fit, lambda width: _product(fit.inverse, _hac_meat(fit, fit.z, width, lags)), product
        )
    return product(fit.design.restore(fit.inverse), _hac_meat(fit, fit.design.x, fit.width, lags))


def sandwich(fit: AnyFit, resid: Array, product: Product) -> Array:
    """`S_t^-1 (sum_i w_ti^2 r_i^2 x_i x_i') S_t^-1`. The rows of a date are one cluster."""
    if isinstance(fit, SeparateFit):
        return _of_stages(fit, partial(_stage_sandwich, fit, resid), product)
    design = fit.design
    return window_sum(
        fit.window(2, 2 * fit.smoother.degree),
        lambda rows, resid: _clustered(design, rows[:-2], rows[-1] * resid),
        [design.rows, resid],
        lambda sums, inverse: product(design.restore(inverse), moment_matrix(sums, len(inverse))),
        [fit.inverse],
    )


def _clustered(design: Design, x: Array, resid: Array) -> Array:
    return outer_triangle(design.by_date(x * resid[None]))


def _stage_sandwich(fit: SeparateFit, resid: Array, width: Array) -> Array:
    smoother, design = fit.smoother, fit.design
    return window_sum(
        design.window(smoother, width, 2, 2 * smoother.degree),
        partial(_clustered, design),
        [fit.z, design.weights * resid],
        lambda sums, inverse: _product(inverse, moment_matrix(sums, len(inverse))),
        [fit.inverse],
    )


def _of_stages(fit: SeparateFit, at_width: Callable[[Array], Array], product: Product) -> Array:
    """The covariance, from the (p, p, T) one of each stage's own estimates.

    A stage's regressors are residuals on the earlier ones, so the stages count as uncorrelated.
    """

    def stage(width: Array, own: Array, total: Array) -> Array:
        return total + xp.where((own[:, None] & own[None])[..., None], at_width(width), 0)

    stages = over_stages(fit.width, stage, xp.zeros_like(fit.mixing))
    return product(fit.design.restore(fit.mixing), stages)


def _stationary(fit: Fit, product: Product) -> Array:
    """`O^-1 M O^-1 / H`, with `O = mean(x x')` and `M = int(K^2) mean(r^2 x x')`.

    The means are over the observed rows, and H shrinks by the share of a window that is missing.
    """
    design = fit.design
    weighted = design.x * design.weights[None]
    scores = weighted * fit.resid[None]
    bread = invert(dot(weighted, design.x.T)[..., None])[0]
    meat = dot(scores, scores.T)[..., None]
    thinning = window_sum(
        fit.window(1, 0),
        lambda z: z,
        [xp.stack([design.in_sample, design.weights > 0]).astype(meat.dtype)],
        lambda sums: ratio(sums[0, 0], sums[0, 1]),
    )
    scale = fit.smoother.roughness() * design.observed / fit.width * thinning
    unit = product(design.restore(bread), meat)
    return unit * scale[(None,) * (unit.ndim - 1)]


def _hac_meat(fit: AnyFit, x: Array, width: Array, lags: int) -> Array:
    """`sum_ij w_ti w_tj k(i - j) s_i s_j'` for the scores s, with Bartlett's weights k."""
    smoother, design = fit.smoother, fit.design
    scores = x * (design.weights * fit.resid)[None]
    p, n = len(scores), smoother.degree + 1
    reach = smoother.reach(width, design.length)
    last = reach if smoother.side == "both" else 0
    weight = smoother.weight(width, 1, smoother.degree)

    def add_lag(total: Array, lag: Array) -> tuple[Array, None]:
        shift = lag.astype(width.dtype)
        window = Window(
            lambda d: (weight(d)[:, None] * weight(d + shift)[None]).reshape(-1, *d.shape),
            smoother.nodes(2, 2 * smoother.degree),
            smoother.spans(width, -reach, last - lag, lag=lag),
        )
        sums = window_sum(
            window,
            lambda early, late: (early[:, None] * late[None]).reshape(p * p, -1),
            [scores, take(scores, lag, design.length)],
        )
        blocks = sums.reshape(n, n, p, p, -1).swapaxes(1, 2).reshape(total.shape)
        return total + xp.where(lag == 0, 0.5, 1 - shift / (lags + 1)) * blocks, None

    zero = xp.zeros((n * p, n * p, design.length), scores.dtype)
    half = scan(add_lag, zero, xp.arange(min(lags + 1, design.length), dtype=xp.int32))[0]
    return half + half.swapaxes(0, 1)
