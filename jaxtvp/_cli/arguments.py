"""The command line's flags. One that is not given takes the library's default."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from jaxtvp import __version__
from jaxtvp._cli.var import add_var

_KERNELS = (
    "epanechnikov (default), uniform, triangular, biweight, triweight, gaussian or exponential"
)
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_ROBUST: dict[str, Any] = {"action": "store_true", "help": "limit what one row can do"}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxtvp: error: {message}; see '{self.prog} --help'\n")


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


def _position_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() and len(text) <= 2 else text


def build_parser() -> argparse.ArgumentParser:
    about = "Regressions whose coefficients change over time."
    parser = _Parser(prog="jaxtvp", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jaxtvp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=text,
            description=text,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
        )

    demo = command("demo", "Run the whole procedure on simulated data.")
    demo.add_argument(
        "--figure",
        type=Path,
        default=Path("jaxtvp-demo.png"),
        metavar="FILE",
        help="where to save the figure (default: %(default)s)",
    )
    demo.add_argument(
        "--seed", type=int, default=0, help="seed of the data and the bootstrap (default: 0)"
    )

    fit = command("fit", "Fit a formula to a file and print the summary.")
    _add_fitting(fit)
    backtest = command("backtest", "Forecast each row of a file from the rows before it.")
    _add_backtesting(backtest)
    for each in (fit, backtest):
        add = _add_data(each)
        add("--horizon", type=int, metavar="ROWS", help="y is known only so many rows after x")
        add("--robust", **_ROBUST)
        add("--ridge", type=_number_or_word, metavar="ROWS", help="shrink the slopes; or auto")
    panel = command("panel", "Fit one path of coefficients to all the units of a long table.")
    _add_panel(panel)
    _add_data(panel)("--robust", **_ROBUST)
    _add_projections(lp := command("lp", "Fit local projections and print the summary."))
    _add_data(lp)
    add_var(var := command("var", "Fit a VAR to the series of a file and print the summary."))
    _add_data(var, formula=False)
    return parser


def _add_backtesting(backtest: argparse.ArgumentParser) -> None:
    add = backtest.add_argument_group("output").add_argument
    add("--table", type=Path, metavar="FILE", help="save coefficients and forecasts as CSV")
    add("--figure", type=Path, metavar="FILE", help="save the figure: .png, .pdf or .svg")
    add("--rolling", type=int, metavar="ROWS", help="the rolling rival's window (default: 60)")
    add("--rivals", metavar="COLUMN", help="columns that hold your own forecasts", **_SEVERAL)

    add = backtest.add_argument_group("rule; by default an average over half-lives").add_argument
    add("--window", type=_number_or_word, help="one fixed window or half-life: rows, or as in 90D")
    _add_loss(add)
    add("--kernel", help=f"that window's kernel: {_KERNELS}")
    add("--min-rows", type=int, metavar="N", help="the observed rows that a forecast needs")


def _add_loss(add: Callable[..., Any]) -> None:
    add("--family", help="logit, probit or poisson")
    add("--quantile", type=float, metavar="LEVEL", help="fit this quantile, such as 0.05")


def _add_projections(lp: argparse.ArgumentParser) -> None:
    add = lp.add_argument_group("output; a period is a date, FIRST..LAST, or all").add_argument
    add("--table", type=Path, metavar="FILE", help="save responses and bands as CSV")
    add("--figure", type=Path, metavar="FILE", help="save the figure: .png, .pdf or .svg")
    add("--change", nargs=2, action="append", metavar=("BEFORE", "AFTER"), help="print changes")

    add = lp.add_argument_group("model and bandwidth").add_argument
    add("--shock", required=True, metavar="TERM", help="whose coefficient is the response")
    add("--horizon", type=int, metavar="N", help="the last horizon (default: 16)")
    add("--cumulative", nargs="?", const=True, help="sum the response; multiplier sums both")
    add("--h", type=_share, help="each (default), mse, a share of the sample, or inf")
    add("--along", metavar="COLUMN", help="a state that the responses depend on, in place of time")
    add("--constant", metavar="TERM", help="coefficients that do not vary", **_SEVERAL)
    _add_loss(add)


def _add_panel(panel: argparse.ArgumentParser) -> None:
    add = _add_paths(panel, "dates")
    add("--effects", help="unit, date or both")
    add("--method", dest="estimator", metavar="METHOD", help="pooled (default) or fama-macbeth")


def _add_fitting(fit: argparse.ArgumentParser) -> None:
    add = _add_paths(fit, "rows")
    add(
        "--gamma",
        type=_number_or_word,
        help="a number, bootstrap (default) or cv (default with --side past)",
    )
    add("--c", type=_number_or_word, help="in h = c * T**gamma: a number, cv (default) or gradient")
    add("--degree", type=int, help="0, local constant (default), or 1, local linear")
    add("--along", metavar="COLUMN", help="what the coefficients vary along, in place of time")


def _add_paths(fit: argparse.ArgumentParser, steps: str) -> Callable[..., Any]:
    """The flags that one series and a panel share. It returns the way to add to the model's."""
    add = fit.add_argument_group("output").add_argument
    add("--table", type=Path, metavar="FILE", help="save estimates and bands as CSV")
    add("--figure", type=Path, metavar="FILE", help="save the figure: .png, .pdf or .svg")
    add(
        "--band",
        dest="method",
        help="drift (default), sandwich, stationary, hac, bootstrap or sieve",
    )
    add("--level", type=float, help="coverage of the band (default: 0.95)")
    add("--simultaneous", action="store_true", help="a band for the whole path")

    add("--latex", type=Path, metavar="FILE", help="save the summary as LaTeX")

    add = fit.add_argument_group("claims; a period is a date, FIRST..LAST, or all").add_argument
    add(
        "--average",
        nargs="?",
        const="all",
        action="append",
        metavar="PERIOD",
        help="print averages",
    )
    add("--change", nargs=2, action="append", metavar=("BEFORE", "AFTER"), help="print changes")
    add("--of", metavar="TEXT", help='a contrast for those and --table, such as "x / (1 - lag(y))"')
    add("--forecast", type=Path, metavar="FILE", help="print forecasts of this file's rows")
    add("--draws", type=Path, metavar="FILE", help="save 200 joint draws of the paths as CSV")

    add = fit.add_argument_group("model and bandwidth").add_argument
    add(
        "--window",
        type=_widths,
        help=f"the width in {steps}, a span such as 90D, each or mse for chosen spans, or a list",
    )
    add(
        "--h",
        type=_share,
        help="each (recommended), mse, a share of the sample, or one for each term as in inf,0.1",
    )
    add("--constant", metavar="TERM", help="coefficients that do not vary", **_SEVERAL)
    add(
        "--jumps",
        nargs="*",
        action="extend",
        metavar="[TERM=]DATE",
        help="find the dates of jumps, or take these",
    )
    _add_loss(add)
    add("--kernel", help=_KERNELS)
    add("--side", help="both (default), or past for no look-ahead")
    add("--min-rows", type=int, metavar="N", help="the observed rows that a window needs")
    add("--seed", type=int, help="seed of the bootstraps (default: 0)")
    return add


def _add_data(command: argparse.ArgumentParser, formula: bool = True) -> Callable[..., Any]:
    """The file and how to read it. It returns the way to add to the flags about the data."""
    add = command.add_argument
    add("file", type=Path, help="CSV, TSV, Excel, Parquet, Stata, or one of French's files")
    if formula:
        add("formula", help='such as "y ~ x + lag(x)", or "y ~ [x ~ z]" with an instrument')

    add = about_data = command.add_argument_group("data").add_argument
    if formula:
        add("--by", metavar="COLUMN", action="append", help="what names the series of a long table")
        add("--weights", metavar="COLUMN", help="row weights")
    add("--missing", help="mask (default) or raise")

    add = command.add_argument_group("reading the file; each is detected if not given").add_argument
    add("--columns", metavar="COLUMN", help="a VAR's series, or what a '.' stands for", **_SEVERAL)
    add("--na-values", metavar="CODE", help="codes that mean missing, such as C", **_SEVERAL)
    add("--skiprows", type=int, metavar="N", help="the number of lines above the header")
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
