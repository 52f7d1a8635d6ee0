"""Unit effects, alone or with date effects: least squares with dummies, in every window.

Whatever their number, the dummies only take a part out of the window's sums of products. That part
comes from each unit's weighted sums over the window, which are a matrix product on a dense block
of units. Blocks hold units of like dates and are made when needed, so memory is linear in the rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxtvp._fitting import offsets_of
from jaxtvp.core._regression.kernels import Smoother

_BLOCK = 2**16  # rows
_TARGETS = 64  # dates whose windows are taken together
_GRAMS = 2**24  # values, of the date dummies' cross-products that are held at one time
_RIDGE = 1e-13  # the dummies are collinear


class _Block(NamedTuple):
    """Units whose rows all lie in the `span` of dates."""

    rows: np.ndarray
    span: slice
    dates: np.ndarray  # of the rows, from the span's start
    units: np.ndarray  # of the rows, from 0


class _Local(NamedTuple):
    """A block's n units, as the windows of some b dates see them."""

    block: _Block
    weights: np.ndarray  # (sources, n)
    targets: slice  # of the dates that were asked for
    sources: slice  # of the dates that have weight
    kernel: np.ndarray  # (b, sources)
    means: np.ndarray  # (b, k, n)
    mass: np.ndarray  # (b, 1, n)

    @property
    def explained(self) -> np.ndarray:
        return (self.means * self.mass) @ self.means.swapaxes(1, 2)


class UnitEffects:
    """For rows with these weights, dates and units. The methods take their (k, n) `columns`."""

    def __init__(
        self, ticks: np.ndarray, weights: np.ndarray, at: np.ndarray, units: np.ndarray
    ) -> None:
        self._ticks, self._weights, self._blocks = ticks, weights, list(_blocks(at, units))

    def explained(
        self, columns: np.ndarray, smoother: Smoother, widths: np.ndarray, dates: np.ndarray
    ) -> np.ndarray:
        """(widths, k, k, dates): what the unit dummies take out of these dates' window sums."""
        total = np.zeros((len(widths), len(dates), len(columns), len(columns)))
        for block in self._blocks:
            data = self._dense(columns, block)
            for own, width in zip(total, widths, strict=True):
                for local in self._seen(block, data, smoother, width, dates):
                    own[local.targets] += local.explained
        return np.moveaxis(total, 1, -1)

    def within(
        self, columns: np.ndarray, smoother: Smoother, width: float, dated: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """`explained` at every date, and the columns less their unit's effect at their own date.

        If `dated`, date dummies explain a part too, and the units' effects are those beside them.
        """
        every, within = np.arange(len(self._ticks)), columns.copy()
        total = np.zeros((len(every), len(columns), len(columns)))
        low, high = self._windows(smoother, width, every)
        if dated:
            size = int((high - low).max())
            batches = np.array_split(every, min(len(every) * size**2 // _GRAMS + 1, len(every)))
            solved = [self._solved(columns, smoother, width, some, size) for some in batches]
            of_dates, scores = (np.concatenate(each) for each in zip(*solved, strict=True))
            total += of_dates.swapaxes(1, 2) @ scores
        for local in self._locals(columns, smoother, width, every):
            block, targets, effects = local.block, local.targets, local.means
            total[targets] += local.explained
            if dated:
                slots = (every[local.sources] - low[targets, None]).clip(0, size - 1)
                weighted = of_dates[every[targets, None], slots] * local.kernel[..., None]
                effects = effects - weighted.swapaxes(1, 2) @ local.weights * _inverse(local.mass)
            start, stop = targets.start - block.span.start, targets.stop - block.span.start
            own = slice(*block.dates.searchsorted([start, stop]))
            rows, first = block.rows[own], (block.dates[own] - start) * effects[0].size
            for j, column in enumerate(within):
                column[rows] -= effects.take(first + j * effects.shape[2] + block.units[own])
        return total.T, within

    def of_dates(self, columns: np.ndarray) -> np.ndarray:
        """(k, G): the whole sample's date effects, beside those of the units."""
        one_window = Smoother("uniform"), np.inf, np.zeros(1, int)
        return self._solved(columns, *one_window, len(self._ticks))[0][0].T

    def _solved(
        self, columns: np.ndarray, smoother: Smoother, width: float, dates: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each of these dates, the (size, k) effects of its window's dates, and their scores.

        The columns must sum to zero at each date.
        """
        low, high = self._windows(smoother, width, dates)
        grams, scores, mass = (np.zeros((len(dates), size, n)) for n in (size, len(columns), 1))
        for local in self._locals(columns, smoother, width, dates):
            first = local.sources.start
            for i, t in enumerate(range(local.targets.start, local.targets.stop)):
                start, stop = max(low[t], first), min(high[t], local.sources.stop)
                kernel = local.kernel[i, start - first : stop - first, None]
                dummies = local.weights[start - first : stop - first] * kernel
                own = slice(start - low[t], stop - low[t])
                scores[t, own] -= dummies @ local.means[i].T
                mass[t, own, 0] += dummies.sum(axis=1)
                dummies *= _inverse(local.mass[i]) ** 0.5
                grams[t, own, own] -= dummies @ dummies.T
        scale = _inverse(mass) ** 0.5
        grams *= scale * scale.swapaxes(1, 2)
        grams += (1 + _RIDGE) * np.eye(size)
        return scale * np.linalg.solve(grams, scale * scores), scores

    def _windows(
        self, smoother: Smoother, width: float, dates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first date in each window, and the one after the last."""
        ticks, (first, last) = self._ticks, offsets_of(smoother, width, int(self._ticks[-1]) + 1)
        own = ticks[dates]
        return ticks.searchsorted(own + first), ticks.searchsorted(own + last, "right")

    def _locals(
        self, columns: np.ndarray, smoother: Smoother, width: float, dates: np.ndarray
    ) -> Iterator[_Local]:
        low, high = self._windows(smoother, width, dates)
        for block in self._blocks:
            if block.span.start < high[-1] and low[0] < block.span.stop:
                yield from self._seen(block, self._dense(columns, block), smoother, width, dates)

    def _dense(self, columns: np.ndarray, block: _Block) -> np.ndarray:
        """(dates, k + 1, units): the weighted columns, and last the weights."""
        dates, units = block.span.stop - block.span.start, block.units.max() + 1
        data, weights = np.zeros((dates, len(columns) + 1, units)), self._weights[block.rows]
        flat, first = data.reshape(-1), block.dates * data[0].size + block.units
        for j, column in enumerate(columns):
            flat[first + j * units] = column[block.rows] * weights
        flat[first + len(columns) * units] = weights
        return data

    def _seen(
        self, block: _Block, data: np.ndarray, smoother: Smoother, width: float, dates: np.ndarray
    ) -> Iterator[_Local]:
        span, (low, high) = block.span, self._windows(smoother, width, dates)
        reached = range(high.searchsorted(span.start, "right"), low.searchsorted(span.stop))
        for first in reached[::_TARGETS]:
            targets = slice(first, min(first + _TARGETS, reached.stop))
            start, stop = max(low[first], span.start), min(high[targets][-1], span.stop)
            sources = np.arange(start, stop)
            inside = (low[targets, None] <= sources) & (sources < high[targets, None])
            offsets = self._ticks[sources] - self._ticks[dates[targets], None]
            kernel = np.where(inside, smoother.shape.profile(inside * offsets / width), 0)
            near = data[start - span.start : stop - span.start]
            sums = np.tensordot(kernel, near, 1)
            means, mass = sums[:, :-1] * _inverse(sums[:, -1:]), sums[:, -1:]
            yield _Local(block, near[:, -1], targets, slice(start, stop), kernel, means, mass)


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _blocks(at: np.ndarray, units: np.ndarray) -> Iterator[_Block]:
    """Units go together if their lives are alike within a factor of two, and start near in time."""
    count = units.max() + 1
    first, last = np.full(count, at.max()), np.zeros(count, at.dtype)
    np.minimum.at(first, units, at)
    np.maximum.at(last, units, at)
    life = 1 << np.ceil(np.log2(np.maximum(last - first + 1, 16))).astype(int)
    kind = np.unique(life * (at.max() + 1) + first // life, return_inverse=True)[1]
    order = np.argsort(kind, kind="stable")
    rank = np.empty(count, int)
    rank[order] = np.arange(count) - kind[order].searchsorted(kind[order])
    part, column = np.divmod(rank, np.maximum(_BLOCK // life, 32))
    block = np.unique(kind * count + part, return_inverse=True)[1]
    labels = block.astype(np.min_scalar_type(block.max()))[units]  # small types sort by radix
    for rows in np.split(np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1]):
        if len(rows):
            start, stop = at[rows].min(), at[rows].max() + 1
            dates = (at[rows] - start).astype(np.min_scalar_type(stop - start))
            by_date = np.argsort(dates, kind="stable")
            rows = rows[by_date]
            yield _Block(rows, slice(start, stop), dates[by_date].astype(int), column[units[rows]])
