"""The coverage of a constant coefficient's interval, and of a contrast's band, at T = 400."""

import numpy as np
from scipy.signal import lfilter

import jaxtvp as tvp

T, SAMPLES = 400, 400


def draw(seed, rho):
    """An intercept and two AR(1) regressors, AR(1) errors of variance 1, and standard walks."""
    rng = np.random.default_rng(seed)
    *x, errors = (
        lfilter([1], [1, -each], rng.normal(size=T + 100))[100:] for each in (0.5, 0.5, rho)
    )
    return (
        np.c_[np.ones(T), *x],
        errors * (1 - rho**2) ** 0.5,
        rng.normal(size=(T, 3)).cumsum(axis=0) / T**0.5,
    )


def constant(seed, rho, held, **options):
    X, errors, paths = draw(seed, rho)
    paths[:, held] = 1
    res = tvp.fit((X * paths)[:, :2].sum(axis=1) + errors, X[:, :2], constant=held, **options)
    (lower, upper), error = res.bands(), res.params.iloc[0, held] - 1
    inside = ((lower < paths[:, :2]) & (paths[:, :2] < upper)).mean().to_numpy()
    return inside[held], inside[1 - held], abs(error) < 1.96 * res.bse.iloc[0, held]


def contrast(seed, rho, sign):
    X, errors, paths = draw(seed, rho)
    paths[:, 2] = sign * paths[:, 1] if sign else paths[:, 2]
    band = tvp.fit((X * paths).sum(axis=1) + errors, X, h=T**-0.35).contrast("x1 + x2")
    return (
        (band["lower"] < paths[:, 1:].sum(axis=1)) & (paths[:, 1:].sum(axis=1) < band["upper"])
    ).mean()


if __name__ == "__main__":
    print("| constant | rho | its interval | the walk's band | from `bse` |\n" + "|---" * 5 + "|")
    for held, name in enumerate(["intercept", "slope"]):
        for rho in (0, 0.5):
            rates = np.mean(
                [
                    constant(seed, rho, held, gamma=tvp.Bootstrap(n_boot=200))
                    for seed in range(SAMPLES)
                ],
                axis=0,
            )
            print(
                f"| {name} | {rho} | " + " | ".join(f"{rate:.3f}" for rate in rates) + " |",
                flush=True,
            )
    for sign, name in {0: "independent", 1: "equal", -1: "opposite"}.items():
        rates = [
            np.mean([contrast(seed, rho, sign) for seed in range(SAMPLES // 4)]) for rho in (0, 0.5)
        ]
        print(f"the sum of two {name} walks: {rates[0]:.3f} at rho = 0, {rates[1]:.3f} at 0.5")
