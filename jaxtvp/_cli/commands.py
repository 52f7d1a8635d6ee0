"""What `jaxtvp fit` and `jaxtvp demo` do."""

from argparse import Namespace
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxtvp import _fit, simulate
from jaxtvp._base import require_seed
from jaxtvp._cli.outputs import check_outputs, figure_bytes, table_bytes, write_all
from jaxtvp._device import BandOptions
from jaxtvp._inputs import columns_used
from jaxtvp._read import is_french, pick, read_file, read_french, read_options
from jaxtvp._results import add_truth

_READING = (
    "na_values",
    "skiprows",
    "date",
    "date_format",
    "dayfirst",
    "decimal",
    "encoding",
    "sheet",
)
_MODEL = ("h", "gamma", "c", "kernel", "degree", "side", "weights", "missing", "seed")
_BAND = ("level", "method", "simultaneous")
_DEMO_MONTHS = 600


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in names}


def fit(arguments: Namespace) -> None:
    outputs, band = _given(arguments, "table", "figure"), _given(arguments, *_BAND)
    check_outputs(outputs, arguments.file)
    BandOptions(**band)  # refuse a bad band before the long work
    data = _read(arguments)
    date = getattr(arguments, "date", None)
    date = data.index.name if date else date  # the reader has made it the index
    results = _fit.fit(arguments.formula, data=data, date=date, **_given(arguments, *_MODEL))
    contents = {}
    if table := outputs.get("table"):
        contents[table] = table_bytes(results.to_frame(**band))
    if figure := outputs.get("figure"):
        contents[figure] = figure_bytes(results.plot(**band), figure)
    summary = results.summary(**band)
    write_all(contents)
    print(summary, *(f"\nSaved {path}" for path in contents), sep="\n")


def _read(arguments: Namespace) -> pd.DataFrame:
    """The columns that the fit needs, and unconverted those that help it to judge the time."""
    options, columns = _given(arguments, *_READING), getattr(arguments, "columns", None)
    if hasattr(arguments, "block") or is_french(arguments.file):
        if options:
            flag = min(options).replace("_", "-")
            raise ValueError(f"French's files have a fixed layout; drop the {flag} option.")
        data = read_french(arguments.file, **_given(arguments, "block"))
        return data[pick(columns, list(data.columns))]
    weights = list(_given(arguments, "weights").values())
    needed: list[str] = []
    named: list[str] = []

    def choose(names: list[str]) -> list[str]:
        needed[:], named[:] = columns_used(arguments.formula, names, pick(columns, names))
        return list(dict.fromkeys([*needed, *(name for name in weights if name in names)]))

    data, clues, spent = read_file(arguments.file, choose, read_options(**options))
    for name in spent.columns.intersection(named):  # a year may be the time and a regressor
        with suppress(ValueError, TypeError):
            data[name] = spent[name].astype(float).to_numpy()
    return data if needed != named else pd.concat([data, clues], axis=1)


def demo(arguments: Namespace) -> None:
    require_seed(arguments.seed)
    check_outputs({"figure": arguments.figure}, None)
    truth, x, y = map(np.asarray, _demo_sample(arguments.seed))
    months = pd.date_range("1975-01", periods=_DEMO_MONTHS, freq="MS")
    results = _fit.fit("y ~ x", data=pd.DataFrame({"y": y, "x": x}, months), seed=arguments.seed)
    figure = results.plot()
    add_truth(figure, months, truth)
    write_all({arguments.figure: figure_bytes(figure, arguments.figure)})
    print("Simulated data: a smooth intercept, and a slope that is a random walk.\n")
    print(results.summary(), f"\nSaved {arguments.figure}", sep="\n")


@jax.jit
def _demo_sample(seed: int) -> tuple[jax.Array, ...]:
    for_walk, for_x, for_errors = jax.random.split(jax.random.key(seed), 3)
    intercept = simulate.smooth(_DEMO_MONTHS, lambda u: jnp.sin(2 * jnp.pi * u))
    truth = jnp.column_stack([intercept, 1 + simulate.random_walk(for_walk, _DEMO_MONTHS, 1.5)])
    x = simulate.ar1(for_x, _DEMO_MONTHS)
    X = jnp.column_stack([jnp.ones_like(x), x])
    return truth, x, simulate.response(X, truth, simulate.iid(for_errors, _DEMO_MONTHS))
