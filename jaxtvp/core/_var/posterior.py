"""The joint posterior of a VAR's slopes and covariance, from the one model of drift.

The VAR is taken apart into regressions with nearly independent errors, and each gets a posterior
of its own. They are fitted in NumPy, since each is small and their number depends on the system.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxtvp._engine import dot, matmul, ratio, scan, transform, vmap, xp
from jaxtvp.core._drift.model import fit_posterior
from jaxtvp.core._drift.posterior import Posterior
from jaxtvp.core._drift.prior import KINDS
from jaxtvp.core._drift.streams import Observed
from jaxtvp.core._regression.design import prepare
from jaxtvp.core._regression.kernels import Smoother
from jaxtvp.core._var.covariance import Errors, correlation_of
from jaxtvp.core._var.matrices import impact_matrix

_GROUP = 24  # the most coefficients that are fitted together
_FEWEST_DATES = 256  # that the grid keeps, of the length of a Fourier transform
_STEPS = 4  # of the grid, at least, in the narrowest window
_BELIEF = 3.0  # paths' worth of prior belief about the share of them that move
_SHARES = 200  # on the grid of that share
_GUESS = 10.0  # rows each way in a first guess at a variance that may move


class Windows(NamedTuple):
    """The estimate's windows, in rows. An infinite one holds its part constant."""

    coefficients: float
    volatility: float
    correlation: float


class VarPosterior(NamedTuple):
    """The law of the paths on a grid of G dates. The two `Posterior`s are stacks."""

    dates: Any  # (G,)
    equations: Posterior  # for each principal component of the errors, and group of regressors
    scalars: Posterior  # k log variances; the components' k - 1 contrasts, and their loadings
    to_series: Any  # (k, k): from the components' equations
    to_slopes: Any  # (k lags, groups * size): from the groups' coefficients
    components: Any  # (k, k): of the standardised errors, in columns

    @property
    def draw_size(self) -> int:
        """The standard normals behind one draw."""
        return sum(len(each.mean) * _size(each) for each in (self.equations, self.scalars))

    def draw(self, normals: Array, at: Array) -> tuple[Array, Array]:
        """The (k, k lags, n) slopes and Sigma's (k, k, n) factor, at n places on the grid."""
        k, cut = len(self.components), len(self.equations.mean) * _size(self.equations)
        groups, scalars = (
            (each.mean + vmap(Posterior.deviation)(each, part.reshape(len(each.mean), -1)))[..., at]
            for each, part in ((self.equations, normals[:cut]), (self.scalars, normals[cut:]))
        )
        slopes = transform(self.to_series, groups.reshape(k, -1, len(at)))
        slopes = transform(self.to_slopes, slopes.swapaxes(0, 1)).swapaxes(0, 1)
        logs, loadings = scalars[:k, 0], scalars[2 * k - 1 :, 0]
        own = dot(xp.asarray(_contrasts(k).T, logs.dtype), scalars[k : 2 * k - 1, 0])
        half = transform(self.components, _recursive(xp.exp(own / 2), loadings))
        factor = impact_matrix(correlation_of(matmul(half, half.swapaxes(0, 1))))
        return slopes, factor * xp.exp(logs / 2)[:, None]


def _size(stack: Posterior) -> int:
    return stack.factor.shape[2] + stack.spectrum.shape[1] * 2 * (stack.spectrum.shape[2] - 1)


def _recursive(sd: Array, loadings: Array) -> Array:
    """The (k, k, n) factor of components that each load on the earlier ones, and have own `sd`."""
    k = len(sd)
    place = np.zeros((k, k), np.int32)
    place[np.tril_indices(k, -1)] = 1 + np.arange(len(loadings))
    table, unit = xp.concatenate([0 * sd[:1], loadings])[place], xp.eye(k, dtype=sd.dtype)

    def add(factor: Array, each: tuple[Array, Array]) -> tuple[Array, None]:
        row, which = each
        return factor + which[:, None, None] * (row[:, None] * factor).sum(axis=0)[None], None

    return scan(add, unit[..., None] * sd[None], (table, unit))[0]


def _contrasts(k: int) -> np.ndarray:
    """Helmert's (k - 1, k) contrasts. The first, which a crisis moves, is one against the rest."""
    rows = np.diag(np.arange(k)[::-1]) - np.triu(np.ones((k, k)), 1)
    return rows[:-1] / np.linalg.norm(rows[:-1], axis=1, keepdims=True)


def fit_var_posterior(
    Y: np.ndarray, X: np.ndarray, errors: np.ndarray, lags: int, widths: Windows
) -> VarPosterior:
    """For (k, T) series and residuals, which are NaN on rows that do not count, and (T, m) X."""
    rows, free = len(X), widths.coefficients < np.inf
    size = Observed.of(xp.ones(rows, bool)).fourier_size
    stride = 2 ** int(np.log2(np.clip(min(widths) / _STEPS, 1, size // _FEWEST_DATES)))
    dates = np.arange(0, rows + stride - 1, stride, dtype=np.int32)

    def stack(parts: list[Posterior]) -> Posterior:
        thinned = (_thinned(each, np.minimum(dates, rows - 1), stride) for each in parts)
        return jax.tree.map(lambda *leaves: np.stack(leaves), *thinned)

    Z, to_slopes = _rotated(X, ~np.isnan(Y[0]), len(Y) * lags)
    equations, to_series = _equations(Y, Z, free)
    logs = log_variances(errors, widths.volatility)
    scaled = errors * np.exp(-np.concatenate([each.mean for each in logs]) / 2)
    components = _components(np.nan_to_num(scaled))
    scalars = logs + _correlations(components.T @ scaled, widths.correlation)
    return VarPosterior(dates, stack(equations), stack(scalars), to_series, to_slopes, components)


def _rotated(X: np.ndarray, used: np.ndarray, slopes: int) -> tuple[np.ndarray, np.ndarray]:
    """The regressors in groups, (groups, T, size), and the map from their coefficients to slopes.

    The lags give way to the principal components of what the other terms leave of them.
    """
    own, m = np.s_[1 : 1 + slopes], X.shape[1]
    lags, others = X[:, own], np.delete(X, own, axis=1)
    others = others / np.linalg.norm(others[used], axis=0).clip(np.finfo(float).tiny)
    lags = lags - others @ np.linalg.lstsq(others[used], lags[used])[0]
    rotation = _components(lags[used].T) / lags[used].std(axis=0)[:, None]
    spare = -m % (groups := -(-m // _GROUP))
    Z = np.hstack([others, lags @ rotation, np.zeros((len(X), spare))])
    return np.stack(np.hsplit(Z, groups)), np.pad(rotation, ((0, 0), (m - slopes, spare)))


def _equations(Y: np.ndarray, Z: np.ndarray, free: bool) -> tuple[list[Posterior], np.ndarray]:
    """Those of the errors' principal components on each group, and the map back to the series."""
    used, X = ~np.isnan(Y[0]), np.hstack(list(Z))
    constant = np.linalg.lstsq(X[used], Y[:, used].T)[0].T
    resid = Y - constant @ X.T
    sd, components = resid[:, used].std(axis=1), _components(resid[:, used])
    parts, rotation = [], components.T / sd
    for y, level in zip(rotation @ resid, rotation @ constant, strict=True):
        for x, start in zip(Z, np.split(level, len(Z)), strict=True):
            part = _regression(y, x, free)
            y -= (x.T * part.mean).sum(axis=0)
            parts.append(part._replace(mean=part.mean + start[:, None]))
    return parts, sd[:, None] * components


def log_variances(errors: np.ndarray, width: float) -> list[Posterior]:
    """That of each series, at the level where its squared errors average their variance."""
    parts, free = [], width < np.inf
    for each in errors:
        logs = _level(_readings(each, free), free)
        excess = np.log(np.nanmean(each**2 * np.exp(-logs.mean)))
        parts.append(logs._replace(mean=logs.mean + excess))
    return _pooled(parts) if np.isfinite(errors[0]).sum() < width < np.inf else parts


def _correlations(scores: np.ndarray, width: float) -> list[Posterior]:
    """Those of the contrasts and the loadings, from the errors' (k, T) principal components."""
    own, loadings, free = scores.copy(), [], width < np.inf
    for i, j in zip(*np.tril_indices(len(scores), -1), strict=True):
        loadings.append(_regression(own[i], scores[j][:, None], free))
        own[i] -= loadings[-1].mean[0] * scores[j]
    readings = _contrasts(len(own)) @ np.array([_readings(each, free) for each in own])
    parts = [_level(each, free) for each in readings] + loadings
    if width < np.isfinite(own[0]).sum():  # together they move, though each may do so faintly
        return [each.given_movement() for each in parts]
    return _pooled(parts) if parts and width < np.inf else parts


def _pooled(parts: list[Posterior]) -> list[Posterior]:
    """Single paths, each of which is less likely to move when the others show no movement.

    The share of them that move has a beta law, whose mean is the one model's prior probability.
    This serves a window wider than the sample, in which all the series together look steady.
    """
    usual, share = KINDS[:, 0].sum(), (np.arange(_SHARES)[:, None] + 0.5) / _SHARES
    alone = np.concatenate([each.moving for each in parts])
    likelihood = share * alone / usual + (1 - share) * (1 - alone) / (1 - usual)
    prior = (_BELIEF * usual - 1) * np.log(share) + (_BELIEF * (1 - usual) - 1) * np.log1p(-share)
    logs = prior + np.log(likelihood).sum(axis=1, keepdims=True)
    weights = np.exp(logs - logs.max())
    kept = np.minimum((weights * share / usual / likelihood).sum(axis=0) / weights.sum(), 1)
    return [part.stretched(each[None] ** 0.5) for part, each in zip(parts, kept, strict=True)]


def _components(errors: np.ndarray) -> np.ndarray:
    """The eigenvectors of their correlations, largest first, with their first entry positive."""
    vectors = np.linalg.eigh(correlation_of(errors @ errors.T))[1][:, ::-1]
    return vectors * np.where(vectors[:1] < 0, -1, 1)


def _regression(y: np.ndarray, X: np.ndarray, free: bool) -> Posterior:
    return fit_posterior(False, prepare("both", y, X, None), np.full(X.shape[1], free))


def _level(readings: np.ndarray, free: bool) -> Posterior:
    """That of a series' level. Readings are skewed, so weights would bias its average.

    That average is therefore the plain one, and is at least as uncertain as the plain one.
    """
    found = _regression(readings, np.ones((len(readings), 1)), free)
    resid = (readings - found.mean[0])[~np.isnan(readings)]
    level = found.factor.mean(axis=2, keepdims=True)
    stretch = xp.sqrt(xp.maximum(ratio(resid.var() / len(resid), (level**2).sum()), 1))
    return found._replace(
        mean=found.mean + resid.mean(), factor=found.factor + (stretch - 1) * level
    )


def _readings(errors: np.ndarray, free: bool) -> np.ndarray:
    """Each row's reading of the log variance: a step of Fisher's scoring from a local mean."""
    known = Errors(Smoother(), np.nan_to_num(errors)[None], 1.0 * ~np.isnan(errors))
    guess = known.variances(xp.asarray(_GUESS))[0] if free else np.nanmean(errors**2)
    return np.log(guess) + errors**2 / guess - 1


def _thinned(posterior: Posterior, dates: np.ndarray, stride: int) -> Posterior:
    """What draws need, at these dates. Frequencies past the grid's are spread over the rest."""
    observed, size = posterior.observed, posterior.observed.fourier_size // stride
    places = xp.arange(size, dtype=np.int32)
    kept, lost = np.split(posterior.spectrum, [size // 2 + 1], axis=1)
    return posterior._replace(
        mean=posterior.mean[:, dates],
        knot=posterior.knot[dates],
        share=posterior.share[dates],
        spectrum=kept + lost.sum(axis=1, keepdims=True) * 2 / size,
        fast=posterior.fast[:, dates],
        observed=observed._replace(rank=observed.rank[dates] // stride, dates=places),
        errors=None,  # type: ignore[arg-type]
        scale=posterior.scale[dates],
        rounds=None,
    )
