"""Choose widths, one or one for each coefficient: those nearest to the posterior mean.

An estimate's expected squared error is the posterior variance plus its squared distance from the
posterior mean, so the nearest has the least.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtvp._engine import (
    in_turn,
    invert,
    lagged,
    matvec,
    pick,
    product_diagonal,
    ratio,
    running_max,
    transform,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, current_job, step
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._drift.streams import Observed, to_standard
from jaxtvp.core._regression.design import Design
from jaxtvp.core._regression.estimate import AnyFit, coefficients
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import local_fit
from jaxtvp.core._regression.separate import SeparateFit, separate_fit

_ROUNDS = 3
_SERVED = 0.95  # the share of the dates that the widest window fits, which a candidate must fit too
_JUDGED = 4096  # dates that are enough to judge an estimate on


class Problem(NamedTuple):
    """What a search needs. Widths are in the design's ticks."""

    design: Design
    mean: Array  # (p, G): the posterior's
    doubt: Array  # (p, p): the covariance of the coefficients' averages
    free: Array  # (p,): whether a coefficient may have a finite width of its own
    least_rows: Any = 0  # that a window must hold
    least_width: Any = 0.0  # in dates

    @staticmethod
    def of(design: Design, posterior: Posterior, free: Any, *limits: Any) -> "Problem":
        half = posterior.factor.mean(axis=2)
        return Problem(
            design, posterior.mean, (half[:, None] * half[None]).sum(axis=2), free, *limits
        )

    @property
    def price(self) -> Array:
        """(p,): the variance of each coefficient's average, given the others'."""
        return ratio(1, xp.diagonal(invert(self.doubt)[0]))

    @property
    def rounding(self) -> Array:
        """The squared distance of standardised coefficients that is only rounding."""
        standard = transform(to_standard(self.design), self.row_means)
        return xp.finfo(standard.dtype).eps ** 1.5 * (standard**2).sum(axis=0).mean()

    @property
    def row_means(self) -> Array:
        """(p, T): the posterior's, for the centred response."""
        return (self.mean - self.design.offset[:, None]).repeat(self.design.depth, axis=1)


class Search(NamedTuple):
    """What was chosen among the (W,) `widths`."""

    chosen: Array  # one, or (p,)
    widths: Array
    distances: Array  # (W,) or (W, p): mean squares, from the posterior mean; NaN if too narrow


# From (W,) or (W, p) widths to (W, n, p) estimates at the `judged` dates.
Trials = Callable[[Any], Any]


def candidate_shares(
    smoother: Smoother, span: float, narrowest: float, widest: float, per_doubling: int = 3
) -> np.ndarray:
    """Values of h, from a window whose bulk reaches `narrowest` steps up to the `widest`."""
    steps = per_doubling * np.log2(widest * span * smoother.shape.bulk / narrowest)
    return widest * 2.0 ** (np.arange(-max(int(steps), 0), 1) / per_doubling)


def judged(design: Design) -> slice:
    """The dates at which estimates are compared, whatever the padding."""
    return slice(0, None, max((1 << (len(design.ticks) - 1).bit_length()) // _JUDGED, 1))


def trial_paths(smoother: Smoother, design: Design, widths: Any) -> Array:
    """The usual `Trials`."""
    if widths.ndim == 1:
        return _paths_in_turn(smoother, design, widths)
    return _stacked([_judged_path(separate_fit(smoother, design, each)) for each in widths])


@step("smoother", cost=Cost.SUMS)
def _paths_in_turn(smoother: Smoother, design: Design, widths: Array) -> Array:
    return in_turn(lambda width: _judged_path(local_fit(smoother, design, width)), widths)


@step(cost=Cost.LIGHT)
def _judged_path(fit: AnyFit) -> Array:
    return coefficients(fit)[:: fit.design.depth][judged(fit.design)]


@step(cost=Cost.LIGHT)
def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *each: xp.stack(each), *trees)


def choose_one(
    smoother: Smoother, problem: Problem, trials: Trials, held: Any = False
) -> tuple[Search, Array]:
    """One width for all coefficients but the `held`, and the (n, p) estimates there."""
    widths = _ladder(smoother, problem.design, 3)
    paths = trials(np.where(held, np.inf, widths[:, None]) if np.any(held) else widths)
    return _nearest_one(smoother, problem, widths, paths)


def choose_each(smoother: Smoother, problem: Problem) -> Search:
    """Given the others, one coefficient's estimate is a kernel regression on one regressor.

    So all widths of all coefficients can be tried at once. The others are first at their posterior
    means, and then at the widths that the last round gave. Where regressors are collinear the
    rounds need not settle, so each one's widths are judged as a whole.
    """
    widths, partials = _ladder(smoother, problem.design, 2), _given_the_means(problem)
    rounds: list[tuple[Search, Array]] = []
    for _ in range(_ROUNDS):
        search = _nearest_each(smoother, problem, widths, partials)
        if rounds and current_job() and np.array_equal(search.chosen, rounds[-1][0].chosen):
            rounds += [(search, rounds[-1][1])] * (_ROUNDS - len(rounds))  # they have settled
            break
        fit = separate_fit(smoother, problem.design, search.chosen)
        partials = _given_the_fit(problem, fit)
        rounds.append((search, _judged_path(fit)))
    return _best_round(smoother, problem, *_stacked(rounds))


class _Partials(NamedTuple):
    """For each coefficient, the regression on one regressor that estimates it."""

    z: Array  # (p, T)
    y: Array  # (p, T)
    price: Array  # (p,): the squared error that letting it move must save


@step(cost=Cost.LIGHT)
def _given_the_means(problem: Problem) -> _Partials:
    """Each of the caller's regressors, and y less the others times their posterior means."""
    design, mean = problem.design, problem.row_means
    z = design.x + design.shifts[:, None] * design.ones_column[None]
    z /= xp.diagonal(design.basis)[:, None]
    return _Partials(z, design.residuals(matvec(z, mean))[None] + z * mean, problem.price)


@step(cost=Cost.LIGHT)
def _given_the_fit(problem: Problem, fit: SeparateFit) -> _Partials:
    """Each regressor less what the others, at their widths, can stand in for."""
    mixing, inverse = fit.design.restore(fit.mixing), fit.inverse[:, : len(fit.z)]
    z = ratio(matvec(mixing, matvec(inverse, fit.z)), product_diagonal(mixing, inverse))
    y = fit.resid[None] + z * fit.design.restore(fit.params)
    return _Partials(z, y, xp.diagonal(problem.doubt))


@step("smoother", cost=Cost.LIGHT)
def _best_round(smoother: Smoother, problem: Problem, searches: Search, paths: Array) -> Search:
    squares, fitted = _squares(smoother, problem, paths)
    counts, common = fitted.sum(axis=1), fitted.all(axis=0)
    losses = ratio(xp.where(common[None], squares, 0).sum(axis=1), common.sum(dtype=squares.dtype))
    price = problem.price * (to_standard(problem.design) ** 2).sum(axis=0)
    losses += xp.where(xp.isfinite(searches.chosen), price[None], 0).sum(axis=1)
    best = xp.argmin(xp.where(counts == counts.max(), losses, xp.inf))
    return Search(*(each[best] for each in searches))


@step(cost=Cost.LIGHT)
def heeding_test(search: Search, pvalue: Array) -> Array:
    """The (p,) widths, with the best finite one where the constancy test finds movement."""
    distances = xp.where(xp.isnan(search.distances), xp.inf, search.distances)[:-1]
    own = xp.where(xp.isfinite(distances).any(axis=0), xp.nan_to_num(pvalue[1:], nan=2), 2)
    none = ~xp.isfinite(search.chosen).any() & (own == own.min()) & (own < 2)
    moves = (pvalue[0] <= 0.05) & ((own <= 0.05) | none) & ~xp.isfinite(search.chosen)
    return xp.where(moves, search.widths[xp.argmin(distances, axis=0)], search.chosen)


@step("smoother", cost=Cost.LIGHT)
def first_is_better(smoother: Smoother, problem: Problem, first: Array, second: Array) -> Array:
    """Whether the `first` estimate fits more dates than the `second`, or as many and is as near.

    They are (1, n, p) and (n, p).
    """
    squares, fitted = _squares(smoother, problem, xp.concatenate([first, second[None]]))
    losses = xp.where(fitted.all(axis=0)[None], squares, 0).sum(axis=1)
    counts = fitted.sum(axis=1, dtype=losses.dtype)
    return (counts[0] > counts[1]) | (counts[0] >= _SERVED * counts[1]) & (losses[0] <= losses[1])


def _ladder(smoother: Smoother, design: Design, per_doubling: int) -> Array:
    """The widths to try. Their number depends on the padding, but those that are allowed do not."""
    span, spacing = float(design.length), 1.0
    if design.positions:
        span, spacing = float(design.span), float(_spacing(design))
    shares = candidate_shares(
        smoother, span, spacing * (3 if design.depth == 1 else 1), 1.0, per_doubling
    )
    return _scaled(design, design.number(shares))


@step(cost=Cost.LIGHT)
def _scaled(design: Design, shares: Array) -> Array:
    return shares * design.span


def _spacing(design: Design) -> Array:
    """The ticks between observed dates, where most of them lie."""
    observed = Observed.of(design.by_date(design.weights) > 0)
    own, last = pick(design.ticks, observed.dates), xp.maximum(observed.total - 1, 1)
    low, high, dtype = last // 10, last - last // 10, design.rows.dtype
    most = (pick(own, high) - pick(own, low)).astype(dtype) / (high - low).astype(dtype)
    return xp.where(most > 0, most, design.span / last.astype(dtype))


def _narrowest(smoother: Smoother, problem: Problem) -> Array:
    """A few rows more than the unknowns, or one date of a panel."""
    design = problem.design
    rows = smoother.unknowns(len(problem.free)) + 2 if design.depth == 1 else 1
    return xp.maximum(rows / smoother.shape.bulk, problem.least_width) * _spacing(design)


def _full_enough(smoother: Smoother, problem: Problem, widths: Array) -> Array:
    """(W, n): whether the bulk of each window holds the `least_rows`."""
    design = problem.design
    counts = design.positions.counts if design.positions else design.weights > 0
    before, ticks = xp.pad(xp.cumsum(counts, dtype=xp.int32), (1, 0)), design.ticks
    reach = xp.minimum(widths * smoother.shape.bulk, design.span)[:, None]
    reach, own = xp.ceil(reach).astype(ticks.dtype) - 1, ticks[judged(design)][None]
    first, last = own - reach, own + reach * int(smoother.side == "both") + 1
    if design.positions:
        first, last = ticks.searchsorted(first), ticks.searchsorted(last)
    return pick(before, last) - pick(before, first) >= problem.least_rows


def _counted(smoother: Smoother, design: Design) -> Array:
    """(G,): the observed dates, but the first of a one-sided fit, which are wild at any width."""
    seen, unknowns = design.by_date(design.weights) > 0, smoother.unknowns(len(design.basis))
    return seen & (xp.cumsum(seen, dtype=xp.int32) > 2 * unknowns * (smoother.side == "past"))


def _squares(smoother: Smoother, problem: Problem, paths: Array) -> tuple[Array, Array]:
    """The (W, n) squared distances of estimates from the mean, and the dates that count."""
    design, dates = problem.design, judged(problem.design)
    distances = paths.transpose(2, 0, 1) - problem.mean[:, None, dates]
    squares = (transform(to_standard(design), distances) ** 2).sum(axis=0)
    squares = xp.maximum(squares, problem.rounding)  # so that all widths of an exact fit tie
    return squares, xp.isfinite(squares) & _counted(smoother, design)[None, dates]


@step("smoother", cost=Cost.LIGHT)
def _nearest_one(
    smoother: Smoother, problem: Problem, widths: Array, paths: Array
) -> tuple[Search, Array]:
    squares, fitted = _squares(smoother, problem, paths)
    fitted &= _full_enough(smoother, problem, widths)
    fitted &= ((widths >= _narrowest(smoother, problem)) | (widths == widths[-1]))[:, None]
    counts = fitted.sum(axis=1, dtype=widths.dtype)
    wide = (counts >= _SERVED * counts.max()) & (counts > 0)
    common = (fitted | ~wide[:, None]).all(axis=0)
    losses = ratio(xp.where(common[None], squares, 0).sum(axis=1), common.sum(dtype=widths.dtype))
    best = (
        len(widths) - 1 - xp.argmin(xp.where(wide, losses, xp.inf)[::-1])
    )  # ties go to the widest
    chosen = xp.where(wide.any(), widths[best], xp.nan)
    return Search(chosen, widths, xp.where(wide, losses, xp.nan)), paths[best]


@step("smoother", cost=Cost.SUMS)
def _nearest_each(
    smoother: Smoother, problem: Problem, widths: Array, partials: _Partials
) -> Search:
    """For each coefficient, the width at which its partial regression is nearest to its mean."""
    design, widths = problem.design, xp.append(widths, xp.inf)
    mean, (z, y, price) = problem.row_means, partials
    counted = _counted(smoother, design).repeat(design.depth)

    def terms(z: Array, y: Array, weights: Array) -> Array:
        return xp.concatenate([z * z, z * y]) * weights[None]

    def solve(sums: Array) -> Array:
        zz, zy = sums[:, : len(z)], sums[:, len(z) :]
        share = ratio(zz[1], zz[2]) if smoother.degree else 0  # which takes out the local slope
        return ratio(zy[0] - share * zy[smoother.degree], zz[0] - share * zz[smoother.degree])

    def distance(width: Array) -> Array:
        window = design.window(smoother, width, 1, 2 * smoother.degree)
        squares = (window_sum(window, terms, [z, y, design.weights], solve) - mean) ** 2
        return ratio(xp.where(counted[None], squares, 0).sum(axis=1), counted.sum(dtype=z.dtype))

    distances = in_turn(distance, widths)
    full = _full_enough(smoother, problem, widths).sum(axis=1, dtype=widths.dtype)
    served = _SERVED if design.positions or smoother.side == "past" else 1
    least = xp.maximum(_flat_runs(design) / smoother.shape.bulk, _narrowest(smoother, problem))
    allowed = (widths[:, None] >= least[None]) & (full >= served * full[-1])[:, None]
    # Where nothing is left to explain, the distances are rounding.
    rounding = problem.rounding / (to_standard(design) ** 2).sum(axis=0)
    rounding += xp.finfo(z.dtype).eps ** 1.5 * (mean**2).mean(axis=1)
    allowed &= (problem.free & (distances[-1] > rounding))[None]
    allowed = allowed & xp.isfinite(distances) | xp.isinf(widths)[:, None]
    priced = distances + xp.where(xp.isinf(widths)[:, None], 0, price[None])
    chosen = widths[::-1][xp.argmin(xp.where(allowed, priced, xp.inf)[::-1], axis=0)]
    return Search(chosen, widths, xp.where(allowed, distances, xp.nan))


def _flat_runs(design: Design) -> Array:
    """(p,): the longest stretch in which a regressor does not vary, which its window must span."""
    observed, (p, _) = Observed.of(design.by_date(design.weights) > 0), design.shape
    x, ones = (
        observed.close(a.reshape(len(a), -1, design.depth).swapaxes(1, 2))
        for a in (design.x, design.ones_column[None])
    )
    means = xp.where(ones[:, 0] != 0, x[:, 0] / xp.where(ones[:, 0] != 0, ones[:, 0], 1), x[:, 0])
    varies = (abs(means - lagged(means, 1)) > 1e-9 * abs(means)) | (x[:, 1:] != 0).any(axis=1)
    ticks = xp.broadcast_to(pick(design.ticks, observed.dates), (p, len(observed.dates)))
    runs = observed.only(ticks - running_max(xp.where(varies, ticks, ticks[:, :1]))).max(axis=1)
    return xp.where(
        (design.constant == 0) & (runs > 0), runs.astype(x.dtype) + 2 * _spacing(design), 0
    )
