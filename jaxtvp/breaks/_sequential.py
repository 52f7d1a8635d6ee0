"""Bai and Perron's sequential sup-F(l + 1 | l) tests."""

from functools import partial
from importlib.resources import files
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxtvp._engine import invert
from jaxtvp.breaks._hac import long_run_variance
from jaxtvp.breaks._segments import least_squares, running_ssr, variance_floor, within


def critical_values(trim: float, p: int, max_breaks: int) -> np.ndarray:
    """The 5% critical values of sup-F(l + 1 | l) for l = 0..max_breaks - 1."""
    table = np.loadtxt((files(__package__) / "critical_values.txt").read_text().splitlines())
    trims, regressors, values = table[:, 0], table[:, 1], table[:, 2:]
    found = values[np.isclose(trims, trim) & (regressors == p)]
    if not len(found) or max_breaks > values.shape[1]:
        raise ValueError(
            f"method='seq' has no critical values for trim={trim}, {p} regressors and "
            f"{max_breaks} breaks. It takes a trim in {np.unique(trims).tolist()}, up to "
            f"{regressors.max():.0f} regressors and up to {values.shape[1]} breaks; "
            "'bic', 'lwz' and 'kt' have no such limits."
        )
    return found[0, :max_breaks]


class _Search(NamedTuple):
    """Regimes in the order found, each with its best split and that split's statistic."""

    bounds: Array
    splits: Array
    statistics: Array
    n_breaks: Array
    last_split: Array
    rejected: Array


@partial(jax.jit, static_argnames="shortest")
def sequential_dates(Z: Array, shortest: int, critical: Array | np.ndarray) -> tuple[Array, Array]:
    """Split one regime at a time for as long as the test rejects.

    `Z = standardise(y, X)`, and `critical` (M,) holds each test's critical value. Returns the
    dates, (M,) and padded with T, and a flag that is False if a collinear regime ended the search.
    """
    T, M = Z.shape[1], len(critical)

    def step(search: _Search) -> _Search:
        # Only the two halves of the last split are new; the other regimes keep their tests.
        new = jnp.stack([search.last_split, search.n_breaks])
        split, statistic = jax.vmap(partial(_best_split, Z, shortest))(*search.bounds[new].T)
        splits = search.splits.at[new].set(split)
        statistics = search.statistics.at[new].set(statistic)
        j = jnp.argmax(statistics)
        rejected = statistics[j] > jnp.asarray(critical)[search.n_breaks]
        n_breaks = search.n_breaks + rejected.astype(int)
        bounds = search.bounds.at[n_breaks].set(search.bounds[j].at[0].set(splits[j]))
        bounds = jnp.where(rejected, bounds.at[j, 1].set(splits[j]), search.bounds)
        return _Search(bounds, splits, statistics, n_breaks, j, rejected)

    zero = jnp.zeros((), int)
    search = _Search(
        bounds=jnp.full((M + 1, 2), T, int).at[0, 0].set(0),
        splits=jnp.zeros(M, int),
        statistics=jnp.zeros(M, Z.dtype),
        n_breaks=zero,
        last_split=zero,
        rejected=jnp.array(True),
    )
    search = jax.lax.while_loop(lambda s: s.rejected & (s.n_breaks < M), step, search)
    return jnp.sort(search.bounds[:, 1])[:M], ~jnp.isnan(search.statistics).any()


def _best_split(Z: Array, shortest: int, start: Array, stop: Array) -> tuple[Array, Array]:
    """The least-squares break in rows `start:stop` and its statistic, 0 if there is no room."""
    dates = jnp.arange(Z.shape[1] + 1)
    head, tail = running_ssr(Z, start, stop)
    ssr = jnp.where((start + shortest <= dates) & (dates <= stop - shortest), head + tail, jnp.inf)
    split = jnp.argmin(ssr)
    return split, jnp.where(jnp.isfinite(ssr[split]), f_statistic(Z, start, split, stop), 0)


def f_statistic(Z: Array, start: Array, split: Array, stop: Array) -> Array:
    """The Wald statistic for equal coefficients on both sides of `split`, times (n - 2p) / n."""
    starts, stops = jnp.stack([start, split]), jnp.stack([split, stop])
    params, covariance, identified = jax.vmap(partial(_regime, Z))(starts, stops)
    change = params[1] - params[0]
    wald = jnp.sum(change[:, None] * invert(covariance.sum(axis=0))[0] * change[None])
    return jnp.where(identified.all(), wald * (1 - 2 * len(change) / (stop - start)), jnp.nan)


def _regime(Z: Array, start: Array, stop: Array) -> tuple[Array, Array, Array]:
    """The coefficients of rows `start:stop`, their HAC covariance, and which are identified."""
    inside = within(Z, start, stop)
    X, y = jnp.split(jnp.where(inside[None], Z, 0), [len(Z) - 1])
    params, fitted = least_squares(X, y)
    meat = inside.sum(dtype=Z.dtype) * long_run_variance(X * (y - fitted), inside)
    with jax.default_matmul_precision("highest"):
        bread, identified = invert(X @ X.T)
        return params[0], bread @ meat @ bread + variance_floor(Z.dtype) * bread, identified
