"""Algorithm 1 in plain NumPy, with the estimator as a banded matrix: the baseline."""

import numpy as np

GAMMAS = (-0.2, -0.33, -0.4, -0.5)


def banded_coverage(y, X, B, rng, block=64):
    T, p = X.shape
    XX = (X[:, :, None] * X[:, None]).reshape(T, -1)

    def operator(g):
        H, pieces = T ** (1 + g), []
        for a in range(0, T, block):
            t, i = (
                np.arange(a, min(a + block, T)),
                np.arange(max(a - int(H), 0), min(a + block + int(H), T)),
            )
            w = np.clip(1 - ((t[:, None] - i) / H) ** 2, 0, None)
            L = (np.linalg.inv((w @ XX[i]).reshape(-1, p, p)) @ X[i].T * w[:, None]).reshape(
                -1, len(i)
            )
            pieces.append((slice(i[0], i[-1] + 1), L, L * L))
        return pieces

    def apply(pieces, k, Y):
        return np.concatenate([piece[k] @ Y[piece[0]] for piece in pieces]).reshape(T, p, -1)

    maps, eta, rate = (
        [operator(g) for g in GAMMAS],
        rng.normal(size=(T, B)),
        np.full((4, 4), np.nan),
    )
    for i in range(4):
        b = apply(maps[i], 1, y[:, None])
        fitted = (X[:, None] @ b)[:, 0]
        Y = fitted + (y[:, None] - fitted) * eta
        for j in range(i, 4):
            bs = apply(maps[j], 1, Y)
            var = apply(maps[j], 2, (Y - (X[:, None] @ bs)[:, 0]) ** 2)
            rate[i, j] = np.mean((bs - b) ** 2 <= 1.959964**2 * var)
    return rate


def sparse_coverage(y, X, B, rng, block=64):
    """The same with jaxtvp's saving: estimates and variances at about every H / 8th date."""
    T, p = X.shape
    XX = (X[:, :, None] * X[:, None]).reshape(T, -1)

    def operator(g):
        H, pieces, params = T ** (1 + g), [], []
        stride = max(round(min(H / 8, T / 64)), 1)
        for a in range(0, T, block):
            t = np.arange(a, min(a + block, T))
            i = np.arange(max(a - int(H), 0), min(a + block + int(H), T))
            w = np.clip(1 - ((t[:, None] - i) / H) ** 2, 0, None)
            inverse = np.linalg.inv((w @ XX[i]).reshape(-1, p, p))
            hat, kept = (X[t, None] @ inverse)[:, 0] @ X[i].T * w, t % stride == stride // 2
            L = (inverse[kept] @ X[i].T * w[kept, None]).reshape(-1, len(i))
            pieces.append((slice(i[0], i[-1] + 1), hat, L, L * L))
            params.append(inverse @ (w @ (X[i] * y[i, None]))[..., None])
        return pieces, np.concatenate(params), slice(stride // 2, None, stride)

    def apply(pieces, k, Y):
        return np.concatenate([piece[k] @ Y[piece[0]] for piece in pieces])

    maps, eta, rate = (
        [operator(g) for g in GAMMAS],
        rng.normal(size=(T, B)),
        np.full((4, 4), np.nan),
    )
    for i, (_, b, _) in enumerate(maps):
        fitted = (X[:, None] @ b)[:, 0]
        Y = fitted + (y[:, None] - fitted) * eta
        for j, (pieces, _, dates) in enumerate(maps[i:], i):
            error = apply(pieces, 2, Y) - b[dates].reshape(-1, 1)
            var = apply(pieces, 3, (Y - apply(pieces, 1, Y)) ** 2)
            rate[i, j] = np.mean(error**2 <= 1.959964**2 * var)
    return rate
