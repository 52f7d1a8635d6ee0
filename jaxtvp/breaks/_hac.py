"""Andrews and Monahan's prewhitened long-run variance, on one stretch of the sample."""

import jax
import jax.numpy as jnp
from jax import Array
from scipy.fft import next_fast_len

from jaxtvp._engine import dot
from jaxtvp.breaks._segments import least_squares


def long_run_variance(scores: Array, inside: Array) -> Array:
    """The (p, p) long-run variance of `scores` (p, T) on the adjacent rows marked `inside`."""
    p = len(scores)
    whitened, slopes, inside = _autoregress(scores, inside)
    n = inside.sum(dtype=scores.dtype)
    variance = _kernel_sum(whitened, _andrews_bandwidth(whitened, inside)) / (n - p)
    recolour = jnp.eye(p, dtype=scores.dtype) - slopes
    return jnp.linalg.solve(recolour, jnp.linalg.solve(recolour, variance).T)


def _autoregress(series: Array, inside: Array) -> tuple[Array, Array, Array]:
    """A VAR(1) without intercept: its residuals, its slopes, and the rows that have a lag."""
    paired = inside[1:] & inside[:-1]
    now, lag = (jnp.where(paired[None], part, 0) for part in (series[:, 1:], series[:, :-1]))
    slopes, fitted = least_squares(lag, now)
    return now - fitted, slopes, paired


def _andrews_bandwidth(series: Array, inside: Array) -> Array:
    """Andrews' plug-in bandwidth from an AR(1) for each component, with equal weights."""
    resid, rho, _ = jax.vmap(_autoregress, (0, None))(series[:, None], inside)
    rho = rho[:, 0, 0]
    weights = (resid**2).sum(axis=(1, 2)) ** 2 / (1 - rho) ** 4
    curvature = jnp.average(4 * rho**2 / (1 - rho) ** 4, weights=weights)
    return 1.3221 * (curvature * inside.sum(dtype=series.dtype)) ** 0.2


def _kernel_sum(series: Array, bandwidth: Array) -> Array:
    """`sum_ij k((i - j) / bandwidth) v_i v_j'` for the quadratic spectral kernel `k`.

    The kernel has no last lag, so the convolution goes through a zero-padded FFT.
    """
    T = series.shape[1]
    size = next_fast_len(2 * T, real=True)
    lags = jnp.arange(size, dtype=series.dtype)
    z = 1.2 * jnp.pi * jnp.minimum(lags, size - lags) / bandwidth
    # A bandwidth of zero, or NaN from a series of zeros, leaves only lag 0.
    kernel = jnp.nan_to_num(3 * (jnp.sin(z) / z - jnp.cos(z)) / z**2).at[0].set(1)
    smoothed = jnp.fft.irfft(jnp.fft.rfft(series, size) * jnp.fft.rfft(kernel)[None], size)
    return dot(series, smoothed[:, :T].T)
