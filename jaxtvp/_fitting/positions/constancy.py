"""Whether a coefficient's readings move by more than autocorrelated noise would."""

import numpy as np

from jaxtvp._fitting.positions.posterior import evidence_of_movement

_LONGEST = 1024  # readings; more are averaged in runs
_MOST_PERSISTENT = 0.9  # past this, noise cannot be told from movement
_AT_ONCE = 1000  # draws


def movement_test(readings: np.ndarray, n_boot: int, seed: int) -> tuple[float, float]:
    """The statistic and its p-value, from draws that flip the signs of an AR(1)'s innovations."""
    if np.ptp(readings) <= 1e-11 * abs(readings).max():
        return 0.0, 1.0
    runs = np.array_split(readings, min(len(readings), _LONGEST))
    series, n = np.array([each.mean() for each in runs]), len(runs)
    centred = series - series.mean()
    rho = centred[1:] @ centred[:-1] / (centred @ centred)
    rho = np.clip(rho + (1 + 3 * rho) / n, -_MOST_PERSISTENT, _MOST_PERSISTENT)  # less its bias
    innovations = np.append(centred[0], centred[1:] - rho * centred[:-1])
    statistic, rng, above = evidence_of_movement(series[None])[0], np.random.default_rng(seed), 0
    for done in range(0, n_boot, _AT_ONCE):
        draws = rng.choice([-1.0, 1.0], (n, min(_AT_ONCE, n_boot - done))) * innovations[:, None]
        for t in range(1, n):
            draws[t] += rho * draws[t - 1]
        above += int((evidence_of_movement(draws.T) >= statistic).sum())
    return float(statistic), (1 + above) / (1 + n_boot)
