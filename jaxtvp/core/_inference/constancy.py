"""A test that the coefficients are constant, by a wild bootstrap of autoregressive errors.

Least-squares residuals and the regressors go through the filter that whitens those residuals. A
kernel fit of the one on the other, at one point for each bin of dates, should then be near zero.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import (
    DRAWS,
    SIGNS,
    Draws,
    add_up,
    dot,
    einsum,
    invert,
    jit_public,
    lagged,
    padded,
    pick,
    ratio,
    root,
    xp,
)
from jaxtvp._runtime import Cost, over_draws, step
from jaxtvp.core._drift.autoregression import Autoregression, fit_autoregression, lag_products
from jaxtvp.core._drift.streams import BINS, UNKNOWN, Noise, Observed, Streams, streams_of
from jaxtvp.core._regression.design import Design, prepare

_SHARE = 0.15  # the test's own bandwidth: one chosen from the data would distort its size
_PEAK = 3 / 4  # of the Epanechnikov kernel
_ROUNDING = 1e3  # residuals within this many machine epsilons of y are an exact fit
_GLANCE = 20  # draws; a quarter of them pass a statistic with p = 0.05 once in 400 times
_PRUDENCE = 2.0  # draws are more persistent than the sample, by twice this over its dates


class Constancy(NamedTuple):
    """The result of `constancy_test`.

    Entry 0 tests all the coefficients jointly, and entries 1 to p test them one at a time. They
    are NaN for a regressor that is present on fewer than ten rows, which cannot show movement.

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
    design = prepare("both", y, X, weights)
    return constancy(fit_null(design, xp.ones(len(design.basis), bool)), key, n_boot)


class _BinSmoother(NamedTuple):
    """The kernel fit, at one point for each bin."""

    places: Array  # (BINS, size): those in each bin
    x: Array  # (BINS, p, R size)
    kernel: Array  # (BINS, BINS)
    grams: Array  # (BINS, p, p)
    inverse: Array  # (BINS + 1, p, p): of each window's sum of those, and of the whole sum
    basis: Array  # (p, p)
    precision: Array  # (BINS, p): of the caller's coefficients, times the kernel's peak weight


class _Regression(NamedTuple):
    """Least squares over R streams of closed-up dates, in the order of time."""

    observed: Observed
    x: Array  # (p, R, G)
    solver: Array  # (p, R G): maps y to its coefficients
    bias: Array  # (R,): that of the residuals' autocorrelation, which grows with that of x
    most: Array  # (R,): the greatest autocorrelation

    def residuals(self, y: Array) -> Array:
        """Those of (..., R, G) responses."""
        params = dot(y.reshape(-1, self.solver.shape[1]), self.solver.T)
        return y - dot(params, self.x.reshape(self.solver.shape)).reshape(y.shape)

    def errors(self, resid: Array, lags: int, more: Any = 0.0) -> Autoregression:
        """For (B R, G) residuals: the streams of each of B draws in turn."""
        bias, most = (xp.tile(each, len(resid) // len(each)) for each in (self.bias, self.most))
        count = self.observed.total.astype(resid.dtype) + 0 * bias
        return fit_autoregression(lag_products(resid, lags), count, most, bias=bias + more / count)


class Null(NamedTuple):
    """Constant coefficients with autoregressive errors."""

    regression: _Regression
    errors: Autoregression  # of the draws
    innovations: Array  # (R, G)
    runs: Array | None  # (G,): along a variable, the place whose sign each one shares
    smoother: _BinSmoother
    statistic: Array


def constancy(null: Null, key: Array, n_boot: int) -> Constancy:
    """The test. The sample counts as one more draw, which keeps the size for a finite `n_boot`."""
    draws = Draws(key, n_boot)
    plan = draws.plan(null.innovations, 2 * null.innovations.size)._replace(multiplier=SIGNS)
    (exceeded,) = over_draws(_exceeding, draws, plan, "constancy test", (null,))
    return Constancy(null.statistic, (1 + exceeded) / (1 + n_boot))


def could_reject(null: Null, among: Any) -> bool:
    """In NumPy: False if a few draws show that the test would not find these coefficients moving.

    Where they are all the coefficients, the joint test decides.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_GLANCE, null.innovations.shape[1]))
    joint, *each = _exceeds(null, signs).sum(axis=0) < _GLANCE / 4
    return bool(joint and (among.all() or (among & each).any()))


@step(cost=Cost.LIGHT)
def fit_null(design: Design, free: Array, noise: Noise = UNKNOWN) -> Null:
    """The coefficients that are not `free` are constant under both hypotheses."""
    streams = streams_of(design, free, True, noise)
    observed, count, order = streams.observed, streams.dates, streams.in_time
    rows = streams.rows if order is None else streams.rows[..., order]
    rows = rows * _stream_weights(streams)[None, :, None]
    x, y = rows[:-1], rows[-1]
    flat = x.reshape(len(x), -1)
    solver = dot(invert(dot(flat, flat.T))[0], flat)
    bias = ((solver.reshape(x.shape) * lagged(x, 1)).sum(axis=(0, 2)) + 1) / count
    most = xp.where(xp.arange(len(y)) == 0, 1 - 1 / count, streams.most_persistent)
    regression = _Regression(observed, x, solver, bias, most)
    resid = regression.residuals(regression.residuals(y))  # the second clears the first's rounding
    exact = (resid**2).sum() <= (_ROUNDING * xp.finfo(x.dtype).eps) ** 2 * (y**2).sum()
    resid = xp.where(exact, 0, resid)
    errors, drawn = (regression.errors(resid, streams.lags, more) for more in (0.0, _PRUDENCE))
    runs = None
    if order is None:
        x = observed.only(errors.whiten(x))
    else:  # the filter would mix rows from all over the variable's range, or across an overlap
        run = xp.ceil(count ** (1 / 3)).astype(xp.int32)
        run = run if noise.overlap is None else xp.maximum(run, 2 * noise.overlap)
        runs = xp.arange(y.shape[1], dtype=xp.int32) // run * run
    smoother = _bin_smoother(design, streams, x)
    null = Null(regression, drawn, observed.only(drawn.whiten(resid)), runs, smoother, count)
    testable = (design.weights.sum() > 0) & smoother.precision.any()
    testable &= xp.append(True, streams.free)
    return null._replace(statistic=xp.where(testable, _distances(null, resid[None])[0], xp.nan))


def _stream_weights(streams: Streams) -> Array:
    """(R,): what gives the streams' errors a like size, whatever drifts."""
    x, y = streams.rows[:-1].reshape(len(streams.free), -1), streams.rows[-1]
    if len(y) == 1:
        return xp.ones(1, y.dtype)
    resid = y - dot(dot(invert(dot(x, x.T))[0], dot(x, y.ravel())), x).reshape(y.shape)
    rows = (streams.rows[:-1] != 0).any(axis=0).sum(axis=1)
    variance = xp.maximum(ratio((xp.diff(resid) ** 2).sum(axis=1), 2 * rows), streams.floor)
    return root(ratio(1, variance)) if variance.any() else xp.ones(len(y), y.dtype)


@step(cost=Cost.SUMS)
def _exceeding(null: Null, signs: Array, wanted: Any) -> Array:
    """How many of these draws go as far as the sample."""
    exceeded = add_up(_exceeds(null, signs).astype(signs.dtype), wanted)
    return xp.where(xp.isnan(null.statistic), xp.nan, exceeded)


def _exceeds(null: Null, signs: Any) -> Array:
    """(B, 1 + p), for draws that flip whole dates by these (B, G) signs."""
    signs = signs if null.runs is None else signs[:, null.runs]
    y = null.regression.observed.only(null.errors.colour(signs[:, None] * null.innovations[None]))
    return _distances(null, null.regression.residuals(y)) >= null.statistic[None]


def _bin_smoother(design: Design, streams: Streams, x: Array) -> _BinSmoother:
    (index, inside), free = streams.observed.bins(), streams.free
    middles = xp.arange(BINS, dtype=x.dtype)
    if streams.in_time is not None:  # bins that share a value of the variable lie together
        values = pick(pick(design.ticks, streams.observed.dates), index[:, 0])
        middles = ratio(
            dot(values[:, None] == values[None], middles), (values[:, None] == values).sum(1)
        )
        index = pick(xp.argsort(streams.in_time), index)
    index = xp.where(inside, index, x.shape[2])
    rows = (streams.rows[:-1] != 0).any(axis=0).sum(dtype=x.dtype)
    reach = xp.maximum(_SHARE, 3 * free.sum(dtype=x.dtype) / rows) * BINS
    kernel = xp.maximum(1 - ((middles[:, None] - middles[None]) / reach) ** 2, 0)
    x = _by_bin(xp.where(free[:, None, None], x, 0), index)
    grams = dot(x, x.swapaxes(1, 2))
    local = dot(kernel, grams.reshape(BINS, -1)).reshape(grams.shape)
    inverse, identified = invert(xp.concatenate([local, grams.sum(axis=0)[None]]).T)
    basis = dot(design.unitless.basis, streams.standardiser.T)
    basis = ratio(basis, abs(basis).max(axis=1, keepdims=True))
    variance = einsum("ja,abn,jb->nj", basis, inverse[..., :-1], basis)
    known = (identified[:, :-1] | ~free[:, None]).all(axis=0)
    precision = xp.where(known[:, None], ratio(_PEAK / reach, variance), 0)
    return _BinSmoother(index, x, kernel, grams, inverse.T, basis, precision)


def _by_bin(values: Array, index: Array) -> Array:
    """From (k, R, G) to (BINS, k, R size). An index of G stands for no row."""
    values = pick(padded(values, 0, 1), index)
    return xp.moveaxis(values, 2, 0).reshape(BINS, len(values), -1)


def _distances(null: Null, resid: Array) -> Array:
    """The kernel fit's distance from least squares, then each path's spread, over the variance.

    The residuals are (B, R, G), and the result is (B, 1 + p).
    """
    index, x, kernel, grams, inverse, basis, precision = null.smoother
    if null.runs is None:
        flat, lags = resid.reshape(-1, resid.shape[2]), null.errors.taps.shape[1] - 1
        resid = null.regression.errors(flat, lags).whiten(flat).reshape(resid.shape)
    binned = _by_bin(resid, index)
    scores = dot(x, binned.swapaxes(1, 2))  # (BINS, p, B), as the path is
    constant = dot(inverse[-1], total := scores.sum(axis=0))
    scores = dot(kernel, (scores - dot(grams, constant)).reshape(BINS, -1)).reshape(scores.shape)
    path = dot(inverse[:-1], scores)
    joint = (dot(grams, path) * path).sum(axis=(0, 1))[None]
    path, precision = dot(basis, path), precision[..., None]
    path -= ratio((precision * path).sum(axis=0), precision.sum(axis=0))[None]
    rows = (x != 0).any(axis=1).sum(dtype=x.dtype)
    variance = ratio(einsum("nbr,nbr->b", binned, binned) - (total * constant).sum(axis=0), rows)
    lone = (x != 0).any(axis=(0, 2)).sum() == 1  # then the joint test is its own
    spreads = xp.where(lone, joint, (precision * path**2).sum(axis=0))
    return ratio(xp.concatenate([joint, spreads]), variance[None]).T
