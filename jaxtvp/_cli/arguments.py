"""The command line's flags. One that is not given takes the library's default.

A flag with the name of one of the library's arguments is passed on as that argument.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from jaxtvp import __version__

Add = Callable[..., Any]  # the `add_argument` of a group of flags

# What a VAR can report, with the flags that shape each.
REPORTS = {"connectedness": ("horizon", "periods"), "irf": ("horizon", "unit"), "volatility": ()}
_KERNELS = (
    "epanechnikov (default), uniform, triangular, biweight, triweight, gaussian or exponential"
)
_PERIODS = "a period is a date, FIRST..LAST, or all"
_FILE = {"type": Path, "metavar": "FILE"}
_COUNT = {"type": int, "metavar": "N"}
_ROWS = {"type": int, "metavar": "ROWS"}
_SEVERAL = {"nargs": "+", "action": "extend"}
_SHARED: dict[str, dict[str, Any]] = {  # flags that mean the same in several commands
    "--change": {
        "nargs": 2,
        "action": "append",
        "metavar": ("BEFORE", "AFTER"),
        "help": "print changes",
    },
    "--constant": {"metavar": "TERM", "help": "coefficients that do not vary", **_SEVERAL},
    "--family": {"help": "logit, probit or poisson"},
    "--quantile": {"type": float, "metavar": "LEVEL", "help": "fit this quantile, such as 0.05"},
    "--robust": {"action": "store_true", "help": "limit what one row can do"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxtvp: error: {message}; see '{self.prog} --help'\n")


def build_parser() -> argparse.ArgumentParser:
    about = "Regressions whose coefficients change over time."
    parser = _Parser(prog="jaxtvp", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jaxtvp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    style: dict[str, Any] = {"allow_abbrev": False, "argument_default": argparse.SUPPRESS}
    for name, add_flags, text in (
        ("demo", _add_demo, "Run the whole procedure on simulated data."),
        ("fit", _add_fit, "Fit a formula to a file and print the summary."),
        ("backtest", _add_backtest, "Forecast each row of a file from the rows before it."),
        ("panel", _add_panel, "Fit one path of coefficients to all the units of a long table."),
        ("lp", _add_lp, "Fit local projections and print the summary."),
        ("var", _add_var, "Fit a VAR to the series of a file and print the summary."),
    ):
        add_flags(commands.add_parser(name, help=text, description=text, **style))
    return parser


def _add_demo(command: argparse.ArgumentParser) -> None:
    add: Add = command.add_argument
    where = "where to save the figure (default: %(default)s)"
    add("--figure", default=Path("jaxtvp-demo.png"), help=where, **_FILE)
    add("--seed", type=int, default=0, help="seed of the data and the bootstrap (default: 0)")


def _add_fit(command: argparse.ArgumentParser) -> None:
    add = _add_paths(command, "rows")
    selectors = "bootstrap (default) or cv (default with --side past)"
    add("--gamma", type=_number_or_word, help=f"a number, {selectors}")
    add("--c", type=_number_or_word, help="in h = c * T**gamma: a number, cv (default) or gradient")
    add("--degree", type=int, help="0, local constant (default), or 1, local linear")
    add("--along", metavar="COLUMN", help="what the coefficients vary along, in place of time")
    _add_series(command)


def _add_backtest(command: argparse.ArgumentParser) -> None:
    add = _add_output(command, "coefficients and forecasts")
    add("--rolling", help="the rolling rival's window (default: 60)", **_ROWS)
    add("--rivals", metavar="COLUMN", help="columns that hold your own forecasts", **_SEVERAL)

    add = _group(command, "rule; by default an average over half-lives")
    add("--window", type=_number_or_word, help="one fixed window or half-life: rows, or as in 90D")
    _add_shared(add, "--family", "--quantile")
    add("--kernel", help=f"that window's kernel: {_KERNELS}")
    add("--min-rows", help="the observed rows that a forecast needs", **_COUNT)
    _add_series(command)


def _add_panel(command: argparse.ArgumentParser) -> None:
    add = _add_paths(command, "dates")
    add("--effects", help="unit, date or both")
    add("--method", help="pooled (default) or fama-macbeth")
    _add_shared(_add_data(command), "--robust")


def _add_lp(command: argparse.ArgumentParser) -> None:
    _add_shared(_add_output(command, "responses and bands", f"output; {_PERIODS}"), "--change")

    add = _group(command, "model and bandwidth")
    add("--shock", required=True, metavar="TERM", help="whose coefficient is the response")
    add("--horizon", help="the last horizon (default: 16)", **_COUNT)
    add("--cumulative", nargs="?", const=True, help="sum the response; multiplier sums both")
    add("--h", type=_share, help="each (default), mse, a share of the sample, or inf")
    add("--along", metavar="COLUMN", help="a state that the responses depend on, in place of time")
    _add_shared(add, "--constant", "--family", "--quantile")
    _add_data(command)


def _add_var(command: argparse.ArgumentParser) -> None:
    add = _add_output(command, "the report")
    add("--report", choices=REPORTS, help="what to save (default: connectedness)")
    add("--horizon", help="how far ahead (default: 10)", **_ROWS)
    cycles = "keep only cycles of these lengths, as in 5 inf"
    add("--periods", type=float, nargs=2, metavar="ROWS", help=cycles)
    add("--unit", action="store_true", help="shocks of one unit, not one standard deviation")
    add("--level", type=float, help="coverage of the figure's bands (default: 0.95)")

    add = _group(command, "model")
    add("--lags", type=_lags, help="a number (default: 2), aic, bic or hqic")
    add("--max-lags", help="the most that a criterion tries (default: 4)", **_COUNT)
    add(
        "--window",
        type=_var_widths,
        metavar="ROWS",
        help="one window for everything, or three for the coefficients, volatility and "
        "correlation, as in 200,20,cv; cv chooses one by cross-validation (default: cv,cv,cv)",
    )
    add("--h", type=_var_widths, help="the same, as shares of the sample")
    add("--kernel", help="the kernel's name (default: epanechnikov)")
    add("--side", help="both (default), or past for windows that end at each date")
    add("--min-rows", help="the complete rows that the coefficients need", **_COUNT)
    add("--seed", type=int, help="seed of the bands (default: 0)")
    _add_data(command, formula=False)


def _group(command: argparse.ArgumentParser, title: str) -> Add:
    return command.add_argument_group(title).add_argument


def _add_shared(add: Add, *flags: str) -> None:
    for flag in flags:
        add(flag, **_SHARED[flag])


def _add_output(command: argparse.ArgumentParser, table: str, title: str = "output") -> Add:
    add = _group(command, title)
    add("--table", help=f"save {table} as CSV", **_FILE)
    add("--figure", help="save the figure: .png, .pdf or .svg", **_FILE)
    return add


def _add_paths(command: argparse.ArgumentParser, steps: str) -> Add:
    """The flags that one series and a panel share. It returns the way to add to the model's."""
    add = _add_output(command, "estimates and bands")
    methods = "drift (default), sandwich, stationary, hac, bootstrap or sieve"
    add("--band", metavar="METHOD", help=methods)
    add("--level", type=float, help="coverage of the band (default: 0.95)")
    add("--simultaneous", action="store_true", help="a band for the whole path")
    add("--latex", help="save the summary as LaTeX", **_FILE)

    add = _group(command, f"claims; {_PERIODS}")
    periods = {"nargs": "?", "const": "all", "action": "append", "metavar": "PERIOD"}
    add("--average", help="print averages", **periods)
    _add_shared(add, "--change")
    add("--of", metavar="TEXT", help='a contrast for those and --table, such as "x / (1 - lag(y))"')
    add("--forecast", help="print forecasts of this file's rows", **_FILE)
    add("--draws", help="save 200 joint draws of the paths as CSV", **_FILE)

    add = _group(command, "model and bandwidth")
    spans = "a span such as 90D, each or mse for chosen spans"
    add("--window", type=_widths, help=f"the width in {steps}, {spans}, or a list")
    shares = "a share of the sample, or one for each term as in inf,0.1"
    add("--h", type=_share, help=f"each (recommended), mse, {shares}")
    _add_shared(add, "--constant")
    dates = {"nargs": "*", "action": "extend", "metavar": "[TERM=]DATE"}
    add("--jumps", help="find the dates of jumps, or take these", **dates)
    _add_shared(add, "--family", "--quantile")
    add("--kernel", help=_KERNELS)
    add("--side", help="both (default), or past for no look-ahead")
    add("--min-rows", help="the observed rows that a window needs", **_COUNT)
    add("--seed", type=int, help="seed of the bootstraps (default: 0)")
    return add


def _add_series(command: argparse.ArgumentParser) -> None:
    """The data of a fit or a backtest."""
    add = _add_data(command)
    add("--horizon", help="y is known only so many rows after x", **_ROWS)
    _add_shared(add, "--robust")
    add("--ridge", type=_number_or_word, metavar="ROWS", help="shrink the slopes; or auto")


def _add_data(command: argparse.ArgumentParser, formula: bool = True) -> Add:
    """The file and how to read it. It returns the way to add to the flags about the data."""
    add: Add = command.add_argument
    add("file", type=Path, help="CSV, TSV, Excel, Parquet, Stata, or one of French's files")
    if formula:
        add("formula", help='such as "y ~ x + lag(x)", or "y ~ [x ~ z]" with an instrument')

    add = about_data = _group(command, "data")
    if formula:
        add("--by", metavar="COLUMN", action="append", help="what names the series of a long table")
        add("--weights", metavar="COLUMN", help="row weights")
    add("--missing", help="mask (default) or raise")

    add = _group(command, "reading the file; each is detected if not given")
    add("--columns", metavar="COLUMN", help="a VAR's series, or what a '.' stands for", **_SEVERAL)
    add("--na-values", metavar="CODE", help="codes that mean missing, such as C", **_SEVERAL)
    add("--skiprows", help="the number of lines above the header", **_COUNT)
    add("--date", metavar="COLUMN", help="the column of dates, or several as in year,month")
    add("--no-date", dest="date", action="store_false", help="the rows are oldest first")
    add("--date-format", metavar="FORMAT", help='such as "%%b %%y"')
    add("--dayfirst", action="store_true", help="01/02/2024 is 1 February")
    add("--monthfirst", dest="dayfirst", action="store_false", help="01/02/2024 is 2 January")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="such as cp1252")
    add("--sheet", type=_position_or_name, help="a sheet's name, or its position from 0 to 99")
    add("--block", help="the block of one of French's files")
    return about_data


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _widths(text: str, read: Callable[[str], Any] = _number_or_word) -> Any:
    """One width, or one for each coefficient, with commas between."""
    values = list(map(read, text.split(",")))
    return values if "," in text else values[0]


def _share(text: str) -> Any:
    try:
        return text if text in ("each", "mse") else _widths(text, float)
    except ValueError:
        advice = f"must be a number or mse, or each, or a list like inf,0.1, not {text!r}"
        raise argparse.ArgumentTypeError(advice) from None


def _var_widths(text: str) -> float | dict[str, float]:
    try:
        if "," not in text:
            return float(text)
        pairs = zip(("coefficients", "volatility", "correlation"), text.split(","), strict=True)
        return {part: float(value) for part, value in pairs if value != "cv"}
    except ValueError:
        advice = f"must be one number, or three as in 200,20,cv, not {text!r}"
        raise argparse.ArgumentTypeError(advice) from None


def _lags(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _position_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() and len(text) <= 2 else text
