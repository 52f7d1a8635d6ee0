"""What each command does."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxtvp import _backtest, _fit, _fit_many, simulate
from jaxtvp._base import require_seed
from jaxtvp._cli.arguments import REPORTS
from jaxtvp._cli.claims import claim_texts, draws_table, estimates_table, read_jumps
from jaxtvp._cli.outputs import check_outputs, figure_bytes, printable, table_bytes, write_all
from jaxtvp._inputs import columns_used
from jaxtvp._read import is_french, pick, read_file, read_french, read_options, read_table
from jaxtvp._results import Fits, add_truth
from jaxtvp.core._inference.bands import BandOptions
from jaxtvp.lp import fit as fit_projections
from jaxtvp.panel import fit as fit_panel

Flags = dict[str, Any]  # those that were given
Files = dict[Path, bytes]
Output = tuple[list[str], Files]  # to print, and to save

_DEMO_MONTHS = 600


def run(flags: Flags) -> None:
    outputs = _given(flags, "table", "figure", "latex", "draws")
    check_outputs(outputs, _given(flags, "file", "forecast").values())
    commands = {each.__name__: each for each in (demo, fit, backtest, panel, lp, var)}
    texts, files = commands[flags["command"]](flags)
    write_all(files)
    print(printable("\n\n".join([*texts, *(f"Saved {path}" for path in files)])))


def fit(flags: Flags) -> Output:
    if "by" in flags and (single := _given(flags, "figure", "latex", "forecast")):
        raise ValueError(f"--{min(single)} is for one series; drop it, or drop --by.")
    return _paths(_fit_many.fit_many if "by" in flags else _fit.fit, flags)


def panel(flags: Flags) -> Output:
    return _paths(fit_panel, flags)


def _paths(function: Callable[..., Any], flags: Flags) -> Output:
    band = _given(flags, "level", "simultaneous")
    band |= {"method": flags["band"]} if "band" in flags else {}
    BandOptions(**band)  # refuse a bad band before the long work
    results = _call(function, flags | {"jumps": read_jumps(flags.get("jumps"))}, _read(flags))
    summary: Any = _latest(results) if isinstance(results, Fits) else results.summary(**band)
    new = read_table(flags["forecast"], **_reading(flags)) if "forecast" in flags else None
    texts, files = [summary, *claim_texts(results, flags, new)], {}
    if "draws" in flags:
        files[flags["draws"]] = table_bytes(draws_table(results))
    if "latex" in flags:
        files[flags["latex"]] = summary.as_latex().encode()
    table = partial(estimates_table, results, flags.get("of"), band)
    return texts, files | _saved(flags, table, lambda: results.plot(**band))


def backtest(flags: Flags) -> Output:
    data, rivals = _read(flags), _given(flags, "rolling")
    results = _call(_backtest.backtest, flags, data)
    if "rivals" in flags:
        rivals["rivals"] = {name: name for name in pick(flags["rivals"], list(data.columns))}
    summary = results.summary(**rivals)
    return [summary], _saved(flags, results.to_frame, partial(results.plot, **rivals))


def lp(flags: Flags) -> Output:
    results = _call(fit_projections, flags, _read(flags))
    texts = [results.summary(), *claim_texts(results, flags)]
    return texts, _saved(flags, results.to_frame, results.plot)


def var(flags: Flags) -> Output:
    from jaxtvp.var import fit as fit_var  # slow to import

    data, report = _read(flags), flags.get("report", "connectedness")
    shape, level = _given(flags, "horizon", "periods", "unit"), _given(flags, "level")
    if stray := shape.keys() - REPORTS[report]:
        raise ValueError(f"--{min(stray)} does not apply to --report {report}; drop it.")
    model = _call(fit_var, flags, data)
    texts = [model.summary()]
    if report == "volatility":
        plot = partial(model.plot_volatility, **level)
        return texts, _saved(flags, partial(model.to_frame, report), plot)
    results = getattr(model, report)(**shape)
    if report == "connectedness" and (last := results.total.last_valid_index()) is not None:
        table = results.at(last).to_string(float_format="{:.1f}".format, na_rep="")
        texts.append(f"The latest connectedness, in percent, where the row receives\n{table}")
    return texts, _saved(flags, results.to_frame, partial(results.plot, **level))


def _given(flags: Flags, *names: str) -> Flags:
    return {name: value for name, value in flags.items() if name in names}


def _call(function: Callable[..., Any], flags: Flags, data: pd.DataFrame) -> Any:
    """Call an entry point on the formula, or else on the data, with the flags that it takes."""
    date = flags.get("date")
    flags = flags | {"data": data, "date": (date and data.index.name) or date}  # now the index
    _, *options = signature(function).parameters
    return function(flags.get("formula", data), **_given(flags, *options))


def _saved(flags: Flags, table: Callable[[], Any], figure: Callable[[], Any]) -> Files:
    """The table and the figure, if they were asked for."""
    files = {}
    if path := flags.get("table"):
        files[path] = table_bytes(table())
    if path := flags.get("figure"):
        files[path] = figure_bytes(figure(), path)
    return files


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


def _reading(flags: Flags) -> Flags:
    """The options of `read_table`, but for the columns."""
    return _given(flags, *signature(read_table).parameters.keys() - {"columns"})


def _read(flags: Flags) -> pd.DataFrame:
    """The columns that the fit needs, and unconverted those that help it to judge the time."""
    options, columns, by = _reading(flags), flags.get("columns"), flags.get("by", ())
    if "block" in flags or is_french(flags["file"]):
        if options:
            flag = min(options).replace("_", "-")
            raise ValueError(f"French's files have a fixed layout; drop the {flag} option.")
        data = read_french(flags["file"], flags.get("block"))
        return data[pick(columns, list(data.columns))]
    others = [*_given(flags, "weights", "along").values(), *by, *flags.get("rivals", ())]
    needed: list[str] = []
    named: list[str] = []

    def choose(names: list[str]) -> list[str]:
        needed[:] = pick(columns, names)
        if "formula" in flags:
            needed[:], named[:] = columns_used(flags["formula"], names, needed)
        return list(dict.fromkeys([*needed, *(name for name in others if name in names)]))

    data, clues, spent = read_file(flags["file"], choose, read_options(verbatim=by, **options))
    for name in spent.columns.intersection(named):  # a year may be the time and a regressor
        with suppress(ValueError, TypeError):
            data[name] = spent[name].astype(float).to_numpy()
    return data if needed != named else pd.concat([data, clues], axis=1)


def demo(flags: Flags) -> Output:
    require_seed(seed := flags["seed"])
    truth, x, y = map(np.asarray, _demo_sample(seed))
    months = pd.date_range("1975-01", periods=_DEMO_MONTHS, freq="MS")
    results = _fit.fit("y ~ x", data=pd.DataFrame({"y": y, "x": x}, months), seed=seed)
    add_truth(figure := results.plot(), months, truth)
    about = "Simulated data: a smooth intercept, and a slope that is a random walk."
    return [about, results.summary()], {flags["figure"]: figure_bytes(figure, flags["figure"])}


@jax.jit
def _demo_sample(seed: int) -> tuple[jax.Array, ...]:
    for_walk, for_x, for_errors = jax.random.split(jax.random.key(seed), 3)
    intercept = simulate.smooth(_DEMO_MONTHS, lambda u: jnp.sin(2 * jnp.pi * u))
    truth = jnp.column_stack([intercept, 1 + simulate.random_walk(for_walk, _DEMO_MONTHS, 1.5)])
    x = simulate.ar1(for_x, _DEMO_MONTHS)
    X = jnp.column_stack([jnp.ones_like(x), x])
    return truth, x, simulate.response(X, truth, simulate.iid(for_errors, _DEMO_MONTHS))
