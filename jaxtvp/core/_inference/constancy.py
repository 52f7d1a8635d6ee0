"""A test that the coefficients are constant, by a wild bootstrap of autoregressive errors.

Least-squares residuals and the regressors go through the filter that whitens those residuals. A
kernel fit of the one on the other, at one point for each bin of rows, should then be near zero.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import (
    DRAWS,
    Draws,
    add_up,
    dot,
    einsum,
    invert,
    jit_public,
    lagged,
    pick,
    ratio,
    root,
    vmap,
    xp,
)
from jaxtvp._runtime import Cost, over_draws, step
from jaxtvp.core._drift.autoregression import LAGS, Autoregression, fit_autoregression
from jaxtvp.core._drift.observed import BINS, Observed, smooth_over_bins, without_decay
from jaxtvp.core._regression.design import Design, prepare

_SHARE = 0.15  # the test's own bandwidth: one chosen from the data would distort its size
_PEAK = 3 / 4  # of the Epanechnikov kernel
_APART = abs(np.subtract.outer(*[np.arange(LAGS + 1, dtype=np.int32)] * 2))
_ROUNDING = 1e3  # residuals within this many machine epsilons of y are an exact fit


class Constancy(NamedTuple):
    """The result of `constancy_test`.

    Entry 0 tests all the coefficients jointly, and entries 1 to p test them one at a time.

    Attributes:
        statistic: The test statistics, (1 + p,). A large one is evidence of change.
        pvalue: Their bootstrap p-values, (1 + p,), which are at least `1 / (1 + n_boot)`.
    """

    statistic: Array
    pvalue: Array


@jit_public("n_boot")
def constancy_test(
    key: Array, y: ArrayLike, X: ArrayLike, n_boot: int = DRAWS, *, weights: ArrayLike | None = None
) -> Constancy:
    """Test the null hypothesis that the coefficients are constant over time.

    The errors may be heteroskedastic and serially correlated. The test sets its own bandwidth,
    since one that was chosen from the data would distort its size.

    Args:
        key: A JAX random key.
        y: The response, (T,).
        X: The regressors, (T, p).
        n_boot: The number of bootstrap draws.
        weights: Non-negative weights on the rows, (T,).

    Returns:
        A `Constancy`, with the joint test and a test for each coefficient.

    >>> y, X = np.arange(50.0), np.ones((50, 1))
    >>> core.constancy_test(jax.random.key(0), y, X, n_boot=127).pvalue.tolist()
    [0.0078125, 0.0078125]
    """
    return constancy(prepare("both", y, X, weights), key, n_boot)


def constancy(design: Design, key: Array, n_boot: int, held: Any = None) -> Constancy:
    """The test. The sample counts as one more draw, which keeps the size for a finite `n_boot`.

    `held` are (q, T) more regressors, whose coefficients are constant under both hypotheses.
    """
    null, draws = _fit_null(design, held), Draws(key, n_boot)
    plan = draws.plan(design.rows, 2 * design.length)
    (exceeded,) = over_draws(_exceeding, draws, plan, "constancy test", (null,))
    return Constancy(null.statistic, (1 + exceeded) / (1 + n_boot))


class _BinSmoother(NamedTuple):
    """The kernel fit on whitened regressors, at one point for each bin."""

    x: Array  # (BINS, p, rows in a bin)
    grams: Array  # (BINS, p, p)
    inverse: Array  # (BINS + 1, p, p): of each window's sum of those, and of the whole sum
    basis: Array  # (p, p)
    precision: Array  # (BINS, p): of the caller's coefficients
    reach: Array  # in bins


class _Null(NamedTuple):
    """Constant coefficients with autoregressive errors, over the closed-up rows."""

    observed: Observed
    x: Array  # (p, T)
    solver: Array  # (p, T): maps y to its least-squares coefficients
    bias: Array  # that of the residuals' autocorrelation, which grows with the persistence of x
    errors: Autoregression
    innovations: Array  # (T,)
    smoother: _BinSmoother
    statistic: Array


@step(cost=Cost.LIGHT)
def _fit_null(design: Design, held: Array | None) -> _Null:
    observed, count = Observed.of(design), design.observed
    rows = design.rows[:-1] if held is None else xp.concatenate([design.x, held, design.y[None]])
    rows = observed.close(rows * root(without_decay(design, observed)[0].weights)[None])
    x, y = rows[:-1], rows[-1]
    solver = dot(invert(dot(x, x.T))[0], x)
    bias = ((solver * lagged(x, 1)).sum() + 1) / count
    resid = y - dot(dot(solver, y), x)  # and again below, to clear this solve's rounding
    resid, errors = _residuals(x, solver, bias, count, resid)
    exact = (resid**2).sum() <= (_ROUNDING * xp.finfo(x.dtype).eps) ** 2 * (y**2).sum()
    white = observed.only(errors.whiten(xp.concatenate([x, xp.where(exact, 0, resid)[None]])))
    smoother = _bin_smoother(design, observed, white[: len(design.basis)])
    testable = (design.weights.sum() > 0) & smoother.precision.any()
    statistic = xp.where(testable, _distances(observed, smoother, white[-1]), xp.nan)
    return _Null(observed, x, solver, bias, errors, white[-1], smoother, statistic)


@step()
def _exceeding(null: _Null, eta: Array, wanted: Any) -> Array:
    """How many of these draws go as far as the sample. Each flips the innovations' signs."""
    count = null.observed.rows.astype(eta.dtype)

    def draw(eta: Array) -> Array:
        y = null.observed.only(null.errors.colour(xp.sign(eta) * null.innovations))
        resid, errors = _residuals(null.x, null.solver, null.bias, count, y)
        return _distances(null.observed, null.smoother, errors.whiten(resid)) >= null.statistic

    exceeded = add_up(vmap(draw)(eta).astype(eta.dtype), wanted)
    return xp.where(xp.isnan(null.statistic), xp.nan, exceeded)


def _residuals(
    x: Array, solver: Array, bias: Array, count: Array, y: Array
) -> tuple[Array, Autoregression]:
    resid = y - dot(dot(solver, y), x)
    autocovariance = dot(xp.stack([lagged(resid, lag) for lag in range(LAGS + 1)]), resid)
    return resid, fit_autoregression(autocovariance[_APART], count, bias=bias)


def _bin_smoother(design: Design, observed: Observed, x: Array) -> _BinSmoother:
    (index, inside), basis = observed.bins(), design.unitless.basis
    reach = xp.maximum(_SHARE, 3 * len(x) / design.observed) * BINS
    x = xp.where(inside[None], pick(x, index), 0).swapaxes(0, 1)
    grams = dot(x, x.swapaxes(1, 2))
    local = smooth_over_bins(grams.reshape(BINS, -1), reach).reshape(grams.shape)
    inverse, identified = invert(xp.concatenate([local, grams.sum(axis=0)[None]]).T)
    variance = einsum("ja,abn,jb->nj", basis, inverse[..., :-1], basis)
    precision = xp.where(identified[:, :-1].all(axis=0)[:, None], ratio(1, variance), 0)
    return _BinSmoother(x, grams, inverse.T, basis, precision, reach)


def _distances(observed: Observed, smoother: _BinSmoother, innovations: Array) -> Array:
    """The kernel fit's distance from least squares, then each path's spread, over the variance."""
    x, grams, inverse, basis, precision, reach = smoother
    index, inside = observed.bins()
    binned = xp.where(inside, pick(innovations, index), 0)
    scores = einsum("nar,nr->na", x, binned)
    constant = dot(inverse[-1], total := scores.sum(axis=0))
    scores = smooth_over_bins(scores - dot(grams, constant), reach)
    path = einsum("nab,nb->na", inverse[:-1], scores)
    joint = (einsum("nab,nb->na", grams, path) * path).sum()
    path = dot(path, basis.T)
    path -= ratio((precision * path).sum(axis=0), precision.sum(axis=0))[None]
    each = (precision * path**2).sum(axis=0) * _PEAK / reach
    variance = ((binned**2).sum() - dot(total, constant)) / observed.rows.astype(x.dtype)
    return ratio(xp.append(joint, each), variance)
