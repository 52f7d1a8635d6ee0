"""The bandwidths with the least expected error, as one traced function."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxtvp._engine import frozen, jit_public, lagged
from jaxtvp.core._drift.model import fit_drift_model, fit_drift_of_each
from jaxtvp.core._drift.posterior import mean_over
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._regression.local_fit import local_fit
from jaxtvp.core._selection.criteria import path_distances
from jaxtvp.core._selection.each import choose_widths

STEPS_PER_DOUBLING = 3  # of the widths that a search for one bandwidth tries


@jit_public(*SMOOTHER_ARGS, "each")
def choose_bandwidth(
    y: ArrayLike,
    X: ArrayLike,
    each: bool = False,
    *,
    kernel: str = "epanechnikov",
    degree: int = 0,
    side: str = "both",
    weights: ArrayLike | None = None,
) -> Array:
    """Choose the bandwidth whose estimate has the least expected squared error.

    The expectation comes from a fitted model of the coefficients' drift and of the errors. The
    choice is among a grid of bandwidths, so its derivative is zero.

    Args:
        y: The response, (T,).
        X: The regressors, (T, p).
        each: Whether to choose a bandwidth for each coefficient, as `jaxtvp.fit` does with
            `h="each"`. Otherwise one serves them all, as with `h="mse"`.
        kernel, degree, side, weights: The window options, described in `jaxtvp.core`.

    Returns:
        An h for `estimate`. It is a scalar, or with `each` has shape (p,) and is infinite for a
        coefficient that is best held constant.

    >>> X = np.column_stack([np.ones(200), np.random.default_rng(0).normal(size=200)])
    >>> y = np.linspace(0, 3, 200) * X[:, 1] + np.random.default_rng(1).normal(size=200)
    >>> np.isinf(core.choose_bandwidth(y, X, each=True)).tolist()
    [True, False]
    """
    smoother, design = Smoother(kernel, degree, side), frozen(prepare(side, y, X, weights))
    usable = design.weights.sum() > 0
    if each:
        widths = choose_widths(smoother, design, fit_drift_of_each(design)).chosen
        return jnp.where(usable, widths / design.length, jnp.nan)
    unknowns, model = smoother.unknowns(len(design.basis)), fit_drift_model(design)
    shares = design.number(candidate_shares(smoother, design.length, unknowns, 1.0))
    earlier = lagged(jnp.cumsum(design.weights > 0, dtype=jnp.int32), 1)
    among = (design.weights > 0) & ((earlier > 2 * unknowns) | (side == "both"))

    def errors(h: Array) -> tuple[Array, Array]:
        fit = local_fit(smoother, design, h * design.length)
        return path_distances(fit, model), among & fit.valid

    squares, scored = lax.map(errors, shares)
    counts = scored.sum(axis=1, dtype=jnp.int32)
    # Compare those that fit half the dates, on the dates that they all fit. Ties go to the widest.
    wide = 2 * counts >= counts.max()
    losses = mean_over((scored | ~wide[:, None]).all(axis=0), squares)
    best = jnp.argmin(jnp.where(wide, losses, jnp.inf)[::-1])
    return jnp.where(usable & (counts.max() > 0), shares[::-1][best], jnp.nan)


def candidate_shares(smoother: Smoother, rows: int, unknowns: int, widest: float) -> np.ndarray:
    """Values of h, from a few rows more than the `unknowns` up to the `widest`."""
    steps = STEPS_PER_DOUBLING * np.log2(widest * rows * smoother.shape.bulk / (unknowns + 2))
    return widest * 2.0 ** (np.arange(-max(int(steps), 0), 1) / STEPS_PER_DOUBLING)
