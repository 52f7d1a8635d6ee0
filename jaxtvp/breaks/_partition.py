"""Least-squares break dates by dynamic programming, and criteria for their number."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxtvp._engine import outer_triangle
from jaxtvp.breaks._segments import running_ssr, segment_ssr


class Partitions(NamedTuple):
    """Row m describes the best partition with m breaks, for m = 0..M."""

    ends: Array  # (M + 1, M + 1): the rows up to the end of each regime, padded with T
    ssr: Array  # (M + 1, M + 1): each regime's SSR, padded with 0


@partial(jax.jit, static_argnames=("shortest", "max_breaks"))
def best_partitions(Z: Array, shortest: int, max_breaks: int) -> Partitions:
    """Minimise the SSR of `Z = standardise(y, X)` over regimes of `shortest` rows or more.

    Time is quadratic in T and memory is linear. T must leave room for `max_breaks + 1` regimes.
    """
    p, T = len(Z) - 1, Z.shape[1]
    dates = jnp.arange(shortest, T - shortest + 1)
    head, tail = running_ssr(Z, 0, T)[:, shortest : T - shortest + 1]
    cost, previous = _extend(Z, head, shortest, max_breaks)

    # Walk back from the last break of every partition at once.
    m = jnp.arange(1, max_breaks + 1)
    position = jnp.argmin(cost + tail[None], axis=1)
    columns = [jnp.full(max_breaks, T)]
    for k in range(max_breaks, 0, -1):
        columns.insert(0, jnp.where(m >= k, dates[position], T))
        position = jnp.where(m >= k, previous[k - 1, position], position)
    ends = jnp.pad(jnp.stack(columns, axis=1), ((1, 0), (0, 0)), constant_values=T)

    starts = jnp.pad(ends[:, :-1], ((0, 0), (1, 0)))
    rows = jnp.arange(T)[:, None, None]
    inside = (starts[None] <= rows) & (rows < ends[None])
    moments = jnp.tensordot(outer_triangle(Z), inside.astype(Z.dtype), 1, precision="highest")
    return Partitions(ends, segment_ssr(moments, p, ends - starts))


def _extend(Z: Array, head: Array, shortest: int, max_breaks: int) -> tuple[Array, Array]:
    """The smallest SSR before each candidate date if it is break number m = 1..M; both (M, dates).

    Also returns the position of the break before it. One pass over the rows carries the moments
    of the regimes that start at every date, so no table of all segments is ever stored.
    """
    cost = jnp.full((max_breaks, len(head)), jnp.inf, Z.dtype).at[0].set(head)
    previous = jnp.zeros(cost.shape, int)
    count = len(head) - shortest
    if max_breaks == 1:
        return cost, previous
    terms = outer_triangle(Z[:, shortest:])
    starts = jnp.arange(count)

    def add_row(row: Array, moments: Array) -> Array:
        return moments + jnp.where((starts <= row)[None], terms[:, row, None], 0)

    def end_at(end: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        moments, cost, previous = state
        moments = add_row(end - 1, moments)
        rows = end - starts
        ssr = jnp.where(rows >= shortest, segment_ssr(moments, len(Z) - 1, rows), jnp.inf)
        total = cost[:-1, :count] + ssr[None]
        cost = cost.at[1:, end].set(total.min(axis=1))
        return moments, cost, previous.at[1:, end].set(total.argmin(axis=1))

    moments = jax.lax.fori_loop(0, shortest - 1, add_row, jnp.zeros_like(terms[..., :count]))
    return jax.lax.fori_loop(shortest, len(head), end_at, (moments, cost, previous))[1:]


def bic(partitions: Partitions, T: int, p: int) -> Array:
    """Yao's criterion for each number of breaks."""
    m = jnp.arange(len(partitions.ssr))
    return jnp.log(partitions.ssr.sum(axis=1) / T) + m * (p + 1) * math.log(T) / T


def lwz(partitions: Partitions, T: int, p: int) -> Array:
    """Liu, Wu and Zidek's criterion for each number of breaks."""
    m = jnp.arange(len(partitions.ssr))
    variance = partitions.ssr.sum(axis=1) / (T - (m + 1) * p - m)
    return jnp.log(variance) + 0.299 * m * (p + 1) * math.log(T) ** 2.1 / T


def kt(partitions: Partitions, T: int, p: int) -> Array:
    """Kurozumi and Tuvaandorj's criterion for each number of breaks."""
    n = jnp.diff(partitions.ends, axis=1, prepend=0)
    regimes = n * jnp.log(partitions.ssr / n) + p * jnp.log(n) + 2 * math.log(T)
    return regimes.sum(axis=1, where=n > 0)


CRITERIA = {"bic": bic, "lwz": lwz, "kt": kt}


@partial(jax.jit, static_argnames=("method", "T", "p"))
def select(partitions: Partitions, method: str, T: int, p: int) -> Array:
    """The dates of the partition that a criterion prefers; (M,), padded with T."""
    return partitions.ends[jnp.argmin(CRITERIA[method](partitions, T, p)), :-1]
