"""How strong the instruments are, and what that does to an interval. This runs in NumPy."""

import numpy as np

WEAK = 10.0  # Staiger and Stock's rule for the first stage's F statistic
_CRITICAL = 1.96**2
_MOST_DOUBT = 10.0


def first_stage_strength(slopes: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """(T, m) F statistics, from m first stages' (m, T, k) slopes and (m, T, k, k) covariances.

    As in Sanderson and Windmeijer (2016), each is of what the other terms' slopes cannot stand in
    for.
    """
    (m, _, k), found = slopes.shape, []
    known = np.isfinite(slopes).all(axis=(0, 2)) & np.isfinite(covariances).all(axis=(0, 2, 3))
    for j, covariance in enumerate(np.where(known[:, None, None], covariances, np.eye(k))):
        sd = np.sqrt(np.einsum("taa->ta", covariance).clip(1e-300))
        values, vectors = np.linalg.eigh(covariance / sd[:, None] / sd[..., None])
        white = np.einsum("mta,tab->tbm", np.nan_to_num(slopes) / sd, vectors)
        white /= np.sqrt(values.clip(1e-12))[..., None]
        own, others = white[..., j : j + 1], np.delete(white, j, axis=2)
        left = own - others @ np.linalg.pinv(others) @ own
        found.append(np.where(known, (left**2).sum(axis=(1, 2)) / (k - m + 1), np.nan))
    return np.where(np.transpose(found) > 1e15, np.inf, np.transpose(found))  # an exact fit


def score_persistence(scores: np.ndarray, at: np.ndarray) -> float:
    """What autocorrelation beyond chance multiplies the variance of the scores' sum by."""
    series = np.bincount(at, scores)[np.bincount(at) > 0]
    rho = series[1:] @ series[:-1] / (series @ series or 1)
    return (1 + rho) / (1 - rho) if rho > 2 / len(series) ** 0.5 else 1.0


def doubt_of(strength: float) -> float:
    """Fieller's factor on an interval's width. It is near that of Lee and others' (2022) tF."""
    return 1 / max(1 - _CRITICAL / strength, 1 / _MOST_DOUBT) if strength > 0 else _MOST_DOUBT
