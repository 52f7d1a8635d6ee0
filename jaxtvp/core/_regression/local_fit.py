"""The kernel estimator: `b_t = S_t^-1 sum_i w_ti x_i y_i`, with `S_t = sum_i w_ti x_i x_i'`."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxtvp._engine import Window, all_of, matvec, solution, symmetric, window_sum, xp
from jaxtvp._runtime import Cost, step
from jaxtvp.core._regression.design import Design, weight_limit
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.ridge import penalised, penalty


class Fit(NamedTuple):
    """A local regression, finite at every date. q is p (degree + 1)."""

    smoother: Smoother
    design: Design
    width: Array  # H = T h, the half-width in rows
    params: Array  # (p, T)
    fitted: Array  # (T,): identified even where the coefficients are not
    inverse: Array  # (p, q, T): the rows of the inverse of S_t that give the levels
    identified: Array  # (p, T)
    valid: Array  # (T,)

    @property
    def measurable(self) -> Array:
        """The valid dates whose weights are not so light that their squares underflow."""
        return self.valid & (abs(self.inverse[0, 0]) < weight_limit(self.inverse.dtype))

    @property
    def resid(self) -> Array:
        return self.design.residuals(self.fitted)

    @property
    def leverage(self) -> Array:
        """The weight of `y_t` in its own fitted value."""
        x = self.design.x
        spread = matvec(matvec(self.inverse[:, : len(x)], x), x)
        return self.smoother.shape.profile(0.0) * self.design.weights * spread

    def window(self, power: int, moment: int, leave_out: Any = None) -> Window:
        return self.design.window(self.smoother, self.width, power, moment, leave_out)

    def refit(self, y: Array, leave_out: Any = None) -> Array:
        """The (p, T) coefficients of another response, with `S_t` already inverted."""
        return window_sum(
            self.window(1, self.smoother.degree, leave_out),
            lambda rows, y: rows[:-2] * rows[-1:] * y[None],
            [self.design.rows, y],
            lambda sums, inverse: matvec(inverse, sums.reshape(inverse.shape[1:])),
            [self.inverse],
        )

    def on(self, design: Design, leave_out: Any = None) -> "Fit":
        """The fit of another response on the same rows, which shares the inverses."""
        params, fitted = refitted(self, design, leave_out)
        return self._replace(design=design, params=params, fitted=fitted)

    def combined(self, change: np.ndarray) -> "Fit":
        """The same fit, reporting `change` times the caller's coefficients."""
        return self._replace(design=self.design.combined(change))


@step(cost=Cost.SUMS)
def refitted(fit: Any, design: Design, *options: Any) -> tuple[Array, Array]:
    """The coefficients and fitted values of its y. Under `vmap`, the fit's rows stay shared."""
    params = fit.refit(design.y, *options)
    return params, matvec(fit.design.x, params)


def local_fit(smoother: Smoother, design: Design, width: Array, leave_out: Any = None) -> Fit:
    """Fit every date, perhaps without the rows within `leave_out` of it."""
    return Fit(smoother, design, width, *_solve(smoother, design, width, leave_out))


@step("smoother", cost=Cost.SUMS)
def _solve(smoother: Smoother, design: Design, width: Array, leave_out: Any) -> tuple[Array, ...]:
    window = design.window(smoother, width, 1, 2 * smoother.degree, leave_out)
    return solve_windows(design, window, penalty(smoother, design, width))


def solve_windows(design: Design, window: Window, added: Array | None) -> tuple[Array, ...]:
    """Form and solve the normal equations of every date, for the last fields of a `Fit`."""
    p = len(design.basis)

    def terms(rows: Array) -> Array:
        return design.products(rows[:-1], rows[-1])[:-1]  # those of x, and then x y

    def finish(sums: Array, rows: Array, added: Array | None) -> tuple[Array, ...]:
        gram, inverse, identified = penalised(design, moment_matrix(sums[:, :-p], p), added)
        params = solution(gram, inverse, sums[: len(gram) // p, -p:].reshape(len(gram), -1))[:p]
        fitted = matvec(rows[:p], params)
        identified = all_of(identified.reshape(-1, *params.shape))
        valid = all_of(identified) & xp.isfinite(fitted)
        return params, fitted, inverse[:p], identified, valid

    dates = [design.rows[:, 0] if design.pooled else design.rows, added]
    params, fitted, *rest = design.sums(window, terms, [design.rows], finish, dates)
    return params, design.predict(params) if design.pooled or design.depth > 1 else fitted, *rest


def moment_matrix(sums: Array, p: int) -> Array:
    """The (q, q, T) matrix whose block (a, b) is the sum of `u**(a + b) x x'`."""
    blocks = [symmetric(triangle, p) for triangle in sums]
    n = (len(sums) + 1) // 2
    return xp.concatenate([xp.concatenate(blocks[a : a + n], axis=1) for a in range(n)])
