"""Building blocks for simulated regressions, after the designs in Nishi's paper.

Every block returns one value for each date `t = 1..T`, in JAX's default float type, and
coefficient paths combine by addition. All work under `jit` and `vmap`; `T`, `f`, `at`
and `innovations` are static. Ranges are checked for plain numbers, not for traced values.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxtvp._base import require_between, require_choice, require_count

__all__ = [
    "ar1",
    "breaks",
    "constant",
    "garch",
    "iid",
    "random_walk",
    "response",
    "smooth",
    "threshold",
]


def constant(T: int, value: ArrayLike) -> Array:
    """Make the path of a coefficient that does not change.

    Args:
        T: The number of rows.
        value: The coefficient, a scalar.

    Returns:
        The path, (T,).

    >>> tvp.simulate.constant(3, 2).tolist()
    [2.0, 2.0, 2.0]
    """
    require_count("T", T, 1)
    return jnp.full(T, _scalar("value", value))


def smooth(T: int, f: Callable[[Array], ArrayLike]) -> Array:
    """Make the deterministic path `f(t / T)`.

    Args:
        T: The number of rows.
        f: A function on (0, 1]. It receives all T points in one array, and returns as many values.

    Returns:
        The path, (T,).

    >>> tvp.simulate.smooth(4, lambda u: 2 * u).tolist()
    [0.5, 1.0, 1.5, 2.0]
    """
    require_count("T", T, 1)
    path = jnp.asarray(f(jnp.arange(1, T + 1, dtype=float) / T), dtype=float)
    if path.shape != (T,):
        raise ValueError(
            f"f returned shape {path.shape}; it must return one value for each of the {T} "
            "points it is given. For a flat path use constant()."
        )
    return path


def random_walk(
    key: Array,
    T: int,
    scale: ArrayLike = 1.0,
    innovations: Literal["normal", "lognormal"] = "normal",
) -> Array:
    """Draw the rescaled random walk `scale * (v_1 + ... + v_t) / sqrt(T)`.

    Args:
        key: A JAX random key.
        T: The number of rows.
        scale: The standard deviation of the last value, whatever T is.
        innovations: The distribution of `v`, "normal" or "lognormal". Either is standardised to
            mean 0 and variance 1.

    Returns:
        The path, (T,).

    >>> tvp.simulate.random_walk(jax.random.key(0), 100, innovations="lognormal").shape
    (100,)
    """
    require_choice("innovations", innovations, ("normal", "lognormal"))
    steps = iid(key, T)
    if innovations == "lognormal":
        steps = jnp.expm1(steps - 0.5) / math.sqrt(math.e - 1)
    return _scalar("scale", scale) * jnp.cumsum(steps) / math.sqrt(T)


def breaks(T: int, at: Sequence[float], levels: ArrayLike | Sequence[ArrayLike]) -> Array:
    """Make a path that is constant between structural breaks.

    Args:
        T: The number of rows.
        at: The times of the m breaks, as increasing shares of the sample. Regime j ends with date
            `floor(at[j] * T)`.
        levels: The value in each regime, (m + 1,).

    Returns:
        The path, (T,).

    >>> tvp.simulate.breaks(5, at=[0.4], levels=[0, 3]).tolist()
    [0.0, 0.0, 3.0, 3.0, 3.0]
    """
    require_count("T", T, 1)
    if isinstance(at, Real) or not all(0 < share < 1 for share in at):
        raise ValueError(f"at must list shares of the sample between 0 and 1, as [0.5]; got {at}.")
    # Rounding first keeps 0.29 * 100 = 28.999... at date 29.
    ends = [math.floor(round(float(share) * T, 8)) for share in at]
    lengths = [stop - start for start, stop in pairwise([0, *ends, T])]
    if min(lengths) < 1:
        raise ValueError(f"at={at} leaves a regime empty at T={T}; sort it, or space it out.")
    values = jnp.asarray(levels, dtype=float)
    if values.shape != (len(lengths),):
        raise ValueError(
            f"levels has shape {values.shape}; give one value for each of the "
            f"{len(lengths)} regimes."
        )
    return jnp.concatenate([jnp.full(n, value) for n, value in zip(lengths, values, strict=True)])


def threshold(q: ArrayLike, cutoff: ArrayLike, effect: ArrayLike) -> Array:
    """Make a path that is `effect` where a series exceeds a cutoff, and 0 elsewhere.

    Args:
        q: The threshold variable, (T,).
        cutoff: The scalar that `q` must exceed.
        effect: The scalar value of the path above the cutoff.

    Returns:
        The path, (T,).

    >>> tvp.simulate.threshold(jnp.array([-1.0, 0.0, 1.0]), cutoff=0, effect=2).tolist()
    [0.0, 0.0, 2.0]
    """
    above = jnp.asarray(q, dtype=float) > _scalar("cutoff", cutoff)
    return jnp.where(above, _scalar("effect", effect), 0)


def ar1(key: Array, T: int, rho: ArrayLike = 0.5) -> Array:
    """Draw the stationary autoregression `x_t = rho * x_{t-1} + N(0, 1)`.

    Args:
        key: A JAX random key.
        T: The number of rows.
        rho: The autocorrelation, strictly between -1 and 1.

    Returns:
        The series, (T,), whose first value comes from the stationary distribution.

    >>> tvp.simulate.ar1(jax.random.key(0), 100, rho=0.9).shape
    (100,)
    """
    if isinstance(rho, Real):
        require_between("rho", rho, -1, 1, "strictly between -1 and 1 to be stationary")
    slope = _scalar("rho", rho)

    def step(previous: Array, shock: Array) -> tuple[Array, Array]:
        x = slope * previous + shock
        return x, x

    shocks = iid(key, T).at[0].divide(jnp.sqrt(1 - slope**2))
    return jax.lax.scan(step, jnp.zeros_like(slope), shocks)[1]


def iid(key: Array, T: int) -> Array:
    """Draw independent standard normal values.

    Args:
        key: A JAX random key.
        T: The number of rows.

    Returns:
        The series, (T,).

    >>> tvp.simulate.iid(jax.random.key(0), 100).shape
    (100,)
    """
    require_count("T", T, 1)
    return jax.random.normal(key, (T,))


def garch(
    key: Array, T: int, omega: ArrayLike = 0.1, alpha: ArrayLike = 0.3, beta: ArrayLike = 0.6
) -> Array:
    """Draw GARCH(1, 1) errors `e_t = s_t * N(0, 1)`.

    The variance is `s_t**2 = omega + alpha * e_{t-1}**2 + beta * s_{t-1}**2`. It starts from its
    unconditional value `omega / (1 - alpha - beta)`, which is 1 at the defaults.

    Args:
        key: A JAX random key.
        T: The number of rows.
        omega: The constant in the variance, which must be positive.
        alpha: The non-negative weight on the last squared error.
        beta: The non-negative weight on the last variance. `alpha + beta` must be below 1.

    Returns:
        The errors, (T,).

    >>> tvp.simulate.garch(jax.random.key(0), 100).shape
    (100,)
    """
    _check_garch(omega, alpha, beta)
    w, a, b = _scalar("omega", omega), _scalar("alpha", alpha), _scalar("beta", beta)

    def step(variance: Array, shock: Array) -> tuple[Array, Array]:
        error = jnp.sqrt(variance) * shock
        return w + a * error**2 + b * variance, error

    return jax.lax.scan(step, w / (1 - a - b), iid(key, T))[1]


def response(X: ArrayLike, params: ArrayLike, errors: ArrayLike) -> Array:
    """Compute the response `y_t = x_t' b_t + e_t`.

    Args:
        X: The regressors, (T, p), or (T,) if there is one.
        params: The coefficient paths, in the shape of X.
        errors: The errors, (T,).

    Returns:
        The response, (T,).

    >>> X = jnp.array([[1.0, 2.0], [1.0, 3.0]])
    >>> tvp.simulate.response(X, jnp.ones((2, 2)), jnp.zeros(2)).tolist()
    [3.0, 4.0]
    """
    x, b, e = (jnp.asarray(part, dtype=float) for part in (X, params, errors))
    if x.ndim not in (1, 2) or b.shape != x.shape or e.shape != x.shape[:1]:
        raise ValueError(
            f"X, params and errors have shapes {x.shape}, {b.shape} and {e.shape}; they must be "
            "(T, p), (T, p) and (T,), or all (T,). Join paths with jnp.column_stack."
        )
    return (x * b).reshape(len(x), -1).sum(axis=1) + e


def _check_garch(omega: Any, alpha: Any, beta: Any) -> None:
    plain = all(isinstance(value, Real) for value in (omega, alpha, beta))
    if plain and not (omega > 0 and alpha >= 0 and beta >= 0 and alpha + beta < 1):
        raise ValueError(
            "A finite GARCH variance needs omega > 0, alpha >= 0, beta >= 0 and alpha + beta < 1; "
            f"got omega={omega}, alpha={alpha}, beta={beta}."
        )


def _scalar(name: str, value: ArrayLike) -> Array:
    array = jnp.asarray(value, dtype=float)
    if array.ndim:
        raise ValueError(f"{name} must be a scalar, not of shape {array.shape}; vmap over it.")
    return array
