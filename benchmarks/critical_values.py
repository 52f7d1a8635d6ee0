"""Simulate the 5% critical values of Bai and Perron's sup-F(l + 1 | l) test.

    python benchmarks/critical_values.py > src/jaxtvp/breaks/critical_values.txt

Without a break, the sup-Wald statistic of one regime tends to the supremum over
trim <= s <= 1 - trim of |B(s)|^2 / (s (1 - s)), where B is a Brownian bridge with one component
for each regressor. The test takes the largest of l + 1 independent ones, so its critical value
is their common law's quantile at 0.95 ** (1 / (l + 1)).
"""

import numpy as np

TRIMS = (0.05, 0.10, 0.15, 0.20, 0.25)
REGRESSORS = 10
TESTS = 10
STEPS = 1000
CHUNK = 100
SAMPLES = 200_000


def suprema(rng):
    """One chunk of draws of the limit; shape (trims, regressors, chunk)."""
    s = np.arange(1, STEPS) / STEPS
    walk = rng.standard_normal((REGRESSORS, CHUNK, STEPS)).cumsum(axis=-1)
    bridge = walk[..., :-1] - s * walk[..., -1:]
    wald = (bridge**2).cumsum(axis=0) / (STEPS * s * (1 - s))
    edges = (round(trim * STEPS) for trim in TRIMS)
    return np.stack([wald[..., edge - 1 : STEPS - edge].max(axis=-1) for edge in edges])


def main():
    rng = np.random.default_rng(0)
    draws = np.concatenate([suprema(rng) for _ in range(SAMPLES // CHUNK)], axis=-1)
    levels = 0.95 ** (1 / np.arange(1, TESTS + 1))
    print("# 5% critical values of sup-F(l + 1 | l), written by benchmarks/critical_values.py.")
    print(f"# Columns: trim, regressors, then l = 0..{TESTS - 1}.")
    for trim, by_regressors in zip(TRIMS, draws, strict=True):
        for p, sample in enumerate(by_regressors, start=1):
            print(f"{trim:.2f} {p:2d}", *(f"{value:5.2f}" for value in np.quantile(sample, levels)))


if __name__ == "__main__":
    main()
