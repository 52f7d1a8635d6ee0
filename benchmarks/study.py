"""What the Monte Carlo benchmarks share: samples over keys, and the selectors inside jit."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from jaxtvp import core, simulate
from jaxtvp._bandwidth import CV_GAMMAS, Bootstrap
from jaxtvp.core._selection.algorithm1 import choose_gamma

ERRORS = {"iid": simulate.iid, "garch": simulate.garch}


def errors(key, T, kind):
    """Errors of the `kind`-th entry of ERRORS. Indexing lets both share one compiled program."""
    return jnp.stack([draw(key, T) for draw in ERRORS.values()])[kind]


def gamma_by_cv(y, X, leave_out):
    gammas = jnp.array(CV_GAMMAS)
    return gammas[
        jax.lax.map(lambda g: core.cv_loss(y, X, len(y) ** g, leave_out), gammas).argmin()
    ]


def gamma_by_bootstrap(key, y, X):
    paper = Bootstrap()
    gammas = jnp.array(paper.candidates)
    rate = core.bootstrap_coverage(key, y, X, gammas, paper.n_boot, paper.level).rate
    return gammas[choose_gamma(rate, 1 - paper.tolerance)]


def sample_keys(samples, *cell):
    """Keys that are the same for a cell whichever other cells are run."""
    key = jax.random.key(0)
    for label in cell:
        key = jax.random.fold_in(key, label)
    return jax.random.split(key, samples)


def over_samples(experiment, keys, T, *args):
    """`experiment(key, T, *args)` for every key, as NumPy."""
    return np.asarray(_batched(experiment)(keys, T, *args))


@cache
def _batched(experiment):
    def run(keys, T, *args):
        return jax.lax.map(lambda key: experiment(key, T, *args), keys)

    return jax.jit(run, static_argnums=1)


def mean_and_error(values):
    """The mean over the first axis, and its Monte Carlo standard error."""
    values = np.asarray(values, float)
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
