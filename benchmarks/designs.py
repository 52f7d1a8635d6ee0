"""The simulated regressions of inference.py, each of which can be a series or a panel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.datasets import macrodata

BURN = 200


def arma(rng, shape, top=(1,), bottom=(1,), shocks=None):
    """With variance 1, along the last axis."""
    size = (*shape[:-1], shape[-1] + BURN)
    shocks = rng.normal(size=size) if shocks is None else shocks(rng, size)
    scale = np.linalg.norm(lfilter(top, bottom, np.eye(1, 10 * BURN)[0]))
    return lfilter(top, bottom, shocks)[..., BURN:] / scale


def ar(rng, rho, *shape):
    if rho == 1:
        return rng.normal(size=shape).cumsum(axis=-1)
    return arma(rng, shape, bottom=(1, -rho))


def garch(rng, size):
    shocks, variance = rng.normal(size=size), np.ones(size[:-1])
    for t in range(size[-1]):
        shocks[..., t] *= np.sqrt(variance)
        variance = 0.1 + 0.3 * shocks[..., t] ** 2 + 0.6 * variance
    return shocks


def heavy(rng, size):
    return rng.standard_t(3, size) / 3**0.5


def stormy(rng, size):
    """Four times as large, for a tenth of the sample."""
    u = (np.arange(size[-1]) - BURN) / (size[-1] - BURN)
    return rng.normal(size=size) * np.where(abs(u - 0.55) < 0.05, 4, 1)


def rising(rng, size):
    return rng.standard_t(5, size) * np.geomspace(0.15, 1.6, size[-1])


# A path is a function of a generator and of the times u in (0, 1].
def walk(scale):
    return lambda rng, u: scale * (rng.normal(size=len(u)) * np.diff(u, prepend=0) ** 0.5).cumsum()


def sine(cycles, height=1.0):
    return lambda rng, u: height * np.sin(2 * np.pi * (cycles * u + rng.random()))


def step(size, at=0.6):
    return lambda rng, u: size * (u > at)


def added(*paths):
    return lambda rng, u: sum(path(rng, u) for path in paths)


def reverting(rho, sd):
    return lambda rng, u: sd * ar(rng, rho, len(u))


def line(rng, u):
    return u


def bump(rng, u):
    return 2 * u + np.exp(-16 * (u - 0.5) ** 2)


def appendix_d(rng, u):
    return len(u) ** -0.2 * (4 * (u > 0.3) - 6 * (u > 0.7))


def burst(rng, u):
    return 5 * (np.diff(walk(1)(rng, u), prepend=0) * (u > 0.8)).cumsum()


STILL = walk(0)


class Design(NamedTuple):
    """The coefficients' paths, intercept first, and how the regression departs from the usual."""

    paths: tuple
    routes: str = "fixed each"
    T: int = 400
    rho: float = 0.0  # of the errors; 1 is a random walk
    top: tuple = (1,)  # their moving average
    bottom: tuple | None = None  # their autoregression, if not of first order
    shocks: Callable | None = None
    noise: float = 1.0
    power: int = 0  # the errors are multiplied by the first regressor to this power
    x_rho: float = 0.5
    correlation: float = 0.0
    mean: float = 0.0
    trend: float = 0.0  # the regressors' rise over the sample
    macro: bool = False  # the regressors are US inflation and unemployment
    dummy: int = 0  # the last regressor is on for so many dates
    lags: tuple = ()  # the regressors are the response's own, with these coefficients
    differences: bool = False  # and are written as the first lag and lagged differences
    missing: float = 0.0
    units: int = 20  # in a panel
    common: bool = False  # a panel's dates have shocks, which load on the regressor too
    skewed: bool = False  # the variable of `along` persists, and has a long right tail
    options: tuple = ()
    others: bool = False  # the sandwich, sieve and simultaneous bands are measured too

    def draw(self, rng, units, u):
        """The long table, and the (T, p) true paths at the times u."""
        T, p, order = self.T, len(self.paths), np.argsort(u)
        truth = 1 + np.transpose([path(rng, u[order]) for path in self.paths])[np.argsort(order)]
        own, shared = ar(rng, self.x_rho, p - 1, units, T), ar(rng, self.x_rho, units, T)
        x = np.sqrt(1 - self.correlation) * own + np.sqrt(self.correlation) * shared
        x += (
            self.mean
            + self.trend * np.arange(T) / T
            + (units > 1) * rng.normal(size=(units, 1)) / 2
        )
        if self.macro:
            x = macrodata.load_pandas().data[["infl", "unemp"]].to_numpy().T[:, None]
        if self.dummy:
            x[-1] = abs(np.arange(T) - 0.4 * T - self.dummy / 2 + 0.5) < self.dummy / 2
        if self.rho == 1:
            errors = ar(rng, 1, units, T)
        else:
            errors = arma(rng, (units, T), self.top, self.bottom or (1, -self.rho), self.shocks)
        errors *= self.noise * (x[0] ** self.power if self.power else 1)
        if self.common:
            errors += 0.5 * ar(rng, 0.3, T) + 0.2 * x[0] * ar(rng, 0.3, T)
        y = truth[:, 0] + np.einsum("jut,tj->ut", x, truth[:, 1:]) + errors
        if self.lags:
            y, x, truth = self._autoregression(rng, units)
        y = np.where(rng.random(y.shape) < self.missing, np.nan, y)
        unit, t = np.indices(y.shape).reshape(2, -1)
        columns = {f"x{j + 1}": each.ravel() for j, each in enumerate(x)}
        return pd.DataFrame({"unit": unit, "t": t, "y": y.ravel(), **columns}), truth

    def _autoregression(self, rng, units):
        slopes, T = np.array(self.lags), self.T
        y = lfilter([1], [1, *-slopes], rng.normal(size=(units, T + BURN)))
        x = np.array([y[:, -T - lag : -lag] for lag in range(1, len(slopes) + 1)])
        if self.differences:
            x[1:], slopes = -np.diff(x, axis=0), -slopes[::-1].cumsum()[::-1]
            slopes[0] *= -1
        return y[:, -T:], x, np.tile([0, *slopes], (T, 1))


SERIES, EVERY = "fixed mse each calendar", "fixed mse each calendar panel unit"
WALKS, CONSTANTS, SINES = (walk(1),) * 2, (STILL,) * 2, (sine(1, 0.5),) * 2
AR4 = {"paths": (STILL,) * 5, "routes": SERIES, "lags": (0.5, 0.15, 0.1, 0.05)}

AWKWARD = {
    "constants; x and errors with rho 0.95": Design(CONSTANTS, EVERY, rho=0.95, x_rho=0.95),
    "two independent random walks": Design(CONSTANTS, SERIES, 200, rho=1, x_rho=1),
    "a sine on a regressor that trends": Design((STILL, sine(1)), EVERY, 200, trend=10),
    "a walk on a regressor that trends": Design((STILL, walk(1)), EVERY, 200, trend=10),
    "a dummy on one date": Design((STILL, walk(1), STILL), "each panel-each", 120, dummy=1),
    "a dummy on three dates": Design((STILL, walk(1), STILL), "each calendar-each", dummy=3),
    "a sine, with noise of 0.1": Design((STILL, sine(1)), SERIES, noise=0.1),
    "a sine, with noise of 0.001": Design((STILL, sine(1)), SERIES, noise=0.001),
    "an AR(4)": Design(**AR4),
    "an AR(4) in differences": Design(**AR4, differences=True),
    "an AR(1) of 0.9": Design(CONSTANTS, SERIES, lags=(0.9,)),
    "reverting paths, rho 0.99": Design((reverting(0.99, 0.5),) * 2, SERIES, 4000, 0.5),
    "a reverting slope, rho 0.95": Design((STILL, reverting(0.95, 0.5)), EVERY),
}
MIXED = {
    "a constant and 3 walks": Design((STILL, walk(3))),
    "the same; errors' rho 0.6": Design((STILL, walk(3)), rho=0.6),
    "3 walks and a constant on 2 + AR 0.9": Design((walk(3), STILL), x_rho=0.9, mean=2),
    "five constants and 3 walks": Design((STILL, walk(3), *[STILL] * 4), correlation=0.4),
    "a constant, a line, three cycles": Design((STILL, line, sine(3)), rho=0.3, correlation=0.4),
    "three walks, correlated regressors": Design((walk(1),) * 3, correlation=0.3),
    "faint walks of 0.25 and 0.5, and one of 4": Design((walk(0.25), walk(0.5), walk(4))),
    "the same, 200 rows": Design((walk(0.25), walk(0.5), walk(4)), T=200),
    "the same, 1,600 rows": Design((walk(0.25), walk(0.5), walk(4)), T=1600),
    "a break of 1.5 between constants": Design((STILL, step(1.5), STILL), correlation=0.3),
    "2 walks; t(5) errors of rising variance": Design((STILL, walk(2)), shocks=rising),
    "two cycles each": Design((sine(2),) * 3, rho=0.2),
    "a bump; GARCH errors": Design((STILL, bump), shocks=garch),
    "a burst in the last fifth": Design((STILL, burst)),
    "10 walks": Design((STILL, walk(10))),
    "a walk on a regressor of mean 10": Design((STILL, walk(1)), mean=10),
    "a walk; errors in proportion to x": Design((STILL, walk(1)), power=1),
    "a walk, local linear": Design((STILL, walk(1)), options=(("degree", 1),)),
    "a walk, one-sided": Design((STILL, walk(1)), options=(("side", "past"),)),
    "a walk, intercept declared constant": Design((STILL, walk(1)), options=(("constant", 0),)),
}
PERSISTENT = {
    f"{name}; errors' rho {rho}": Design(paths, "fixed mse", rho=rho)
    for name, paths in {"constants": CONSTANTS, "sines": SINES, "walks": WALKS}.items()
    for rho in (0, 0.5, 0.8)
} | {
    name: Design(WALKS, "fixed mse", rho=0.5)._replace(**departure)
    for name, departure in {
        "constants on a random walk; rho 0.9": {"paths": CONSTANTS, "x_rho": 1, "rho": 0.9},
        "constants on US data; rho 0.9": {
            "paths": (STILL,) * 3,
            "macro": True,
            "T": 203,
            "rho": 0.9,
        },
        "0.3 walks on US data": {"paths": (walk(0.3),) * 3, "macro": True, "T": 203},
        "ten walks; x's rho 0.9": {"paths": (walk(1),) * 10, "x_rho": 0.9},
        "walks; ARMA(1, 1)": {"top": (1, -0.5), "rho": 0.9},
        "walks; seasonal errors": {"bottom": (1, 0, 0, 0, -0.6)},
        "walks; sums of 12 shocks": {"top": (1,) * 12, "rho": 0},
        "walks; t(3) shocks": {"shocks": heavy},
        "walks; 30% missing, rho 0.8": {"missing": 0.3, "rho": 0.8},
        "walks, 60 rows": {"T": 60},
    }.items()
}
SLOPES = {"constant": STILL, "sine": sine(1.2, 0.5), "walk": walk(1)}
PANELS = {
    f"{name}; {units} x {T}{', common shocks' * common}": Design(
        (STILL, slope), routes, T, 0.4 * common, missing=0.1, units=units, common=common
    )
    for units, T, common, routes in (
        (10, 40, False, "panel unit"),
        (10, 40, True, "panel unit both fama-macbeth panel-each"),
        (500, 40, False, "panel unit"),
        (100, 120, True, "panel unit panel-each"),
        (100, 12, True, "panel unit"),
        (200, 400, False, "panel"),
    )
    for name, slope in SLOPES.items()
}
CURVES = {"constant": STILL, "line": lambda rng, u: 2 * u, "wave": sine(1.5)}
POSITIONS = {
    f"{name} on random dates": Design((STILL, slope), "irregular", rho=0.3)
    for name, slope in SLOPES.items()
} | {
    f"{name}; {T} rows{', skewed' * skewed}": Design(
        (STILL, curve), "along", T, 0.45 * skewed, skewed=skewed
    )
    for T, skewed in ((300, False), (300, True), (3000, True))
    for name, curve in (CURVES | {"step": lambda rng, u: np.tanh(12 * (u - 0.4))}).items()
}
OTHERS = {
    f"{name}; errors' rho {rho}": Design(paths, "paper fixed", rho=rho, others=True)
    for name, paths in {"constants": CONSTANTS, "walks": WALKS}.items()
    for rho in (0, 0.5)
}
JUMPS = {
    "a jump of 1.5 among three coefficients": Design((STILL, step(1.5), STILL), correlation=0.3),
    "a jump of 2 on a walk": Design((STILL, added(walk(1), step(2, 0.45))), rho=0.3),
    "two jumps of 2 on a line, beside a sine": Design(
        (sine(1), added(line, step(2, 0.3), step(-2, 0.7)))
    ),
    "a jump of 2 in the intercept": Design((step(2, 0.3), walk(1)), rho=0.3),
    "all three jump by 0.8 at one date": Design((step(0.8),) * 3),
    "a jump of 1.5 on a regressor of mean 3": Design((STILL, step(1.5)), mean=3),
    "the paper's two breaks on a hump": Design((STILL, added(bump, appendix_d))),
    "the paper's two breaks on a walk": Design((STILL, added(walk(1), appendix_d))),
    "no jump: walks": Design((walk(1), walk(1), walk(2))),
    "no jump: a constant and 4 walks": Design((STILL, walk(4))),
    "no jump: constants": Design((STILL,) * 3),
    "no jump: smooth paths, rho 0.6": Design((STILL, bump, sine(2)), rho=0.6),
    "no jump: a burst of variance": Design((STILL, walk(1)), shocks=stormy),
    "no jump: t(4) errors": Design((STILL, walk(1)), shocks=lambda rng, n: rng.standard_t(4, n)),
}
GROUPS = {
    "awkward": AWKWARD,
    "mixed": MIXED,
    "persistent": PERSISTENT,
    "panels": PANELS,
    "positions": POSITIONS,
    "others": OTHERS,
}
