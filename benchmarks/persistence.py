"""The parts of bands.py in which the errors are autocorrelated."""

import warnings
from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.signal import lfilter
from study import gamma_by_bootstrap, h_by_cv, over_samples, sample_keys

import jaxtvp as tvp
from jaxtvp import core, simulate

BURN = 200
PATHS = ("constant", "sine", "walk", "prices")  # the last is constant, on a random-walk regressor
ERRORS = {f"AR {rho}": ([1], [1, -rho]) for rho in (-0.3, 0, 0.2, 0.5, 0.8)} | {
    "MA 0.5": ([1, 0.5], [1]),
    "AR 0.5, 0.3": ([1], [1, -0.5, -0.3]),
    "AR 0.5, GARCH": ([1], [1, -0.5]),
    "AR 0.6": ([1], [1, -0.6]),
    "AR 0.9": ([1], [1, -0.9]),
}
MAIN = [*ERRORS][:8]
GRID = 2.0 ** (np.arange(-18, 1) / 3)


def impulse(top, bottom):
    """The response of an ARMA process of variance 1."""
    response = lfilter(top, bottom, np.eye(1, BURN + 1)[0])
    return response / np.linalg.norm(response)


def draw(key, T, path, kind):
    """y, X and the true paths. `path` and `kind` index PATHS and ERRORS."""
    for_x, for_errors, *for_walks = jax.random.split(key, 4)
    garch = kind == [*ERRORS].index("AR 0.5, GARCH")
    shocks = jnp.where(
        garch, simulate.garch(for_errors, T + BURN), simulate.iid(for_errors, T + BURN)
    )
    errors = jnp.convolve(
        shocks, jnp.array([impulse(*each) for each in ERRORS.values()])[kind], "valid"
    )
    x = jnp.where(path == 3, simulate.iid(for_x, T).cumsum(), simulate.ar1(for_x, T))
    angle, ones = simulate.smooth(T, lambda u: 2 * jnp.pi * u), jnp.ones((2, T))
    walks = jnp.stack([simulate.random_walk(each, T) for each in for_walks])
    truth = jnp.stack([ones, jnp.stack([jnp.sin(angle), jnp.cos(angle)]) / 2, walks, ones])[path].T
    X = jnp.column_stack([ones[0], x])
    return simulate.response(X, truth, errors), X, truth


def error_and_radius(y, X, h, truth):
    params = core.estimate(y, X, h).params
    return jnp.stack([abs(params - truth), core.drift_band(y, X, h).upper - params])


def fixed_and_mse(key, T, path, kind):
    """`error_and_radius` at h = T**-0.35 and at "mse"; and the MSE at each of GRID."""
    y, X, truth = draw(key, T, path, kind)
    actual = jax.lax.map(lambda h: jnp.mean((core.estimate(y, X, h).params - truth) ** 2), GRID)
    shares = jnp.array([T**-0.35, core.choose_bandwidth(y, X)])
    return jnp.append(jax.vmap(lambda h: error_and_radius(y, X, h, truth))(shares), actual)


def papers_choice(key, T, path, kind):
    y, X, truth = draw(key, T, path, kind)
    h = h_by_cv(y, X, gamma_by_bootstrap(jax.random.fold_in(key, 9), y, X))
    return error_and_radius(y, X, h, truth)


def judge(results):
    """From (samples, 2, T, p): the lowest coverage of a coefficient, and the largest width."""
    errors, radii = results.swapaxes(0, 1)
    oracle = np.nanmean(np.quantile(errors, 0.95, axis=0), axis=0)
    covered = np.where(np.isnan(errors), np.nan, errors <= radii)
    return np.nanmean(covered, axis=(0, 1)).min(), (np.nanmean(radii, axis=(0, 1)) / oracle).max()


def persistent(samples):
    rows = []
    designs = [*product(PATHS[:3], MAIN), ("prices", "AR 0.9")]
    for cell, (T, (path, kind)) in enumerate(product((200, 400, 800), designs)):
        keys, case = sample_keys(2 * samples, cell), (T, PATHS.index(path), [*ERRORS].index(kind))
        both, grid = np.split(over_samples(fixed_and_mse, keys, *case), [-len(GRID)], axis=1)
        fixed, mse = both.reshape(len(keys), 2, 2, T, 2).swapaxes(0, 1)
        default = over_samples(papers_choice, keys[:samples], *case)
        ratios = [(each[:, 0] ** 2).mean() / grid.mean(axis=0).min() for each in (default, mse)]
        rows.append((path, kind, T, *judge(fixed), *judge(default), *judge(mse), *ratios))
    measures = [
        f"{h}: {what}" for h in ("fixed", "default", "mse") for what in ("coverage", "width")
    ]
    return pd.DataFrame(
        rows, columns=["path", "errors", "T", *measures, "default: MSE", "mse: MSE"]
    )


@cache
def macro_regressors():
    return sm.add_constant(sm.datasets.macrodata.load_pandas().data[["infl", "unemp"]]).to_numpy()


def rejects(key, T, path, kind):
    y, X, _ = draw(key, T, path, kind)
    if len(macro_regressors()) == T:
        y, X = y - X.sum(axis=1), macro_regressors()
    return core.constancy_test(jax.random.fold_in(key, 9), y, X, 99).pvalue[0] <= 0.05


def size(samples):
    """At T = 203 the regressors are US inflation and unemployment."""
    kinds = [*ERRORS]
    rows = {
        f"T = {T}": [
            over_samples(rejects, sample_keys(10 * samples, T, k), T, 0, k).mean()
            for k in range(len(kinds))
        ]
        for T in (200, 203, 400, 800)
    }
    return pd.DataFrame({"errors": kinds, **rows})


def through_fit(make, samples, band=(), **options):
    """`judge` of the public call, on the samples `make(rng)`."""
    results = []
    for seed in range(samples):
        y, X, truth = make(np.random.default_rng(seed))
        with warnings.catch_warnings(action="ignore"):
            res = tvp.fit(y, X, **options)
        results.append([abs(res.params - truth), res.bands(**dict(band))[1] - res.params])
    return judge(np.array(results))


def departure(
    T=400,
    p=2,
    top=(1,),
    bottom=(1, -0.5),
    x_rho=0.5,
    scale=1,
    X=None,
    shocks=None,
    path=None,
    missing=0,
):
    """Walks of this `scale` or else `path(rng, T, p)`, with ARMA errors of variance 1."""

    def make(rng):
        x = lfilter([1], [1, -x_rho], rng.normal(size=(T, p)), axis=0) if X is None else X
        x = np.column_stack([np.ones(T), x[:, 1:]])
        walk = scale * rng.normal(size=x.shape).cumsum(axis=0) / np.sqrt(T)
        truth = walk if path is None else path(rng, *x.shape)
        innovations = rng.normal(size=T + BURN) if shocks is None else shocks(rng, T + BURN)
        y = (x * truth).sum(axis=1) + np.convolve(innovations, impulse(top, bottom), "valid")
        return np.where(rng.random(T) < missing, np.nan, y), x, truth

    return make


def sieve(samples):
    band, rows = (("method", "sieve"), ("n_boot", 200)), []
    for T, rho in product((200, 400), (0, 0.5, 0.8)):
        make = departure(T, bottom=(1, -rho), scale=0)
        each = through_fit(make, samples, band, h=T**-0.35), through_fit(make, samples, band)
        rows.append((T, rho, *each[0], *each[1]))
    measures = [f"{h}: {what}" for h in ("fixed", "default") for what in ("coverage", "width")]
    return pd.DataFrame(rows, columns=["T", "rho", *measures])


def unseen(samples):
    """Designs that played no part in setting the method, but for the ARMA(1, 1)."""

    def reverting(rng, T, p):
        return lfilter([0.07], [1, -0.99], rng.normal(size=(T + BURN, p)), axis=0)[BURN:]

    designs = {
        "US inflation and unemployment as X, constant, AR 0.9": departure(
            203, bottom=(1, -0.9), scale=0, X=macro_regressors()
        ),
        "the same X, walks x 0.3, AR 0.5": departure(203, scale=0.3, X=macro_regressors()),
        "ten coefficients, x with autocorrelation 0.9": departure(p=10, x_rho=0.9),
        "ARMA(1, 1) with 0.9 and -0.5": departure(top=(1, -0.5), bottom=(1, -0.9)),
        "seasonal AR, 0.6 at lag 4": departure(bottom=(1, 0, 0, 0, -0.6)),
        "sums of 12 shocks, as from overlapping returns": departure(top=(1,) * 12, bottom=(1,)),
        "Student's t(3) shocks": departure(shocks=lambda rng, n: rng.standard_t(3, n) / 3**0.5),
        "volatility that rises fivefold": departure(
            shocks=lambda rng, n: rng.normal(size=n) * np.geomspace(0.2, 2.2, n)
        ),
        "30% of rows missing, AR 0.8": departure(bottom=(1, -0.8), missing=0.3),
        "T = 60": departure(60),
        "T = 4,000, mean-reverting coefficients": departure(4000, path=reverting),
    }
    rows = [
        (name, *through_fit(make, samples, gamma=-0.35, c=1), *through_fit(make, samples, h="mse"))
        for name, make in designs.items()
    ]
    measures = [f"{h}: {what}" for h in ("fixed", "mse") for what in ("coverage", "width")]
    return pd.DataFrame(rows, columns=["design", *measures])
