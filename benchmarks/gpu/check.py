"""Compile every core function for an A100, and hold its schedule to a budget. `make gpu-check`."""

import os
import sys
from functools import partial

os.environ |= {"JAX_PLATFORMS": "cpu", "JAXTVP_LAYOUT": "accelerator"}

import jax
import jax.numpy as jnp
from schedule import on_gpu, schedule

from jaxtvp import core

KEY, GAMMAS = jax.random.key(0), [-0.5, -0.4, -0.33, -0.2]


def units(values):
    """Forty responses, or units of a panel, on a second axis."""
    return jnp.stack([jnp.roll(values, k, 0) for k in range(4)] * 10, 1)


SMOOTH = {
    "estimate": lambda y, X, h: core.estimate(y, X, h).params,
    "estimate, h for each": lambda y, X, h: core.estimate(y, X, h * jnp.arange(1, 3)).params,
    "estimate, many responses": lambda y, X, h: core.estimate(units(y), X, h, h).params,
    "forecast, panel": lambda y, X, h: core.forecast(units(y), units(X), h, ridge=h).fitted,
    "forecast_loss": lambda y, X, h: core.forecast_loss(y, X, h, ridge=h),
    "update_filter": lambda y, X, h: core.update_filter(
        core.Filter(y[:2], y[:6].reshape(2, 3), y[:18].reshape(2, 3, 3)), y[0], X[0], h, h
    )[1],
    "covariance": core.covariance,
    "covariance, stationary": partial(core.covariance, kind="stationary"),
    "covariance, hac": partial(core.covariance, kind="hac"),
    "cv_loss": core.cv_loss,
    "tune_scale": lambda y, X, h: core.tune_scale(y, X, -h).c,
    "wild_bootstrap": partial(core.wild_bootstrap, KEY),
    "drift_band": core.drift_band,
    "estimate_var, impulse_responses": lambda y, X, h: core.impulse_responses(
        *core.estimate_var(X, h)[:2], 2
    ),
    "connectedness": lambda y, X, h: core.connectedness(*core.estimate_var(X, h)[:2], 2),
}
COUNTING = {  # these draw, or pick from a grid, and are compiled without a gradient
    "drift_band, simultaneous": partial(core.drift_band, simultaneous_key=KEY),
    "bootstrap_coverage": lambda y, X, h: core.bootstrap_coverage(KEY, y, X, GAMMAS, 100_000),
    "bootstrap_band": partial(core.bootstrap_band, KEY),
    "choose_bandwidth": lambda y, X, h: core.choose_bandwidth(y, X),
    "choose_bandwidth, each": lambda y, X, h: core.choose_bandwidth(y, X, True),
    "constancy_test": lambda y, X, h: core.constancy_test(KEY, y, X),
    "path_draws": lambda y, X, h: core.path_draws(KEY, y, X, 100),
}
MOST_OPS = {
    "estimate, T = 1e6, p = 5": 200,
    "bootstrap_coverage": 1500,
    "drift_band": 1000,
    "estimate, many responses": 100,
    "forecast, panel": 100,
    "gradient of forecast_loss": 120,
    "gradient of forecast_loss, p = 100": 1000,
    "update_filter": 20,
    "path_draws": 2500,
    "connectedness": 200,
}
MOST_MEBIBYTES = 2048


def gradient(function):
    return jax.grad(lambda *args: jnp.nansum(jnp.asarray(function(*args))), (0, 1, 2))


def main(words):
    """Each job has T = 816 and p = 2 unless it says otherwise. `words` pick jobs by name."""
    jobs = {name: (job, 816, 2) for name, job in (SMOOTH | COUNTING).items()}
    jobs |= {f"gradient of {name}": (gradient(job), 816, 2) for name, job in SMOOTH.items()}
    jobs["estimate, T = 1e6, p = 5"] = core.estimate, 10**6, 5
    jobs["gradient of forecast_loss, p = 100"] = gradient(SMOOTH["forecast_loss"]), 816, 100
    failed = 0
    for dtype in ("float32", "float64"):
        jax.config.update("jax_enable_x64", dtype == "float64")
        for name, (job, T, p) in jobs.items():
            label = f"{name}, {dtype}"
            if not all(word in label for word in words):
                continue
            arguments = (on_gpu(*shape, dtype=dtype) for shape in [(T,), (T, p), ()])
            ops, waits, mebibytes = schedule(
                jax.jit(job, keep_unused=True).lower(*arguments)
            ).values()
            within = ops <= MOST_OPS.get(name, ops) and mebibytes < MOST_MEBIBYTES
            good = waits == 0 and (within or dtype == "float64")
            failed += not good
            print(
                f"{label:<46} {ops:>6} ops {waits:>3} waits {mebibytes:>5} MiB",
                "" if good else "FAILED",
                flush=True,
            )
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
