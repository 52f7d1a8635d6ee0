"""The default backtest beside tuned exponential weights and a Kalman filter.

Every rule is scored on the second half of the sample, and a tuned one is tuned on the first.
French's files are read from the folder that JAXTVP_DATA names.
"""

import os
from pathlib import Path

import numpy as np

import jaxtvp as tvp

HALF_LIVES = [*(6 * 2 ** (np.arange(13) / 2)), 1e9]
STEPS = np.geomspace(1e-3, 1, 13)  # the Kalman filter's grid: a step's sd, over the noise's
WARM_UP, SAMPLES = 60, 200


def exponential(Y, X):
    """(half-lives, T, N) errors."""
    return np.array(
        [tvp.backtest(Y, X, window=each, kernel="exponential").error for each in HALF_LIVES]
    )


def kalman(Y, X, step):
    """(T, N) one-step errors under random-walk coefficients, from a diffuse start."""
    unit = np.eye(X.shape[1])
    mean, covariance, errors = np.zeros((len(unit), Y.shape[1])), 1e6 * unit, []
    for y, x in zip(Y, X, strict=True):
        covariance = covariance + step**2 * unit
        gain = covariance @ x / (x @ covariance @ x + 1)
        errors.append(y - x @ mean)
        mean, covariance = (
            mean + np.outer(gain, errors[-1]),
            covariance - np.outer(gain, x @ covariance),
        )
    return np.array(errors)


def late(errors):
    """Each series' MSE on the second half."""
    return np.mean(np.asarray(errors)[..., errors.shape[-2] // 2 :, :] ** 2, axis=-2)


def tuned(errors):
    """The late MSE of each series' best rule on the first half."""
    best = np.mean(errors[:, WARM_UP : errors.shape[1] // 2] ** 2, axis=1).argmin(axis=0)
    return late(errors)[best, np.arange(len(best))]


def french(folder):
    known = tvp.read_french(folder / "F-F_Research_Data_Factors.CSV").loc["1952":]
    Y = (
        tvp.read_french(folder / "25_Portfolios_5x5.CSV")
        .loc["1952":]
        .sub(known["RF"], axis=0)
        .to_numpy()
    )
    print("| model | MSE over tuned exponential weights | portfolios won |\n|---|---|---|")
    for name, factors in {"CAPM": ["Mkt-RF"], "three factors": ["Mkt-RF", "SMB", "HML"]}.items():
        X = np.c_[np.ones(len(Y)), known[factors]]
        ratios = late(tvp.backtest(Y, X).error) / tuned(exponential(Y, X))
        print(f"| {name} | {ratios.mean():.3f} | {(ratios < 1).sum()} of 25 |")


def simulated(T=800):
    rng = np.random.default_rng(0)
    print(
        "\n| design | best half-life | tuned half-life | tuned Kalman | true Kalman |\n"
        + "|---" * 5
        + "|"
    )
    X = np.c_[np.ones(T), rng.normal(size=T)]
    designs = {}
    for step in (0, 0.01, 0.03, 0.1, 0.3):
        paths = step * rng.normal(size=(T, 2, SAMPLES)).cumsum(axis=0)
        Y = np.einsum("tp,tpn->tn", X, paths) + rng.normal(size=(T, SAMPLES))
        designs[f"walks with steps of {step}"] = Y, X, step
    price = 50 + rng.normal(size=T).cumsum()
    designs["two prices that drift apart"] = (
        price[:, None] + rng.normal(size=(T, SAMPLES)).cumsum(axis=0),
        np.c_[X[:, 0], price],
        None,
    )
    for name, (Y, X, step) in designs.items():
        ours, each = late(tvp.backtest(Y, X).error), exponential(Y, X)
        rivals = [late(each)[late(each).mean(axis=1).argmin()], tuned(each)]
        if step is not None:
            rivals += [tuned(np.array([kalman(Y, X, s) for s in STEPS])), late(kalman(Y, X, step))]
        cells = [f"{np.mean(ours / rival):.3f}" for rival in rivals] + [""] * (4 - len(rivals))
        print(f"| {name} | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    if "JAXTVP_DATA" in os.environ:
        french(Path(os.environ["JAXTVP_DATA"]))
    simulated()
