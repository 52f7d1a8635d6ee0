"""What each command does."""

from argparse import Namespace
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxtvp import _backtest, _fit, _fit_many, simulate
from jaxtvp._base import require_seed
from jaxtvp._cli.claims import claims_of, read_jumps
from jaxtvp._cli.outputs import check_outputs, figure_bytes, printable, table_bytes, write_all
from jaxtvp._cli.var import run_var
from jaxtvp._inputs import columns_used
from jaxtvp._read import is_french, pick, read_file, read_french, read_options, read_table
from jaxtvp._results import Fits, add_truth
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.lp import fit as fit_projections
from jaxtvp.panel import fit as fit_panel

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
_RULE = ("by", "window", "kernel", "min_rows", "weights", "missing", "horizon")
_KIND = ("robust", "ridge", "family", "quantile")
_MODEL = (
    *_RULE,
    *_KIND,
    "h",
    "gamma",
    "c",
    "degree",
    "side",
    "constant",
    "seed",
    "along",
    "effects",
)
_BAND = ("level", "method", "simultaneous")
_DEMO_MONTHS = 600


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name, value in vars(arguments).items() if name in names}


def fit(arguments: Namespace) -> None:
    many = hasattr(arguments, "by")
    if many and (flags := _given(arguments, "figure", "latex", "forecast")):
        raise ValueError(f"--{min(flags)} is for one series; drop it, or drop --by.")
    _fit_and_report(arguments, _fit_many.fit_many if many else _fit.fit)


def panel(arguments: Namespace) -> None:
    _fit_and_report(arguments, partial(fit_panel, method=getattr(arguments, "estimator", "pooled")))


def _fit_and_report(arguments: Namespace, run: Any) -> None:
    band, outputs = (
        _given(arguments, *_BAND),
        _given(arguments, "table", "figure", "latex", "draws"),
    )
    for source in (arguments.file, *_given(arguments, "forecast").values()):
        check_outputs(outputs, source)
    BandOptions(**band)  # refuse a bad band before the long work
    model = _given(arguments, *_MODEL) | {"jumps": read_jumps(getattr(arguments, "jumps", None))}
    results = run(arguments.formula, **_data(arguments), **model)
    summary: Any = _latest(results) if isinstance(results, Fits) else results.summary(**band)
    new = getattr(arguments, "forecast", None)
    new = new and read_table(new, **_given(arguments, *_READING))
    texts, files = claims_of(results, vars(arguments), band, new)
    if latex := outputs.get("latex"):
        files[latex] = summary.as_latex().encode()
    _finish(arguments, results, "\n\n".join([summary, *texts]), band, band, files)


def backtest(arguments: Namespace) -> None:
    rival = _given(arguments, "rolling")
    check_outputs(_given(arguments, "table", "figure"), arguments.file)
    data = _data(arguments)
    results = _backtest.backtest(arguments.formula, **data, **_given(arguments, *_RULE, *_KIND))
    if names := getattr(arguments, "rivals", None):
        rival["rivals"] = {name: name for name in pick(names, list(data["data"].columns))}
    _finish(arguments, results, results.summary(**rival), {}, rival)


def lp(arguments: Namespace) -> None:
    check_outputs(_given(arguments, "table", "figure"), arguments.file)
    options = _given(arguments, *_MODEL, "shock", "cumulative")
    results = fit_projections(arguments.formula, **_data(arguments), **options)
    texts = claims_of(results, vars(arguments), {}, None)[0]
    _finish(arguments, results, "\n\n".join([results.summary(), *texts]), {}, {})


def var(arguments: Namespace) -> None:
    check_outputs(_given(arguments, "table", "figure"), arguments.file)
    results, summary, for_figure = run_var(vars(arguments), **_data(arguments))
    _finish(arguments, results, summary, {}, for_figure)


def _finish(
    arguments: Namespace,
    results: Any,
    summary: str,
    for_table: dict[str, Any],
    for_figure: dict[str, Any],
    made: dict[Path, bytes] | None = None,
) -> None:
    contents = made or {}
    if (table := getattr(arguments, "table", None)) and table not in contents:
        contents[table] = table_bytes(results.to_frame(**for_table))
    if figure := getattr(arguments, "figure", None):
        contents[figure] = figure_bytes(results.plot(**for_figure), figure)
    write_all(contents)
    print(printable("\n\n".join([summary, *(f"Saved {path}" for path in contents)])))


def _latest(fits: Fits) -> str:
    """A line for each series."""
    rows = {
        str(name): {"rows": len(res.params), "window": res.bandwidth.window, **res.params.iloc[-1]}
        for name, res in fits.items()
    }
    table = pd.DataFrame.from_dict(rows, "index").to_string(
        max_rows=40, float_format="{:.4g}".format
    )
    return f"{len(fits):,} series, with the coefficients at the last date of each\n{table}"


def _data(arguments: Namespace) -> dict[str, Any]:
    data, date = _read(arguments), getattr(arguments, "date", None)
    return {"data": data, "date": (date and data.index.name) or date}  # dates became the index


def _read(arguments: Namespace) -> pd.DataFrame:
    """The columns that the fit needs, and unconverted those that help it to judge the time."""
    options, columns = _given(arguments, *_READING), getattr(arguments, "columns", None)
    if hasattr(arguments, "block") or is_french(arguments.file):
        if options:
            flag = min(options).replace("_", "-")
            raise ValueError(f"French's files have a fixed layout; drop the {flag} option.")
        data = read_french(arguments.file, **_given(arguments, "block"))
        return data[pick(columns, list(data.columns))]
    others = [*_given(arguments, "weights", "along").values(), *getattr(arguments, "by", ())]
    others += getattr(arguments, "rivals", ())
    needed: list[str] = []
    named: list[str] = []

    def choose(names: list[str]) -> list[str]:
        if not hasattr(arguments, "formula"):
            needed[:] = pick(columns, names)
            return needed
        needed[:], named[:] = columns_used(arguments.formula, names, pick(columns, names))
        return list(dict.fromkeys([*needed, *(name for name in others if name in names)]))

    reading = read_options(verbatim=getattr(arguments, "by", ()), **options)
    data, clues, spent = read_file(arguments.file, choose, reading)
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
