"""The bandwidths with the least expected error, as one traced function."""

from functools import partial

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._engine import DRAWS, frozen, jit_public, seeded_key
from jaxtvp.core._drift.model import fit_posterior
from jaxtvp.core._drift.streams import is_rare
from jaxtvp.core._inference.constancy import constancy, fit_null
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._regression.estimate import SMOOTHER_ARGS
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._selection.widths import (
    Problem,
    choose_each,
    choose_one,
    first_is_better,
    heeding_test,
    trial_paths,
)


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
    free = ~is_rare(design)
    problem = Problem.of(design, fit_posterior(each, design, free), free)
    trials = partial(trial_paths, smoother, design)
    (chosen, *_), nearest = choose_one(smoother, problem, trials)
    if each:
        test = constancy(fit_null(design, free), seeded_key(0), DRAWS)
        widths = heeding_test(choose_each(smoother, problem), test.pvalue)
        paths = trials(widths[None])
        chosen = jnp.where(first_is_better(smoother, problem, paths, nearest), widths, chosen)
    return jnp.where(design.weights.sum() > 0, chosen / design.length, jnp.nan)
