"""Sample the standard deviations by NUTS, and smooth the paths given each draw."""

import math
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from scipy.special import ndtr

from jaxtvp._base import (
    keeps_filters,
    require_between,
    require_count,
    require_level,
    require_positive,
    require_seed,
    warn,
)
from jaxtvp._engine import seeded_key
from jaxtvp._inputs import Sample, read_sample, require_room
from jaxtvp._runtime import own_configuration, track
from jaxtvp.bayes._kalman import States, kalman_filter, kalman_smoother

_SMOOTHED_DRAWS = 256  # paths held at once; one such evenly spaced set gives the bands
_R_HAT_LIMIT = 1.05
_MOST_DRAWS = 10**6  # chains, steps of warm-up, or draws


class _Model(NamedTuple):
    y: Array
    X: Array  # zero on a missing row
    shapes: Array  # of the gamma priors: each step's standard deviation, then the noise's
    rates: Array
    start: States


@keeps_filters
class Posterior:
    """The posterior of the coefficient paths, as `jaxtvp.bayes.fit` returns it.

    Attributes:
        params: The posterior means of the coefficients, (T, p).
        fittedvalues: The fitted values at those means, (T,).
        resid: The response less the fitted values, (T,).
        draws: The sampled standard deviations of each coefficient's steps and of the errors,
            (chains * draws, p + 1), indexed by chain and draw.
        diagnostics: For each of those, its `mean`, `sd`, split `r_hat` and effective sample size
            `ess`, (p + 1, 4).
        divergences: The number of the sampler's transitions that diverged.
    """

    params: pd.DataFrame
    fittedvalues: pd.Series
    resid: pd.Series
    draws: pd.DataFrame
    diagnostics: pd.DataFrame
    divergences: int

    def __init__(
        self,
        sample: Sample,
        draws: np.ndarray,
        divergences: int,
        params: np.ndarray,
        paths: tuple[np.ndarray, np.ndarray],
    ) -> None:
        from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

        self._sample, (self._means, self._sds) = sample, paths
        self.params = sample.frame(params)
        self.fittedvalues = (self.params * sample.X).sum(axis=1, skipna=False).rename("fitted")
        self.resid = (sample.y - self.fittedvalues).rename("resid")
        self.divergences = divergences
        chains, length, _ = draws.shape
        index = pd.MultiIndex.from_product([range(chains), range(length)], names=["chain", "draw"])
        names = [*(f"drift {name}" for name in sample.names), "noise"]
        self.draws = pd.DataFrame(draws.reshape(len(index), -1), index, names)
        halves = np.log(np.concatenate([draws[:, : length // 2], draws[:, -(length // 2) :]]))
        self.diagnostics = self.draws.agg(["mean", "std"]).T.rename(columns={"std": "sd"})
        self.diagnostics["r_hat"] = np.asarray(jax.jit(potential_scale_reduction)(halves))
        self.diagnostics["ess"] = np.asarray(jax.jit(effective_sample_size)(halves))

    def bands(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Compute the pointwise, equal-tailed credible band of the coefficients.

        Args:
            level: The posterior probability inside the band, between 0 and 1.

        Returns:
            The lower and the upper limits, as two (T, p) frames.
        """
        require_level(level)
        lower, upper = (self._quantile((1 + sign * level) / 2) for sign in (-1, 1))
        lower.attrs["band"] = upper.attrs["band"] = f"{100 * level:g}% pointwise credible band"
        return lower, upper

    def _quantile(self, share: float) -> pd.DataFrame:
        """Bisect the mixture of each draw's normal distribution."""
        low, high = (self._means - 9 * self._sds).min(0), (self._means + 9 * self._sds).max(0)
        for _ in range(30):
            middle = (low + high) / 2
            below = ndtr((middle - self._means) / self._sds).mean(axis=0) < share
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return self._sample.frame(middle)

    def __repr__(self) -> str:
        return f"Random-walk posterior of {self._sample.response}\n{self.diagnostics}"


@keeps_filters
def fit(
    y: Any,
    X: Any = None,
    drift_shape: float = 1.0,
    seed: int = 0,
    *,
    data: Any = None,
    date: Any = None,
    drift_rate: float = 1e-4,
    noise_shape: float = 2.0,
    noise_rate: float = 1e-4,
    start_mean: float = 0.0,
    start_sd: float = 32.0,
    chains: int = 4,
    warmup: int = 200,
    draws: int = 500,
    progress: bool | None = None,
) -> Posterior:
    """Fit `y_t = x_t' b_t + e_t`, where each coefficient is an independent Gaussian random walk.

    The standard deviations of each coefficient's steps, and that of the errors, have gamma priors.
    The defaults are the paper's. They are in the units of the data, and were made for returns in
    percent. A row with NaN is skipped, and a warning says if the sampler may not have converged.

    Args:
        y: The response, (T,), or a formula such as "y ~ x".
        X: The regressors, (T, p), used as given: no intercept is added.
        drift_shape: The shape of the gamma prior on the standard deviation of the steps.
        seed: The seed of the sampler.
        data: The table that a formula refers to.
        date: The column or index level that holds the time, as for `jaxtvp.fit`.
        drift_rate: The rate of the prior on the standard deviation of the steps.
        noise_shape: The shape of the gamma prior on the standard deviation of the errors.
        noise_rate: The rate of that prior.
        start_mean: The mean of the normal prior on each coefficient before the first row.
        start_sd: The standard deviation of that prior.
        chains: The number of Markov chains.
        warmup: The steps that each chain spends tuning the sampler, which are then dropped.
        draws: The draws that each chain keeps.
        progress: Whether to show a bar. By default, long work shows one in a terminal or notebook.

    Returns:
        A `Posterior`, with the mean paths, their bands and the sampler's diagnostics.

    >>> y = np.repeat([0.0, 4.0], 30) + 0.2 * np.random.default_rng(0).normal(size=60)
    >>> tvp.bayes.fit(y, np.ones((60, 1))).params.iloc[[10, 50], 0].round().abs().tolist()
    [0.0, 4.0]
    """
    if find_spec("blackjax") is None:
        raise ImportError("jaxtvp.bayes needs blackjax: pip install blackjax")
    require_positive("drift_shape", drift_shape)
    require_positive("drift_rate", drift_rate)
    require_positive("noise_shape", noise_shape)
    require_positive("noise_rate", noise_rate)
    require_positive("start_sd", start_sd)
    require_between("start_mean", start_mean, -math.inf, math.inf, "a finite number")
    require_count("chains", chains, 1, _MOST_DRAWS)
    require_count("warmup", warmup, 20, _MOST_DRAWS)
    require_count("draws", draws, 8, _MOST_DRAWS)
    require_seed(seed)
    sample = read_sample(y, X, data=data, date=date)
    length, p = sample.X.shape
    require_room(length, p, 4 * _SMOOTHED_DRAWS * p + 8 * p * p)
    if missing := int((~sample.present).sum()):
        warn(f"{missing} of {length} rows have missing values and are skipped.")

    with own_configuration("float64"):
        model = _Model(
            jnp.asarray(np.where(sample.present, sample.y, 0)),
            jnp.asarray(np.where(sample.present[:, None], sample.X, 0)),
            jnp.array([drift_shape] * p + [noise_shape], float),
            jnp.array([drift_rate] * p + [noise_rate], float),
            States(jnp.full(p, float(start_mean)), start_sd**2 * jnp.eye(p)),
        )
        guess = _first_guess(sample, start_mean, start_sd)
        for_warmup, for_draws = jax.random.split(seeded_key(seed), (2, chains))
        state, tuned = _warm_up(for_warmup, model, guess, warmup)
        steps = []
        for draw in track(range(draws), "draws", progress):
            state, divergent = _step(for_draws, draw, state, tuned, model)
            steps.append((np.asarray(state.position), np.asarray(divergent).sum()))
        sampled = np.exp([logs for logs, _ in steps]).swapaxes(0, 1)
        pooled = sampled.reshape(-1, p + 1)
        stride = -(-len(pooled) // _SMOOTHED_DRAWS)
        total = np.zeros((length, p))
        for start in range(stride):
            means, sds = jax.device_get(_paths(model, pooled[start::stride]))
            total += means.sum(axis=0)
        divergences = int(sum(count for _, count in steps))
        posterior = Posterior(sample, sampled, divergences, total / len(pooled), (means, sds))
    worst = posterior.diagnostics["r_hat"].max(skipna=False)
    if not worst <= _R_HAT_LIMIT or posterior.divergences > len(pooled) / 100:
        warn(
            f"The sampler may not have converged: R-hat is {worst:.3f}, with "
            f"{posterior.divergences} divergent transitions. Raise warmup and draws."
        )
    return posterior


def _first_guess(sample: Sample, start_mean: float, start_sd: float) -> np.ndarray:
    """Rough log standard deviations from least squares, with a warning if that defies the prior."""
    y, X = sample.y[sample.present], sample.X[sample.present]
    params = np.linalg.lstsq(X, y)[0]
    if (far := abs(params - start_mean) > 3 * start_sd).any():
        warn(
            f"The coefficient of {sample.names[far][0]!r} is about {params[far][0]:.3g}, far "
            f"outside its prior; raise start_sd from {start_sd:g}, or rescale the data."
        )
    noise = (y - X @ params).std()
    if noise <= 1e-12 * abs(y).max():
        raise ValueError("The regressors fit y exactly, so there is no noise; use jaxtvp.fit.")
    return np.log(noise * np.append(10 / np.sqrt(len(y) * (X**2).sum(axis=0)), 1))


def _log_posterior(model: _Model, logs: Array) -> Array:
    sd = jnp.exp(logs)
    likelihood, _ = kalman_filter(model.y, model.X, sd[-1] ** 2, sd[:-1] ** 2, model.start)
    return likelihood + (model.shapes * logs - model.rates * sd).sum()


@partial(jax.jit, static_argnums=3)
@partial(jax.vmap, in_axes=(0, None, None, None))
def _warm_up(key: Array, model: _Model, guess: Array, steps: int) -> Any:
    """Each chain's state and its tuned step size and mass matrix."""
    import blackjax

    for_start, for_steps = jax.random.split(key)
    start = guess + jax.random.uniform(for_start, guess.shape, minval=-1, maxval=1)
    density = partial(_log_posterior, model)
    adaptation = blackjax.window_adaptation(blackjax.nuts, density, target_acceptance_rate=0.9)
    return adaptation.run(for_steps, start, steps)[0]


@jax.jit
@partial(jax.vmap, in_axes=(0, None, 0, 0, None))
def _step(key: Array, draw: int, state: Any, tuned: Any, model: _Model) -> tuple[Any, Array]:
    """Each chain's next state, and whether the transition diverged."""
    import blackjax

    nuts = blackjax.nuts(partial(_log_posterior, model), **tuned)
    state, info = nuts.step(jax.random.fold_in(key, draw), state)
    return state, info.is_divergent


@jax.jit
def _paths(model: _Model, sds: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of the paths, (draws, T, p), given each draw."""

    def smooth(sd: Array) -> tuple[Array, Array]:
        drift = sd[:-1] ** 2
        _, filtered = kalman_filter(model.y, model.X, sd[-1] ** 2, drift, model.start)
        mean, cov = kalman_smoother(filtered, drift)
        return mean, jnp.sqrt(jnp.diagonal(cov, axis1=1, axis2=2))

    return lax.map(smooth, sds)
