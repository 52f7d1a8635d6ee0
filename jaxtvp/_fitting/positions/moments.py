"""The kernel estimator, from each position's sums of the products of x and y.

Its stages are those of `SeparateFit`. Taking residuals only combines the columns of a position's
rows, so it can be done on their products.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxtvp._engine import in_numpy, invert, symmetric
from jaxtvp._fitting.positions.windows import window_sums
from jaxtvp.core._regression.kernels import Smoother

ROUNDING = 1e-11  # the share of a sum of squares below which what is left of it is rounding


class Stage(NamedTuple):
    """The k coefficients that share a width. q is k (degree + 1)."""

    own: np.ndarray  # (k,): which they are
    width: float
    gram: np.ndarray  # (q, q, G)
    bread: np.ndarray  # (k, q, G): the rows of its inverse that give the levels
    unexplained: np.ndarray  # (G,): the window's sum of squares that they leave of y


class Local(NamedTuple):
    """Window sums that a part was taken out of."""

    sums: np.ndarray  # (p + 1, p + 1, G)
    before: np.ndarray  # (p + 1, G): their diagonal with that part, which sets their rounding error


class Solved(NamedTuple):
    """A fit at G positions."""

    moments: "Moments"
    smoother: Smoother
    columns: np.ndarray  # (p + 1, p + 1, G): of the data, that give each regressor as its stage
    # meets it, and last the residual
    identified: np.ndarray  # (p, G)
    stages: list[Stage]

    @property
    def params(self) -> np.ndarray:
        """(p, G), NaN where any is not identified."""
        params = -self.moments.to_caller[:-1] @ self.columns[:, -1]
        return np.where(self.identified.all(axis=0), params, np.nan)

    @property
    def scores(self) -> np.ndarray:
        """(p, G): each position's sum of `x r`."""
        products = np.einsum("abg,bg->ag", self.moments.products, self.columns[:, -1])
        return np.einsum("ajg,ag->jg", self.columns[:, :-1], products) * self.identified.all(axis=0)

    def effect_of(self, stage: Stage) -> np.ndarray:
        """(p, k, G): how a stage's own estimates move the caller's coefficients."""
        return np.tensordot(self.moments.to_caller[:-1], self.columns[:, stage.own], 1)


@dataclass(frozen=True, eq=False)
class Moments:
    """All that an estimate needs of the rows. The p + 1 columns are centred regressors, then y."""

    ticks: np.ndarray  # (G,)
    products: np.ndarray  # (p + 1, p + 1, G): weighted sums
    mass: np.ndarray  # (G,): the sum of the weights
    rows: np.ndarray  # (G,): their number
    to_caller: np.ndarray  # (p + 1, p + 1): restates a combination of them for uncentred columns

    def merged(self, size: int) -> "Moments":
        """With each run of so many positions as one, at its middle."""
        starts = np.arange(0, len(self.ticks), size)
        middles = (starts + np.minimum(starts + size, len(self.ticks))) // 2
        parts = self.products, self.mass, self.rows
        products, mass, rows = (np.add.reduceat(each, starts, -1) for each in parts)
        return Moments(self.ticks[middles], products, mass, rows, self.to_caller)

    def sums(self, smoother: Smoother, products: np.ndarray, width: float, *powers: int) -> Any:
        """The window sums of symmetric (k, k, G) `products`, as `window_sums` gives them."""
        triangle = products[np.tril_indices(len(products))]
        sums: Any = window_sums(smoother, self.ticks, triangle, width, *powers).swapaxes(0, 1)
        return np.moveaxis(np.asarray(symmetric(sums, len(products))), 2, 0)

    def solve(self, smoother: Smoother, widths: np.ndarray, local: Local | None = None) -> Solved:
        """Fit at (p,) `widths`. If they are equal, `local` may stand in for our window sums."""
        p, count = len(widths), len(self.ticks)
        # Centring is harmless unless a regressor comes before the constant: that one is put back.
        anchor = (self.to_caller != np.eye(p + 1)).any(axis=1)[:-1]
        early = np.append(widths < widths[anchor].max(initial=0), False)
        start = np.where(early, 2 * np.eye(p + 1) - self.to_caller, np.eye(p + 1))
        columns, identified = np.repeat(start[..., None], count, 2), np.ones((p, count), bool)
        stages: list[Stage] = []
        for width in np.unique(widths).tolist():
            own = np.flatnonzero(widths == width)
            later = np.flatnonzero(np.append(widths > width, True))
            degree = smoother.degree * (width < np.inf)  # a constant has no slope
            if local is not None:
                sums, whole = local
                sums, whole = sums[None], whole[:p]
            elif len(own) == p:
                sums = self.sums(smoother, self.products, width, 1, 2 * degree)
                whole = diagonal(sums[0])[:p]
            else:
                whole = window_sums(smoother, self.ticks, diagonal(self.products)[own], width)[0]
                used = columns[:, np.append(own, later)]
                halfway = np.einsum("abg,bkg->akg", self.products, used)
                products = np.einsum("ajg,akg->jkg", used, halfway)
                sums = self.sums(smoother, products, width, 1, 2 * degree)
            k = len(own)
            gram = block_matrix(sums[:, :k, :k])
            inverse, known = inverted(gram, np.pad(whole * ROUNDING, ((0, k * degree), (0, 0))))
            across = np.concatenate(sums[: degree + 1, :k, k:])
            slopes = np.einsum("jqg,qlg->jlg", inverse, across)
            columns[:, later] -= np.einsum("ajg,jlg->alg", columns[:, own], slopes[:k])
            unexplained = sums[0, -1, -1] - (slopes[:, -1] * across[:, -1]).sum(axis=0)
            identified[own] = known.reshape(-1, k, count).all(axis=0)
            stages.append(Stage(own, width, gram, inverse[:k], unexplained))
        return Solved(self, smoother, columns, identified, stages)


def diagonal(matrices: Any) -> np.ndarray:
    return np.einsum("aag->ag", matrices)


def block_matrix(sums: np.ndarray) -> np.ndarray:
    """The (q, q, G) matrix whose block (a, b) is the (k, k, G) sum with `u**(a + b)`."""
    n = (len(sums) + 1) // 2
    return np.concatenate([np.concatenate(sums[a : a + n], axis=1) for a in range(n)])


def inverted(gram: np.ndarray, floor: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """A generalised inverse, and the columns of which the others leave more than the `floor`."""
    with in_numpy(), np.errstate(all="ignore"):
        left = np.asarray(diagonal(gram) > floor)
        kept: Any = np.where(left[:, None] & left[None], gram, 0)
        inverse, known = invert(kept)
        return np.asarray(inverse), np.asarray(known & (diagonal(inverse) * floor < 1))


def sum_products(
    at: np.ndarray, count: int, columns: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The (k, k, count) weighted products of (k, n) `columns`, over the rows `at` each position."""
    products = np.empty((len(columns), len(columns), count))
    for a, column in enumerate(columns):
        weighted = column * weights
        for b in range(a + 1):
            products[a, b] = products[b, a] = np.bincount(at, weighted * columns[b], count)
    return products
