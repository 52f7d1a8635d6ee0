"""`jaxtvp var`: its own flags, and what they ask of the library."""

import argparse
from pathlib import Path
from types import SimpleNamespace
from typing import Any

_PARTS = ("coefficients", "volatility", "correlation")
_MODEL = ("lags", "max_lags", "h", "window", "kernel", "side", "min_rows", "missing", "seed")
_OPTIONS = {
    "connectedness": ("horizon", "periods", "level"),
    "irf": ("horizon", "unit", "level"),
    "volatility": ("level",),
}


def _lags(text: str) -> int | str:
    return int(text) if text.removeprefix("-").isdecimal() else text


def _bandwidths(text: str) -> float | dict[str, float]:
    try:
        if "," not in text:
            return float(text)
        pairs = zip(_PARTS, text.split(","), strict=True)
        return {part: float(value) for part, value in pairs if value != "cv"}
    except ValueError:
        advice = f"must be one number, or three as in 200,20,cv, not {text!r}"
        raise argparse.ArgumentTypeError(advice) from None


def add_var(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("output").add_argument
    add("--report", choices=_OPTIONS, help="what to save (default: connectedness)")
    add("--table", type=Path, metavar="FILE", help="save it as CSV")
    add("--figure", type=Path, metavar="FILE", help="save it as .png, .pdf or .svg")
    add("--horizon", type=int, metavar="ROWS", help="how far ahead (default: 10)")
    add(
        "--periods",
        type=float,
        nargs=2,
        metavar="ROWS",
        help="keep only cycles of these lengths, as in 5 inf",
    )
    add("--unit", action="store_true", help="shocks of one unit, not one standard deviation")
    add("--level", type=float, help="coverage of the figure's bands (default: 0.95)")

    add = command.add_argument_group("model").add_argument
    add("--lags", type=_lags, help="a number (default: 2), aic, bic or hqic")
    add("--max-lags", type=int, metavar="N", help="the most that a criterion tries (default: 4)")
    add(
        "--window",
        type=_bandwidths,
        metavar="ROWS",
        help="one window for everything, or three for the coefficients, volatility and "
        "correlation, as in 200,20,cv; cv chooses one by cross-validation (default: cv,cv,cv)",
    )
    add("--h", type=_bandwidths, help="the same, as shares of the sample")
    add("--kernel", help="the kernel's name (default: epanechnikov)")
    add("--side", help="both (default), or past for windows that end at each date")
    add("--min-rows", type=int, metavar="N", help="the complete rows that the coefficients need")
    add("--seed", type=int, help="seed of the bands (default: 0)")


def run_var(flags: dict[str, Any], data: Any, date: Any) -> tuple[Any, str, dict[str, Any]]:
    """What the files are made from, the summary, and the arguments of the figure."""
    from jaxtvp import var  # not at the top, so that --help is instant

    def given(*names: str) -> dict[str, Any]:
        return {name: flags[name] for name in names if name in flags}

    report = flags.get("report", "connectedness")
    if stray := given("horizon", "periods", "unit", "level").keys() - _OPTIONS[report]:
        raise ValueError(f"--{min(stray)} does not apply to --report {report}; drop it.")
    model = var.fit(data, date=date, **given(*_MODEL))
    results: Any = SimpleNamespace(
        to_frame=lambda: model.to_frame("volatility"), plot=model.plot_volatility
    )
    summary = str(model.summary())
    if report != "volatility":
        results = getattr(model, report)(**given("horizon", "periods", "unit"))
    if report == "connectedness" and (last := results.total.last_valid_index()) is not None:
        table = results.at(last).to_string(float_format="{:.1f}".format, na_rep="")
        summary += f"\n\nThe latest connectedness, in percent, where the row receives\n{table}"
    return results, summary, given("level")
