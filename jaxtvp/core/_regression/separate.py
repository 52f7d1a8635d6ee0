"""The kernel estimator with a width for each coefficient.

The coefficients go in stages, from the narrowest window to the widest, and those of one width go
together. A stage regresses y and the later regressors on its own, and hands the residuals on. The
estimates then follow by substituting back. So equal widths give the paper's estimator, and
infinite ones give least squares, on the residuals of the stages before.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import (
    diagonal,
    frozen,
    matmul,
    matvec,
    only_if,
    put,
    scan,
    symmetric,
    transform,
    vmap,
    window_sum,
    xp,
)
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import Design, weight_limit
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import moment_matrix, refitted
from jaxtvp.core._regression.ridge import penalised, penalty


class SeparateFit(NamedTuple):
    """The counterpart of `Fit` with a width for each coefficient. q is p (degree + 1)."""

    smoother: Smoother
    design: Design
    width: Array  # (p,)
    params: Array  # (p, T)
    fitted: Array  # (T,)
    identified: Array  # (p, T)
    valid: Array  # (T,)
    z: Array  # (p, T): each regressor, less its fit on those of the earlier stages
    inverse: Array  # (p, q, T): each stage's block of the rows of `S_t^-1` that give the levels
    mixing: Array  # (p, p, T): from the stages' own estimates to the design's coefficients

    @property
    def measurable(self) -> Array:
        smallest = abs(diagonal(self.inverse[:, : len(self.z)])).min(axis=0)
        return self.valid & (smallest < weight_limit(self.z.dtype))

    @property
    def resid(self) -> Array:
        return self.design.residuals(self.fitted)

    def refit(self, y: Array) -> Array:
        """The (p, T) coefficients of another response."""
        smoother, design = self.smoother, self.design

        def stage(width: Array, own: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            found, y = state
            more = window_sum(
                design.window(smoother, width, 1, smoother.degree),
                lambda z, weights, y: z * (weights * y)[None],
                [self.z, design.weights, y],
                lambda sums, inverse: matvec(inverse, sums.reshape(inverse.shape[1:])),
                [self.inverse],
            )
            more = xp.where(own[:, None], more, 0)
            return found + more, y - matvec(self.z, more)

        return matvec(self.mixing, over_stages(self.width, stage, (xp.zeros_like(self.z), y))[0])

    def on(self, design: Design) -> "SeparateFit":
        """The fit of another response on the same rows."""
        params, fitted = refitted(self, design)
        return self._replace(design=design, params=params, fitted=fitted)

    def combined(self, change: np.ndarray) -> "SeparateFit":
        """The same fit, reporting `change` times the caller's coefficients."""
        return self._replace(design=self.design.combined(change))


def over_stages(widths: Array, work: Callable[[Array, Array, Any], Any], state: Any) -> Any:
    """`work(width, own, state)` for each distinct width, where `own` marks its coefficients."""
    order = xp.argsort(frozen(widths))
    ordered = widths[order]
    first = xp.append(True, ordered[1:] != ordered[:-1])

    def stage(state: Any, each: tuple[Array, Array]) -> tuple[Any, None]:
        width, first = each
        return only_if(first, partial(work, width, first & (widths == width)), state), None

    return scan(stage, state, (ordered, first))[0]


def separate_fit(
    smoother: Smoother, design: Design, widths: Array, leave_out: Any = None
) -> SeparateFit:
    """Fit every date at these (p,) half-widths.

    Each stage's estimate may omit the rows within `leave_out` of its date. The residuals that it
    hands on are still those of its whole window.
    """
    return SeparateFit(smoother, design, widths, *_solve(smoother, design, widths, leave_out))


@step("smoother", cost=Cost.SUMS)
def _solve(smoother: Smoother, design: Design, widths: Array, leave_out: Any) -> tuple[Array, ...]:
    p, n, dtype = len(widths), smoother.degree + 1, design.rows.dtype
    # Centring would change the estimate of a regressor in a stage before the constant's: undo it.
    shifts = xp.where(widths < xp.where(design.constant != 0, widths, 0).max(), design.shifts, 0)
    x = design.x + xp.outer(shifts, design.ones_column).reshape(design.x.shape)

    def stage(width: Array, own: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        columns, inverse, loadings, identified = state
        sloped = own & xp.isfinite(width)  # a constant has no local slope
        used = xp.concatenate([own, *[sloped] * (n - 1)])
        later = xp.append(widths > width, True)

        def terms(columns: Array, x: Array, weights: Array) -> Array:
            squares = x**2 * weights[None]
            squares = squares.sum(axis=1) if design.pooled else squares
            return xp.concatenate([design.products(columns, weights), squares])

        def solve(sums: Array, added: Array | None) -> tuple[Array, Array, Array]:
            gram = moment_matrix(sums[:, : p * (p + 1) // 2], p)
            # What earlier stages leave of a regressor that they explain is only rounding.
            left = diagonal(gram)[:p] > xp.finfo(dtype).eps ** 0.75 * sums[0, -p:]
            keep = used[:, None] & xp.concatenate([left] * n)
            _, bread, known = penalised(
                design, xp.where(keep[:, None] & keep[None], gram, 0), added
            )
            if added is not None:
                bread = xp.where(keep[:, None] & keep[None], bread, 0)
            across = xp.concatenate([symmetric(each, p + 1)[:p] for each in sums[:n]])
            known = (known | ~used[:, None]).reshape(n, p, -1).all(axis=0)
            return bread[:p], xp.where(later[None, :, None], matmul(bread[:p], across), 0), known

        def regress(leave_out: Any) -> tuple[Array, Array, Array]:
            window = design.window(smoother, width, 1, 2 * smoother.degree, leave_out)
            return design.sums(window, terms, [columns, x, design.weights], solve, [added])

        added = penalty(smoother, design, width)
        bread, slopes, known = regress(None)
        explain = partial(matvec, slopes.swapaxes(0, 1))
        left = columns - (vmap(explain, 1, 1) if design.pooled else explain)(columns[:p])
        if leave_out is not None:
            bread, slopes, known = regress(leave_out)
        return left, inverse + bread, loadings + slopes, identified & known

    start = (
        xp.concatenate([x, design.y[None]]),
        xp.zeros((p, n * p, design.length), dtype),
        xp.zeros((p, p + 1, design.length), dtype),
        xp.ones(design.shape, bool),
    )
    columns, inverse, loadings, identified = over_stages(widths, stage, start)
    mixing = _substitution(loadings[:, :p], xp.argsort(frozen(widths)))
    mixing = transform(xp.eye(p, dtype=dtype) + xp.outer(design.ones, shifts), mixing)
    params = matvec(mixing, loadings[:, p])
    fitted = design.predict(params)
    valid = identified.all(axis=0) & xp.isfinite(xp.atleast_2d(fitted)[0]) & (widths > 0).all()
    return params, fitted, identified, valid, columns[:p], inverse, mixing


def _substitution(loadings: Array, order: Array) -> Array:
    """`(I + loadings)^-1` at each date, where row j loads only on those later in the `order`."""
    unit = xp.eye(len(order), dtype=loadings.dtype)[..., None]

    def substitute(inverse: Array, j: Array) -> tuple[Array, None]:
        return put(inverse, j, inverse[j] - matvec(inverse.swapaxes(0, 1), loadings[j])), None

    return scan(substitute, xp.broadcast_to(unit, loadings.shape), order[::-1])[0]
